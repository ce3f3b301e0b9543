//! A token bucket that may go into debt.

use crate::{Rate, Time};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bucket {
    /// Zero is full, so that a new bucket starts that way whatever its depth.
    used: f64,
    at: Time,
}

impl Bucket {
    /// Bytes spent and not yet earned back.
    pub(crate) fn used(&self, now: Time, rate: Rate) -> f64 {
        // The datagrams of a batch come at one time, and are spared the division.
        if now <= self.at {
            return self.used;
        }
        (self.used - rate.bytes_in(now - self.at)).max(0.0)
    }

    /// Debt beyond `most` is forgiven.
    pub(crate) fn spend(&mut self, now: Time, rate: Rate, bytes: f64, most: f64) {
        *self = Bucket { used: (self.used(now, rate) + bytes).min(most), at: now };
    }

    /// When no more than `level` will be in use.
    pub(crate) fn drained_to(&self, rate: Rate, level: f64) -> Time {
        if self.used <= level { Time::ZERO } else { self.at + rate.time_for(self.used - level) }
    }
}
