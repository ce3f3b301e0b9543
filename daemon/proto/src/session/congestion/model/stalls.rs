//! The time for which this host has lately been too busy to send, and the queue that covers it.

use std::time::Duration;

use super::params::*;
use crate::Time;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stalls {
    /// Their sum, as it stood at `at`.
    time: Duration,
    at: Time,
}

impl Stalls {
    pub(super) fn record(&mut self, now: Time, stall: Duration) {
        *self = Stalls { time: self.faded(now) + stall, at: now };
    }

    /// The delay to hold on top of the target.
    pub(super) fn reserve(&self, now: Time) -> Duration {
        self.faded(now).mul_f64(STALL_RESERVE).min(MAX_STALL_RESERVE)
    }

    fn faded(&self, now: Time) -> Duration {
        if self.time.is_zero() {
            return self.time;
        }
        self.time.mul_f64((-(now - self.at).div_duration_f64(STALL_MEMORY)).exp())
    }

    pub(super) fn are_frequent(&self, now: Time) -> bool {
        self.reserve(now) > STALLING_RESERVE
    }
}
