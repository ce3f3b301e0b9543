//! The controller of `fectcp`: equations 3 and 4 of Botos and Polgar.
//!
//! Each datagram has a timer a little longer than a round trip, which the ack of any later one
//! cancels. Lone losses so go unnoticed, and only a run of them or a jump in delay halves the window.

use std::collections::VecDeque;
use std::time::Duration;

use super::AckEvent;
use super::window::{LEAST, Window};
use crate::Time;

/// The paper leaves α open. This is TCP's.
const ALPHA: f64 = 0.875;
const BETA: f64 = 0.3;

/// The mean and the deviation are over all samples up to this many, and then forget the oldest: a
/// tunnel outlives its path's round trip, which a file transfer seldom does.
const MEMORY: f64 = 1024.0;

/// The most timer settings that are remembered for the datagrams under way. Later ones share the last.
const MAX_SETTINGS: usize = 1024;

/// Times are in seconds.
#[derive(Default)]
pub(crate) struct Timer {
    samples: f64,
    mean: f64,
    variance: f64,
    srtt: Option<f64>,
    /// A timer keeps the duration that it was started with: each one, with when it came into force.
    settings: VecDeque<(Time, Duration)>,
    fired_at: Time,
    round: Round,
    /// Whether the last round trip lost more than it delivered. A tail-drop queue passes a trickle whose
    /// acks cancel every timer, so in the paper nothing ends the growth but the end of the file.
    flooding: bool,
}

/// It ends when a datagram sent after its start is acked.
#[derive(Default)]
struct Round {
    start: Time,
    arrived: u32,
    lost: u32,
}

impl Timer {
    pub(crate) fn handle_ack(&mut self, event: &AckEvent, window: &mut Window) {
        self.round.arrived += event.arrived;
        self.round.lost += event.lost;
        if let Some(sample) = event.sample {
            self.sample((event.now - sample.sent_at).as_secs_f64());
            self.update_settings(event.now, sample.sent_at);
            if sample.sent_at >= self.round.start {
                self.flooding = self.round.lost > self.round.arrived;
                self.round = Round { start: event.now, ..Round::default() };
            }
        }
        if !self.flooding {
            window.open(event.acked());
        }
    }

    /// The timers of all that was sent up to `acked` are cancelled.
    fn update_settings(&mut self, now: Time, acked: Time) {
        while self.settings.get(1).is_some_and(|(since, _)| *since <= acked) {
            self.settings.pop_front();
        }
        if self.settings.len() < MAX_SETTINGS {
            self.settings.extend(self.duration().map(|duration| (now, duration)));
        }
    }

    fn sample(&mut self, rtt: f64) {
        self.samples = (self.samples + 1.0).min(MEMORY);
        let surprise = rtt - self.mean;
        self.mean += surprise / self.samples;
        self.variance += (surprise * (rtt - self.mean) - self.variance) / self.samples;
        self.srtt = Some(self.srtt.map_or(self.mean, |srtt| ALPHA * srtt + (1.0 - ALPHA) * self.mean));
    }

    fn duration(&self) -> Option<Duration> {
        Some(Duration::from_secs_f64((1.0 + BETA) * (self.srtt? + self.variance.max(0.0).sqrt())))
    }

    /// The timers of one run of losses halve the window once, and again if nothing is heard after that.
    pub(crate) fn due(&self, unanswered: Time, window: &Window) -> Option<Time> {
        let started = unanswered.max(self.fired_at);
        let in_force = self.settings.partition_point(|(since, _)| *since <= started).saturating_sub(1);
        let (_, duration) = self.settings.get(in_force).filter(|_| window.cwnd() > LEAST)?;
        Some(started + *duration)
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, window: &mut Window) {
        window.back_off((window.cwnd() / 2.0).floor());
        self.fired_at = now;
    }
}

#[cfg(test)]
mod tests {
    use super::super::window::ack;
    use super::*;

    #[test]
    fn the_timer_follows_equations_3_and_4() {
        let (mut timer, mut window) = (Timer::default(), Window::settled(20.0));
        timer.handle_ack(&ack(500, 100, 1, 0), &mut window);
        assert_eq!(timer.duration().unwrap().as_micros(), 130_000);
        // The mean is 120 and σ is 20, so sRTT = 87.5 + 15 and ΔT = 1.3 × 122.5.
        timer.handle_ack(&ack(600, 140, 1, 0), &mut window);
        assert!((timer.duration().unwrap().as_secs_f64() - 0.15925).abs() < 1e-8);
    }

    #[test]
    fn a_loss_that_a_later_ack_covers_stays_hidden() {
        let (mut timer, mut window) = (Timer::default(), Window::settled(20.0));
        timer.handle_ack(&ack(500, 100, 10, 5), &mut window);
        assert_eq!(window.cwnd(), 20.5);
    }

    #[test]
    fn the_sample_is_the_round_trip_of_the_datagram_that_is_acked() {
        let (mut timer, mut window) = (Timer::default(), Window::settled(20.0));
        timer.handle_ack(&AckEvent { oldest: Some(Time::ZERO), ..ack(500, 100, 2, 0) }, &mut window);
        assert_eq!(timer.duration().unwrap().as_micros(), 130_000);
    }

    #[test]
    fn a_running_timer_is_not_lengthened_by_later_samples() {
        let (mut timer, mut window) = (Timer::default(), Window::settled(20.0));
        timer.handle_ack(&ack(500, 100, 1, 0), &mut window);
        timer.handle_ack(&ack(600, 140, 1, 0), &mut window);
        let runs_for = |ms| {
            let sent_at = ack(ms, 0, 0, 0).now;
            (timer.due(sent_at, &window).unwrap() - sent_at).as_millis()
        };
        assert_eq!([599, 600].map(runs_for), [130, 159]);
    }

    #[test]
    fn the_window_stops_growing_while_most_of_it_is_lost() {
        let (mut timer, mut window) = (Timer::default(), Window::new(20.0));
        for (ms, lost, cwnd) in [(500, 10, 30.0), (600, 11, 30.0), (700, 9, 40.0)] {
            timer.handle_ack(&ack(ms, 100, 10, lost), &mut window);
            assert_eq!(window.cwnd(), cwnd);
        }
    }

    #[test]
    fn each_expiry_halves_the_window_until_there_is_nothing_to_halve() {
        let (mut timer, mut window) = (Timer::default(), Window::new(20.0));
        timer.handle_ack(&ack(500, 100, 1, 0), &mut window);
        let unanswered = ack(410, 0, 0, 0).now;
        let expiries = std::iter::from_fn(|| {
            let due = timer.due(unanswered, &window)?;
            timer.handle_timeout(due, &mut window);
            Some(((due - unanswered).as_millis(), window.cwnd(), window.ssthresh()))
        });
        assert_eq!(expiries.collect::<Vec<_>>(), [(130, 10.0, 10.0), (260, 5.0, 5.0), (390, 2.0, 2.0)]);
    }
}
