//! The round-trip estimate and the timeouts that follow from it.

use std::time::Duration;

use ctcp_proto::Time;

const MIN_RTO: Duration = Duration::from_millis(200);
/// A tail loss probe waits this much longer than two round trips.
const PROBE_MARGIN: Duration = Duration::from_millis(2);
/// The kernel's timers fire on ticks: 250 a second in most distributions.
const TICK_NANOS: u64 = 4_000_000;

pub fn on_tick(time: Time) -> Time {
    Time::from_nanos(time.as_nanos().checked_next_multiple_of(TICK_NANOS).unwrap_or(u64::MAX))
}

#[derive(Clone, Copy)]
pub struct Rtt {
    pub smoothed: Duration,
    pub min: Duration,
    deviation: Duration,
    /// What the timeout allows for. Linux raises it with the deviation at once, and lowers it only
    /// once in a round trip, towards the most that the deviation was in it.
    variation: Duration,
    round: (Time, Duration),
}

impl Rtt {
    pub fn new(first: Duration) -> Rtt {
        Rtt {
            smoothed: first,
            min: first,
            deviation: first / 2,
            variation: first / 2,
            round: (Time::ZERO, Duration::ZERO),
        }
    }

    pub fn update(&mut self, now: Time, sample: Duration) {
        self.deviation = (self.deviation * 3 + self.smoothed.abs_diff(sample)) / 4;
        self.smoothed = (self.smoothed * 7 + sample) / 8;
        self.min = self.min.min(sample);
        self.round.1 = self.round.1.max(self.deviation);
        self.variation = self.variation.max(self.deviation);
        if now >= self.round.0 {
            self.variation -= self.variation.saturating_sub(self.round.1) / 4;
            self.round = (now + self.smoothed, Duration::ZERO);
        }
    }

    /// Linux puts its floor under the margin, not under the sum.
    pub fn timeout(&self) -> Duration {
        self.smoothed + (self.variation * 4).max(MIN_RTO)
    }

    /// The acknowledgement of a lone segment may be a delayed one.
    pub fn probe_timeout(&self, lone: bool) -> Duration {
        self.smoothed * 2 + if lone { MIN_RTO } else { PROBE_MARGIN }
    }
}
