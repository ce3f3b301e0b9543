//! From acks to a picture of the bottleneck: its queue, the target for it, and what it serves.

use std::time::Duration;

use super::allowance::Allowance;
use super::bandwidth::{Bandwidth, Evidence, Load, Measurement};
use super::drain::{self, DrainProbe, Observation};
use super::jitter_probe::Level;
use super::params::*;
use super::queue::QueueEstimator;
use super::sampler::{RateSample, RateSampler};
use super::stalls::Stalls;
use super::target::Target;
use crate::session::congestion::{AckEvent, Sample};
use crate::session::delay::DelayEstimator;
use crate::{Rate, Time};

/// What the controller was doing while a sample was taken.
#[derive(Clone, Copy)]
pub(super) struct Conditions<'a> {
    pub(super) allowance: Allowance,
    pub(super) filled_pipe: bool,
    pub(super) random_loss: f64,
    /// Whether there is a rival, or has been one of late.
    pub(super) rival: bool,
    pub(super) drain: &'a DrainProbe,
}

/// What the controller itself has made vary in a round, so that it says nothing of the link.
#[derive(Clone, Copy)]
pub(super) struct OwnDoing {
    pub(super) delay: bool,
    pub(super) rate: bool,
}

/// What a sample showed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    /// The round trip without a queue.
    pub(super) min_rtt: Duration,
    /// `None` until the acks cover enough time.
    pub(super) rates: Option<RateSample>,
    pub(super) just_filled: bool,
}

pub(super) struct Bottleneck {
    sampler: RateSampler,
    queue: QueueEstimator,
    target: Target,
    bandwidth: Bandwidth,
    stalls: Stalls,
    /// Whether we send enough for the queue to concern us.
    contributing: bool,
    /// By how much jitter has lengthened the sample span, and with it the delay of the control loop.
    lag: Duration,
    /// Losses in a row that met a long queue, and when the last was counted.
    overflows: u32,
    overflowed_at: Time,
    /// When the newest datagram sampled was sent, and when it was acked.
    last_sent_at: Time,
    last_acked_at: Time,
    /// When the link is under load again after a pause.
    refilled_at: Option<Time>,
}

impl Bottleneck {
    pub(super) fn new(now: Time, rtt: Duration) -> Bottleneck {
        Bottleneck {
            sampler: RateSampler::default(),
            queue: QueueEstimator::new(now),
            target: Target::default(),
            bandwidth: Bandwidth::new(rtt),
            stalls: Stalls::default(),
            contributing: false,
            lag: Duration::ZERO,
            overflows: 0,
            overflowed_at: now,
            last_sent_at: Time::ZERO,
            last_acked_at: now,
            refilled_at: None,
        }
    }

    pub(super) fn bandwidth(&self) -> Rate {
        self.bandwidth.estimate()
    }

    /// The bandwidth from before any recent yielding.
    pub(super) fn recent_max(&self) -> Rate {
        self.bandwidth.recent_max()
    }

    /// The standing queue.
    pub(super) fn queue(&self) -> Duration {
        self.queue.standing()
    }

    /// The delay above the base to hold, jitter included.
    pub(super) fn target(&self) -> Duration {
        self.target.delay(self.bandwidth())
    }

    /// How long a change of rate takes to show. After a stall of the link, the smoothed `rtt` still holds a queue
    /// that has gone.
    pub(super) fn loop_delay(&self, rtt: Duration) -> Duration {
        rtt.min(self.queue.unqueued_rtt().unwrap_or(rtt) + self.queue().max(self.target()))
            .max(MIN_SAMPLE_SPAN)
    }

    /// What jitter adds to the time that it takes to see the effect of a change.
    pub(super) fn lag(&self) -> Duration {
        self.lag
    }

    /// The most that may be under way in startup.
    pub(super) fn startup_window(&self) -> f64 {
        FIRST_FLIGHT as f64 + STARTUP_WINDOW_GROWTH * self.sampler.delivered() as f64
    }

    pub(super) fn variation(&self) -> Duration {
        self.target.variation()
    }

    /// Whether the queue is about as long as it has been of late.
    pub(super) fn is_near_peak(&self) -> bool {
        self.queue() >= self.queue.peak().mul_f64(NEAR_PEAK)
    }

    /// Whether a queue stands, and giving way to it has cost much of the bandwidth.
    pub(super) fn has_yielded(&self) -> bool {
        self.queue() > self.target().mul_f64(BUSY_QUEUE)
            && self.bandwidth() < self.recent_max() * COSTLY_YIELD
    }

    pub(super) fn is_shallow(&self) -> bool {
        self.target.is_shallow()
    }

    /// Whether our queue is above this share of its target.
    fn queue_exceeds(&self, share: f64) -> bool {
        self.contributing
            && self.queue() > self.target.jitter() + self.target.queue(self.bandwidth()).mul_f64(share)
    }

