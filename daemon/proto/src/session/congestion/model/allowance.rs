//! What the controller lets a path send, and whether the application uses it.

use std::time::Duration;

use super::params::*;
use crate::Rate;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Allowance {
    /// The mean rate that the control law asks for.
    rate: Rate,
    /// Bytes that may be under way.
    window: usize,
    /// The most that the two permit together.
    usable: Rate,
}

impl Allowance {
    /// `ack_latency` is how long a datagram stays in the window.
    pub(super) fn new(rate: Rate, window: f64, ack_latency: Duration) -> Allowance {
        let (rate, window) = (rate.max(MIN_RATE), (window as usize).max(MIN_WINDOW));
        Allowance { rate, window, usable: rate.min(Rate::of(window as f64, ack_latency)) }
    }

    pub(super) fn rate(self) -> Rate {
        self.rate
    }

    pub(super) fn window(self) -> usize {
        self.window
    }

    pub(super) fn is_app_limited(self, sent: Rate) -> bool {
        is_app_limited(sent, self.usable)
    }
}

/// Whether a stretch that was `sent` at this rate was held back by the application, and not by what we
/// `allowed`. It then says nothing of what more the link would take.
pub(super) fn is_app_limited(sent: Rate, allowed: Rate) -> bool {
    sent < allowed * APP_LIMITED_BELOW
}
