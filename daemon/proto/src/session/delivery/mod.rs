//! Paces the packets that a repair sets free, so that they do not leave the tunnel in one burst.
//!
//! A round trip's worth waits behind each hole. Let out at once, it overflows a UDP socket's buffer or the next
//! hop's queue: the tunnel would hide one loss and cause dozens. So it leaves only a little faster than the
//! tunnel carries it. Packets that waited for nothing pass at once, and so does TCP for this host, whose window
//! has promised room for it.

mod meter;

use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use meter::PeakRate;

use super::bucket::Bucket;
use super::packet::{FlowHasher, Segment};
use super::pool::Pool;
use super::wire::Class;
use crate::coding::MAX_SEGMENT;
use crate::{Packet, Rate, Time};

/// A backlog leaves this many times as fast as data has lately arrived. That peak is itself somewhat above the
/// mean, so a wait is made up for in about four times its length.
const GAIN: f64 = 1.15;

/// Whatever the rate was, a backlog leaves within this time.
const LONGEST_HOLD: Duration = Duration::from_millis(500);

/// So much may leave at once: sixteen full packets, which any buffer holds, or this long at the rate.
const MIN_BURST: f64 = 24_000.0;
const BURST_TIME: Duration = Duration::from_millis(3);

/// The timer runs this late, which costs no rate. Arriving datagrams mostly do its work first.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// What one symbol can complete without having filled a hole: the end of a packet, and a segment of others.
const UNBLOCKED_BYTES: usize = 2 * MAX_SEGMENT;

/// Held packets are counted by flow in this many buckets. A flow that shares one only waits a little longer.
const BUCKETS: usize = 64;

struct Held {
    bytes: Vec<u8>,
    mss: u16,
    bucket: usize,
    /// The bytes of an offloaded packet's payload that have left.
    sent: usize,
}

pub(crate) struct Delivery {
    /// This host's addresses. Until they are known, nothing is held.
    local: Option<Arc<[IpAddr]>>,
    hasher: FlowHasher,
    memory_limit: usize,
    arrivals: PeakRate,
    /// The class of the symbol that is being decoded, and the bytes that it has set free.
    symbol: Class,
    freed: usize,
    rate: Rate,
    bucket: Bucket,
    held: VecDeque<Held>,
    held_bytes: usize,
    held_by_flow: Vec<u32>,
    pool: Pool,
    scratch: Vec<u8>,
}

impl Delivery {
    pub(crate) fn new(hasher: FlowHasher, memory_limit: usize) -> Delivery {
        Delivery {
            local: None,
            hasher,
            memory_limit,
            arrivals: PeakRate::default(),
            symbol: Class::Interactive,
            freed: 0,
            rate: Rate::ZERO,
            bucket: Bucket::default(),
            held: VecDeque::new(),
            held_bytes: 0,
            held_by_flow: Vec::new(),
            pool: Pool::default(),
            scratch: Vec::new(),
        }
    }

    pub(crate) fn enable(&mut self, local: Arc<[IpAddr]>) {
        self.local = Some(local);
    }

    pub(crate) fn set_memory_limit(&mut self, bytes: usize) {
        self.memory_limit = bytes;
    }

    /// The packets that follow are set free by one frame, of a stream of `class`.
    pub(crate) fn begin(&mut self, class: Class) {
        self.symbol = class;
        self.freed = 0;
    }

    /// Either stream has gained `bytes`. A flow that has turned interactive still waits behind its own backlog.
    pub(crate) fn note_arrival(&mut self, now: Time, bytes: usize) {
        self.arrivals.record(now, bytes);
        let floor = if self.held.is_empty() { Rate::ZERO } else { self.least_rate() };
        self.rate = (self.arrivals.get() * GAIN).max(floor);
    }

