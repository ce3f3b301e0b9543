//! Whether a path answers, and if not, which way it is blocked.

use std::time::Duration;

use crate::Time;
use crate::status::PathState;

/// Trouble that has lasted this long gets a name in `status`.
const BLOCKED_AFTER: Duration = Duration::from_secs(3);

/// What comes this soon after trouble began may have been under way before it, and proves nothing.
const STRAGGLERS: Duration = Duration::from_secs(1);

/// A silent uplink gets a new source port after this long, then at doubling intervals up to the second.
const FIRST_NEW_PORT: Duration = Duration::from_secs(4);
const MAX_NEW_PORT_INTERVAL: Duration = Duration::from_secs(60);

/// A download has ended once none of it has come for this long, which is many datagrams' time on any link.
const DOWNLOAD_GAP: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Silence {
    pub since: Time,
    /// An ack of this packet number or a later one, over this path, ends it.
    pub first_number: u64,
    /// Pings sent since it began.
    pub pings: u32,
    new_port_at: Time,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Health {
    validated: bool,
    silence: Option<Silence>,
    responsive_since: Time,
    heard_at: Option<Time>,
    bulk_heard_at: Time,
    acked_at: Option<Time>,
    asked_at: Time,
    unanswered_since: Option<Time>,
}

impl Health {
    /// A new path is silent until it answers.
    pub(super) fn new(now: Time) -> Health {
        let mut health = Health::default();
        health.fall_silent(now, 0);
        health
    }

    /// Whether the path has ever answered from its present network.
    pub(crate) fn is_validated(&self) -> bool {
        self.validated
    }

    pub(crate) fn is_responsive(&self) -> bool {
        self.validated && self.silence.is_none()
    }

    /// When the last silence ended.
    pub(super) fn responsive_since(&self) -> Time {
        self.responsive_since
    }

    pub(crate) fn silence(&self) -> Option<Silence> {
        self.silence
    }

    /// When anything last came over it.
    pub(crate) fn heard_at(&self) -> Option<Time> {
        self.heard_at
    }

    /// When anything that went over it was last acked, over any path.
    pub(crate) fn acked_at(&self) -> Option<Time> {
        self.acked_at
    }

    /// When an ack was last asked for.
    pub(crate) fn asked_at(&self) -> Time {
        self.asked_at
    }

    /// When an ack was first asked for since anything came.
    pub(crate) fn unanswered_since(&self) -> Option<Time> {
        self.unanswered_since
    }

    /// The path has been shown to work both ways.
    pub(super) fn validate(&mut self, now: Time) {
        self.responsive_since = now;
        self.validated = true;
        self.end_silence();
    }

    /// It must show that again, with a datagram from `first_number` on.
    pub(super) fn invalidate(&mut self, now: Time, first_number: u64) {
        self.validated = false;
        self.fall_silent(now, first_number);
    }

    /// Begins a silence, or has the present one probed afresh.
    pub(super) fn fall_silent(&mut self, now: Time, first_number: u64) {
        let new = Silence { since: now, first_number, pings: 0, new_port_at: now + FIRST_NEW_PORT };
        self.silence.get_or_insert(new).pings = 0;
    }

    pub(super) fn end_silence(&mut self) {
        self.silence = None;
    }

    pub(super) fn hear(&mut self, now: Time) {
        self.heard_at = Some(now);
        self.unanswered_since = None;
    }

    pub(super) fn hear_bulk(&mut self, now: Time) {
        self.bulk_heard_at = now;
    }

    pub(super) fn ask(&mut self, now: Time) {
        self.asked_at = now;
        self.unanswered_since.get_or_insert(now);
    }

    pub(super) fn note_acked(&mut self, now: Time) {
        self.acked_at = Some(now);
    }

    pub(super) fn note_ping_sent(&mut self) {
        if let Some(silence) = &mut self.silence {
            silence.pings += 1;
        }
    }

    /// The answers that are missed may be behind a download, in the queue of a link that has slowed down. All of that
    /// is addressed to the present port, so a path that is `alone` keeps it while the download comes.
    pub(super) fn new_port_due(&self, alone: bool) -> Option<Time> {
        let kept_until = if alone { self.bulk_heard_at + DOWNLOAD_GAP } else { Time::ZERO };
        self.silence.map(|silence| silence.new_port_at.max(kept_until))
    }

    pub(super) fn note_new_port_asked(&mut self, now: Time) {
        if let Some(silence) = &mut self.silence {
            silence.new_port_at = now + (now - silence.since).clamp(FIRST_NEW_PORT, MAX_NEW_PORT_INTERVAL);
        }
    }

    /// What is wrong, if anything.
    pub(super) fn trouble(&self, now: Time) -> Option<PathState> {
        let lasting = |since: Time| now - since >= BLOCKED_AFTER;
        let began = self.silence.map(|silence| silence.since).or(self.unanswered_since);
        // Evidence must be newer than the trouble, and no older than the slowest probing.
        let since_then = |at: Option<Time>| {
            at.is_some_and(|at| now - at < MAX_NEW_PORT_INTERVAL && Some(at - STRAGGLERS) > began)
        };
        match (began.is_some_and(lasting), since_then(self.acked_at), since_then(self.heard_at)) {
            (true, true, false) => Some(PathState::BlockedIn),
            (true, false, true) => Some(PathState::BlockedOut),
            (true, false, false) => Some(PathState::Blocked),
            _ if !self.validated => Some(PathState::Probing),
            _ => self.silence.map(|_| PathState::Silent),
        }
    }
}
