//! The packet numbers that came over one path: the replay window, and the source of acks.

use std::time::Duration;

use crate::session::wire::{Ack, MAX_BITMAP, NUMBER_BITS, Writer, expand};
use crate::{DropReason, Time};

/// How far a datagram may be overtaken and still be accepted.
const WINDOW: u64 = 4096;
const WORDS: usize = WINDOW as usize / 64 + 1;

/// Each datagram is reported about this many times, so that even at 50% loss few go unreported.
const REPEATS: usize = 9;

/// This many datagrams are acknowledged however recent the last ack is.
const MAX_UNACKED: u32 = 96;

pub(crate) struct Received {
    /// What came, and what of that was accepted.
    seen: [u64; WORDS],
    accepted: [u64; WORDS],
    /// One more than the highest number.
    end: u64,
    /// The highest number that asked for an ack, and when it came.
    largest: Option<(u64, Time)>,
    /// The lowest number that was news in each of the last reports, and in the next one.
    news: [u64; REPEATS],
    unacked: u32,
    unacked_since: Time,
    acked_at: Time,
}

impl Default for Received {
    fn default() -> Self {
        Received {
            seen: [0; WORDS],
            accepted: [0; WORDS],
            end: 0,
            largest: None,
            news: [0; REPEATS],
            unacked: 0,
            unacked_since: Time::ZERO,
            acked_at: Time::ZERO,
        }
    }
}

fn slot(number: u64) -> (usize, u64) {
    ((number / 64 % WORDS as u64) as usize, 1 << (number % 64))
}

impl Received {
    pub(crate) fn end(&self) -> u64 {
        self.end
    }

    fn contains(&self, bits: &[u64; WORDS], number: u64) -> bool {
        let (word, bit) = slot(number);
        number < self.end && bits[word] & bit != 0
    }

    pub(crate) fn check(&self, truncated: u32) -> Result<u64, DropReason> {
        let number = expand(truncated, NUMBER_BITS, self.end);
        if number + WINDOW < self.end || self.contains(&self.seen, number) {
            Err(DropReason::Replayed)
        } else {
            Ok(number)
        }
    }

    /// Records a datagram that must be neither acknowledged nor accepted again.
    pub(crate) fn refuse(&mut self, number: u64) {
        for word in (self.end.div_ceil(64)..=number / 64).take(WORDS) {
            let (word, _) = slot(word * 64);
            self.seen[word] = 0;
            self.accepted[word] = 0;
        }
        let (word, bit) = slot(number);
        self.seen[word] |= bit;
        self.end = self.end.max(number + 1);
    }

    pub(crate) fn insert(&mut self, now: Time, number: u64, ack_eliciting: bool) {
        self.refuse(number);
        let (word, bit) = slot(number);
        self.accepted[word] |= bit;
        if !ack_eliciting {
            return;
        }
        if self.largest.is_none_or(|(largest, _)| number > largest) {
            self.largest = Some((number, now));
        }
        self.news[REPEATS - 1] = self.news[REPEATS - 1].min(number);
        if self.unacked == 0 {
            self.unacked_since = now;
        }
        self.unacked += 1;
    }

    /// When the newest datagram that asked for an ack came.
    pub(crate) fn latest(&self) -> Option<Time> {
        self.largest.map(|(_, at)| at)
    }

    pub(crate) fn has_unacked(&self) -> bool {
        self.unacked > 0
    }

    /// When an ack must go, if acks are to be `gap` apart and that of a lone datagram may wait for `hold`.
    pub(crate) fn ack_due(&self, gap: Duration, hold: Duration) -> Option<Time> {
        match self.unacked {
            0 => None,
            1 => Some((self.unacked_since + hold).max(self.acked_at + gap)),
            2..MAX_UNACKED => Some(self.acked_at + gap),
            _ => Some(Time::ZERO),
        }
    }

    /// Whether an ack is worth adding to a datagram that leaves anyway.
    pub(crate) fn ack_welcome(&self, now: Time, gap: Duration) -> bool {
        self.has_unacked() && now - self.acked_at >= gap / 2
    }

    /// Writes an ack of at most `room` bytes. There must be something to acknowledge.
    pub(crate) fn write_ack(&self, now: Time, path: u8, room: usize, out: &mut Writer) {
        let (largest, at) = self.largest.unwrap_or_default();
        let oldest = self.news.into_iter().min().unwrap_or(0).max(self.end.saturating_sub(WINDOW - 8));
        let mut buffer = [0; MAX_BITMAP];
        let len = largest.saturating_sub(oldest).div_ceil(8).min((room - Ack::FIXED).min(MAX_BITMAP) as u64);
        let bitmap = &mut buffer[..len as usize];
        for (bytes, end) in bitmap.chunks_mut(8).zip((1..=largest).rev().step_by(64)) {
            bytes.copy_from_slice(&self.accepted_below(end).to_le_bytes()[..bytes.len()]);
        }
        Ack { path, largest: largest as u32, age: now - at, bitmap }.write(out);
    }

    /// A bit for each of the 64 numbers below `end`, the lowest bit for the highest number.
    fn accepted_below(&self, end: u64) -> u64 {
        let last = end - 1;
        let word = |number| u128::from(self.accepted[slot(number).0]);
        let both = word(last) << 64 | last.checked_sub(64).map_or(0, word);
        ((both >> (last % 64 + 1)) as u64).reverse_bits()
    }

    /// Notes that the ack which was due has left.
    pub(crate) fn note_acked(&mut self, now: Time) {
        self.news.rotate_left(1);
        self.news[REPEATS - 1] = self.largest.map_or(0, |(largest, _)| largest + 1);
        self.unacked = 0;
        self.acked_at = now;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_accepted_once_and_only_within_the_window() {
        let mut received = Received::default();
        for number in [0, 70, 5, WINDOW + 10] {
            assert_eq!(received.check(number as u32), Ok(number));
            received.insert(Time::ZERO, number, true);
            assert_eq!(received.check(number as u32), Err(DropReason::Replayed));
        }
        assert_eq!(received.check(10), Err(DropReason::Replayed));
        assert_eq!(received.check(11), Ok(11));
        assert_eq!(received.check(70), Err(DropReason::Replayed));
    }

    #[test]
    fn a_word_of_the_bitmap_agrees_with_its_numbers_wherever_it_ends() {
        let (mut received, came) = (Received::default(), |number: u64| number.count_ones() % 3 != 1);
        for last in (0..2 * WINDOW).filter(|number| came(*number)) {
            received.insert(Time::ZERO, last, true);
            let expected = (0..=last).rev().zip(0..64).map(|(number, bit)| u64::from(came(number)) << bit);
            assert_eq!(received.accepted_below(last + 1), expected.sum());
        }
    }

    #[test]
    fn a_jump_clears_what_the_ring_held_before() {
        let mut received = Received::default();
        (0..WINDOW).for_each(|number| received.insert(Time::ZERO, number, true));
        received.insert(Time::ZERO, 10 * WINDOW, true);
        assert!((9 * WINDOW + 1..10 * WINDOW).all(|number| received.check(number as u32) == Ok(number)));
    }
}
