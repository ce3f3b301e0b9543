//! Sharing the queue with a loss-based flow, which would take all that a delay-based one yields.
//!
//! During a contest Cubic sets the window. Each ends with a test of whether the rival is still there.

use std::time::Duration;

use super::cubic::Cubic;
use crate::Time;

/// The first contest lasts this long, and each that follows twice as long, up to the second figure.
const LENGTH: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(4));
const LEAST_ROUNDS: u32 = 8;

/// A rival that seems to have gone is remembered, with the window, for this long after it was last found.
const REMEMBERED: Duration = Duration::from_secs(12);

#[derive(Clone, Copy, Debug)]
struct Rival {
    cubic: Cubic,
    found_at: Time,
    length: Duration,
    /// When the contest is due to end; `None` once it has.
    until: Option<Time>,
}

#[derive(Debug, Default)]
pub(crate) struct Contest(Option<Rival>);

impl Contest {
    /// The controller in charge, during a contest.
    pub(crate) fn cubic(&self) -> Option<&Cubic> {
        self.0.as_ref().filter(|rival| rival.until.is_some()).map(|rival| &rival.cubic)
    }

    pub(crate) fn cubic_mut(&mut self) -> Option<&mut Cubic> {
        self.0.as_mut().filter(|rival| rival.until.is_some()).map(|rival| &mut rival.cubic)
    }

    pub(crate) fn until(&self) -> Option<Time> {
        self.0?.until
    }

    pub(crate) fn remembers_rival(&self) -> bool {
        self.0.is_some()
    }

    /// Begins a contest or prolongs it. `window` is for a rival that is new, in bytes.
    pub(crate) fn renew(&mut self, now: Time, rtt: Duration, window: f64) {
        let (cubic, length) = match self.0 {
            Some(rival) => (rival.cubic, (rival.length * 2).min(LENGTH.1)),
            None => (Cubic::new(now, window), LENGTH.0),
        };
        self.0 =
            Some(Rival { cubic, found_at: now, length, until: Some(now + length.max(rtt * LEAST_ROUNDS)) });
    }

    /// Brings the test at its end forward to `now`.
    pub(crate) fn cut_short(&mut self, now: Time) {
        if let Some(rival) = &mut self.0 {
            rival.until = rival.until.map(|until| until.min(now));
        }
    }

    /// Returns whether there was one to end.
    pub(crate) fn end(&mut self) -> bool {
        self.0.as_mut().and_then(|rival| rival.until.take()).is_some()
    }

    pub(crate) fn age(&mut self, now: Time) {
        self.0.take_if(|rival| rival.until.is_none() && now - rival.found_at > REMEMBERED);
    }
}