    /// Hands the packet to `deliver`, now or later. TCP that is `for_us` never waits.
    pub(crate) fn push(
        &mut self,
        now: Time,
        packet: Packet,
        for_us: bool,
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        if for_us || self.local.is_none() {
            return deliver(packet);
        }
        let len = packet.bytes.len();
        let unblocked = self.symbol == Class::Interactive || self.freed < UNBLOCKED_BYTES;
        self.freed += len;
        let free_to_go =
            len as f64 <= self.burst() && (unblocked || self.held.is_empty() && self.has_room(now));
        if free_to_go && self.held.is_empty() {
            return self.send(now, packet, deliver);
        }
        let bucket = self.hasher.flow(packet.bytes).bucket(BUCKETS);
        self.held_by_flow.resize(BUCKETS, 0);
        if free_to_go && self.held_by_flow[bucket] == 0 {
            return self.send(now, packet, deliver);
        }
        let mut bytes = self.pool.take(len);
        bytes.extend_from_slice(packet.bytes);
        self.held.push_back(Held { bytes, mss: packet.mss, bucket, sent: 0 });
        self.held_by_flow[bucket] += 1;
        self.held_bytes += len;
        self.rate = self.rate.max(self.least_rate());
        while self.pool.lent() > self.memory_limit {
            self.send_first(now, deliver);
        }
    }

    /// Whether the segment ends on this host.
    pub(crate) fn is_for_us(&self, segment: &Segment) -> bool {
        self.local.iter().flat_map(|local| local.iter()).any(|address| segment.is_for(*address))
    }

    /// Hands out what is due, and says when to ask again.
    pub(crate) fn release(&mut self, now: Time, deliver: &mut dyn FnMut(Packet<'_>)) -> Option<Time> {
        while !self.held.is_empty() && self.has_room(now) {
            self.send_first(now, deliver);
        }
        (!self.held.is_empty()).then(|| self.bucket.drained_to(self.rate, self.burst()) + TIMER_SLACK)
    }

    /// The first packet that is held, or a burst's worth of it if it is offloaded.
    fn send_first(&mut self, now: Time, deliver: &mut dyn FnMut(Packet<'_>)) {
        let Some(mut held) = self.held.pop_front() else { return };
        let mss = usize::from(held.mss);
        let in_parts = mss > 0 && (held.sent > 0 || held.bytes.len() as f64 > self.burst());
        if let Some(segment) = Segment::parse(&held.bytes).filter(|_| in_parts) {
            let whole = segment.payload().len();
            let end = whole.min(held.sent + (self.burst() as usize / 2).next_multiple_of(mss));
            let mut part = std::mem::take(&mut self.scratch);
            segment.write_part(held.sent..end, mss, &mut part);
            self.send(now, Packet { bytes: &part, mss: held.mss }, deliver);
            self.scratch = part;
            if end < whole {
                held.sent = end;
                return self.held.push_front(held);
            }
        } else {
            self.send(now, Packet { bytes: &held.bytes, mss: held.mss }, deliver);
        }
        self.held_by_flow[held.bucket] -= 1;
        self.held_bytes -= held.bytes.len();
        self.pool.give(held.bytes, self.memory_limit);
    }

    fn send(&mut self, now: Time, packet: Packet, deliver: &mut dyn FnMut(Packet<'_>)) {
        // What passes at once counts too, but cannot keep the backlog waiting for more than a burst.
        self.bucket.spend(now, self.rate, packet.bytes.len() as f64, self.burst() * 2.0);
        deliver(packet);
    }

    fn has_room(&self, now: Time) -> bool {
        self.bucket.drained_to(self.rate, self.burst()) <= now
    }

    fn burst(&self) -> f64 {
        self.rate.bytes_in(BURST_TIME).max(MIN_BURST)
    }

    fn least_rate(&self) -> Rate {
        Rate::of((self.held_bytes as f64).max(MIN_BURST), LONGEST_HOLD)
    }

    /// Frees what an idle session can spare.
    pub(crate) fn trim(&mut self) {
        if self.held.is_empty() {
            *self = Delivery { local: self.local.take(), ..Delivery::new(self.hasher, self.memory_limit) };
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.pool.memory() + self.held.capacity() * size_of::<Held>() + self.scratch.capacity()
    }
}

#[cfg(test)]
mod tests;
