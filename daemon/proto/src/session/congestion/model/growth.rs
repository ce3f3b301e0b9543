//! The extra gain that finds new capacity, decided round by round.

use std::time::Duration;

use super::params::*;
use crate::Time;

/// How a round went.
#[derive(Clone, Copy, Debug)]
pub(super) struct Round {
    pub(super) app_limited: bool,
    /// The share by which the recent maximum is above the estimate.
    pub(super) shortfall: f64,
    /// Whether there is loss that may be congestion.
    pub(super) alarmed: bool,
    /// The standing queue, if jitter could explain it.
    pub(super) maybe_jitter: Option<Duration>,
    pub(super) rtt: Duration,
}

/// Sends faster for a round, to tell jitter from a queue: only a queue grows.
#[derive(Clone, Copy, Debug)]
struct JitterProbe {
    before: Duration,
    peak: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Growth {
    extra_gain: f64,
    rounds: u64,
    /// The round ends when a datagram sent after this is acked.
    round_start: Time,
    /// Whether the queue has come near its target in this round.
    filled: bool,
    probe: Option<JitterProbe>,
}

impl Growth {
    pub(super) fn new(now: Time) -> Growth {
        Growth { round_start: now, ..Growth::default() }
    }

    pub(super) fn extra_gain(&self) -> f64 {
        let growing = if self.filled { 0.0 } else { self.extra_gain };
        let probing = self.probe.is_some() && self.rounds.is_multiple_of(JITTER_PROBE_CYCLE);
        growing.max(if probing { JITTER_PROBE_GAIN } else { 0.0 })
    }

    pub(super) fn record_queue(&mut self, queue: Duration, full: bool) {
        self.filled |= full;
        if let Some(probe) = &mut self.probe {
            probe.peak = probe.peak.max(queue);
        }
    }

    /// A drain probe makes room that tells nothing about the link.
    pub(super) fn spoil_round(&mut self) {
        self.filled = true;
        self.probe = None;
    }

    pub(super) fn is_round_over(&self, acked_sent_at: Time) -> bool {
        acked_sent_at >= self.round_start
    }

    /// Returns a standing delay that a probe has shown to be no queue.
    pub(super) fn end_round(&mut self, now: Time, round: Round) -> Option<Duration> {
        if self.filled || round.alarmed {
            self.extra_gain = 0.0;
        } else if !round.app_limited {
            let wanted = (self.extra_gain * EXTRA_GAIN_GROWTH).max(round.shortfall * REGAIN_SHARE);
            self.extra_gain = wanted.clamp(MIN_EXTRA_GAIN, MAX_EXTRA_GAIN);
        }
        self.rounds += 1;
        self.round_start = now;
        self.filled = false;
        let phase = self.rounds % JITTER_PROBE_CYCLE;
        if round.alarmed {
            self.probe = None;
        } else if phase == 0 {
            self.probe = round.maybe_jitter.map(|queue| JitterProbe { before: queue, peak: queue });
        }
        let JitterProbe { before, peak } = self.probe.take_if(|_| phase == JITTER_PROBE_ROUNDS)?;
        (peak < before + round.rtt.mul_f64(JITTER_PROBE_GAIN * JITTER_PROBE_GROWTH)).then_some(before)
    }
}