    /// Whether the link shows no room for more. Where this host stalls, the queue drains whatever the link serves, so
    /// the newest delay counts too. A shallow buffer has its rate limit for that.
    pub(super) fn is_full(&self, now: Time) -> bool {
        let stalling = || !self.is_shallow() && self.stalls.are_frequent(now);
        self.queue_exceeds(FULL_QUEUE)
            || stalling() && self.queue.latest() > self.target().mul_f64(FULL_QUEUE)
    }

    /// Whether the newest datagram waited so long that the buffer may be overflowing.
    pub(super) fn may_overflow(&self, filled_pipe: bool) -> bool {
        // In startup the flow's own bursts pass for jitter.
        let target = if filled_pipe { self.target() } else { self.target.queue(self.bandwidth()) };
        self.queue.latest() > target * OVERFLOW_TARGETS
    }

    /// The standing queue and the bandwidth, if jitter could explain that queue.
    pub(super) fn maybe_jitter(&self) -> Option<Level> {
        let noise = self.target.noise(self.bandwidth());
        let explicable = !noise.is_zero() && self.queue() < self.target() + noise;
        explicable.then(|| Level { queue: self.queue(), rate: self.bandwidth() })
    }

    /// How long a datagram may stay unacked while all is well.
    pub(super) fn flight_time(&self, rtt: Duration) -> Duration {
        self.queue.unqueued_ack_latency().unwrap_or(rtt) + self.target()
    }

    pub(super) fn count(&mut self, ack: &AckEvent) {
        self.sampler.count_delivered(ack.arrived_bytes);
        self.target.record_sizes(ack);
        self.target.set_reserve(if self.is_crowded() {
            Duration::ZERO
        } else {
            self.stalls.reserve(ack.now)
        });
    }

    /// This host has sent nothing for `stall`. Returns how much of that is worth making up for. The link idled
    /// through the rest, and that time is gone.
    pub(super) fn handle_stall(&mut self, now: Time, stall: Duration) -> Duration {
        self.stalls.record(now, stall.saturating_sub(self.target.queue(self.bandwidth())));
        if self.is_crowded() { CROWDED_CATCH_UP.of(self.target()) } else { self.target() }
    }

    /// Whether a loss-based flow has the rest of the buffer.
    fn is_crowded(&self) -> bool {
        self.overflows >= OVERFLOWS
    }

    /// `None` if the sample has been overtaken by a later one.
    pub(super) fn measure(
        &mut self,
        now: Time,
        sample: &Sample,
        delay: &DelayEstimator,
        conditions: Conditions,
    ) -> Option<Reading> {
        if !self.sampler.is_new(sample) {
            return None;
        }
        let min_rtt = delay.min_rtt().max(MIN_RTT_FLOOR.of(delay.rtt().saturating_sub(self.queue())));

        let calm_span = SAMPLE_SPAN.of(min_rtt).max(MIN_SAMPLE_SPAN);
        let span = calm_span.max(self.target.jitter_span());
        self.lag = span - calm_span;
        let pause_end = conditions.drain.paused_until();
        if self.last_sent_at < pause_end && pause_end <= sample.sent_at {
            self.sampler.clear();
            self.refilled_at = Some(sample.sent_at + REFILLED_AFTER.of(span));
        }
        self.sampler.record(sample, span);
        self.measure_queue(now, sample, span, delay.rtt(), conditions);
        let rates = self.sampler.rates(span);
        let load = rates.map(|rates| self.measure_bandwidth(now, sample, span, rates, conditions));
        self.last_sent_at = sample.sent_at;
        self.last_acked_at = now;
        Some(Reading { min_rtt, rates, just_filled: load == Some(Load::JustFilled) })
    }

    fn measure_queue(
        &mut self,
        now: Time,
        sample: &Sample,
        span: Duration,
        rtt: Duration,
        conditions: Conditions,
    ) {
        let probes = if conditions.rival { BASE_DELAY_PROBES_WITH_RIVAL } else { BASE_DELAY_PROBES };
        let standing = self.sampler.standing_delay(span).unwrap_or(sample.one_way);
        let base_fell = self.queue.record(now, sample, standing, drain::interval(rtt) * probes);
        self.target.record_queue(now, self.queue(), base_fell, self.bandwidth());
        // So soon after a pause that emptied it, the delay is mostly what jitter makes it.
        if self.refilled_at.take_if(|at| sample.sent_at >= *at).is_some()
            && conditions.drain.last_emptied_queue()
        {
            self.target.bound_jitter_floor(self.queue());
        }
    }

