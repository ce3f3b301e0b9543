//! The wire's lanes, within which the peer keeps packets in order.
//!
//! A flow needs a lane only while it has chunks under way, so far more flows than lanes can queue apart. If the
//! lanes run out even so, flows of one class share them, which costs only the waits for each other's repairs.

use super::flows::Slot;
use super::queue::Piece;
use crate::session::wire::{ChunkHeader, Class, LANES, Link, Position, TURNS, Writer};

/// Lanes looked at for a free one: a bound on a packet's cost.
const SEARCH: usize = 8;

/// Bulk takes no lane from here up, so that a call finds one of its own beside any number of downloads.
const RESERVED_FROM: usize = LANES - LANES / 8;

/// For each stream, the end of what has been put there.
#[derive(Clone, Copy, Default)]
struct Ends([u64; 2]);

impl Ends {
    fn is_delivered(self, floors: [u64; 2]) -> bool {
        Class::ALL.into_iter().all(|class| self.0[class] <= floors[class])
    }

    /// By value: to read both ends just after storing one would wait until the chunk's own bytes are all stored.
    fn extended_over(self, at: Position) -> Ends {
        Ends(Class::ALL.map(|class| if class == at.class { at.number + 1 } else { self.0[class] }))
    }
}

/// A flow's hold on a lane.
#[derive(Clone, Copy, Default)]
pub(super) struct Binding {
    lane: Option<u16>,
    ends: Ends,
    /// What they were after its last interactive chunk.
    interactive_ends: Ends,
}

impl Binding {
    /// Whether the peer, whose decoders stand at `floors`, has delivered all that the flow sent.
    pub(super) fn is_delivered(&self, floors: [u64; 2]) -> bool {
        self.ends.is_delivered(floors)
    }

    /// Whether the flow may move from bulk to the interactive stream: only once its last stay there is delivered.
    /// With [`TURNS`] moves under way, the peer could not put the lane in order if some were given up.
    pub(super) fn may_turn_interactive(&self, floors: [u64; 2]) -> bool {
        self.interactive_ends.is_delivered(floors)
    }

    pub(super) fn lane(&self) -> Option<u16> {
        self.lane
    }
}

#[derive(Default)]
struct Lane {
    /// Where the last chunk went.
    last: Option<Position>,
    ends: Ends,
    turn: u8,
    /// The flow whose packet is not whole yet.
    writer: Option<Slot>,
}

impl Lane {
    fn is_free(&self, floors: [u64; 2]) -> bool {
        self.writer.is_none() && self.ends.is_delivered(floors)
    }
}

/// At most [`LANES`].
#[derive(Default)]
pub(super) struct Lanes {
    lanes: Vec<Lane>,
    /// Where each class last looked.
    hands: [usize; 2],
    awaited_bulk: u64,
}

impl Lanes {
    /// The lane for a flow's next packet: its last, for as long as order is at stake.
    pub(super) fn bind(&mut self, binding: &mut Binding, class: Class, floors: [u64; 2]) -> u16 {
        let usable = if class == Class::Bulk { RESERVED_FROM } else { LANES };
        let kept = binding.lane.filter(|lane| {
            let lane = usize::from(*lane);
            !binding.is_delivered(floors) || lane < usable && self.lanes[lane].is_free(floors)
        });
        *binding.lane.insert(kept.unwrap_or_else(|| self.choose(class, usable, floors) as u16))
    }

    fn choose(&mut self, class: Class, usable: usize, floors: [u64; 2]) -> usize {
        let existing = self.lanes.len().min(usable);
        // Once the reserve is in use, the rest is known to be crowded.
        let first = if existing > RESERVED_FROM { RESERVED_FROM } else { 0 };
        let mut alike = None;
        for _ in 0..SEARCH.min(existing - first) {
            let at = first + (self.hands[class].saturating_sub(first) + 1) % (existing - first);
            self.hands[class] = at;
            if self.lanes[at].is_free(floors) {
                return at;
            }
            if self.lanes[at].last.is_some_and(|last| last.class == class) {
                alike = Some(at);
            }
        }
        if existing < usable {
            self.lanes.push(Lane::default());
            return existing;
        }
        alike.unwrap_or(self.hands[class])
    }

    /// The flow that must finish a packet before any other writes to the lane.
    pub(super) fn writer(&self, lane: u16) -> Option<Slot> {
        self.lanes[usize::from(lane)].writer
    }

    /// The rest of the lane's unfinished packet will never come.
    pub(super) fn abort_packet(&mut self, lane: u16) {
        self.lanes[usize::from(lane)].writer = None;
    }

    /// Writes a piece of the packet of the flow in `slot` to the segment at `at`, as a chunk of its lane.
    pub(super) fn write_chunk(
        &mut self,
        (slot, binding): (Slot, &mut Binding),
        Piece { data, first, last, offloaded }: Piece,
        at: Position,
        floors: [u64; 2],
        out: &mut Writer,
    ) {
        let id = binding.lane.expect("a flow is bound before it writes");
        let lane = &mut self.lanes[usize::from(id)];
        // A continuation always names its predecessor: that may have been abandoned.
        let after = lane.last.filter(|_| !first || !lane.ends.is_delivered(floors)).map(Link::to);
        if lane.last.is_some_and(|last| last.class != at.class) {
            lane.turn = (lane.turn + 1) % TURNS;
        }
        ChunkHeader { lane: id, turn: lane.turn, first, last, offloaded, after }.write(data.len(), out);
        out.bytes(data);
        lane.last = Some(at);
        lane.writer = (!last).then_some(slot);
        let ends = lane.ends.extended_over(at);
        lane.ends = ends;
        // The chunk also waits for those of other flows that share the lane, which may be in the other stream.
        binding.ends = ends;
        if at.class == Class::Interactive {
            binding.interactive_ends = ends;
            self.awaited_bulk = self.awaited_bulk.max(ends.0[Class::Bulk]);
        }
    }

    /// The end of the bulk segments that interactive chunks have been put behind.
    pub(super) fn awaited_bulk(&self) -> u64 {
        self.awaited_bulk
    }

    pub(super) fn memory(&self) -> usize {
        self.lanes.capacity() * size_of::<Lane>()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flow_keeps_a_shared_lane_while_its_chunk_waits_for_one_in_the_other_stream() {
        let (mut lanes, mut other) = (Lanes::default(), Binding::default());
        let lane = lanes.bind(&mut other, Class::Bulk, [0; 2]);
        let mut ours = other;
        for (binding, class) in [(&mut other, Class::Bulk), (&mut ours, Class::Interactive)] {
            let piece = Piece { data: &[0], first: true, last: true, offloaded: false };
            let at = Position { class, number: 0 };
            lanes.write_chunk((0, binding), piece, at, [0; 2], &mut Writer::new(&mut [0; 16]));
        }
        assert_eq!(lanes.bind(&mut ours, Class::Interactive, [1, 0]), lane);
        assert!(!ours.is_delivered([1, 0]) && ours.is_delivered([1, 1]));
    }
}
