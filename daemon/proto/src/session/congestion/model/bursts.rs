//! The stretches in which a sender used its allowance. A shallow buffer drops at their rate, whatever the mean is.

use std::time::Duration;

use super::allowance::Allowance;
use super::params::*;
use crate::session::congestion::Sample;
use crate::{Rate, Time};

#[derive(Clone, Copy, Debug)]
pub(super) struct Bursts {
    /// When the newest datagram sampled was sent, and the bytes up to it.
    sent_at: Time,
    sent_total: u64,
    time: Duration,
    bytes: f64,
}

impl Bursts {
    pub(super) fn after(sample: &Sample) -> Bursts {
        Bursts { sent_at: sample.sent_at, sent_total: sample.sent_total, time: Duration::ZERO, bytes: 0.0 }
    }

    pub(super) fn record(&mut self, sample: &Sample, allowance: Allowance) {
        if sample.sent_total <= self.sent_total {
            return;
        }
        let bytes = (sample.sent_total - self.sent_total) as f64;
        // The datagrams of one batch leave at one instant.
        let time = (sample.sent_at - self.sent_at).max(allowance.rate().time_for(bytes));
        if !allowance.is_app_limited(Rate::of(bytes, time)) {
            self.time += time;
            self.bytes += bytes;
        }
        (self.sent_at, self.sent_total) = (sample.sent_at, sample.sent_total);
    }

    /// The rate within them, if they hold most of the `sent` bytes.
    pub(super) fn rate(&self, sent: f64) -> Option<Rate> {
        (self.bytes > sent * BURSTY_SHARE).then(|| Rate::of(self.bytes, self.time))
    }
}
