//! The flow queues before the coder. This is where inner flows feel congestion, and are kept apart.
//!
//! Flows that ask for little go to the interactive stream. The rest share the bulk stream by
//! deficit round robin, new flows first (RFC 8290), chunk by chunk, so that a 64 KB offloaded
//! packet holds up nobody.

mod aqm;
mod inspect;
mod lane;
mod lanes;

use std::collections::VecDeque;
use std::time::Duration;

pub(crate) use aqm::AqmParams;
use inspect::{inspect, mark_congestion};
use lane::{MSS_PREFIX, Queued};
use lanes::Lanes;

use super::bucket::Bucket;
use super::pool::Pool;
use super::wire::{CHUNK_HEADER, Class, Position, Writer};
use crate::coding::MAX_SEGMENT;
use crate::{DropCounts, DropReason, Packet, Rate, Time};

/// An interactive flow stays under this share of the capacity, and all of them under twice that.
const SPARSE_SHARE: f64 = 1.0 / 6.0;
/// Whatever the capacity, a voice call is interactive, and what outruns a video call is not.
const MIN_SPARSE_RATE: Rate = Rate::from_mbit(0.2);
const MAX_SPARSE_RATE: Rate = Rate::from_mbit(6.0);
/// An interactive flow may send this much of its rate at once, a video frame; or these bytes, a handshake.
const SPARSE_BURST: Duration = Duration::from_millis(40);
const MIN_SPARSE_BURST: f64 = 4000.0;
/// A flow that went over its allowance stays in bulk for up to this many bursts' time.
const SPARSE_MEMORY: f64 = 6.0;

/// Bytes that a flow may send in one turn of the round robin: a segment.
const QUANTUM: isize = MAX_SEGMENT as isize;

/// A flow with no more bytes waiting than this, a packet or two, has nothing left to give up.
const MIN_STANDING_QUEUE: usize = 2 * MAX_SEGMENT;

/// What the queues are told about the paths.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QueueParams {
    pub capacity: Rate,
    pub aqm: AqmParams,
    /// A packet that waited this long is dropped: its flow ignores the AQM, or no path works.
    pub sojourn_limit: Duration,
    /// Bytes of buffers that may be in use.
    pub memory: usize,
}

pub(crate) struct FlowQueues {
    params: QueueParams,
    key: u64,
    lanes: Lanes,
    interactive: VecDeque<u16>,
    new_flows: VecDeque<u16>,
    old_flows: VecDeque<u16>,
    /// What all interactive flows use together.
    usage: Bucket,
    backlog: [usize; 2],
    sojourn: Duration,
    pool: Pool,
}

impl FlowQueues {
    pub(crate) fn new(key: u64, params: QueueParams) -> FlowQueues {
        FlowQueues {
            params,
            key,
            lanes: Lanes::default(),
            interactive: VecDeque::new(),
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
            usage: Bucket::default(),
            backlog: [0; 2],
            sojourn: Duration::ZERO,
            pool: Pool::default(),
        }
    }

    pub(crate) fn set_params(&mut self, params: QueueParams) {
        self.params = params;
    }

    /// Bytes waiting for a stream.
    pub(crate) fn backlog(&self, class: Class) -> usize {
        self.backlog[class]
    }

    /// How long the last bulk packet waited.
    pub(crate) fn sojourn(&self) -> Duration {
        self.sojourn
    }

    pub(crate) fn memory(&self) -> usize {
        self.pool.memory() + self.lanes.memory()
    }

