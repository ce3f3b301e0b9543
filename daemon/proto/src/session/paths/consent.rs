//! Whether the peer still receives at the address that it once proved, after RFC 7675.
//!
//! Acks do not show that. Packet numbers are easily guessed, so a peer that has left an address could
//! keep a download aimed at whoever has it now. Only the response to a fresh challenge does.
//!
//! Challenges follow what the peer does to draw traffic, which is mostly to ack. So an idle path costs
//! nothing, and an outage is not held against the address.

use std::time::Duration;

use crate::Time;

/// How long a response is good for: RFC 7675's interval between checks.
const FRESH_FOR: Duration = Duration::from_secs(5);

/// A challenge is repeated this often, and this many times for each ack, so that sparse acks do not
/// draw the check out.
const INTERVAL: Duration = Duration::from_millis(250);
const CHALLENGES_PER_ACK: u8 = 4;

/// Consent has expired after this many go unanswered, which takes 8 s. With half of all datagrams lost
/// each way, one honest check in 10,000 fails, and the path then waits a round trip to be validated anew.
const MAX_CHALLENGES: u8 = 32;

#[derive(Clone, Copy, Debug)]
pub(super) enum Consent {
    /// Given at this time.
    Given(Time),
    Asked(Check),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Check {
    token: u64,
    due: Time,
    sent: u8,
    /// How many the acks so far allow.
    allowed: u8,
}

impl Default for Consent {
    fn default() -> Consent {
        Consent::Given(Time::ZERO)
    }
}

impl Consent {
    /// The peer has drawn more traffic.
    pub(super) fn require(&mut self, now: Time, token: impl FnOnce() -> u64) {
        match self {
            Consent::Given(at) if now - *at < FRESH_FOR => {}
            Consent::Given(_) => {
                *self =
                    Consent::Asked(Check { token: token(), due: now, sent: 0, allowed: CHALLENGES_PER_ACK });
            }
            Consent::Asked(check) => check.allowed = (check.sent + CHALLENGES_PER_ACK).min(MAX_CHALLENGES),
        }
    }

    pub(super) fn has_expired(&self, now: Time) -> bool {
        matches!(self, Consent::Asked(check) if check.sent == MAX_CHALLENGES && check.due <= now)
    }

    pub(super) fn challenge_due(&self) -> Option<Time> {
        match self {
            Consent::Asked(check) if check.sent < check.allowed => Some(check.due),
            _ => None,
        }
    }

    /// The token to send, if a challenge is due.
    pub(super) fn take_challenge(&mut self, now: Time) -> Option<u64> {
        self.challenge_due().filter(|due| *due <= now)?;
        let Consent::Asked(check) = self else { return None };
        check.due = now + INTERVAL;
        check.sent += 1;
        Some(check.token)
    }

    pub(super) fn handle_response(&mut self, now: Time, token: u64) {
        if matches!(self, Consent::Asked(check) if check.token == token) {
            *self = Consent::Given(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: u64 = 7;

    fn at(ms: u64) -> Time {
        Time::ZERO + Duration::from_millis(ms)
    }

    /// The milliseconds of the challenges, and of expiry, in a minute with acks when `acks` says.
    fn unanswered(acks: impl Fn(u64) -> bool) -> (Vec<u64>, Option<u64>) {
        let mut consent = Consent::Given(at(0));
        let mut challenges = Vec::new();
        for ms in 0..60_000 {
            if acks(ms) {
                consent.require(at(ms), || TOKEN);
                if consent.has_expired(at(ms)) {
                    return (challenges, Some(ms));
                }
            }
            challenges.extend(consent.take_challenge(at(ms)).map(|_| ms));
        }
        (challenges, None)
    }

    #[test]
    fn acks_alone_keep_an_address_for_thirteen_seconds() {
        let (challenges, expiry) = unanswered(|_| true);
        assert_eq!((challenges[0], challenges.len(), expiry), (5000, 32, Some(13_000)));
    }

    #[test]
    fn an_outage_costs_four_challenges_and_not_the_address() {
        assert_eq!(unanswered(|ms| ms < 5000), (vec![], None));
        assert_eq!(unanswered(|ms| ms <= 5000 || ms == 59_999).0[..5], [5000, 5250, 5500, 5750, 59_999]);
        assert_eq!(unanswered(|ms| ms <= 5000 || ms == 59_999).1, None);
    }

    #[test]
    fn sparse_acks_get_eight_turns() {
        assert_eq!(unanswered(|ms| ms % 5000 == 0).1, Some(45_000));
    }

    #[test]
    fn only_the_right_token_renews_consent() {
        let mut consent = Consent::Given(at(0));
        consent.require(at(5000), || TOKEN);
        consent.handle_response(at(5001), TOKEN + 1);
        assert_eq!(consent.take_challenge(at(5001)), Some(TOKEN));
        consent.handle_response(at(5002), TOKEN);
        consent.require(at(10_001), || TOKEN + 2);
        assert_eq!(consent.challenge_due(), None);
    }
}
