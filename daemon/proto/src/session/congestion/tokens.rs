//! The controller of `ctcp`: Algorithms 1 and 2 of Kim et al.
//!
//! A loss multiplies the tokens by RTTmin/RTT, which just empties the queue. With no queue that
//! costs nothing, so random loss does not keep the link from filling.

use std::time::Duration;

use super::AckEvent;
use super::window::Window;
use crate::Time;

/// The paper leaves the initial tokens open. This is TCP's initial window (RFC 6928).
pub(crate) const INITIAL: f64 = 10.0;

/// The smoothing factor μ of the loss estimate, also left open: a memory of a few blocks.
const MU: f64 = 0.01;

/// Only datagrams this large are timed. The paper's packets have one size, and the time that a
/// large one takes to send would pass for a queue beside a small one.
const TIMED: u16 = 1200;

/// RTTmin is remembered for at least this long. The paper keeps it for a connection's life, but a
/// tunnel outlives its route.
const RTT_MIN_PERIOD: Duration = Duration::from_secs(4);

/// The least round trip of this period and the one before it.
#[derive(Default)]
struct Least {
    present: Option<Duration>,
    previous: Option<Duration>,
    since: Time,
}

impl Least {
    fn get(&self) -> Option<Duration> {
        self.present.into_iter().chain(self.previous).min()
    }

    fn record(&mut self, rtt: Duration) {
        self.present = Some(self.present.map_or(rtt, |least| least.min(rtt)));
    }

    /// Begins a new period if this one has lasted for `period`.
    fn age(&mut self, now: Time, period: Duration) {
        if now - self.since > period {
            *self = Least { present: None, previous: self.present, since: now };
        }
    }
}

#[derive(Default)]
pub(crate) struct Tokens {
    p: f64,
    /// The paper takes the last packet's. Datagrams here leave in batches and queue behind each other
    /// even on an idle link, so it is the least of the last one or two round trips.
    rtt: Least,
    /// Its periods begin with a backoff, so that each has seen the queue empty.
    rtt_min: Least,
    backed_off_at: Option<Time>,
}

impl Tokens {
    pub(crate) fn p(&self) -> f64 {
        self.p
    }

    pub(crate) fn handle_ack(&mut self, event: &AckEvent, tokens: &mut Window) {
        if let Some(sample) = event.sample.filter(|sample| sample.size >= TIMED) {
            self.rtt.age(event.now, sample.rtt);
            self.rtt.record(sample.rtt);
            self.rtt_min.record(sample.rtt);
        }
        self.estimate(event.arrived, event.lost);
        // An ack that shows a gap earns no token.
        tokens.open((event.acked() - f64::from(event.lost)).max(0.0));
        if event.newest_lost > self.backed_off_at {
            tokens.back_off(self.beta() * tokens.cwnd());
            self.rtt_min.age(event.now, RTT_MIN_PERIOD);
            self.backed_off_at = Some(event.now);
        }
    }

    /// Equation 3.
    fn beta(&self) -> f64 {
        self.rtt_min
            .get()
            .zip(self.rtt.get())
            .map_or(1.0, |(least, rtt)| least.div_duration_f64(rtt).min(1.0))
    }

    /// One update for each arrival, as if it had its own ack, with the losses spread evenly.
    fn estimate(&mut self, arrived: u32, lost: u32) {
        let acks = arrived.max(1);
        let kept = (1.0 - MU).powf(f64::from(lost) / f64::from(acks));
        let arrival = if arrived > 0 { 1.0 - MU } else { 1.0 };
        self.p = (0..acks).fold(self.p, |p, _| p * arrival * kept + (1.0 - kept));
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, tokens: &mut Window) {
        *self = Tokens { backed_off_at: Some(now), ..Tokens::default() };
        *tokens = Window::new(INITIAL);
    }
}

#[cfg(test)]
mod tests {
    use super::super::window::ack;
    use super::*;

