//! The controller of `fectcp`: equations 3 and 4 of Botos and Polgar.
//!
//! Each datagram has a timer a little longer than a round trip, which the ack of any later one
//! cancels. Lone losses so go unnoticed, and only a run of them or a jump in delay halves the window.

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

/// Times are in seconds.
#[derive(Default)]
pub(crate) struct Timer {
    samples: f64,
    mean: f64,
    variance: f64,
    srtt: Option<f64>,
    fired_at: Time,
}

impl Timer {
    pub(crate) fn handle_ack(&mut self, event: &AckEvent, window: &mut Window) {
        // The timer must allow for the datagram that waited longest for this ack.
        if let Some(oldest) = event.oldest {
            self.sample((event.now - oldest).as_secs_f64());
        }
        window.open(event.acked());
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
        Some(unanswered.max(self.fired_at) + self.duration().filter(|_| window.cwnd() > LEAST)?)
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
    fn each_expiry_halves_the_window_until_there_is_nothing_to_halve() {
        let (mut timer, mut window) = (Timer::default(), Window::new(20.0));
        timer.handle_ack(&ack(500, 100, 1, 0), &mut window);
        let unanswered = ack(410, 0, 0, 0).now;
        let expiries = std::iter::from_fn(|| {
            let due = timer.due(unanswered, &window)?;
            timer.handle_timeout(due, &mut window);
            Some(((due - unanswered).as_millis(), window.cwnd(), window.ssthresh))
        });
        assert_eq!(expiries.collect::<Vec<_>>(), [(130, 10.0, 10.0), (260, 5.0, 5.0), (390, 2.0, 2.0)]);
    }
}