    pub(crate) fn push(&mut self, now: Time, packet: Packet, floors: [u64; 2], drops: &mut DropCounts) {
        let facts = inspect(packet.bytes, self.key);
        let id = self.lanes.of(facts.flow, floors);
        self.expire_lane(now, id, drops);
        // When the links slow down, TCP times out on data that has not even left. Carrying both
        // copies would keep them slow.
        if self.lanes[id].already_holds(facts) {
            return drops.count(DropReason::Superseded);
        }
        let mut since = now;
        if let Some(older) = self.lanes[id].supersede(now, facts) {
            since = older.since;
            self.backlog[self.lanes[id].class] -= older.bytes.len();
            self.pool.give(older.bytes, self.params.memory);
            drops.count(DropReason::Superseded);
        }
        let offloaded = packet.mss != 0;
        let prefix = &packet.mss.to_be_bytes()[..if offloaded { MSS_PREFIX } else { 0 }];
        let len = prefix.len() + packet.bytes.len();
        self.make_room(Pool::capacity_for(len), drops);
        let class = self.classify(now, id, len, facts.transfer);
        self.enlist(id, class);
        let mut bytes = self.pool.take(len);
        bytes.extend_from_slice(prefix);
        bytes.extend_from_slice(packet.bytes);
        self.backlog[class] += len;
        self.lanes[id].push(Queued { bytes, offloaded, facts, since });
    }

    fn classify(&mut self, now: Time, id: u16, len: usize, transfer: bool) -> Class {
        let rate = (self.params.capacity * SPARSE_SHARE).max(MIN_SPARSE_RATE).min(MAX_SPARSE_RATE);
        let burst = rate.bytes_in(SPARSE_BURST).max(MIN_SPARSE_BURST);
        let lane = &mut self.lanes[id];
        let used = lane.usage.used(now, rate);
        lane.usage.spend(now, rate, len as f64, burst * SPARSE_MEMORY);
        let keeps_up =
            lane.backlog() == 0 || lane.class == Class::Interactive && (lane.backlog() as f64) < burst;
        // The more that all of them use, the less each may, so the lightest flows are the last to go.
        let crowding = self.usage.used(now, rate * 2.0) / 2.0;
        if transfer || !keeps_up || used + len as f64 + crowding > burst {
            return Class::Bulk;
        }
        self.usage.spend(now, rate * 2.0, len as f64, f64::INFINITY);
        Class::Interactive
    }

    /// Puts a lane into a round of `class`, if it is not in one.
    fn enlist(&mut self, id: u16, class: Class) {
        let lane = &mut self.lanes[id];
        if lane.listed && lane.class == class {
            return;
        }
        if lane.listed {
            for round in [&mut self.interactive, &mut self.new_flows, &mut self.old_flows] {
                round.retain(|listed| *listed != id);
            }
        }
        self.backlog[lane.class] -= lane.backlog();
        self.backlog[class] += lane.backlog();
        lane.listed = true;
        lane.class = class;
        lane.deficit = QUANTUM;
        match class {
            Class::Interactive => self.interactive.push_back(id),
            Class::Bulk => self.new_flows.push_back(id),
        }
    }

    /// Drops from the longest lane until `needed` more bytes fit.
    fn make_room(&mut self, needed: usize, drops: &mut DropCounts) {
        // Finding that lane is dear, so each search pays for several drops.
        const BATCH: usize = 16;
        while self.pool.lent() + needed > self.params.memory && self.pool.lent() > 0 {
            let Some((id, lane)) = self.lanes.iter().max_by_key(|(_, lane)| lane.backlog()) else { return };
            let goal = lane.backlog() - lane.backlog().div_ceil(BATCH);
            while self.lanes[id].backlog() > goal {
                self.discard(id, DropReason::QueueFull, drops);
            }
        }
        if self.pool.memory() > self.params.memory {
            self.pool.trim();
        }
    }

    fn discard(&mut self, id: u16, reason: DropReason, drops: &mut DropCounts) {
        let lane = &mut self.lanes[id];
        let before = lane.backlog();
        if let Some(packet) = lane.pop() {
            self.backlog[lane.class] -= before - lane.backlog();
            self.pool.give(packet.bytes, self.params.memory);
            drops.count(reason);
        }
    }

    fn expire_lane(&mut self, now: Time, id: u16, drops: &mut DropCounts) {
        let sojourn_limit = self.params.sojourn_limit;
        while self.lanes[id].untouched().is_some_and(|packet| now - packet.since > sojourn_limit) {
            self.discard(id, DropReason::Expired, drops);
        }
    }

