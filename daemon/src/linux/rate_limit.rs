//! A leaky bucket.

use std::time::Duration;

use crate::protocol::Time;

pub struct RateLimit {
    interval: Duration,
    burst: u32,
    /// When what has been admitted so far will have drained.
    drained_at: Time,
}

impl RateLimit {
    /// Admits `burst` at once, and then one for each `interval`.
    pub fn new(interval: Duration, burst: u32) -> RateLimit {
        RateLimit { interval, burst, drained_at: Time::ZERO }
    }

    pub fn admit(&mut self, now: Time) -> bool {
        let admitted = self.drained_at - now < self.interval * self.burst;
        if admitted {
            self.drained_at = self.drained_at.max(now) + self.interval;
        }
        admitted
    }
}
