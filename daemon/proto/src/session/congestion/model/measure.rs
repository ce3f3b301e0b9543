//! From acks to the model's picture of the bottleneck: its queue, and what it serves.

use std::time::Duration;

use super::base::Base;
use super::growth::Round;
use super::history::Rates;
use super::pause::{self, Finding, View};
use super::{MAX_RATE, MIN_RATE, MIN_SPAN, Model};
use crate::session::congestion::{DATAGRAM, Sample};
use crate::session::delay::{DelayEstimator, Smoothed};
use crate::{Rate, Time};

/// The base delay is remembered for this many routine pauses, or the second many while a rival hides it.
const BASE_MEMORY: (u32, u32) = (2, 15);

/// A bottleneck may serve this much more than what arrives and what is lost at random add up to.
/// Beyond that, it is dropping.
const PLAUSIBLE: f64 = 1.15;

/// A flow uses its allowance if it sends this share of it, and has a part in the queue from the second.
const USED: (f64, f64) = (0.7, 0.5);

/// While the bottleneck serves within this share of what is sent, the estimate keeps the second
/// share of its recent best.
const STEADY: f64 = 0.15;
const LEAST_HELD: f64 = 0.25;

/// Only a cut to under this share is taken for the work of a stall.
const DEEP_CUT: f64 = 0.75;

impl Model {
    pub(super) fn measure(&mut self, now: Time, sample: &Sample, delay: &DelayEstimator) {
        // The minimum lags for many seconds when the path grows longer.
        let unqueued = delay.min_rtt().max(delay.rtt().saturating_sub(self.queue) / 2);
        let span = (unqueued * 3 / 4).max(MIN_SPAN);
        let (previous, acked_at) = std::mem::replace(&mut self.measured, (sample.sent_at, now));
        if previous < self.pause.until() && self.pause.until() <= sample.sent_at {
            self.history.clear();
            self.refilled_at = Some(sample.sent_at + span * 5 / 4);
        }
        self.history.record(sample, span);
        let base = self.measure_queue(now, sample, span, delay.rtt());
        if let Some(rates) = self.history.rates(span) {
            // A queue that holds next to nothing of ours is jitter, or no concern of a flow this light.
            self.involved = rates.served.bytes_in(self.queue) >= DATAGRAM as f64 / 2.0
                || rates.sent >= self.allowed * USED.1;
            let before = self.capacity;
            self.estimate(rates, (now - acked_at).div_duration_f64(span));
            self.review_cut(now + span / 2, sample.sent_at, before);
            self.grow(now, sample, rates, unqueued);
        }
        let queue = if self.involved { self.queue } else { Duration::ZERO };
        let (target, capacity, wary) = (self.target, self.capacity, self.contest.remembers_rival());
        self.examine(View { now, queue, base, target, capacity, rtt: delay.rtt(), wary }, sample, unqueued);
    }

    /// Returns the base delay.
    fn measure_queue(&mut self, now: Time, sample: &Sample, span: Duration, rtt: Duration) -> Duration {
        let pauses = if self.contest.remembers_rival() { BASE_MEMORY.1 } else { BASE_MEMORY.0 };
        let before = self.base.get();
        let base = self.base.record(now, sample.one_way, pause::routine(rtt) * pauses);
        self.target.note_base_fell(before.unwrap_or(base).saturating_sub(base));
        self.waited = sample.one_way.saturating_sub(base);
        self.queue = self.history.standing(span).unwrap_or(base).saturating_sub(base);
        self.peak = self.peak.max(self.queue);
        self.target.note_queue(now, self.queue, self.capacity);
        // So soon after a pause that emptied it, no real queue can have grown again.
        if self.refilled_at.take_if(|at| sample.sent_at >= *at).is_some() && self.pause.found_ours() {
            self.target.note_floor(self.queue);
        }
        Smoothed::update(&mut self.unqueued, sample.ack_latency.saturating_sub(self.waited), 1.0 / 16.0);
        base
    }

    /// Whether the queue is above this share of its target.
    fn queue_exceeds(&self, share: f64) -> bool {
        self.involved && self.queue > self.target.jitter + self.target.queue(self.capacity).mul_f64(share)
    }

