//! Which peers have something to send now, and when each must be woken.

use std::collections::VecDeque;

use crate::Time;

/// Peers are known here by their slots. Nothing allocates once every slot has been seen.
#[derive(Default)]
pub(crate) struct Agenda {
    /// Served in turn, one batch each.
    ready: VecDeque<usize>,
    /// A binary min-heap with at most one entry for each slot, which is moved when its deadline changes.
    heap: Vec<(Time, usize)>,
    slots: Vec<Slot>,
}

#[derive(Clone, Copy, Default)]
struct Slot {
    ready: bool,
    position: Option<usize>,
}

impl Agenda {
    /// Puts `slot` at the back of the ready list, unless it is on it.
    pub(crate) fn wake(&mut self, slot: usize) {
        if !std::mem::replace(&mut self.slot(slot).ready, true) {
            self.ready.push_back(slot);
        }
    }

    pub(crate) fn pop_ready(&mut self) -> Option<usize> {
        let slot = self.ready.pop_front()?;
        self.slots[slot].ready = false;
        Some(slot)
    }

    pub(crate) fn next_deadline(&self) -> Option<Time> {
        self.heap.first().map(|(deadline, _)| *deadline)
    }

    pub(crate) fn pop_due(&mut self, now: Time) -> Option<usize> {
        let &(_, slot) = self.heap.first().filter(|(deadline, _)| *deadline <= now)?;
        self.set_deadline(slot, None);
        Some(slot)
    }

    pub(crate) fn set_deadline(&mut self, slot: usize, deadline: Option<Time>) {
        match (self.slot(slot).position.take(), deadline) {
            (None, None) => {}
            (Some(position), Some(deadline)) => self.place(position, (deadline, slot)),
            (None, Some(deadline)) => {
                self.heap.push((deadline, slot));
                self.place(self.heap.len() - 1, (deadline, slot));
            }
            (Some(position), None) => {
                if let Some(last) = self.heap.pop().filter(|(_, last)| *last != slot) {
                    self.place(position, last);
                }
            }
        }
    }

    /// Moves the hole at `at` up or down to where `entry` belongs, and fills it.
    fn place(&mut self, mut at: usize, entry: (Time, usize)) {
        while at > 0 && entry < self.heap[(at - 1) / 2] {
            self.put(at, self.heap[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        while let Some(child) = self.earlier_child(at).filter(|child| self.heap[*child] < entry) {
            self.put(at, self.heap[child]);
            at = child;
        }
        self.put(at, entry);
    }

    fn earlier_child(&self, at: usize) -> Option<usize> {
        (2 * at + 1..self.heap.len().min(2 * at + 3)).min_by_key(|child| self.heap[*child])
    }

    fn put(&mut self, at: usize, entry: (Time, usize)) {
        self.heap[at] = entry;
        self.slots[entry.1].position = Some(at);
    }

    fn slot(&mut self, slot: usize) -> &mut Slot {
        if slot >= self.slots.len() {
            self.slots.resize(slot + 1, Slot::default());
        }
        &mut self.slots[slot]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Entropy;

    #[test]
    fn the_next_deadline_is_always_the_least_and_each_slot_has_one_entry() {
        let (mut agenda, mut model, mut entropy) = (Agenda::default(), [None; 50], Entropy::new([0; 32]));
        for _ in 0..5000 {
            let [slot, nanos, choice, ..] = *entropy.secret();
            let (slot, time) = (usize::from(slot) % model.len(), Time::from_nanos(nanos.into()));
            if choice < 200 {
                model[slot] = (choice < 170).then_some(time);
                agenda.set_deadline(slot, model[slot]);
            } else if let Some(due) = agenda.pop_due(time) {
                assert!(model[due].take().unwrap() <= time);
            }
            assert_eq!(agenda.next_deadline(), model.iter().flatten().min().copied());
            assert_eq!(agenda.heap.len(), model.iter().flatten().count());
        }
    }

    #[test]
    fn waking_a_slot_again_does_not_give_it_another_turn() {
        let mut agenda = Agenda::default();
        [3, 1, 3, 3].into_iter().for_each(|slot| agenda.wake(slot));
        assert_eq!([(); 3].map(|()| agenda.pop_ready()), [Some(3), Some(1), None]);
    }
}
