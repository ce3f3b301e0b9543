//! Whether a network has singled this flow out, so that a new source port might be faster.
//!
//! From inside the flow, throttling looks like any slow link. So a port is changed only on a sign, and ever
//! more seldom while that does not help.

use std::time::Duration;

use crate::{Rate, Time};

/// The best rate is measured over this long, which evens out a policer's first burst.
const PEAK_SPAN: Duration = Duration::from_secs(2);

/// One sign is a goodput under this share of the best.
const FALLEN: f64 = 0.25;

/// The other is a policer on a flow this old, which may have been throttled while it idled. It counts once.
const OLD_FLOW: Duration = Duration::from_secs(120);

/// A sign must last this long under a backlog: longer than most fades of a radio link.
const LASTING: Duration = Duration::from_secs(10);

/// It is looked for this often, and a gap longer than the second figure is a break in the backlog.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const LONGEST_GAP: Duration = Duration::from_secs(2);

/// The listener repeats its request for this long, and the dialler heeds one in twice that time.
const ASK_FOR: Duration = Duration::from_secs(2);

/// A new port has helped if the rate grows by this factor within this time.
const HELPED: f64 = 2.0;
const HELPED_WITHIN: Duration = Duration::from_secs(8);

/// Otherwise the next waits this long, doubling up to the second figure.
const FIRST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(1800);

#[derive(Clone, Copy, Debug)]
struct Attempt {
    at: Time,
    goodput: Rate,
    /// Before the next.
    pause: Duration,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Throttle {
    port_since: Time,
    peak: Rate,
    /// When the present span began, and the bytes acked in it.
    span: (Time, u64),
    checked_at: Time,
    suspect_since: Option<Time>,
    attempt: Option<Attempt>,
}

impl Throttle {
    pub(super) fn starting_at(now: Time) -> Throttle {
        Throttle { port_since: now, span: (now, 0), ..Throttle::default() }
    }

    /// The flow has a new port, or is about to.
    pub(super) fn restart(&mut self, now: Time) {
        *self = Throttle { attempt: self.attempt, ..Throttle::starting_at(now) };
    }

    pub(super) fn record_acked(&mut self, now: Time, bytes: u64) {
        let (since, acked) = self.span;
        self.span.1 += bytes;
        if now - since < PEAK_SPAN {
            return;
        }
        self.peak = self.peak.max(Rate::of((acked + bytes) as f64, now - since));
        self.span = (now, 0);
        if let Some(attempt) = &mut self.attempt
            && now - attempt.at <= HELPED_WITHIN
            && self.peak > attempt.goodput * HELPED
        {
            attempt.pause = Duration::ZERO;
        }
    }

    pub(super) fn is_check_due(&self, now: Time) -> bool {
        now - self.checked_at >= CHECK_INTERVAL
    }

    /// Call under a backlog. Returns whether to try a new port now.
    pub(super) fn check(&mut self, now: Time, goodput: Rate, policed: bool) -> bool {
        let unbroken = now - std::mem::replace(&mut self.checked_at, now) <= LONGEST_GAP;
        let old = self.attempt.is_none() && now - self.port_since >= OLD_FLOW;
        let suspect = self.has_fallen(goodput) || policed && old;
        self.suspect_since = suspect.then(|| self.suspect_since.filter(|_| unbroken).unwrap_or(now));
        let due = self.suspect_since.is_some_and(|since| now - since >= LASTING)
            && self.attempt.is_none_or(|last| now - last.at >= last.pause);
        if due {
            let pause = self.attempt.map_or(FIRST_PAUSE, |last| last.pause * 2);
            self.attempt = Some(Attempt { at: now, goodput, pause: pause.clamp(FIRST_PAUSE, LONGEST_PAUSE) });
            self.restart(now);
        }
        due
    }

    pub(super) fn has_fallen(&self, goodput: Rate) -> bool {
        goodput < self.peak * FALLEN
    }

    /// Whether a new port has just been asked for, and has yet to come.
    pub(super) fn is_asking(&self, now: Time) -> bool {
        self.attempt.is_some_and(|attempt| attempt.at == self.port_since && now - attempt.at < ASK_FOR)
    }

    /// The peer asks for a new port. Returns whether it gets one.
    pub(super) fn grant(&mut self, now: Time) -> bool {
        let granted = now - self.port_since >= ASK_FOR * 2;
        if granted {
            self.restart(now);
        }
        granted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which new ports are tried in ten minutes of backlog. `mbit` gets the second, and the port's age.
    fn attempts(policed: bool, mbit: impl Fn(u64, u64) -> f64) -> Vec<u64> {
        let (mut throttle, mut attempts) = (Throttle::default(), Vec::new());
        for second in 1..600 {
            let now = Time::ZERO + Duration::from_secs(second);
            let rate = Rate::from_mbit(mbit(second, second - attempts.last().unwrap_or(&0)));
            throttle.record_acked(now, rate.bytes_per_sec() as u64);
            attempts.extend(throttle.check(now, rate, policed).then_some(second));
        }
        attempts
    }

    #[test]
    fn a_slow_link_keeps_its_port_and_a_policed_one_changes_it_once() {
        assert_eq!(attempts(false, |_, _| 1.0), []);
        assert_eq!(attempts(false, |second, _| if second < 20 { 20.0 } else { 5.1 }), []);
        assert_eq!(attempts(true, |_, _| 1.0), [130]);
    }

    #[test]
    fn a_fall_that_a_new_port_does_not_mend_is_tried_once() {
        assert_eq!(attempts(true, |second, _| if second < 20 { 20.0 } else { 4.9 }), [30]);
    }

    #[test]
    fn fades_are_tried_ever_more_seldom_and_short_ones_never() {
        assert_eq!(attempts(false, |second, _| if second % 30 < 20 { 20.0 } else { 1.0 }), []);
        assert_eq!(attempts(false, |second, _| if second % 30 < 5 { 20.0 } else { 1.0 }), [15, 75, 195, 435]);
    }

    #[test]
    fn a_port_is_changed_as_often_as_that_helps() {
        assert_eq!(attempts(true, |_, age| if age < 20 { 20.0 } else { 1.0 })[..4], [30, 60, 90, 120]);
    }

    #[test]
    fn a_repeated_request_gets_one_port() {
        let mut throttle = Throttle::default();
        let granted = [10, 11, 13, 14].map(|second| throttle.grant(Time::ZERO + Duration::from_secs(second)));
        assert_eq!(granted, [true, false, false, true]);
    }
}