    /// A bottleneck with a queue serves at its capacity; one without serves whatever is sent.
    /// `spans` is the time since the last estimate.
    fn estimate(&mut self, rates: Rates, spans: f64) {
        let plausible = rates.served.min(rates.delivered * (PLAUSIBLE / (1.0 - self.ceiling.random_loss())));
        let idling = rates.sent < self.allowed * USED.0 && self.queue < self.target();
        let pausing = self.pause.is_testing() && self.queue < self.target() * 2;
        if !self.queue_exceeds(0.5) || idling || pausing {
            self.capacity = self.capacity.max(plausible.min(rates.sent));
        } else if !self.starting {
            let (weight, served) = ((spans * 2.0).min(0.5), rates.served.min(plausible.max(self.capacity)));
            // A queue that neither grows nor drains only hands our own rate back to us.
            let telling = (rates.served.bytes_per_sec() / rates.sent.bytes_per_sec() - 1.0).abs() > STEADY;
            let least = if telling { Rate::ZERO } else { self.capacity.min(self.pause.held() * LEAST_HELD) };
            self.capacity = (self.capacity * (1.0 - weight) + served * weight).max(least);
        } else if self.queue_exceeds(1.0) {
            (self.starting, self.capacity) = (false, plausible);
        }
        self.capacity = self.capacity.max(MIN_RATE).min(MAX_RATE);
    }

    /// A deep cut in the capacity is undone if the queue is gone before the cut can have acted on it: the link
    /// or a host only stalled. What is sent after `felt_at` may owe its short wait to the cut.
    fn review_cut(&mut self, felt_at: Time, sent_at: Time, before: Rate) {
        self.cut.take_if(|(felt_at, _)| sent_at > *felt_at);
        if self.capacity < before {
            self.cut.get_or_insert((felt_at, before));
        } else if !self.queue_exceeds(0.5)
            && let Some((_, before)) = self.cut.take()
            && self.capacity < before * DEEP_CUT
        {
            self.capacity = before;
        }
    }

    fn grow(&mut self, now: Time, sample: &Sample, rates: Rates, rtt: Duration) {
        self.growth.note_queue(self.queue, self.queue_exceeds(0.75));
        if self.pause.is_testing() {
            self.growth.note_pause();
        }
        if !self.growth.ends_round(sample.sent_at) {
            return;
        }
        let noise = self.target.noise(self.capacity);
        let round = Round {
            used: rates.sent >= self.capacity * 0.8,
            shortfall: self.pause.held().bytes_per_sec() / self.capacity.bytes_per_sec() - 1.0,
            suspicious: self.ceiling.is_suspicious(),
            explicable: Some(self.queue).filter(|queue| !noise.is_zero() && *queue < self.target() + noise),
            rtt,
        };
        if let Some(floor) = self.growth.end_round(now, round) {
            self.target.note_floor(floor);
        }
        if self.queue >= self.target() {
            self.ceiling.release();
        }
        if !self.pause.is_testing() {
            self.target.note_swing(self.history.swing(), rtt, self.capacity);
        }
        if self.ceiling.rate().is_none() {
            self.peak -= self.peak / 16;
        }
    }

    /// Acts on what the pauses find.
    fn examine(&mut self, view: View, sample: &Sample, min_rtt: Duration) {
        self.contest.age(view.now);
        match self.contest.until() {
            Some(until) if view.now < until => return,
            Some(_) if !self.pause.is_doubtful() => self.pause.doubt(),
            _ => {}
        }
        let Some(finding) = self.pause.observe(view, sample) else { return };
        match finding {
            Finding::Rival => {
                // As if the flow had been Cubic all along, and had just backed off.
                let window =
                    self.pause.held().min(self.capacity * 3.0).bytes_in(view.rtt.min(min_rtt + view.queue))
                        * 0.7;
                return self.contest.renew(view.now, view.rtt, window);
            }
            Finding::LongerPath(by) => {
                self.base = Base::new(view.now, Some(view.base + by));
                (self.capacity, self.queue) = (self.pause.held(), Duration::ZERO);
            }
            Finding::Ours => {}
        }
        if self.contest.end() && self.queue > self.target() {
            // The rival may only have backed off just then.
            self.pause.doubt();
        }
    }
}
