//! A limit on the rate, for a policer or a buffer that drops before any queue shows.
//!
//! It starts just under what got through and rises ever faster, until loss sets it back. The further it has moved
//! of late, the less it says of the future, and the faster it rises at first.

use super::allowance::is_app_limited;
use super::params::*;
use crate::Rate;

#[derive(Clone, Copy, Debug)]
pub(super) struct RateLimit {
    rate: Rate,
    /// Where it started, unless that was a guess.
    safe: Option<Rate>,
    /// The share by which it rises next.
    step: f64,
}

impl RateLimit {
    /// For a bottleneck that `delivered` this much, and loses the share `random_loss` whatever is sent.
    pub(super) fn under(delivered: Rate, random_loss: f64) -> RateLimit {
        RateLimit::at(delivered * (LIMIT_OF_DELIVERED / (1.0 - random_loss)))
    }

    pub(super) fn at(rate: Rate) -> RateLimit {
        RateLimit { rate, safe: Some(rate), step: MIN_LIMIT_STEP }
    }

    /// For a loss that may just have ended by itself: the limit must prove itself at once.
    pub(super) fn tentative(self) -> RateLimit {
        RateLimit { step: MAX_LIMIT_STEP, safe: None, ..self }
    }

    /// For a limit that follows one which started at `last`.
    pub(super) fn after(self, last: Rate) -> RateLimit {
        let moved = 1.0 - self.rate.min(last).bytes_per_sec() / self.rate.max(last).bytes_per_sec();
        let step = (moved - USUAL_LIMIT_MOVE) * STEP_OF_LIMIT_MOVE;
        RateLimit { step: step.min(MAX_LIMIT_STEP).max(self.step), ..self }
    }

    pub(super) fn is_tentative(self) -> bool {
        self.safe.is_none()
    }

    pub(super) fn rate(self) -> Rate {
        self.rate
    }

    /// Whether `sent` is hardly more than the rate that was taken to be safe.
    pub(super) fn should_pass(self, sent: Rate) -> bool {
        self.safe.is_some_and(|safe| sent < safe * HARDLY_RISEN)
    }

    /// Whether it is what held the sender to `sent`.
    pub(super) fn binds(self, sent: Rate) -> bool {
        !is_app_limited(sent, self.rate)
    }

    /// Whether it has been rising for a while without loss.
    pub(super) fn is_slack(self) -> bool {
        self.step > RELEASED_LIMIT_STEP
    }

    pub(super) fn is_rising_fastest(self) -> bool {
        self.step >= MAX_LIMIT_STEP
    }

    /// An epoch at the limit has passed without loss.
    pub(super) fn raise(&mut self) {
        self.rate = self.rate * (1.0 + self.step);
        self.step = (self.step * LIMIT_STEP_GROWTH).min(MAX_LIMIT_STEP);
    }
}
