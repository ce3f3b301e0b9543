//! What the five published controllers share: a window, the pace that follows from it, and a timeout.

use std::time::Duration;

use super::aimd::Aimd;
use super::reno::{self, Reno};
use super::timer::Timer;
use super::tokens::{self, Tokens};
use super::vegas::Vegas;
use super::window::{LEAST, Window};
use super::{AckEvent, DATAGRAM};
use crate::session::delay::{DelayEstimator, MAX_ACK_DELAY};
use crate::tuning::Congestion;
use crate::{Rate, Time};

/// Acks clock the datagrams out, as in the papers. But a tunnel is often idle with its window open, and
/// that must not leave in one burst. These are Linux's gains, which let a sender keep up with its acks.
const SLOW_START_GAIN: f64 = 2.0;
const AVOIDANCE_GAIN: f64 = 1.2;

/// The timeout in round trips. This is Ryu's figure; Kim (γ) and Urbina give none.
const RTO_ROUNDS: u32 = 3;

enum Rule {
    Tokens(Tokens),
    Vegas(Vegas),
    Reno(Reno),
    Timer(Timer),
    Aimd(Aimd),
}

pub(crate) struct Published {
    rule: Rule,
    window: Window,
    rtt: Duration,
    rto: Duration,
    /// When the last ack came, unless a timeout has been acted on since.
    acked_at: Option<Time>,
    lost_any: bool,
}

impl Published {
    /// `None` for the default controller.
    pub(crate) fn new(kind: Congestion, now: Time, delay: &DelayEstimator) -> Option<Published> {
        let (rule, window) = match kind {
            Congestion::Model => return None,
            Congestion::Tokens => (Rule::Tokens(Tokens::default()), Window::new(tokens::INITIAL)),
            Congestion::Vegas => (Rule::Vegas(Vegas::default()), Window::new(LEAST)),
            Congestion::Reno => (Rule::Reno(Reno::default()), Window::new(LEAST)),
            Congestion::Timer => (Rule::Timer(Timer::default()), Window::new(LEAST)),
            Congestion::Aimd => (Rule::Aimd(Aimd::new(now)), Window::settled(tokens::INITIAL)),
        };
        let rto = rule.rto(delay);
        Some(Published { rule, window, rtt: delay.rtt(), rto, acked_at: Some(now), lost_any: false })
    }

    pub(crate) fn kind(&self) -> Congestion {
        match self.rule {
            Rule::Tokens(_) => Congestion::Tokens,
            Rule::Vegas(_) => Congestion::Vegas,
            Rule::Reno(_) => Congestion::Reno,
            Rule::Timer(_) => Congestion::Timer,
            Rule::Aimd(_) => Congestion::Aimd,
        }
    }

