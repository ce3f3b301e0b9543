//! The extra gain that finds new capacity, decided round by round.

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
}

#[derive(Debug)]
pub(super) struct Growth {
    extra_gain: f64,
    /// The round ends when a datagram sent after this is acked.
    round_start: Time,
    /// Whether the link has shown no room in this round.
    full: bool,
}

impl Growth {
    pub(super) fn new(now: Time) -> Growth {
        Growth { extra_gain: 0.0, round_start: now, full: false }
    }

    pub(super) fn extra_gain(&self) -> f64 {
        if self.full { 0.0 } else { self.extra_gain }
    }

    /// The queue has come near its target, or a drain probe has made room that tells nothing about the link.
    pub(super) fn stop(&mut self) {
        self.full = true;
    }

    pub(super) fn is_round_over(&self, acked_sent_at: Time) -> bool {
        acked_sent_at >= self.round_start
    }

    pub(super) fn end_round(&mut self, now: Time, round: Round) {
        if self.full || round.alarmed {
            self.extra_gain = 0.0;
        } else if !round.app_limited {
            let wanted = (self.extra_gain * EXTRA_GAIN_GROWTH).max(round.shortfall * REGAIN_SHARE);
            self.extra_gain = wanted.clamp(MIN_EXTRA_GAIN, MAX_EXTRA_GAIN);
        }
        self.round_start = now;
        self.full = false;
    }
}
