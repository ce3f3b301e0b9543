//! The controller's states, and the one place where it moves between them.
//!
//! ```text
//!             PipeFilled            RivalFound
//!  Startup ──────────────▶ Cruise ─────────────▶ Competitive ◀── from any state
//!     ▲ │                  ▲ │  ▲ ◀─────────────
//!     │ │ LossSuspected    │ │  │   RivalGone
//!     │ ▼                  │ │  │
//!  LossProbe ◀─────────────┼─┘  │ QueueWithoutLoss
//!     │ ▲ └─ LossWasRandom ┘    │
//!     │ └── LossSuspected ──────┤
//!     └─ LossWasCongestion ▶ RateLimited
//! ```

use super::competition::Competition;
use super::loss_probe::LossProbe;
use super::rate_limit::RateLimit;
use crate::Rate;

#[derive(Clone, Copy, Debug)]
pub(super) enum State {
    /// Staying ahead of the inner flow's slow start, until a queue or loss shows the capacity.
    Startup,
    /// Pacing at the estimate, corrected so as to hold the queue at its target.
    Cruise,
    /// Sending only as fast as got through, to see whether the loss goes away.
    LossProbe { probe: LossProbe, filled_pipe: bool },
    /// Cruising under a limit at which a policer or a shallow buffer drops.
    RateLimited(RateLimit),
    /// Running Cubic beside a loss-based flow. A limit from before waits for the rival to go.
    Competitive { competition: Competition, limit: Option<RateLimit> },
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Event {
    /// The queue has passed its target, or the loss has jumped.
    PipeFilled,
    LossSuspected(LossProbe),
    LossWasCongestion(RateLimit),
    LossWasRandom,
    /// Delay shows the capacity again, so a limit is not needed.
    QueueWithoutLoss,
    RivalFound(Competition),
    RivalGone,
}

impl State {
    pub(super) fn next(self, event: Event) -> State {
        use {Event::*, State::*};
        match (self, event) {
            // An open loss probe is dropped: Cubic sets the rate from here on, so it could show nothing.
            (_, RivalFound(competition)) => Competitive { competition, limit: self.proven_limit() },
            (Competitive { limit, .. }, RivalGone) => limit.map_or(Cruise, RateLimited),
            (Competitive { competition, .. }, QueueWithoutLoss) => Competitive { competition, limit: None },
            (Competitive { .. }, _) => self,

            (_, LossSuspected(probe)) => LossProbe { probe, filled_pipe: self.filled_pipe() },
            (LossProbe { .. } | RateLimited(_), LossWasCongestion(limit)) => RateLimited(limit),
            (LossProbe { filled_pipe: false, .. }, LossWasRandom) => Startup,
            (LossProbe { filled_pipe: true, .. }, LossWasRandom) => Cruise,
            (RateLimited(_), QueueWithoutLoss) => Cruise,

            (Startup, PipeFilled) => Cruise,
            (LossProbe { probe, .. }, PipeFilled) => LossProbe { probe, filled_pipe: true },
            _ => self,
        }
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            State::Startup => "startup",
            State::Cruise => "cruise",
            State::LossProbe { .. } => "loss_probe",
            State::RateLimited(_) => "rate_limited",
            State::Competitive { .. } => "competitive",
        }
    }

    /// Whether the capacity has been found.
    pub(super) fn filled_pipe(&self) -> bool {
        !matches!(self, State::Startup | State::LossProbe { filled_pipe: false, .. })
    }

    /// The limit that a loss probe has shown to be needed.
    pub(super) fn proven_limit(&self) -> Option<RateLimit> {
        match self {
            State::RateLimited(limit) => Some(*limit),
            State::Competitive { limit, .. } => *limit,
            _ => None,
        }
    }

    /// The most that loss permits, proven or on trial.
    pub(super) fn max_rate(&self) -> Option<Rate> {
        match self {
            State::LossProbe { probe, .. } => Some(probe.rate()),
            _ => self.proven_limit().map(RateLimit::rate),
        }
    }

    pub(super) fn competition(&self) -> Option<&Competition> {
        match self {
            State::Competitive { competition, .. } => Some(competition),
            _ => None,
        }
    }
}