    fn measure_bandwidth(
        &mut self,
        now: Time,
        sample: &Sample,
        span: Duration,
        rates: RateSample,
        conditions: Conditions,
    ) -> Load {
        let app_limited = conditions.allowance.is_app_limited(rates.sent);
        self.contributing = rates.served.bytes_in(self.queue()) >= LEAST_QUEUED_BYTES || !app_limited;
        let load = self.load(app_limited, rates, conditions);
        self.bandwidth.update(Evidence::Sample(Measurement {
            rates,
            load,
            random_loss: conditions.random_loss,
            damping: self.target.damping(self.bandwidth()),
            drained: !self.queue_exceeds(BUSY_QUEUE),
            spans: (now - self.last_acked_at).div_duration_f64(span),
            sent_at: sample.sent_at,
            cut_acts_at: now + CUT_TAKES_EFFECT.of(span),
        }));
        load
    }

    fn load(&self, app_limited: bool, rates: RateSample, conditions: Conditions) -> Load {
        let light = app_limited && self.queue() < self.target();
        let draining = conditions.drain.is_running() && self.queue() < self.target() * BUSY_TARGETS_IN_DRAIN;
        if !self.queue_exceeds(BUSY_QUEUE) || light || draining {
            Load::Idle
        } else if conditions.filled_pipe {
            Load::Busy
        } else if self.queue_exceeds(1.0) && self.queue() > self.startup_noise(rates) {
            Load::JustFilled
        } else {
            Load::Idle
        }
    }

    /// The standing delay that does not end startup, since it may be jitter which no probe has measured yet.
    fn startup_noise(&self, rates: RateSample) -> Duration {
        let most = MAX_STARTUP_NOISE.of(self.flight_time(Duration::ZERO));
        let saturated = rates.served < rates.sent * SATURATED_BELOW;
        // The first rounds have too few acks to show all of the variation, so the fall of the base delay counts too.
        let variation = self.variation().max(self.queue.base_fallen());
        if saturated { most.min(variation.saturating_mul(STARTUP_VARIATIONS)) } else { most }
    }

    /// `jitter_floor` is a standing delay that the round has shown to be no queue.
    pub(super) fn end_round(&mut self, min_rtt: Duration, jitter_floor: Option<Duration>, own: OwnDoing) {
        if let Some(floor) = jitter_floor {
            self.target.set_jitter_floor(floor);
        }
        if own.rate {
            self.target.skip_rate_change();
        }
        if !own.delay {
            self.target.record_variation(self.sampler.delay_variation(), min_rtt, self.bandwidth());
        }
    }

    pub(super) fn decay_peak(&mut self) {
        self.queue.decay_peak();
    }

    /// What a drain probe goes by.
    pub(super) fn observe(
        &mut self,
        now: Time,
        rtt: Duration,
        dropping: bool,
        probing_jitter: bool,
    ) -> Observation {
        self.bandwidth.fade_recent_max(now);
        let wire = self.target.wire(self.bandwidth());
        let suspect =
            self.target.delay(self.recent_max()).mul_f64(SUSPECT_TARGETS).max(wire * SUSPECT_DATAGRAMS);
        Observation {
            now,
            rtt,
            queue: if self.contributing { self.queue() } else { Duration::ZERO },
            base_delay: self.queue.base_delay(),
            target: self.target.queue(self.bandwidth()),
            suspect,
            jitter: self.target.jitter(),
            lag: self.lag,
            wire,
            least_wire: self.target.wire(self.recent_max()),
            bandwidth: self.bandwidth(),
            dropping,
            probing_jitter,
        }
    }

    /// It drops what exceeds `limit`.
    pub(super) fn handle_limit(&mut self, limit: Rate) {
        self.bandwidth.update(Evidence::Limit(limit));
    }

    /// Loss has been put down to congestion.
    pub(super) fn handle_congestion(&mut self, now: Time) {
        if self.stalls.are_frequent(now) {
            self.target.bound_jitter_floor(FLOOR_KEPT_WHEN_STALLING.of(self.target.jitter_floor()));
        }
    }

    /// It has been shown to drop with no more queue than there has been of late.
    pub(super) fn handle_overflow(&mut self, now: Time) {
        self.target.record_overflow(now, self.queue.peak(), self.bandwidth());
    }

    /// Random loss strikes at any delay. Loss that only ever meets the longest queue is the buffer overflowing.
    pub(super) fn handle_loss(&mut self, now: Time, rtt: Duration) {
        let long = OVERFLOWING_QUEUE.of(self.target.usual(self.bandwidth())).max(self.queue.peak());
        if self.queue.latest() <= long {
            self.overflows = 0;
        } else if now - self.overflowed_at > rtt * OVERFLOW_ROUNDS {
            self.overflows += 1;
            self.overflowed_at = now;
        }
        if self.is_crowded() {
            self.target.record_overflow(now, self.queue.peak().max(self.queue.latest()), self.bandwidth());
        }
    }

    pub(super) fn handle_own_queue(&mut self) {
        self.bandwidth.reset_recent_max();
    }

    pub(super) fn handle_longer_path(&mut self, now: Time, by: Duration) {
        self.queue.lengthen_path(now, by);
        self.bandwidth.update(Evidence::NoQueue);
    }
}
