//! When each peer must be woken.

use crate::Time;

/// Peers are known here by their slots. Nothing allocates once every slot has been seen.
#[derive(Default)]
pub(crate) struct TimerHeap {
    /// A binary min-heap with at most one entry for each slot, which is moved when its deadline changes.
    heap: Vec<(Time, usize)>,
    /// Where in the heap each slot's entry is.
    positions: Vec<Option<usize>>,
}

impl TimerHeap {
    pub(crate) fn next_deadline(&self) -> Option<Time> {
        self.heap.first().map(|(deadline, _)| *deadline)
    }

    pub(crate) fn pop_due(&mut self, now: Time) -> Option<usize> {
        let &(_, slot) = self.heap.first().filter(|(deadline, _)| *deadline <= now)?;
        self.set_deadline(slot, None);
        Some(slot)
    }

    pub(crate) fn set_deadline(&mut self, slot: usize, deadline: Option<Time>) {
        if slot >= self.positions.len() {
            self.positions.resize(slot + 1, None);
        }
        match (self.positions[slot].take(), deadline) {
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
        self.positions[entry.1] = Some(at);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::Entropy;

    #[test]
    fn the_next_deadline_is_always_the_least_and_each_slot_has_one_entry() {
        let (mut timers, mut model, mut entropy) = (TimerHeap::default(), [None; 50], Entropy::new([0; 32]));
        for _ in 0..5000 {
            let [slot, nanos, choice, ..] = *entropy.secret();
            let (slot, time) = (usize::from(slot) % model.len(), Time::from_nanos(nanos.into()));
            if choice < 200 {
                model[slot] = (choice < 170).then_some(time);
                timers.set_deadline(slot, model[slot]);
            } else if let Some(due) = timers.pop_due(time) {
                assert!(model[due].take().unwrap() <= time);
            }
            assert_eq!(timers.next_deadline(), model.iter().flatten().min().copied());
            assert_eq!(timers.heap.len(), model.iter().flatten().count());
        }
    }
}
