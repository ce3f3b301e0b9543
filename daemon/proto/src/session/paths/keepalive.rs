//! How often the dialler pings an idle path, so that a NAT or firewall keeps letting the peer in.
//!
//! A NAT that has forgotten a flow lets the next ping out all the same, often from the same port. It shows only
//! in what it has dropped meanwhile: the answer's packet number skips some. So an interval is put on *trial*,
//! by asking the peer for a ping at its end.

use std::time::Duration;

use crate::Time;

/// The first interval: well within the usual 30 s, with time for a few retries. Each failure halves it, down
/// to the second. A NAT that is quicker still calls for the setting.
pub(crate) const MAX_KEEPALIVE: Duration = Duration::from_secs(20);
const MIN_KEEPALIVE: Duration = Duration::from_millis(2500);

/// A trial starts after this much quiet: under any interval, so that its ping finds the mapping in place.
const TRIAL_AFTER: Duration = Duration::from_secs(2);

/// The peer's ping is given this long, and this many round trips, in which the peer repeats it many times.
const MARGIN: Duration = Duration::from_secs(1);
const MARGIN_ROUNDS: u32 = 3;

/// So many of the peer's datagrams must have vanished. Fewer may be chance.
const LEAST_MISSED: u64 = 3;

/// What comes this much later than planned says nothing of the NAT: the link was out, or this host asleep.
const LATE: Duration = Duration::from_secs(2);

/// The two clocks may differ by this much over an interval.
const DRIFT: Duration = Duration::from_millis(50);

/// A shortened interval is doubled again after this long, in case an outage was taken for a NAT.
const RETRY_AFTER: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Untried,
    /// A request is being written. Its ping may take so long.
    Requesting(Duration),
    /// That request is the last datagram sent.
    OnTrial(Duration),
    /// The peer's ping has not come, and a datagram left at this time to find out why.
    Overdue(Time),
    /// Since this time.
    Settled(Time),
}

#[derive(Clone, Debug)]
pub(crate) struct Keepalive {
    setting: Option<Duration>,
    learnt: Duration,
    state: State,
    sent_at: Time,
    /// Whether the last datagram sent ended a pause that a NAT may not have lasted, and has no answer yet.
    after_pause: bool,
}

impl Default for Keepalive {
    fn default() -> Keepalive {
        Keepalive {
            setting: None,
            learnt: MAX_KEEPALIVE,
            state: State::Untried,
            sent_at: Time::ZERO,
            after_pause: false,
        }
    }
}

impl Keepalive {
    pub(super) fn set(&mut self, setting: Option<Duration>) {
        if setting != self.setting {
            *self = Keepalive { setting, ..Keepalive::default() };
        }
    }

    /// Forgets what was learnt.
    pub(super) fn reset(&mut self) {
        *self = Keepalive { setting: self.setting, ..Keepalive::default() };
    }

    pub(crate) fn interval(&self) -> Duration {
        self.setting.unwrap_or(self.learnt)
    }

    /// When a trial could start, if one is needed.
    pub(crate) fn trial_due(&self) -> Option<Time> {
        (self.setting.is_none() && self.state == State::Untried).then(|| self.sent_at + TRIAL_AFTER)
    }

    /// Until when a trial needs the path to be left alone.
    pub(crate) fn trial_end(&self) -> Option<Time> {
        let State::OnTrial(wait) = self.state else { return None };
        Some(self.sent_at + wait)
    }

    /// The next datagram asks the peer for a ping after the time that this returns.
    pub(super) fn start_trial(&mut self, rtt: Duration) -> Duration {
        self.state = State::Requesting(self.learnt + MARGIN + rtt * MARGIN_ROUNDS);
        self.learnt
    }

    pub(super) fn record_sent(&mut self, now: Time) {
        let pause = now - std::mem::replace(&mut self.sent_at, now);
        self.after_pause = pause >= MIN_KEEPALIVE && pause <= self.learnt + LATE;
        self.state = match self.state {
            State::Requesting(wait) => State::OnTrial(wait),
            State::OnTrial(wait) if pause >= wait && pause <= wait + LATE => State::Overdue(now),
            State::OnTrial(_) => State::Untried,
            State::Overdue(since) if now - since > LATE => State::Untried,
            State::Settled(since) if self.learnt < MAX_KEEPALIVE && now - since > RETRY_AFTER => {
                self.learnt *= 2;
                State::Untried
            }
            state => state,
        };
    }

    /// A datagram has come whose number skips `missed` others.
    pub(super) fn record_received(&mut self, now: Time, missed: u64) {
        let overdue = matches!(self.state, State::Overdue(since) if now - since <= LATE);
        let after_pause = std::mem::take(&mut self.after_pause) && now - self.sent_at <= LATE;
        if missed >= LEAST_MISSED && (overdue || after_pause) && self.learnt > MIN_KEEPALIVE {
            self.learnt /= 2;
            self.state = State::Untried;
        } else if overdue || self.trial_end().is_some() && now - self.sent_at + DRIFT >= self.learnt {
            // A peer that sent nothing is of a release that takes no requests.
            self.state = State::Settled(now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(ms: u64) -> Time {
        Time::ZERO + Duration::from_millis(100_000 + ms)
    }

    /// The interval in seconds, and whether another trial is due, after a request at 0 ms, these datagrams of
    /// ours, and one of the peer's.
    fn after_trial(sent: &[u64], received: u64, missed: u64) -> (u64, bool) {
        let mut keepalive = Keepalive::default();
        keepalive.start_trial(Duration::ZERO);
        [0].iter().chain(sent).for_each(|ms| keepalive.record_sent(at(*ms)));
        keepalive.record_received(at(received), missed);
        (keepalive.interval().as_secs(), keepalive.trial_due().is_some())
    }

    #[test]
    fn only_pings_that_were_sent_and_vanished_shorten_the_interval() {
        assert_eq!(after_trial(&[], 20_000, 5), (20, false));
        assert_eq!(after_trial(&[21_000], 21_050, 2), (20, false));
        assert_eq!(after_trial(&[21_000, 21_100], 21_500, 3), (10, true));
    }

    #[test]
    fn an_outage_a_suspend_or_other_traffic_voids_a_trial() {
        assert_eq!(after_trial(&[21_000, 22_000, 23_100], 23_150, 9), (20, true));
        assert_eq!(after_trial(&[60_000], 60_050, 9), (20, true));
        assert_eq!(after_trial(&[1000], 1050, 9), (20, true));
    }

    #[test]
    fn without_a_trial_lost_answers_to_retries_prove_nothing() {
        assert_eq!(after_trial(&[100, 15_000], 15_050, 3), (10, true));
        assert_eq!(after_trial(&[100, 15_000, 15_100, 15_200, 15_300], 15_350, 3), (20, true));
    }

    #[test]
    fn a_shortened_interval_is_doubled_after_an_hour() {
        let mut keepalive =
            Keepalive { learnt: MIN_KEEPALIVE, state: State::Settled(at(0)), ..Keepalive::default() };
        keepalive.record_sent(at(3_600_000));
        assert_eq!((keepalive.interval(), keepalive.trial_due()), (MIN_KEEPALIVE, None));
        keepalive.record_sent(at(3_600_001));
        assert!(keepalive.interval() == MIN_KEEPALIVE * 2 && keepalive.trial_due().is_some());
    }
}
