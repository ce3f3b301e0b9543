//! When a dialler sends initiations, and over which routes.

use std::time::Duration;

use crate::status::PathState;
use crate::{Dial, Link, Mode, Route, Time};

/// The interval between tries, by how long the peer has been silent. It is short at first, because on a
/// lossy link half of all tries fail, and long at last, to spare batteries.
const INTERVALS: [(Duration, Duration); 4] = [
    (Duration::from_secs(1), Duration::from_millis(250)),
    (Duration::from_secs(5), Duration::from_millis(500)),
    (Duration::from_secs(60), DEMAND_INTERVAL),
    (Duration::from_secs(300), Duration::from_secs(2)),
];
const MAX_INTERVAL: Duration = Duration::from_secs(10);
/// The longest interval while packets are being sent to the peer.
const DEMAND_INTERVAL: Duration = Duration::from_secs(1);
/// Intervals are shortened by up to this share, so that the clients of a restarted server spread out.
const JITTER: f64 = 0.2;

/// Tries that the other uplinks get before the backup ones join in.
const TRIES_BEFORE_BACKUP: u32 = 2;
/// Tries that a rekey makes over the best route alone.
const TRIES_ON_BEST_ROUTE: u32 = 4;

/// When silent uplinks are first reported: well after any round trip, for a new source port loses
/// the responses that are on their way to the old one. The wait doubles up to the second figure.
const FIRST_SILENCE: Duration = Duration::from_secs(3);
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

/// Why a handshake is wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// There is no session.
    Connect,
    /// The session's peer has gone silent.
    Recover,
    /// The peer is heard, but the keys are getting old or nothing is acked.
    Rekey,
}

pub(crate) struct Backoff {
    purpose: Purpose,
    began: Time,
    tries: u32,
    last_try: Time,
    next_try: Time,
    /// Until then, tries leave the metered uplinks out.
    next_metered_try: Time,
    silence: Duration,
    next_silence: Time,
}

impl Backoff {
    pub(crate) fn new(now: Time, purpose: Purpose) -> Backoff {
        Backoff {
            purpose,
            began: now,
            tries: 0,
            last_try: now,
            next_try: now,
            next_metered_try: now,
            silence: FIRST_SILENCE,
            next_silence: now + FIRST_SILENCE,
        }
    }

    pub(crate) fn purpose(&self) -> Purpose {
        self.purpose
    }

    pub(crate) fn try_now(&mut self, now: Time) {
        self.next_try = now;
    }

    /// Somebody has a packet for the peer.
    pub(crate) fn demand(&mut self) {
        self.next_try = self.next_try.min(self.last_try + DEMAND_INTERVAL);
    }

    pub(crate) fn is_due(&self, now: Time) -> bool {
        self.next_try <= now
    }

    /// Takes the try that is due. `chance` is from 0 to 1.
    pub(crate) fn take_try(
        &mut self,
        now: Time,
        dials: &[Dial],
        links: &[Link],
        best: Option<Route>,
        chance: f64,
    ) -> Vec<Route> {
        let waited = now - self.began;
        let interval = INTERVALS
            .iter()
            .find(|(until, _)| waited < *until)
            .map_or(MAX_INTERVAL, |(_, interval)| *interval);
        let routes = self.routes(now, dials, links, best.filter(|_| self.purpose == Purpose::Rekey));
        if self.next_metered_try <= now {
            self.next_metered_try = now + Link::metered_pause(waited);
        }
        self.tries = self.tries.saturating_add(1);
        self.last_try = now;
        self.next_try = now + interval.mul_f64(1.0 - JITTER * chance);
        routes
    }

    fn routes(&self, now: Time, dials: &[Dial], links: &[Link], best: Option<Route>) -> Vec<Route> {
        let mut routes = Vec::from_iter(best);
        if best.is_none() || self.tries >= TRIES_ON_BEST_ROUTE {
            let only_backups = usable(dials).all(|dial| dial.mode == Mode::Backup);
            let backups = best.is_none() && (only_backups || self.tries >= TRIES_BEFORE_BACKUP);
            // A recovery begins only when the session has had no answer for as long.
            let streams = self.purpose == Purpose::Recover || now - self.began >= Link::FALLBACK_AFTER;
            let dials = usable(dials)
                .filter(|dial| backups || dial.mode != Mode::Backup)
                .filter(|dial| self.next_metered_try <= now || !is_metered(dial, links));
            for dial in dials {
                let streams = streams || dial.routes.iter().all(Route::is_stream);
                let wanted = |route: &&Route| Some(**route) != best && (streams || !route.is_stream());
                routes.extend(dial.routes.iter().filter(wanted));
            }
        }
        routes
    }

    /// Whether it is time to report the uplinks as silent. A session does that for itself.
    pub(crate) fn take_silence(&mut self, now: Time) -> bool {
        let due = self.purpose == Purpose::Connect && self.next_silence <= now;
        if due {
            self.silence = (self.silence * 2).min(LONGEST_SILENCE);
            self.next_silence = now + self.silence;
        }
        due
    }

    pub(crate) fn deadline(&self) -> Time {
        if self.purpose == Purpose::Connect { self.next_try.min(self.next_silence) } else { self.next_try }
    }

    /// The state of a usable uplink while there is no session.
    pub(crate) fn path_state(&self, now: Time) -> PathState {
        if now - self.began < FIRST_SILENCE { PathState::Probing } else { PathState::Blocked }
    }
}

fn is_metered(dial: &Dial, links: &[Link]) -> bool {
    dial.mode != Mode::Bond || links.iter().any(|link| link.metered && link.interface == dial.interface)
}

pub(crate) fn usable(dials: &[Dial]) -> impl Iterator<Item = &Dial> {
    dials.iter().filter(|dial| dial.mode != Mode::Off && !dial.routes.is_empty())
}