    fn after(acks: &[AckEvent], mut tokens: Window) -> (Tokens, Window) {
        let mut rule = Tokens { p: 0.1, ..Tokens::default() };
        rule.rtt_min.record(Duration::from_millis(25));
        acks.iter().for_each(|ack| rule.handle_ack(ack, &mut tokens));
        (rule, tokens)
    }

    #[test]
    fn the_loss_estimate_follows_equations_1_and_2() {
        // 0.1 × 0.99, 0.1 × 0.99² + 0.01, and 0.1 × 0.99⁴ + 1 − 0.99³.
        for (lost, p) in [(0, 0.099), (1, 0.10801), (3, 0.125760601)] {
            let (rule, _) = after(&[ack(100, 25, 1, lost)], Window::settled(50.0));
            assert!((rule.p - p).abs() < 1e-9, "{lost}: {}", rule.p);
        }
    }

    #[test]
    fn the_estimate_does_not_depend_on_how_many_datagrams_share_an_ack() {
        let (sparse, _) = after(&[ack(100, 25, 40, 40)], Window::settled(50.0));
        let (dense, _) = after(&[ack(100, 25, 1, 1); 40], Window::settled(50.0));
        assert!((sparse.p - dense.p).abs() < 1e-9);
    }

    #[test]
    fn an_ack_earns_a_token_in_slow_start_and_a_share_of_one_after_it() {
        assert_eq!(after(&[ack(100, 25, 1, 0)], Window::new(50.0)).1.cwnd(), 51.0);
        assert_eq!(after(&[ack(100, 25, 1, 0)], Window::settled(50.0)).1.cwnd(), 50.02);
    }

    #[test]
    fn a_loss_backs_off_by_rtt_min_over_rtt_and_ends_slow_start() {
        for (rtt_ms, left) in [(25, 100.0), (40, 62.5), (50, 50.0)] {
            let (_, tokens) = after(&[ack(100, rtt_ms, 1, 1)], Window::new(100.0));
            assert_eq!((tokens.cwnd(), tokens.in_slow_start()), (left, false));
        }
    }

    #[test]
    fn a_batch_that_queues_behind_itself_is_no_reason_to_back_off() {
        let (_, tokens) = after(&[ack(100, 25, 0, 0), ack(110, 27, 1, 1)], Window::settled(50.0));
        assert_eq!(tokens.cwnd(), 50.0);
    }

    #[test]
    fn it_backs_off_once_in_a_round_trip() {
        let acks = [ack(100, 50, 1, 1), ack(140, 50, 1, 1), ack(160, 50, 1, 1)];
        assert_eq!(after(&acks[..2], Window::settled(100.0)).1.cwnd(), 50.0);
        assert_eq!(after(&acks, Window::settled(100.0)).1.cwnd(), 25.0);
    }

    #[test]
    fn a_longer_route_is_believed_after_two_periods() {
        let losses = [4001, 8001, 8100].map(|ms| ack(ms, 50, 1, 1));
        assert_eq!(after(&losses[..2], Window::settled(100.0)).0.beta(), 0.5);
        assert_eq!(after(&losses, Window::settled(100.0)).0.beta(), 1.0);
    }

    #[test]
    fn a_queue_that_takes_long_to_overflow_is_not_taken_for_the_route() {
        let mut acks: Vec<_> = (1..60).map(|second| ack(second * 1000, 50, 0, 0)).collect();
        acks.push(ack(60_000, 50, 1, 1));
        assert_eq!(after(&acks, Window::settled(100.0)).1.cwnd(), 50.0);
    }

    #[test]
    fn a_timeout_resets_the_tokens_and_the_estimates() {
        let (mut rule, mut tokens) = after(&[ack(100, 50, 1, 1)], Window::settled(100.0));
        rule.handle_timeout(Time::ZERO, &mut tokens);
        assert_eq!(
            (tokens.cwnd(), tokens.in_slow_start(), rule.p, rule.rtt_min.get()),
            (10.0, true, 0.0, None)
        );
    }
}