    /// The lane whose turn it is, with a packet that has passed the queue's checks.
    fn next_lane(&mut self, now: Time, class: Class, drops: &mut DropCounts) -> Option<u16> {
        loop {
            let is_new = class == Class::Bulk && !self.new_flows.is_empty();
            let id = *self.round(class, is_new).front()?;
            if self.lanes[id].deficit > 0 && self.admit(now, id, drops) {
                return Some(id);
            }
            self.round(class, is_new).pop_front();
            let lane = &mut self.lanes[id];
            // A new flow that ran empty queues once behind the old ones, so it cannot starve them.
            lane.listed = lane.backlog() > 0 || is_new && !self.old_flows.is_empty();
            if lane.listed {
                lane.deficit += if lane.deficit <= 0 { QUANTUM } else { 0 };
                self.round(class, false).push_back(id);
            }
        }
    }

    fn round(&mut self, class: Class, is_new: bool) -> &mut VecDeque<u16> {
        match class {
            Class::Interactive => &mut self.interactive,
            Class::Bulk if is_new => &mut self.new_flows,
            Class::Bulk => &mut self.old_flows,
        }
    }

    /// Signals congestion with the lane's next packet if that is due. False if none is left.
    fn admit(&mut self, now: Time, id: u16, drops: &mut DropCounts) -> bool {
        self.expire_lane(now, id, drops);
        let lane = &mut self.lanes[id];
        if let (Class::Bulk, Some(since)) = (lane.class, lane.untouched().map(|packet| packet.since)) {
            self.sojourn = now - since;
            let standing = if lane.backlog() > MIN_STANDING_QUEUE { self.sojourn } else { Duration::ZERO };
            if lane.aqm.on_dequeue(now, standing, self.params.aqm)
                && !lane.untouched().is_some_and(|packet| mark_congestion(packet.packet_mut()))
            {
                self.discard(id, DropReason::Congestion, drops);
            }
        }
        self.lanes[id].backlog() > 0
    }

    /// Applies the AQM to the packet that is next, and says whether [`fill`](Self::fill) then has any.
    pub(crate) fn prepare(&mut self, now: Time, class: Class, drops: &mut DropCounts) -> bool {
        self.backlog[class] > 0 && self.next_lane(now, class, drops).is_some()
    }

    /// Fills the segment at `at` with what is waiting, and returns its length.
    pub(crate) fn fill(
        &mut self,
        now: Time,
        at: Position,
        floors: [u64; 2],
        segment: &mut [u8],
        drops: &mut DropCounts,
    ) -> usize {
        let mut out = Writer::new(segment);
        while let Some(id) = self.next_lane(now, at.class, drops) {
            let lane = &mut self.lanes[id];
            let before = lane.backlog();
            let whole = lane.write_chunk(id, at, floors, &mut out);
            self.backlog[at.class] -= before - lane.backlog();
            if let Some(packet) = whole {
                self.pool.give(packet.bytes, self.params.memory);
            }
            if out.room() <= CHUNK_HEADER + MSS_PREFIX {
                // Padded to the full size, the segment batches with its neighbours.
                out.reserve(out.room()).fill(0);
                break;
            }
        }
        out.written()
    }

    /// Drops what has waited too long in every lane, and frees all that an idle session can spare.
    pub(crate) fn trim(&mut self, now: Time, floors: [u64; 2], drops: &mut DropCounts) {
        let ids = self.lanes.iter().count() as u16;
        for id in 0..ids {
            while self.lanes[id].oldest().is_some_and(|since| now - since > self.params.sojourn_limit) {
                self.discard(id, DropReason::Expired, drops);
            }
            self.lanes[id].listed &= self.lanes[id].backlog() > 0;
        }
        for round in [&mut self.interactive, &mut self.new_flows, &mut self.old_flows] {
            round.retain(|id| self.lanes[*id].listed);
            round.shrink_to_fit();
        }
        if self.lanes.all_free(floors) {
            self.lanes = Lanes::default();
            self.sojourn = Duration::ZERO;
        }
        self.pool.trim();
    }
}

#[cfg(test)]
mod tests;
