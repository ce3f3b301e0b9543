//! The round-trip estimate and the timeouts that follow from it.

use std::time::Duration;

use ctcpd::protocol::Time;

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
}

impl Rtt {
    pub fn new(first: Duration) -> Rtt {
        Rtt { smoothed: first, min: first, deviation: first / 2 }
    }

    pub fn update(&mut self, sample: Duration) {
        self.deviation = (self.deviation * 3 + self.smoothed.abs_diff(sample)) / 4;
        self.smoothed = (self.smoothed * 7 + sample) / 8;
        self.min = self.min.min(sample);
    }

    /// Linux puts its floor under the margin, not under the sum.
    pub fn timeout(&self) -> Duration {
        self.smoothed + (self.deviation * 4).max(MIN_RTO)
    }

    /// The acknowledgement of a lone segment may be a delayed one.
    pub fn probe_timeout(&self, lone: bool) -> Duration {
        self.smoothed * 2 + if lone { MIN_RTO } else { PROBE_MARGIN }
    }
}
