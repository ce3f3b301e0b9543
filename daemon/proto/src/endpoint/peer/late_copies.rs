//! The copies of a handshake's messages that come after it has completed.
//!
//! Each message goes over every uplink, and the fastest wins. The others are no fault, and no drop.

use super::responder::{MAX_COPIES, PENDING_LIFETIME};
use crate::Time;
use crate::crypto::envelope::{Mac, PairKey, Response, Stamp};

#[derive(Default)]
pub(crate) struct LateCopies {
    expected: Option<Expected>,
    until: Time,
    remaining: usize,
}

enum Expected {
    /// With this stamp, or an earlier one of its run.
    Initiations(Stamp),
    /// To any of these initiations.
    Responses(Vec<Mac>),
}

impl LateCopies {
    pub(crate) fn of_initiations(now: Time, confirmed: Stamp) -> LateCopies {
        LateCopies::new(now, Expected::Initiations(confirmed))
    }

    pub(crate) fn of_responses(now: Time, initiations: Vec<Mac>) -> LateCopies {
        LateCopies::new(now, Expected::Responses(initiations))
    }

    fn new(now: Time, expected: Expected) -> LateCopies {
        LateCopies { expected: Some(expected), until: now + PENDING_LIFETIME, remaining: MAX_COPIES }
    }

    /// Whether this is one of the copies, of which one fewer is then expected.
    pub(crate) fn take_initiation(&mut self, now: Time, stamp: Stamp) -> bool {
        self.take(now, |expected| {
            matches!(expected, Expected::Initiations(last) if last.run == stamp.run && stamp.serial <= last.serial)
        })
    }

    /// The same for a response.
    pub(crate) fn take_response(&mut self, now: Time, response: &Response<'_>, pair: &PairKey) -> bool {
        self.take(now, |expected| {
            matches!(expected, Expected::Responses(macs) if macs.iter().any(|mac| pair.check_response(mac, response)))
        })
    }

    fn take(&mut self, now: Time, fits: impl FnOnce(&Expected) -> bool) -> bool {
        let taken = now < self.until && self.remaining > 0 && self.expected.as_ref().is_some_and(fits);
        self.remaining -= usize::from(taken);
        taken
    }
}
