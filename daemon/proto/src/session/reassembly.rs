//! Reassembly: from decoded segments to packets, in order within each lane and never across lanes.

use std::collections::{BTreeMap, VecDeque};

use super::pool::Pool;
use super::wire::{Chunk, Class, Position, TURNS, chunks};
use crate::coding::Decoder;
use crate::status::Traffic;
use crate::{DropCounts, DropReason, MAX_PACKET, Packet};

/// A packet is put together in a buffer of the first of these sizes that holds it. Each has room
/// for an MSS in front.
const BUFFERS: [usize; 4] = [2048, 16 << 10, 64 << 10, MAX_PACKET + 2];

/// What a lane waiting in a segment is taken to cost, in bytes.
const WAITER_COST: usize = 96;

/// Where packets go, and what happens to those that cannot.
pub(crate) struct Sink<'a> {
    pub deliver: &'a mut dyn FnMut(Packet<'_>),
    pub drops: &'a mut DropCounts,
}

#[derive(Default)]
struct Lane {
    /// The segment of the last chunk delivered.
    last: Option<Position>,
    turn: u8,
    /// The packet so far, and whether it is offloaded.
    partial: Option<(Vec<u8>, bool)>,
}

#[derive(Default)]
pub(crate) struct Reassembly {
    /// Bytes that partial packets may take, and the same again for waiting lanes.
    memory_limit: usize,
    packets: u64,
    bytes: u64,
    lanes: Vec<Lane>,
    /// For a segment and a lane that it is not yet delivered to, the segment that comes next, and its turn.
    waiting: BTreeMap<(Position, u16), (Position, u8)>,
    /// For each stream, the segments that lanes wait in.
    held: [Held; 2],
    /// Nothing below these is still to come.
    cuts: [u64; 2],
    pool: Pool,
}

impl Reassembly {
    pub(crate) fn set_memory_limit(&mut self, bytes: usize) {
        self.memory_limit = bytes;
    }

    pub(crate) fn count(&self, traffic: &mut Traffic) {
        traffic.rx_packets = self.packets;
        traffic.rx_bytes = self.bytes;
    }

    /// The lowest segment of a stream that must be kept for a waiting lane.
    pub(crate) fn oldest_held(&self, class: Class) -> Option<u64> {
        self.held[class].oldest()
    }

    pub(crate) fn memory(&self) -> usize {
        self.pool.memory() + self.waiting.len() * WAITER_COST + self.lanes.capacity() * size_of::<Lane>()
    }

    /// Delivers what a newly decoded segment holds or sets free.
    pub(crate) fn accept(&mut self, at: Position, decoders: &[Decoder; 2], sink: &mut Sink) {
        let floors = decoders.each_ref().map(Decoder::floor);
        for Chunk { header, .. } in chunks(decoders[at.class].segment(at.number).unwrap_or_default()) {
            let after = header.after.map(|link| link.resolve(floors));
            let last = self.lane(header.lane).last;
            if after == Some(at) || last == Some(at) {
                // A lane's later chunks in a segment go along with its first.
                continue;
            }
            match after {
                Some(after) if last != Some(after) && after.number >= self.cuts[after.class] => {
                    self.wait(header.lane, after, (at, header.turn), sink.drops);
                }
                _ => self.release(header.lane, at, decoders, sink),
            }
        }
    }

    fn lane(&mut self, id: u16) -> &mut Lane {
        if self.lanes.len() <= usize::from(id) {
            self.lanes.resize_with(usize::from(id) + 1, Lane::default);
        }
        &mut self.lanes[usize::from(id)]
    }

    fn wait(&mut self, id: u16, after: Position, next: (Position, u8), drops: &mut DropCounts) {
        // An honest peer is stopped by `is_crowded` first, and never names a predecessor twice.
        if self.waiting.len() * WAITER_COST > 2 * self.memory_limit || self.waiting.contains_key(&(after, id))
        {
            return drops.count(DropReason::BadPacket);
        }
        self.waiting.insert((after, id), next);
        self.held[next.0.class].add(next.0.number);
    }

    /// Whether more lanes wait than memory allows: no segment but the next in order may be taken.
    pub(crate) fn is_crowded(&self) -> bool {
        self.waiting.len() * WAITER_COST > self.memory_limit
    }

    /// Delivers a lane's chunks in the segment `at`, then all that waited for them.
    fn release(&mut self, id: u16, mut at: Position, decoders: &[Decoder; 2], sink: &mut Sink) {
        let floors = decoders.each_ref().map(Decoder::floor);
        loop {
            let segment = decoders[at.class].segment(at.number).unwrap_or_default();
            for chunk in chunks(segment).filter(|chunk| chunk.header.lane == id) {
                let lane = self.lane(id);
                let follows = chunk.header.after.is_some_and(|link| Some(link.resolve(floors)) == lane.last);
                lane.last = Some(at);
                lane.turn = chunk.header.turn;
                self.assemble(chunk, follows, sink);
            }
            if self.waiting.is_empty() {
                return;
            }
            let Some((next, _)) = self.waiting.remove(&(at, id)) else { return };
            self.held[next.class].remove(next.number);
            at = next;
        }
    }

