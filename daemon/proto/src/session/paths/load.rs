//! When a path last carried bulk, and when it last carried enough to show its capacity.

use std::time::Duration;

use crate::Time;

/// A controller needs this many round trips of load to see whether the link has room.
const MEASURING_ROUNDS: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    /// The newest stretch of heavy load without a break.
    began_at: Time,
    heavy_at: Time,
    last_at: Time,
    measured_at: Time,
}

impl Load {
    /// For a controller that starts now.
    pub(super) fn new(now: Time) -> Load {
        Load { began_at: now, heavy_at: now, last_at: now, measured_at: now }
    }

    pub(super) fn last_at(&self) -> Time {
        self.last_at
    }

    pub(super) fn measured_at(&self) -> Time {
        self.measured_at
    }

    /// A datagram of bulk or padding leaves, on a path whose acks take `round`. The load is `heavy` if it takes
    /// much of the window: a trickle measures nothing, however long it lasts.
    pub(super) fn record(&mut self, now: Time, round: Duration, heavy: bool) {
        self.last_at = now;
        if !heavy || now == self.heavy_at {
            return;
        }
        if now - self.heavy_at > round {
            self.began_at = now;
        }
        if now - self.began_at >= round * MEASURING_ROUNDS {
            self.measured_at = now;
        }
        self.heavy_at = now;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_heavy_load_that_lasts_two_rounds_measures_anything() {
        let at = |millis| Time::ZERO + Duration::from_millis(millis);
        let mut load = Load::new(at(0));
        for (millis, measured) in [(1000, 0), (1100, 0), (1201, 0), (1300, 0), (1400, 0), (1401, 1401)] {
            load.record(at(millis), Duration::from_millis(100), true);
            assert_eq!((load.last_at(), load.measured_at()), (at(millis), at(measured)));
        }
        load.record(at(1450), Duration::from_millis(100), false);
        assert_eq!((load.last_at(), load.measured_at()), (at(1450), at(1401)));
    }
}
