//! The estimate of what the bottleneck serves. [`Bandwidth::update`] is its only writer.

use std::time::Duration;

use super::params::*;
use super::sampler::RateSample;
use crate::session::congestion::DATAGRAM;
use crate::{Rate, Time};

/// What has been learnt of the bottleneck.
#[derive(Clone, Copy, Debug)]
pub(super) enum Evidence {
    /// An ack has completed a rate sample.
    Sample(Measurement),
    /// It drops what exceeds this rate.
    Limit(Rate),
    /// What was taken for a queue, and yielded to, was a longer path.
    NoQueue,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Measurement {
    pub(super) rates: RateSample,
    pub(super) load: Load,
    pub(super) random_loss: f64,
    /// Whether the queue is too short to keep the bottleneck busy.
    pub(super) drained: bool,
    /// How many times more slowly than usual the estimate is to fall.
    pub(super) damping: f64,
    /// The time since the last one, in sample spans.
    pub(super) spans: f64,
    /// When its newest datagram was sent, and when a cut made now would begin to act.
    pub(super) sent_at: Time,
    pub(super) cut_acts_at: Time,
}

/// A bottleneck with a queue serves at its capacity; one without serves whatever is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Load {
    /// The sample is a lower bound.
    Idle,
    /// The first sample of a busy bottleneck.
    JustFilled,
    Busy,
}

/// A fall in the estimate that may yet prove to be a stall.
#[derive(Clone, Copy, Debug)]
struct Cut {
    before: Rate,
    acts_at: Time,
}

pub(super) struct Bandwidth {
    estimate: Rate,
    cut: Option<Cut>,
    /// The estimate from before any recent yielding, and when it was last faded.
    recent_max: Rate,
    faded_at: Time,
}

impl Bandwidth {
    pub(super) fn new(rtt: Duration) -> Bandwidth {
        let estimate = Rate::of(INITIAL_WINDOW * DATAGRAM as f64, rtt).min(MAX_INITIAL_RATE);
        Bandwidth { estimate, cut: None, recent_max: Rate::ZERO, faded_at: Time::ZERO }
    }

    pub(super) fn estimate(&self) -> Rate {
        self.estimate
    }

    pub(super) fn recent_max(&self) -> Rate {
        self.recent_max
    }

    pub(super) fn update(&mut self, evidence: Evidence) {
        self.estimate = match evidence {
            Evidence::Sample(measurement) => {
                let filtered = self.filter(&measurement).max(MIN_RATE).min(MAX_RATE);
                self.undo_stall(filtered, &measurement)
            }
            Evidence::Limit(limit) => self.estimate.min(limit * ESTIMATE_OVER_LIMIT),
            Evidence::NoQueue => self.recent_max.min(self.estimate * (1.0 / ECHO_FLOOR)),
        };
    }

    fn filter(&self, &Measurement { rates, load, random_loss, damping, spans, .. }: &Measurement) -> Rate {
        let plausible = rates.served.min(rates.delivered * (PLAUSIBLE_SERVICE / (1.0 - random_loss)));

        match load {
            Load::Idle => self.estimate.max(plausible.min(rates.sent)),
            Load::JustFilled => plausible,
            Load::Busy => {
                let spans = if rates.served < self.estimate { spans / damping } else { spans };
                let weight = (spans * BANDWIDTH_WEIGHT_PER_SPAN).min(MAX_BANDWIDTH_WEIGHT);
                let served = rates.served.min(plausible.max(self.estimate));
                let echo =
                    (rates.served.bytes_per_sec() / rates.sent.bytes_per_sec() - 1.0).abs() <= ECHO_TOLERANCE;
                let least = if echo { self.estimate.min(self.recent_max * ECHO_FLOOR) } else { Rate::ZERO };
                (self.estimate * (1.0 - weight) + served * weight).max(least)
            }
        }
    }

    /// A deep cut is undone if the queue is gone before the cut can have acted on it: the link or a host
    /// only stalled.
    fn undo_stall(&mut self, filtered: Rate, measurement: &Measurement) -> Rate {
        self.cut.take_if(|cut| measurement.sent_at > cut.acts_at);
        if filtered < self.estimate {
            self.cut.get_or_insert(Cut { before: self.estimate, acts_at: measurement.cut_acts_at });
            return filtered;
        }
        let cut = self.cut.take_if(|_| measurement.drained);
        cut.filter(|cut| filtered < cut.before * DEEP_CUT).map_or(filtered, |cut| cut.before)
    }

    pub(super) fn fade_recent_max(&mut self, now: Time) {
        let kept = (1.0 - (now - self.faded_at).div_duration_f64(RECENT_MAX_MEMORY)).max(0.0);
        self.recent_max = (self.recent_max * kept).max(self.estimate);
        self.faded_at = now;
    }

    /// The queue has proved to be ours alone, so nothing was yielded.
    pub(super) fn reset_recent_max(&mut self) {
        self.recent_max = self.estimate;
    }
}
