//! Whether a path answers, and when to ask it again.

use std::time::Duration;

use crate::Time;
use crate::status::PathState;

/// Trouble that has lasted this long gets a name in `status`.
const BLOCKED_AFTER: Duration = Duration::from_secs(3);

/// A silent uplink gets a new source port after this long, then at doubling intervals up to the second.
const NEW_PORT: (Duration, Duration) = (Duration::from_secs(4), Duration::from_secs(60));

#[derive(Clone, Copy, Debug)]
pub(crate) struct Silence {
    pub since: Time,
    /// An ack of this packet number or a later one, over this path, ends it.
    pub from: u64,
    /// Pings sent since it began.
    pub pings: u32,
    new_port_at: Time,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Health {
    /// Whether the path has ever answered from its present address.
    pub proven: bool,
    pub silence: Option<Silence>,
    /// When anything last came over it.
    pub heard_at: Option<Time>,
    /// When anything that went over it was last acked, over any path.
    pub acked_at: Option<Time>,
    /// When an ack was last asked for, and when first since anything came.
    pub asked_at: Time,
    pub unanswered_since: Option<Time>,
}

impl Health {
    pub(crate) fn answers(&self) -> bool {
        self.proven && self.silence.is_none()
    }

    /// Begins a silence, or has the present one probed afresh.
    pub(crate) fn fall_silent(&mut self, now: Time, from: u64) {
        let silence =
            self.silence.get_or_insert(Silence { since: now, from, pings: 0, new_port_at: now + NEW_PORT.0 });
        silence.pings = 0;
    }

    pub(crate) fn hear(&mut self, now: Time) {
        (self.heard_at, self.unanswered_since) = (Some(now), None);
    }

    pub(crate) fn ask(&mut self, now: Time) {
        self.asked_at = now;
        self.unanswered_since.get_or_insert(now);
    }

    pub(crate) fn new_port_due(&self) -> Option<Time> {
        self.silence.map(|silence| silence.new_port_at)
    }

    pub(crate) fn new_port_asked(&mut self, now: Time) {
        if let Some(silence) = &mut self.silence {
            silence.new_port_at = now + (now - silence.since).clamp(NEW_PORT.0, NEW_PORT.1);
        }
    }

    /// What is wrong, if anything.
    pub(crate) fn trouble(&self, now: Time) -> Option<PathState> {
        let lasting = |since: Time| now - since >= BLOCKED_AFTER;
        let began = self.silence.map(|silence| silence.since).or(self.unanswered_since);
        // Evidence must be newer than the trouble, and no older than the slowest probing.
        let since_then = |at: Option<Time>| {
            at.is_some_and(|at| now - at < NEW_PORT.1 && Some(at - BLOCKED_AFTER / 3) > began)
        };
        match (began.is_some_and(lasting), since_then(self.acked_at), since_then(self.heard_at)) {
            (true, true, false) => Some(PathState::BlockedIn),
            (true, false, true) => Some(PathState::BlockedOut),
            (true, false, false) => Some(PathState::Blocked),
            _ if !self.proven => Some(PathState::Probing),
            _ => self.silence.map(|_| PathState::Silent),
        }
    }
}
