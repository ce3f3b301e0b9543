//! Delay that comes and goes without any queue, and the allowance for it.

use std::time::Duration;

use super::params::*;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Jitter {
    /// How far the delay goes up and down in a round, and the rounds that this is the mean of.
    variation: Duration,
    rounds: u32,
    /// A standing delay that has been shown to be no queue.
    floor: Duration,
    allowance: Duration,
}

impl Jitter {
    /// What jitter adds to most datagrams.
    pub(super) fn allowance(&self) -> Duration {
        self.allowance
    }

    /// The most standing delay that jitter alone could explain: none, unless the delay varies so much
    /// beside the `target` that it may hide the difference between a queue and none.
    pub(super) fn noise(&self, target: Duration) -> Duration {
        if self.variation > NOISY_FROM.of(target) {
            self.variation * NOISE_VARIATIONS
        } else {
            Duration::ZERO
        }
    }

    /// Takes in the `variation` of one round. `wire` is a datagram's own time on the wire.
    pub(super) fn record(&mut self, variation: Duration, wire: Duration, target: Duration, rtt: Duration) {
        let mut variation = variation - wire.min(VARIATION_FROM_SIZE.of(variation));
        self.rounds = (self.rounds + 1).min(VARIATION_ROUNDS);
        if self.rounds == VARIATION_ROUNDS {
            variation = variation.min(self.variation * VARIATION_GROWTH + VARIATION_STEP);
        }
        self.variation = (self.variation * (self.rounds - 1) + variation) / self.rounds;
        // Without variation, a floor is somebody's queue.
        let jitter = self.floor.clamp(self.variation, self.variation * MAX_JITTER_VARIATIONS);
        let share = self.variation.div_duration_f64(target) * JITTER_RAMP_SLOPE - JITTER_RAMP_OFFSET;
        self.allowance = jitter.min(MAX_JITTER.max(MAX_JITTER_OF_RTT.of(rtt))).mul_f64(share.clamp(0.0, 1.0));
    }

    pub(super) fn set_floor(&mut self, floor: Duration) {
        self.floor = floor;
    }
}
