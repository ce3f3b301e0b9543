//! Competitive mode: sharing the queue with a loss-based flow, which would take all that a delay-based one yields.
//!
//! Cubic sets the window for a while, and then a drain probe checks whether the rival is still there.

use std::time::Duration;

use super::cubic::Cubic;
use super::params::*;
use crate::Time;
use crate::session::congestion::AckEvent;

#[derive(Clone, Copy, Debug)]
pub(super) struct Competition {
    cubic: Cubic,
    /// When the rival was last found.
    found_at: Time,
    length: Duration,
    check_at: Time,
    /// The longest standing queue since the rival was last found.
    longest_queue: Duration,
}

impl Competition {
    /// With a rival that is new. `window` is in bytes.
    pub(super) fn new(now: Time, rtt: Duration, window: f64) -> Competition {
        Competition::lasting(FIRST_COMPETITION, now, rtt, Cubic::new(now, window))
    }

    /// With the same rival, which has been found again.
    pub(super) fn renewed(self, now: Time, rtt: Duration) -> Competition {
        Competition::lasting(
            (self.length * COMPETITION_GROWTH).min(LONGEST_COMPETITION),
            now,
            rtt,
            self.cubic,
        )
    }

    fn lasting(length: Duration, now: Time, rtt: Duration, cubic: Cubic) -> Competition {
        let check_at = now + length.max(rtt * MIN_COMPETITION_ROUNDS);
        Competition { cubic, found_at: now, length, check_at, longest_queue: Duration::ZERO }
    }

    /// In bytes.
    pub(super) fn window(&self) -> usize {
        self.cubic.window()
    }

    /// Only loss beyond the `random` share counts as congestion.
    pub(super) fn handle_ack(&mut self, ack: &AckEvent, rtt: Duration, random: f64, app_limited: bool) {
        self.cubic.handle_ack(ack, rtt, random, app_limited);
    }

    pub(super) fn record_queue(&mut self, queue: Duration) {
        self.longest_queue = self.longest_queue.max(queue);
    }

    /// Whether the queue has stayed under `target`, so that the control law would have given nothing up.
    pub(super) fn is_needless(&self, target: Duration) -> bool {
        self.longest_queue < target
    }

    pub(super) fn is_dropping(&self, now: Time, rtt: Duration) -> bool {
        now - self.cubic.backed_off_at() < rtt * DROPPING_ROUNDS
    }

    pub(super) fn is_check_due(&self, now: Time) -> bool {
        now >= self.check_at
    }

    pub(super) fn check_now(&mut self, now: Time) {
        self.check_at = self.check_at.min(now);
    }

    /// Whether the rival has not been found for so long that it should be forgotten.
    pub(super) fn is_stale(&self, now: Time) -> bool {
        now - self.found_at > RIVAL_MEMORY
    }
}
