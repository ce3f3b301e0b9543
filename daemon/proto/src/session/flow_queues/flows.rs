//! The table of flows.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};

use super::aqm::Aqm;
use super::lanes::Binding;
use super::queue::Queue;
use crate::session::bucket::Bucket;
use crate::session::packet::FlowId;
use crate::session::wire::Class;

/// Slots looked at for reuse when a new flow comes: a bound on that packet's cost.
const SEARCH: usize = 8;

/// Below this many slots none is reused, so that a flow that pauses keeps its history.
const KEPT: usize = 32;

/// The most flows with a queue of their own, whatever the memory: several times a busy BitTorrent client's.
const MAX_FLOWS: usize = 8192;

/// Flows beyond the limit share this many queues, by their hash.
const SHARED: usize = 32;

/// What a flow costs: its slot twice over, since a vector doubles, and its entry in the index.
const FLOW_COST: usize = 2 * size_of::<Flow>() + INDEX_COST;
const INDEX_COST: usize = 32;

/// A place in the table.
pub(super) type Slot = u16;

pub(super) struct Flow {
    /// `None` for a queue that is shared.
    id: Option<FlowId>,
    pub queue: Queue,
    pub class: Class,
    /// Whether it is in one of the round-robin lists.
    pub listed: bool,
    /// Bytes that it may still send in its present turn of the round.
    pub deficit: isize,
    /// Bytes that it has sent so far.
    pub sent: u64,
    pub usage: Bucket,
    pub aqm: Aqm,
    pub binding: Binding,
}

impl Flow {
    fn new(id: Option<FlowId>) -> Flow {
        Flow {
            id,
            queue: Queue::default(),
            class: Class::Interactive,
            listed: false,
            deficit: 0,
            sent: 0,
            usage: Bucket::default(),
            aqm: Aqm::default(),
            binding: Binding::default(),
        }
    }

    /// Whether nothing of it waits, here or at the peer, whose decoders stand at `floors`.
    fn is_finished(&self, floors: [u64; 2]) -> bool {
        !self.listed && self.binding.is_delivered(floors)
    }
}

#[derive(Default)]
pub(super) struct Flows {
    slots: Vec<Flow>,
    by_id: BTreeMap<FlowId, Slot>,
    shared: [Option<Slot>; SHARED],
    hand: usize,
}

impl Flows {
    /// The slot of a flow, in a table that is to stay within `memory` bytes.
    pub(super) fn assign(&mut self, id: FlowId, memory: usize, floors: [u64; 2]) -> Slot {
        if let Some(slot) = self.find(id) {
            return slot;
        }
        // While the flow may have packets under way from a shared queue, it could overtake them from its own.
        let bucket = id.bucket(SHARED);
        if let Some(slot) = self.shared[bucket].filter(|slot| !self[*slot].is_finished(floors)) {
            return slot;
        }
        let slot = match self.find_finished(floors) {
            Some((slot, previous)) => {
                self.by_id.remove(&previous);
                self[slot] = Flow::new(Some(id));
                slot
            }
            None if self.by_id.len() < (memory / FLOW_COST).min(MAX_FLOWS) => self.add(Some(id)),
            None => {
                let slot = self.shared[bucket].unwrap_or_else(|| self.add(None));
                return *self.shared[bucket].insert(slot);
            }
        };
        self.by_id.insert(id, slot);
        slot
    }

    /// `None` unless the flow has a queue of its own.
    pub(super) fn find(&self, id: FlowId) -> Option<Slot> {
        self.by_id.get(&id).copied()
    }

    fn add(&mut self, id: Option<FlowId>) -> Slot {
        self.slots.push(Flow::new(id));
        (self.slots.len() - 1) as Slot
    }

    fn find_finished(&mut self, floors: [u64; 2]) -> Option<(Slot, FlowId)> {
        if self.slots.len() < KEPT {
            return None;
        }
        (0..SEARCH).find_map(|_| {
            self.hand = (self.hand + 1) % self.slots.len();
            let flow = &self.slots[self.hand];
            flow.id.filter(|_| flow.is_finished(floors)).map(|id| (self.hand as Slot, id))
        })
    }

    pub(super) fn slots(&self) -> std::ops::Range<Slot> {
        0..self.slots.len() as Slot
    }

    pub(super) fn all_finished(&self, floors: [u64; 2]) -> bool {
        self.slots.iter().all(|flow| flow.is_finished(floors))
    }

    pub(super) fn memory(&self) -> usize {
        self.slots.capacity() * size_of::<Flow>() + self.by_id.len() * INDEX_COST
    }
}

impl Index<Slot> for Flows {
    type Output = Flow;

    fn index(&self, slot: Slot) -> &Flow {
        &self.slots[usize::from(slot)]
    }
}

impl IndexMut<Slot> for Flows {
    fn index_mut(&mut self, slot: Slot) -> &mut Flow {
        &mut self.slots[usize::from(slot)]
    }
}
