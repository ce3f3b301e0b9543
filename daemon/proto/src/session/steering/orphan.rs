//! Finds a connection that a crashed accelerator has left with a hole.
//!
//! The near host was told that data had arrived which never did. It retransmits from there on, for ever in vain,
//! and the far host waits for the hole to be filled. No sound connection does that: a timeout always sends the
//! oldest byte that is unacknowledged.

use std::time::Duration;

use crate::Time;
use crate::session::packet::precedes;

/// The same segment must come so often, and draw the same lower ack each time. Twice is a tail loss probe.
const ROUNDS: u8 = 3;

/// Copies that come sooner than the least timeout of any TCP are the network's duplicates, and do not count.
const MIN_GAP: Duration = Duration::from_millis(180);

#[derive(Clone, Copy, Debug)]
pub(super) struct Orphan {
    /// Where the near host's last segment started, and when it last counted.
    sequence: u32,
    at: Time,
    answered: bool,
    ack: Option<u32>,
    rounds: u8,
}

impl Orphan {
    pub(super) fn new(now: Time, sequence: u32) -> Orphan {
        Orphan { sequence, at: now, answered: false, ack: None, rounds: 0 }
    }

    /// A segment with data or a FIN.
    pub(super) fn handle_data(&mut self, now: Time, sequence: u32) {
        if sequence != self.sequence {
            *self = Orphan::new(now, sequence);
        } else if now - self.at >= MIN_GAP {
            self.at = now;
            self.answered = false;
        }
    }

    /// Returns whether the connection is beyond saving.
    pub(super) fn handle_ack(&mut self, ack: u32) -> bool {
        if self.ack.replace(ack) != Some(ack) || !precedes(ack, self.sequence) {
            self.rounds = 0;
        }
        if std::mem::replace(&mut self.answered, true) || !precedes(ack, self.sequence) {
            return false;
        }
        self.rounds = self.rounds.saturating_add(1);
        self.rounds >= ROUNDS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The round in which it gives up. Each is a segment's sequence number, and the ack that it draws twice.
    fn given_up_in(gap_ms: u32, rounds: &[(u32, u32)]) -> Option<usize> {
        let (mut now, mut orphan) = (Time::ZERO, Orphan::new(Time::ZERO, 0));
        rounds.iter().position(|&(sequence, ack)| {
            now += Duration::from_millis(gap_ms.into());
            orphan.handle_data(now, sequence);
            orphan.handle_ack(ack) | orphan.handle_ack(ack)
        })
    }

    #[test]
    fn three_timeouts_that_skip_a_hole_are_the_end_and_duplicates_are_not() {
        assert_eq!(given_up_in(180, &[(5, u32::MAX - 5); 4]), Some(2));
        assert_eq!(given_up_in(40, &[(5, u32::MAX - 5); 4]), None);
    }

    #[test]
    fn a_connection_that_sends_the_hole_or_moves_at_all_is_left_alone() {
        assert_eq!(given_up_in(1000, &[(500, 500); 6]), None);
        assert_eq!(given_up_in(1000, &[(500, 100), (600, 100), (700, 100), (800, 100)]), None);
        assert_eq!(given_up_in(1000, &[(500, 100), (500, 100), (500, 200), (500, 200)]), None);
    }
}
