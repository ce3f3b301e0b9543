//! One flow's queue.

use std::collections::VecDeque;
use std::time::Duration;

use super::inspect::Facts;
use crate::Time;
use crate::session::packet::precedes;

/// The bytes of an offloaded packet's MSS, which go before it.
pub(super) const MSS_PREFIX: usize = 2;

/// Packets looked through for the original of a retransmission: a bound on that packet's cost.
const MAX_SEARCH: usize = 2048;

/// An ack that has waited less than this is about to leave, and TCP wants every ack that it can get.
const HELD_UP: Duration = Duration::from_millis(1);

/// An empty queue keeps room for this many packets: what a flood needed must not stay with thousands.
const KEPT_ROOM: usize = 4;
const SHRINK_FROM: usize = 128;

pub(super) struct Queued {
    /// The packet, after its MSS if it is offloaded.
    pub bytes: Vec<u8>,
    pub offloaded: bool,
    pub facts: Facts,
    pub since: Time,
}

impl Queued {
    pub(super) fn packet_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[if self.offloaded { MSS_PREFIX } else { 0 }..]
    }
}

/// The next piece of a queue's first packet.
pub(super) struct Piece<'a> {
    pub data: &'a [u8],
    pub first: bool,
    pub last: bool,
    pub offloaded: bool,
}

#[derive(Default)]
pub(super) struct Queue {
    packets: VecDeque<Queued>,
    /// Bytes of the first packet that are in segments already.
    cut: usize,
    /// Bytes that are not.
    backlog: usize,
    /// The TCP sequence number after the newest data that is waiting.
    data_end: u32,
    /// The newest TCP ack for this flow that has passed, and when.
    acked: Option<(u32, Time)>,
}

impl Queue {
    pub(super) fn backlog(&self) -> usize {
        self.backlog
    }

    pub(super) fn is_mid_packet(&self) -> bool {
        self.cut > 0
    }

    pub(super) fn front(&self) -> Option<&Queued> {
        self.packets.front()
    }

    /// The first packet, unless part of it has left.
    pub(super) fn untouched(&mut self) -> Option<&mut Queued> {
        self.packets.front_mut().filter(|_| self.cut == 0)
    }

    pub(super) fn push(&mut self, packet: Queued) {
        self.backlog += packet.bytes.len();
        if let Some((start, len)) =
            packet.facts.data.filter(|(start, _)| self.packets.is_empty() || !precedes(*start, self.data_end))
        {
            self.data_end = start.wrapping_add(len);
        }
        self.packets.push_back(packet);
    }

    pub(super) fn pop(&mut self) -> Option<Queued> {
        let packet = self.packets.pop_front()?;
        self.backlog -= packet.bytes.len() - std::mem::take(&mut self.cut);
        if self.packets.is_empty() && self.packets.capacity() >= SHRINK_FROM {
            self.packets.shrink_to(KEPT_ROOM);
        }
        Some(packet)
    }

    /// Takes back the last packet if its flow is steered. A gap further ahead would hold up all behind it.
    pub(super) fn pop_steered_tail(&mut self) -> Option<Queued> {
        let untouched = self.cut == 0 || self.packets.len() > 1;
        let packet = self.packets.pop_back_if(|packet| packet.facts.steered && untouched)?;
        self.backlog -= packet.bytes.len();
        Some(packet)
    }

    /// As much of the first packet as fits in `room` bytes.
    pub(super) fn peek(&self, room: usize) -> Option<Piece<'_>> {
        let packet = self.packets.front()?;
        let rest = &packet.bytes[self.cut..];
        let first = self.cut == 0;
        let data = &rest[..rest.len().min(room)];
        Some(Piece { data, first, last: data.len() == rest.len(), offloaded: first && packet.offloaded })
    }

    /// `len` more bytes of the first packet have left. Returns it once it has left whole.
    pub(super) fn advance(&mut self, len: usize) -> Option<Queued> {
        self.cut += len;
        self.backlog -= len;
        (self.packets.front()?.bytes.len() == self.cut).then(|| self.pop())?
    }

    /// Takes back the last packet if it is a bare acknowledgement that the `new` one covers, and the
    /// queue is held up.
    pub(super) fn supersede(&mut self, now: Time, new: Facts) -> Option<Queued> {
        let ack = new.bare_ack?;
        let old = self.packets.back()?.facts;
        let older = old.flow == new.flow && old.bare_ack.is_some_and(|old| ack.covers(&old));
        let untouched = self.cut == 0 || self.packets.len() > 1;
        let held_up = now - self.front()?.since >= HELD_UP;
        let packet = self.packets.pop_back_if(|_| older && untouched && held_up)?;
        self.backlog -= packet.bytes.len();
        Some(packet)
    }

    pub(super) fn note_ack(&mut self, now: Time, ack: u32) {
        self.acked = Some((ack, now));
    }

    pub(super) fn acked_at(&self) -> Time {
        self.acked.map_or(Time::ZERO, |(_, at)| at)
    }

    /// Whether the first packet is a retransmission that an ack has answered since it came. One that came later
    /// must go on, for that ack may be what was lost.
    pub(super) fn front_is_acked(&self) -> bool {
        let Some((packet, (ack, at))) = self.packets.front().zip(self.acked) else { return false };
        let covered = packet.facts.data.is_some_and(|(start, len)| !precedes(ack, start.wrapping_add(len)));
        covered && packet.since < at && self.cut == 0
    }

    /// Whether a TCP packet only repeats data that is still waiting here.
    pub(super) fn already_holds(&self, new: Facts) -> bool {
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
}
