//! The flow queues before the coder. This is where inner flows feel congestion, and are kept apart.
//!
//! Flows that ask for little go to the interactive stream. The rest share the bulk stream by
//! deficit round robin, new flows first (RFC 8290), chunk by chunk, so that a 64 KB offloaded
//! packet holds up nobody.

mod aqm;
mod classifier;
mod flows;
mod inspect;
mod lanes;
mod queue;

use std::collections::VecDeque;
use std::time::Duration;

pub(crate) use aqm::AqmParams;
use aqm::Verdict;
use classifier::Classifier;
use flows::{Flows, Slot};
pub(crate) use inspect::Facts;
use lanes::Lanes;
use queue::{MSS_PREFIX, Queued};

use super::packet::{FlowId, mark_congestion};
use super::pool::Pool;
use super::wire::{CHUNK_HEADER, Class, Position, Writer};
use crate::coding::MAX_SEGMENT;
use crate::{DropCounts, DropReason, Packet, Rate, Time};

/// Bytes that a flow may send in one turn of the round robin: a segment.
const QUANTUM: isize = MAX_SEGMENT as isize;

/// Until it has sent these bytes, a flow has this many times as much. Most flows end before then, and somebody is
/// waiting for them. A long one hardly ends later for it.
const YOUNG_BYTES: u64 = 1_000_000;
const YOUNG_WEIGHT: isize = 4;

/// A flow with no more bytes waiting than this, a packet or two, has nothing left to give up.
const MIN_STANDING_QUEUE: usize = 2 * MAX_SEGMENT;

/// No packet waits longer. Until then a steered flow keeps its queue, which its window bounds: after an outage
/// that is what restarts it, without a wait for its own timer.
pub(crate) const MAX_SOJOURN: Duration = Duration::from_secs(15);

/// When memory runs out, the longest of this many queues loses one part in `EVICTED_PARTS`. The search is dear,
/// so it is bounded, and pays for several drops.
const EVICTION_SEARCH: usize = 1024;
const EVICTED_PARTS: usize = 16;

/// What the queues are told about the paths.
#[derive(Clone, Copy, Debug)]
pub(crate) struct QueueParams {
    pub capacity: Rate,
    pub aqm: AqmParams,
    /// A packet that waited this long is dropped: its flow ignores the AQM, or no path works.
    pub sojourn_limit: Duration,
    /// Bytes of buffers that may be in use, and bytes for the table of flows.
    pub memory: usize,
    pub table_memory: usize,
}

/// A flow's place in the queues.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Standing {
    /// Bytes that it has waiting.
    pub backlog: usize,
    /// The flows that share the paths, itself included.
    pub flows: usize,
}

pub(crate) struct FlowQueues {
    params: QueueParams,
    flows: Flows,
    lanes: Lanes,
    classifier: Classifier,
    interactive: VecDeque<Slot>,
    new_flows: VecDeque<Slot>,
    old_flows: VecDeque<Slot>,
    backlog: [usize; 2],
    sojourn: Duration,
    slow_start_end: u64,
    pool: Pool,
}

