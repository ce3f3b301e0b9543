//! How much the bandwidth swings from round to round, as a cellular link's does.

use super::params::*;
use crate::Rate;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Volatility {
    last: Option<Rate>,
    /// The mean share by which a round raises the estimate, and by which one lowers it.
    rise: f64,
    fall: f64,
}

impl Volatility {
    /// The mean change in a round, beyond the estimate's own noise. A step, or a search for the capacity, goes
    /// one way and does not count.
    pub(super) fn get(&self) -> f64 {
        let both_ways = self.rise.min(self.fall);
        (both_ways + both_ways - USUAL_VOLATILITY).max(0.0)
    }

    /// The change up to the next round that is recorded does not count.
    pub(super) fn skip(&mut self) {
        self.last = None;
    }

    pub(super) fn record(&mut self, bandwidth: Rate) {
        let Some(last) = self.last.replace(bandwidth) else { return };
        let change = (bandwidth.bytes_per_sec() - last.bytes_per_sec()) / bandwidth.max(last).bytes_per_sec();
        self.rise += (change.max(0.0) - self.rise) * VOLATILITY_WEIGHT;
        self.fall += ((-change).max(0.0) - self.fall) * VOLATILITY_WEIGHT;
    }
}