    pub(crate) fn state_name(&self) -> &'static str {
        if self.window.in_slow_start() { "slow_start" } else { "avoidance" }
    }

    pub(crate) fn handle_ack(&mut self, event: &AckEvent, delay: &DelayEstimator) {
        let window = &mut self.window;
        let flew = event.in_flight + event.arrived_bytes as usize + event.lost as usize * DATAGRAM;
        window.set_in_use(flew * 2 >= window.bytes());
        match &mut self.rule {
            Rule::Tokens(tokens) => tokens.handle_ack(event, window),
            Rule::Vegas(vegas) => vegas.handle_ack(event, window),
            Rule::Reno(reno) => reno.handle_ack(event, window),
            Rule::Timer(timer) => timer.handle_ack(event, window),
            Rule::Aimd(aimd) => aimd.handle_ack(event, window),
        }
        self.rtt = delay.rtt();
        self.rto = self.rule.rto(delay);
        self.acked_at = event.sample.map(|_| event.now).or(self.acked_at);
        self.lost_any |= event.lost > 0;
    }

    pub(crate) fn handle_unmasked_loss(&mut self, now: Time, cut_at: Time) {
        if let Rule::Reno(reno) = &mut self.rule {
            reno.handle_unmasked_loss(now, cut_at, &mut self.window);
        }
    }

    pub(crate) fn poll_timeout(&self, unanswered: Option<Time>) -> Option<Time> {
        match &self.rule {
            Rule::Timer(timer) => timer.due(unanswered?, &self.window),
            _ => Some(unanswered?.max(self.acked_at?) + self.rto),
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, unanswered: Option<Time>) {
        if self.poll_timeout(unanswered).is_none_or(|due| due > now) {
            return;
        }
        self.acked_at = None;
        match &mut self.rule {
            Rule::Tokens(tokens) => tokens.handle_timeout(now, &mut self.window),
            Rule::Vegas(vegas) => vegas.handle_timeout(now, &mut self.window),
            Rule::Reno(reno) => reno.handle_timeout(now, &mut self.window),
            Rule::Timer(timer) => timer.handle_timeout(now, &mut self.window),
            Rule::Aimd(aimd) => aimd.fail(now, &mut self.window),
        }
    }

    /// Bytes that may be under way.
    pub(crate) fn window(&self) -> usize {
        self.window.bytes()
    }

    pub(crate) fn capacity(&self) -> Rate {
        Rate::of(self.window.bytes() as f64, self.rtt)
    }

    pub(crate) fn pacing_rate(&self) -> Rate {
        self.capacity() * if self.window.in_slow_start() { SLOW_START_GAIN } else { AVOIDANCE_GAIN }
    }

    /// Padding measures a path for as long as this holds, and some rules stay in slow start through
    /// any number of losses.
    pub(crate) fn is_starting(&self) -> bool {
        self.window.in_slow_start() && !self.lost_any
    }

    /// The rule's own estimate of the loss, if it keeps one.
    pub(crate) fn loss(&self) -> Option<f64> {
        match &self.rule {
            Rule::Tokens(tokens) => Some(tokens.p()),
            _ => None,
        }
    }
}

impl Rule {
    fn rto(&self, delay: &DelayEstimator) -> Duration {
        match self {
            Rule::Reno(_) => delay.timeout().max(reno::MIN_RTO),
            _ => delay.rtt() * RTO_ROUNDS + MAX_ACK_DELAY,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::window::ack;
    use super::*;

    fn at(ms: u64) -> Time {
        Time::ZERO + Duration::from_millis(ms)
    }

    /// After an ack of ten datagrams at 100 ms, on a path of 50 ms.
    fn running(kind: Congestion) -> Published {
        let mut delay = DelayEstimator::default();
        delay.sample_rtt(Time::ZERO, Duration::from_millis(50));
        let mut published = Published::new(kind, Time::ZERO, &delay).unwrap();
        published.handle_ack(&ack(100, 50, 10, 0), &delay);
        published
    }

    #[test]
    fn the_timeout_runs_from_the_last_ack_and_fires_once() {
        let mut tokens = running(Congestion::Tokens);
        assert_eq!(tokens.poll_timeout(None), None);
        assert_eq!(tokens.poll_timeout(Some(at(60))), Some(at(250) + MAX_ACK_DELAY));
        tokens.handle_timeout(at(250), Some(at(60)));
        assert_eq!(tokens.window.cwnd(), 20.0);
        tokens.handle_timeout(at(300), Some(at(60)));
        assert_eq!((tokens.window.cwnd(), tokens.poll_timeout(Some(at(60)))), (10.0, None));
    }

    #[test]
    fn reno_waits_a_second_at_least() {
        assert_eq!(running(Congestion::Reno).poll_timeout(Some(at(60))), Some(at(1100)));
    }

    #[test]
    fn the_capacity_is_a_window_each_round_trip() {
        let tokens = running(Congestion::Tokens);
        assert_eq!((tokens.capacity().mbit(), tokens.pacing_rate().mbit()), (4.8, 9.6));
    }
}
