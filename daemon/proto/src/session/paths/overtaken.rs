//! The datagrams of low priority that later ones have overtaken.
//!
//! They are meant to wait at a bottleneck, by the hundred and for round trips on end, and `tcp-rlc`
//! counts each one that arrives. So they are remembered for as long as an ack can name them.

use crate::session::wire::{Ack, MAX_BITMAP};

/// The numbers remembered: at least as many as an ack reaches back.
const REACH: u64 = (MAX_BITMAP as u64 * 8).next_power_of_two();

/// A ring with a bit for each of the `REACH` numbers below `end`.
#[derive(Default)]
pub(super) struct Overtaken {
    bits: [u64; REACH as usize / 64],
    end: u64,
}

impl Overtaken {
    pub(super) fn insert(&mut self, number: u64) {
        for passed in (self.end..number).take(REACH as usize) {
            self.replace(passed, false);
        }
        self.end = self.end.max(number + 1);
        if self.end - number <= REACH {
            self.replace(number, true);
        }
    }

    /// Forgets those that the ack shows to have arrived, and counts them.
    pub(super) fn take_arrived(&mut self, ack: &Ack, largest: u64) -> u32 {
        let oldest = largest.saturating_sub(ack.bitmap.len() as u64 * 8).max(self.end.saturating_sub(REACH));
        let arrived =
            (oldest..self.end.min(largest + 1)).filter(|number| ack.came(largest - number) == Some(true));
        arrived.map(|number| u32::from(self.replace(number, false))).sum()
    }

    fn replace(&mut self, number: u64, set: bool) -> bool {
        let word = &mut self.bits[(number % REACH / 64) as usize];
        let bit = 1 << (number % 64);
        let was_set = *word & bit != 0;
        *word = if set { *word | bit } else { *word & !bit };
        was_set
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn all_arrive(overtaken: &mut Overtaken, largest: u64) -> u32 {
        let ack =
            Ack { path: 0, largest: largest as u32, age: Duration::ZERO, bitmap: &[u8::MAX; MAX_BITMAP] };
        overtaken.take_arrived(&ack, largest)
    }

    #[test]
    fn each_is_counted_once_as_far_back_as_an_ack_reaches() {
        let mut overtaken = Overtaken::default();
        (0..5000).step_by(2).for_each(|number| overtaken.insert(number));
        assert_eq!(all_arrive(&mut overtaken, 5000), MAX_BITMAP as u32 * 4);
        assert_eq!(all_arrive(&mut overtaken, 5000), 0);
    }

    #[test]
    fn an_old_number_is_not_taken_for_the_new_one_in_its_place() {
        let mut overtaken = Overtaken::default();
        for number in [7, REACH + 9, 8] {
            overtaken.insert(number);
        }
        assert_eq!(all_arrive(&mut overtaken, REACH + 10), 1);
    }
}
