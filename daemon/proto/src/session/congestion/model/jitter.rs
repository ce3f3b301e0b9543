//! Delay and bandwidth that come and go by themselves, on radios and busy hosts, and what follows from it.

use std::time::Duration;

use super::params::*;
use super::volatility::Volatility;
use crate::Rate;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Jitter {
    /// How far the delay goes up and down in a round, and the rounds that this is the mean of.
    variation: Duration,
    rounds: u32,
    /// A standing delay that has been shown to be no queue.
    floor: Duration,
    volatility: Volatility,
    allowance: Duration,
}

impl Jitter {
    /// The delay to hold on top of the target, so that the link stays busy.
    pub(super) fn allowance(&self) -> Duration {
        self.allowance
    }

    /// The part of the allowance that has been shown to be no queue.
    pub(super) fn floor(&self) -> Duration {
        self.floor.min(self.allowance)
    }

    pub(super) fn variation(&self) -> Duration {
        self.variation
    }

    /// A rate must be measured over this long for the variation not to rule it.
    pub(super) fn span(&self) -> Duration {
        (self.variation * SPAN_VARIATIONS).min(MAX_JITTER_SPAN)
    }

    /// How many times more slowly the estimate should fall: on such a link most dips are soon over.
    pub(super) fn damping(&self, target: Duration) -> f64 {
        let unusual = self.variation.saturating_sub(USUAL_VARIATION.of(target));
        (1.0 + DAMPING_SLOPE * unusual.div_duration_f64(target)).min(MAX_DAMPING)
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

    /// Takes in the `variation` of one round, and the `rate` at its end. `wire` is a datagram's own time on the wire.
    pub(super) fn record(
        &mut self,
        variation: Duration,
        wire: Duration,
        target: Duration,
        rtt: Duration,
        rate: Rate,
    ) {
        self.volatility.record(rate);
        let variation = variation - wire.min(VARIATION_FROM_SIZE.of(variation));
        self.rounds = (self.rounds + 1).min(VARIATION_ROUNDS);
        self.variation = (self.variation * (self.rounds - 1) + variation) / self.rounds;

        // Without noise, a floor is somebody's queue.
        let floor = self.floor.min(self.noise(target));
        let reserve = rtt.mul_f64(self.volatility.get() * VOLATILITY_GAIN);
        self.allowance = floor.max(reserve).min(MAX_JITTER.of(rtt));
    }

    pub(super) fn skip_rate_change(&mut self) {
        self.volatility.skip();
    }

    pub(super) fn set_floor(&mut self, floor: Duration) {
        self.floor = floor;
    }

    /// A link under load has had only this much standing delay.
    pub(super) fn bound_floor(&mut self, most: Duration) {
        self.floor = self.floor.min(most);
    }
}
