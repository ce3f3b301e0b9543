//! The delay in the bottleneck's queue: the one-way delay, less its minimum.

use std::time::Duration;

use super::params::*;
use crate::Time;
use crate::session::congestion::Sample;
use crate::session::delay::{Smoothed, WindowedMin};

pub(super) struct QueueEstimator {
    /// The one-way delay without any queue. It is forgotten in time, and so follows a drifting clock.
    base: WindowedMin,
    /// By how much it has fallen, in all.
    fallen: Duration,
    standing: Duration,
    latest: Duration,
    peak: Duration,
    /// How long it takes to hear of a datagram, less its time in the queue.
    ack_latency: Option<Smoothed>,
    /// The newest round trip, less its time in the queue.
    rtt: Option<Duration>,
}

impl QueueEstimator {
    pub(super) fn new(now: Time) -> QueueEstimator {
        QueueEstimator {
            base: WindowedMin::new(now, None),
            fallen: Duration::ZERO,
            standing: Duration::ZERO,
            latest: Duration::ZERO,
            peak: Duration::ZERO,
            ack_latency: None,
            rtt: None,
        }
    }

    pub(super) fn base_delay(&self) -> Duration {
        self.base.get().unwrap_or_default()
    }

    pub(super) fn base_fallen(&self) -> Duration {
        self.fallen
    }

    /// What every datagram of the last span has waited.
    pub(super) fn standing(&self) -> Duration {
        self.standing
    }

    /// What the newest datagram waited.
    pub(super) fn latest(&self) -> Duration {
        self.latest
    }

    /// The longest standing queue of late.
    pub(super) fn peak(&self) -> Duration {
        self.peak
    }

    /// A time within which most datagrams would be heard of, were there no queue.
    pub(super) fn unqueued_ack_latency(&self) -> Option<Duration> {
        self.ack_latency.map(|latency| latency.plus(WINDOW_DEVIATIONS))
    }

    pub(super) fn unqueued_rtt(&self) -> Option<Duration> {
        self.rtt
    }

    /// `standing_delay` is the least one-way delay of the last span, and the base delay is kept for `memory`.
    /// Returns by how much the base delay fell.
    pub(super) fn record(
        &mut self,
        now: Time,
        sample: &Sample,
        standing_delay: Duration,
        memory: Duration,
    ) -> Duration {
        let before = self.base.get();
        self.base.record(now, sample.one_way, memory);
        let base = self.base_delay();
        self.latest = sample.one_way.saturating_sub(base);
        self.standing = standing_delay.saturating_sub(base);
        self.peak = self.peak.max(self.standing);
        self.rtt = Some(sample.rtt.saturating_sub(self.latest));
        Smoothed::update(
            &mut self.ack_latency,
            sample.ack_latency.saturating_sub(self.latest),
            ACK_LATENCY_WEIGHT,
        );
        let fell = before.unwrap_or(base).saturating_sub(base);
        self.fallen = self.fallen.saturating_add(fell);
        fell
    }

    pub(super) fn decay_peak(&mut self) {
        self.peak -= PEAK_DECAY.of(self.peak);
    }

    /// This much of the delay is no queue: the path has grown longer.
    pub(super) fn lengthen_path(&mut self, now: Time, by: Duration) {
        self.base = WindowedMin::new(now, Some(self.base_delay() + by));
        self.standing = Duration::ZERO;
    }
}