    fn assemble(&mut self, Chunk { header, data }: Chunk, follows: bool, sink: &mut Sink) {
        let lane = self.lane(header.lane);
        // Most chunks are from the middle of a long packet.
        if let Some((bytes, _)) = lane.partial.as_mut().filter(|_| follows && !header.first && !header.last)
            && bytes.len() + data.len() <= bytes.capacity().min(MAX_PACKET + 2)
        {
            return bytes.extend_from_slice(data);
        }
        let mut partial = lane.partial.take();
        if let Some((broken, _)) = partial.take_if(|_| header.first || !follows) {
            self.pool.give(broken, self.memory_limit);
            sink.drops.count(DropReason::BadPacket);
        }
        if header.first && header.last {
            return self.emit(data, header.offloaded, sink);
        }
        if !header.first && partial.is_none() {
            return;
        }
        let offloaded = partial.as_ref().map_or(header.offloaded, |(_, offloaded)| *offloaded);
        let Some(bytes) = self.append(partial.map(|(bytes, _)| bytes), data) else {
            return sink.drops.count(DropReason::QueueFull);
        };
        if header.last {
            self.emit(&bytes, offloaded, sink);
            self.pool.give(bytes, self.memory_limit);
        } else {
            self.lane(header.lane).partial = Some((bytes, offloaded));
        }
    }

    /// `None` if the packet outgrows the longest that there is, or the memory for it.
    fn append(&mut self, mut bytes: Option<Vec<u8>>, data: &[u8]) -> Option<Vec<u8>> {
        let len = bytes.as_ref().map_or(0, Vec::len) + data.len();
        if let Some(small) = bytes.take_if(|bytes| len > bytes.capacity().min(MAX_PACKET + 2)) {
            bytes = self.buffer(len);
            bytes.iter_mut().for_each(|bytes| bytes.extend_from_slice(&small));
            self.pool.give(small, self.memory_limit);
        } else if bytes.is_none() {
            bytes = self.buffer(len);
        }
        bytes.as_mut()?.extend_from_slice(data);
        bytes
    }

    fn buffer(&mut self, len: usize) -> Option<Vec<u8>> {
        let size = BUFFERS.into_iter().find(|size| len <= *size)?;
        (self.pool.lent() <= self.memory_limit).then(|| self.pool.take(size))
    }

    fn emit(&mut self, bytes: &[u8], offloaded: bool, sink: &mut Sink) {
        let packet = match bytes.split_first_chunk() {
            Some((mss, bytes)) if offloaded => Packet { bytes, mss: u16::from_be_bytes(*mss) },
            _ => Packet::plain(bytes),
        };
        self.packets += 1;
        self.bytes += packet.bytes.len() as u64;
        (sink.deliver)(packet);
    }

    /// Stops waiting for anything below `cuts`.
    pub(crate) fn abandon(&mut self, cuts: [u64; 2], decoders: &[Decoder; 2], sink: &mut Sink) {
        self.cuts = Class::ALL.map(|class| self.cuts[class].max(cuts[class]));
        let below = |class, number| (Position { class, number: 0 }, 0)..(Position { class, number }, 0);
        let orphans =
            Class::ALL.into_iter().flat_map(|class| self.waiting.range(below(class, self.cuts[class])));
        let mut orphans: Vec<_> = orphans
            .map(|(&(after, id), &(at, turn))| {
                (id, turn.wrapping_sub(self.lanes[usize::from(id)].turn) % TURNS, at, after)
            })
            .collect();
        orphans.sort_unstable();
        for (id, _, at, after) in orphans {
            if self.waiting.remove(&(after, id)).is_some() {
                self.held[at.class].remove(at.number);
                self.release(id, at, decoders, sink);
            }
        }
    }

    /// Delivers the chunks that wait in vain, once nothing that any lane waits for is still to come. All that is
    /// decoded must have been accepted.
    ///
    /// A lane that was given up on out of turn has passed the segment that a later chunk names. That chunk would hold
    /// its own segment, and with it the stream's credit, for ever.
    pub(crate) fn release_stranded(&mut self, decoders: &[Decoder; 2], sink: &mut Sink) {
        if self.waiting.is_empty() {
            return;
        }
        let floors = decoders.each_ref().map(Decoder::floor);
        let from = |class, number| (Position { class, number }, 0);
        let awaits =
            |class| self.waiting.range(from(class, floors[class])..from(class, u64::MAX)).next().is_some();
        if !awaits(Class::Bulk) && !awaits(Class::Interactive) {
            self.abandon(floors, decoders, sink);
        }
    }

    /// Forgets the lanes. Everything sent so far, up to `floors`, must have been decoded.
    pub(crate) fn trim(&mut self, floors: [u64; 2]) {
        if self.waiting.is_empty() {
            let Reassembly { memory_limit, packets, bytes, .. } = *self;
            *self = Reassembly { memory_limit, packets, bytes, cuts: floors, ..Reassembly::default() };
        }
    }
}

/// How many lanes wait in each segment of a stretch, which begins with one that has some.
#[derive(Default)]
struct Held {
    first: u64,
    counts: VecDeque<u16>,
}

impl Held {
    fn oldest(&self) -> Option<u64> {
        (!self.counts.is_empty()).then_some(self.first)
    }

    fn add(&mut self, number: u64) {
        if self.counts.is_empty() {
            self.first = number;
        }
        while number < self.first {
            self.first -= 1;
            self.counts.push_front(0);
        }
        let at = (number - self.first) as usize;
        if at >= self.counts.len() {
            self.counts.resize(at + 1, 0);
        }
        self.counts[at] += 1;
    }

    fn remove(&mut self, number: u64) {
        self.counts[(number - self.first) as usize] -= 1;
        while self.counts.front() == Some(&0) {
            self.counts.pop_front();
            self.first += 1;
        }
    }
}

#[cfg(test)]
mod tests;
