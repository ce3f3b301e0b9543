//! Which peers may have something to send now.

use std::collections::VecDeque;

/// Peers, known by their slots, are served round robin, one batch each. Each is queued at most once.
#[derive(Default)]
pub(crate) struct ReadyQueue {
    order: VecDeque<usize>,
    queued: Vec<bool>,
}

impl ReadyQueue {
    /// Puts `slot` at the back, unless it is queued already.
    pub(crate) fn push(&mut self, slot: usize) {
        if slot >= self.queued.len() {
            self.queued.resize(slot + 1, false);
        }
        if !std::mem::replace(&mut self.queued[slot], true) {
            self.order.push_back(slot);
        }
    }

    pub(crate) fn pop(&mut self) -> Option<usize> {
        let slot = self.order.pop_front()?;
        self.queued[slot] = false;
        Some(slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queueing_a_slot_again_does_not_give_it_another_turn() {
        let mut ready = ReadyQueue::default();
        [3, 1, 3, 3].into_iter().for_each(|slot| ready.push(slot));
        assert_eq!([(); 3].map(|()| ready.pop()), [Some(3), Some(1), None]);
    }
}
