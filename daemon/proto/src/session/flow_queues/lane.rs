//! One flow's queue, and the cutting of its packets into chunks.

use std::collections::VecDeque;
use std::time::Duration;

use super::aqm::Aqm;
use super::inspect::{Facts, precedes};
use crate::Time;
use crate::session::bucket::Bucket;
use crate::session::wire::{CHUNK_HEADER, ChunkHeader, Class, Link, Position, TURNS, Writer};

/// The bytes of an offloaded packet's MSS, which go before it.
pub(crate) const MSS_PREFIX: usize = 2;

/// Packets looked through for the original of a retransmission: a bound on that packet's cost.
const MAX_SEARCH: usize = 2048;

pub(crate) struct Queued {
    /// The packet, after its MSS if it is offloaded.
    pub bytes: Vec<u8>,
    pub offloaded: bool,
    pub facts: Facts,
    pub since: Time,
}

impl Queued {
    pub(crate) fn packet_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[if self.offloaded { MSS_PREFIX } else { 0 }..]
    }
}

pub(crate) struct Lane {
    pub flow: u64,
    pub class: Class,
    /// Whether it is in one of the round-robin lists.
    pub listed: bool,
    /// Bytes that it may still send in its present turn of the round.
    pub deficit: isize,
    pub usage: Bucket,
    pub aqm: Aqm,
    packets: VecDeque<Queued>,
    /// Bytes of the first packet that are in segments already.
    cut: usize,
    /// Bytes that are not.
    backlog: usize,
    /// Where the last chunk went, and for each stream the end of what the lane put there.
    last: Option<Position>,
    ends: [u64; 2],
    turn: u8,
    /// The TCP sequence number after the newest data that is waiting.
    data_end: u32,
}

impl Lane {
    pub(crate) fn new(flow: u64) -> Lane {
        Lane {
            flow,
            class: Class::Interactive,
            listed: false,
            deficit: 0,
            usage: Bucket::default(),
            aqm: Aqm::default(),
            packets: VecDeque::new(),
            cut: 0,
            backlog: 0,
            last: None,
            ends: [0; 2],
            turn: 0,
            data_end: 0,
        }
    }

    pub(crate) fn backlog(&self) -> usize {
        self.backlog
    }

    /// Whether the peer, whose decoders stand at `floors`, has delivered all that the lane sent.
    pub(crate) fn is_delivered(&self, floors: [u64; 2]) -> bool {
        self.ends[0] <= floors[0] && self.ends[1] <= floors[1]
    }

    pub(crate) fn push(&mut self, packet: Queued) {
        self.backlog += packet.bytes.len();
        if let Some((start, len)) =
            packet.facts.data.filter(|(start, _)| self.packets.is_empty() || !precedes(*start, self.data_end))
        {
            self.data_end = start.wrapping_add(len);
        }
        self.packets.push_back(packet);
    }

    /// The first packet, unless part of it has left.
    pub(crate) fn untouched(&mut self) -> Option<&mut Queued> {
        self.packets.front_mut().filter(|_| self.cut == 0)
    }

    pub(crate) fn oldest(&self) -> Option<Time> {
        self.packets.front().map(|packet| packet.since)
    }

    pub(crate) fn pop(&mut self) -> Option<Queued> {
        let packet = self.packets.pop_front()?;
        self.backlog -= packet.bytes.len() - std::mem::take(&mut self.cut);
        if self.packets.is_empty() {
            // The room that a flood needed must not stay with each of a thousand lanes.
            self.packets.shrink_to(64);
        }
        Some(packet)
    }

    /// Takes back the last packet if it is a bare acknowledgement that the `new` one covers, and the
    /// lane is held up.
    pub(crate) fn supersede(&mut self, now: Time, new: Facts) -> Option<Queued> {
        const HELD_UP: Duration = Duration::from_millis(1);
        let ack = new.bare_ack?;
        let old = self.packets.back()?.facts;
        let older = old.flow == new.flow && old.bare_ack.is_some_and(|old| ack.covers(&old));
        let untouched = self.cut == 0 || self.packets.len() > 1;
        let packet =
            (older && untouched && now - self.oldest()? >= HELD_UP).then(|| self.packets.pop_back())??;
        self.backlog -= packet.bytes.len();
        Some(packet)
    }

    /// Whether a TCP packet only repeats data that is still waiting here.
    pub(crate) fn already_holds(&self, new: Facts) -> bool {
        let Some((mut next, len)) = new.data.filter(|(start, _)| precedes(*start, self.data_end)) else {
            return false;
        };
        let end = next.wrapping_add(len);
        let same_flow = self.packets.iter().take(MAX_SEARCH).filter(|packet| packet.facts.flow == new.flow);
        same_flow.filter_map(|packet| packet.facts.data).any(|(start, len)| {
            if next.wrapping_sub(start) < len {
                next = start.wrapping_add(len);
            }
            !precedes(next, end)
        })
    }

    /// Writes as much of the first packet as fits the segment at `at`, and returns it once it is whole.
    pub(crate) fn write_chunk(
        &mut self,
        id: u16,
        at: Position,
        floors: [u64; 2],
        out: &mut Writer,
    ) -> Option<Queued> {
        let packet = self.packets.front()?;
        let rest = &packet.bytes[self.cut..];
        let data = &rest[..rest.len().min(out.room() - CHUNK_HEADER)];
        let first = self.cut == 0;
        let last = data.len() == rest.len();
        // A continuation always names its predecessor: that may have been abandoned.
        let after = self.last.filter(|_| !first || !self.is_delivered(floors)).map(Link::to);
        if self.last.is_some_and(|last| last.class != at.class) {
            self.turn = (self.turn + 1) % TURNS;
        }
        let offloaded = first && packet.offloaded;
        ChunkHeader { lane: id, turn: self.turn, first, last, offloaded, after }.write(data.len(), out);
        out.bytes(data);
        self.cut += data.len();
        self.backlog -= data.len();
        self.deficit -= (CHUNK_HEADER + data.len()) as isize;
        self.last = Some(at);
        self.ends[at.class] = at.number + 1;
        last.then(|| self.pop())?
    }
}