impl FlowQueues {
    pub(crate) fn new(params: QueueParams) -> FlowQueues {
        FlowQueues {
            params,
            flows: Flows::default(),
            lanes: Lanes::default(),
            classifier: Classifier::default(),
            interactive: VecDeque::new(),
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
            backlog: [0; 2],
            sojourn: Duration::ZERO,
            slow_start_end: 0,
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

    /// Takes in a TCP ack for a flow, and says how that flow stands.
    pub(crate) fn handle_ack(&mut self, now: Time, id: FlowId, ack: Option<u32>) -> Standing {
        let mut flow = self.flows.find(id).map(|slot| &mut self.flows[slot]);
        if let Some((flow, ack)) = flow.as_mut().zip(ack) {
            flow.queue.note_ack(now, ack);
        }
        let counted = flow.as_ref().is_some_and(|flow| flow.listed && flow.class == Class::Bulk);
        let flows = self.new_flows.len() + self.old_flows.len() + usize::from(!counted);
        Standing { backlog: flow.map_or(0, |flow| flow.queue.backlog()), flows }
    }

    /// The end of the bulk segments that a flow has sent before it turned interactive.
    pub(crate) fn awaited_bulk(&self) -> u64 {
        self.lanes.awaited_bulk()
    }

    /// The end of the bulk segments that carry a young flow which is not steered. It is likely in slow start, and no
    /// thinning of its acks hides a wait from it.
    pub(crate) fn slow_start_end(&self) -> u64 {
        self.slow_start_end
    }

    /// How long the last bulk packet waited.
    pub(crate) fn sojourn(&self) -> Duration {
        self.sojourn
    }

    pub(crate) fn memory(&self) -> usize {
        self.pool.memory() + self.flows.memory() + self.lanes.memory()
    }

    // Enqueueing.

    pub(crate) fn push(
        &mut self,
        now: Time,
        packet: Packet,
        facts: Facts,
        floors: [u64; 2],
        drops: &mut DropCounts,
    ) {
        let slot = self.flows.assign(facts.flow, self.params.table_memory, floors);
        self.expire(now, slot, drops);
        let flow = &mut self.flows[slot];
        // When the links slow down, TCP times out on data that has not even left. Carrying both
        // copies would keep them slow.
        if flow.queue.already_holds(facts) {
            return drops.count(DropReason::Superseded);
        }
        let mut since = now;
        if let Some(older) = flow.queue.supersede(now, facts) {
            since = older.since;
            self.drop_whole(slot, older, DropReason::Superseded, drops);
        }
        let offloaded = packet.mss != 0;
        let prefix = &packet.mss.to_be_bytes()[..if offloaded { MSS_PREFIX } else { 0 }];
        let len = prefix.len() + packet.bytes.len();
        self.make_room(Pool::capacity_for(len), slot, drops);
        let flow = &mut self.flows[slot];
        let bulk_only =
            facts.transfer || flow.class == Class::Bulk && !flow.binding.may_turn_interactive(floors);
        let class = self.classifier.classify(now, self.params.capacity, flow, len, bulk_only);
        self.enlist(slot, class);
        let mut bytes = self.pool.take(len);
        bytes.extend_from_slice(prefix);
        bytes.extend_from_slice(packet.bytes);
        self.backlog[class] += len;
        self.flows[slot].queue.push(Queued { bytes, offloaded, facts, since });
    }

    /// Puts a flow into a round of `class`, if it is not in one.
    fn enlist(&mut self, slot: Slot, class: Class) {
        let flow = &mut self.flows[slot];
        if flow.listed && flow.class == class {
            return;
        }
        if flow.listed {
            for round in [&mut self.interactive, &mut self.new_flows, &mut self.old_flows] {
                round.retain(|listed| *listed != slot);
            }
        }
        self.backlog[flow.class] -= flow.queue.backlog();
        self.backlog[class] += flow.queue.backlog();
        flow.listed = true;
        flow.class = class;
        flow.deficit = QUANTUM;
        self.round(class, true).push_back(slot);
    }

    /// Drops from the longest queue until `needed` more bytes fit, for the flow in `arriving`.
    fn make_room(&mut self, needed: usize, arriving: Slot, drops: &mut DropCounts) {
        while self.pool.lent() + needed > self.params.memory {
            let backlog = |slot: &Slot| self.flows[*slot].queue.backlog();
            let listed = self.old_flows.iter().chain(&self.new_flows).chain(&self.interactive).copied();
            let waiting = [arriving].into_iter().chain(listed).filter(|slot| backlog(slot) > 0);
            let Some(slot) = waiting.take(EVICTION_SEARCH).max_by_key(backlog) else { break };
            let goal = backlog(&slot) - backlog(&slot).div_ceil(EVICTED_PARTS);
            while self.flows[slot].queue.backlog() > goal {
                match self.flows[slot].queue.pop_steered_tail() {
                    Some(packet) => self.drop_whole(slot, packet, DropReason::QueueFull, drops),
                    None => self.discard(slot, DropReason::QueueFull, drops),
                }
            }
        }
        if self.pool.memory() > self.params.memory {
            self.pool.trim();
        }
    }

    // Dropping.

    /// Accounts for a packet that has been taken from a flow's queue before any of it left.
    fn drop_whole(&mut self, slot: Slot, packet: Queued, reason: DropReason, drops: &mut DropCounts) {
        self.backlog[self.flows[slot].class] -= packet.bytes.len();
        self.pool.give(packet.bytes, self.params.memory);
        drops.count(reason);
    }

    /// Drops a flow's first packet.
    fn discard(&mut self, slot: Slot, reason: DropReason, drops: &mut DropCounts) {
        let flow = &mut self.flows[slot];
        if let Some(lane) = flow.binding.lane().filter(|_| flow.queue.is_mid_packet()) {
            self.lanes.abort_packet(lane);
        }
        let before = flow.queue.backlog();
        if let Some(packet) = flow.queue.pop() {
            self.backlog[flow.class] -= before - flow.queue.backlog();
            self.pool.give(packet.bytes, self.params.memory);
            drops.count(reason);
        }
    }

    fn has_expired(&self, now: Time, slot: Slot) -> bool {
        let queue = &self.flows[slot].queue;
        queue.front().is_some_and(|packet| match packet.facts.steered {
            // While its acks come, a drop would only send the same bytes to the back of the queue.
            true => now - packet.since.max(queue.acked_at()) > MAX_SOJOURN,
            false => now - packet.since > self.params.sojourn_limit,
        })
    }

    fn expire(&mut self, now: Time, slot: Slot, drops: &mut DropCounts) {
        while self.has_expired(now, slot) && !self.flows[slot].queue.is_mid_packet() {
            self.discard(slot, DropReason::Expired, drops);
        }
    }

    /// Applies the AQM to the flow's next packet. False if none is left.
    #[inline(never)] // Most chunks continue a packet, and the round robin is faster without this in it.
    fn admit(&mut self, now: Time, slot: Slot, drops: &mut DropCounts) -> bool {
        self.expire(now, slot, drops);
        loop {
            while self.flows[slot].queue.front_is_acked() {
                self.discard(slot, DropReason::Superseded, drops);
            }
            let flow = &mut self.flows[slot];
            let backlog = flow.queue.backlog();
            let Some(packet) = flow.queue.untouched().filter(|_| flow.class == Class::Bulk) else {
                return backlog > 0;
            };
            self.sojourn = now - packet.since;
            let excused = packet.facts.steered || backlog <= MIN_STANDING_QUEUE;
            let standing = if excused { Duration::ZERO } else { self.sojourn };
            match flow.aqm.on_dequeue(now, standing, backlog, self.params.aqm) {
                Verdict::Pass => return true,
                Verdict::Signal if mark_congestion(packet.packet_mut()) => return true,
                Verdict::Signal | Verdict::Drop => self.discard(slot, DropReason::Congestion, drops),
            }
        }
    }

    // Dequeueing.

    /// The flow whose turn it is, with a packet that has passed the queue's checks.
    #[inline(always)]
    fn next_flow(&mut self, now: Time, class: Class, drops: &mut DropCounts) -> Option<Slot> {
        loop {
            let is_new = class == Class::Bulk && !self.new_flows.is_empty();
            let slot = *self.round(class, is_new).front()?;
            let flow = &self.flows[slot];
            if flow.deficit > 0 && (flow.queue.is_mid_packet() || self.admit(now, slot, drops)) {
                return Some(slot);
            }
            self.round(class, is_new).pop_front();
            let flow = &mut self.flows[slot];
            // A new flow that ran empty queues once behind the old ones, so it cannot starve them.
            flow.listed = flow.queue.backlog() > 0 || is_new && !self.old_flows.is_empty();
            if flow.listed {
                let weight = if flow.sent < YOUNG_BYTES { YOUNG_WEIGHT } else { 1 };
                flow.deficit += if flow.deficit <= 0 { QUANTUM * weight } else { 0 };
                self.round(class, false).push_back(slot);
            }
        }
    }

    fn round(&mut self, class: Class, is_new: bool) -> &mut VecDeque<Slot> {
        match class {
            Class::Interactive => &mut self.interactive,
            Class::Bulk if is_new => &mut self.new_flows,
            Class::Bulk => &mut self.old_flows,
        }
    }

    /// Applies the AQM to the packet that is next, and says whether [`fill`](Self::fill) then has any.
    pub(crate) fn prepare(&mut self, now: Time, class: Class, drops: &mut DropCounts) -> bool {
        self.backlog[class] > 0 && self.next_flow(now, class, drops).is_some()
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
        while let Some(slot) = self.next_flow(now, at.class, drops) {
            let flow = &mut self.flows[slot];
            let writer = if flow.queue.is_mid_packet() {
                slot
            } else {
                let lane = self.lanes.bind(&mut flow.binding, at.class, floors);
                self.lanes.writer(lane).unwrap_or(slot)
            };
            self.write_chunk(writer, at, floors, &mut out);
            if out.room() <= CHUNK_HEADER + MSS_PREFIX {
                // Padded to the full size, the segment batches with its neighbours.
                out.reserve(out.room()).fill(0);
                break;
            }
        }
        out.written()
    }

    fn write_chunk(&mut self, slot: Slot, at: Position, floors: [u64; 2], out: &mut Writer) {
        let flow = &mut self.flows[slot];
        let piece = flow.queue.peek(out.room() - CHUNK_HEADER).expect("a flow that writes has a packet");
        let len = piece.data.len();
        self.lanes.write_chunk((slot, &mut flow.binding), piece, at, floors, out);
        flow.sent += len as u64;
        flow.deficit -= (CHUNK_HEADER + len) as isize;
        self.backlog[flow.class] -= len;
        if let Some(packet) = flow.queue.advance(len) {
            if at.class == Class::Bulk && flow.sent < YOUNG_BYTES && !packet.facts.steered {
                self.slow_start_end = at.number + 1;
            }
            self.pool.give(packet.bytes, self.params.memory);
        }
    }

    /// Drops what has waited too long in every queue, and frees all that an idle session can spare.
    pub(crate) fn trim(&mut self, now: Time, floors: [u64; 2], drops: &mut DropCounts) {
        for slot in self.flows.slots() {
            while self.has_expired(now, slot) {
                self.discard(slot, DropReason::Expired, drops);
            }
            let flow = &mut self.flows[slot];
            flow.listed &= flow.queue.backlog() > 0;
        }
        for round in [&mut self.interactive, &mut self.new_flows, &mut self.old_flows] {
            round.retain(|slot| self.flows[*slot].listed);
            round.shrink_to_fit();
        }
        if self.flows.all_finished(floors) {
            self.flows = Flows::default();
            self.lanes = Lanes::default();
            self.sojourn = Duration::ZERO;
        }
        self.pool.trim();
    }
}

#[cfg(test)]
mod tests;
