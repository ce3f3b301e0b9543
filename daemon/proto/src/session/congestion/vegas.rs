//! The controller of `sparse`: Algorithm 2 of Urbina's thesis.
//!
//! It compares each round trip with the smoothed one, not with the least. So it feels a queue that
//! grows suddenly, and not one that stands. Past slow start it ignores loss.

use super::AckEvent;
use super::window::Window;
use crate::Time;

/// The window grows while v_Δ is at most v_α, and shrinks while it is above v_β.
const V_ALPHA: f64 = 0.05;
const V_BETA: f64 = 0.2;

/// The gain φ of the smoothed round trip: five over the thesis's block size.
const PHI: f64 = 5.0 / 128.0;

#[derive(Default)]
pub(crate) struct Vegas {
    /// In seconds.
    srtt: Option<f64>,
    timed_out_at: Option<Time>,
}

impl Vegas {
    pub(crate) fn handle_ack(&mut self, event: &AckEvent, window: &mut Window) {
        let increment = event.sample.map_or(0.0, |sample| {
            let rtt = sample.rtt.as_secs_f64();
            let srtt = self.srtt.get_or_insert(rtt);
            *srtt = rtt + (*srtt - rtt) * (1.0 - PHI).powf(event.arrived.into());
            increment(1.0 - *srtt / rtt)
        });
        if !window.in_slow_start() {
            let step = increment * event.acked() / window.cwnd();
            if step < 0.0 { window.back_off(window.cwnd() + step) } else { window.grow(step) }
        } else if event.newest_lost > self.timed_out_at {
            // Slow start is Reno's, and ends as Reno's does.
            window.back_off(window.cwnd() / 2.0);
        } else {
            window.open(event.acked());
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, window: &mut Window) {
        self.timed_out_at = Some(now);
        window.collapse();
    }
}

fn increment(v_delta: f64) -> f64 {
    match v_delta {
        ..=V_ALPHA => 1.0,
        ..=V_BETA => 0.0,
        _ => -1.0,
    }
}

#[cfg(test)]
mod tests {
    use super::super::window::ack;
    use super::*;

    fn after(ack: AckEvent, mut window: Window) -> (Vegas, Window) {
        let mut vegas = Vegas { srtt: Some(0.1), timed_out_at: None };
        vegas.handle_ack(&ack, &mut window);
        (vegas, window)
    }

    #[test]
    fn the_window_grows_holds_or_shrinks_on_either_side_of_each_threshold() {
        // With srtt at 100 ms, v_Δ = (1 − φ)(1 − 100/rtt): 0.046, 0.054, 0.198 and 0.204.
        for (rtt_ms, cwnd) in [(105, 20.05), (106, 20.0), (126, 20.0), (127, 19.95)] {
            assert_eq!(after(ack(500, rtt_ms, 1, 0), Window::settled(20.0)).1.cwnd(), cwnd, "{rtt_ms} ms");
        }
    }

    #[test]
    fn each_datagram_moves_the_smoothed_round_trip_by_phi() {
        // 100 + 128 × 5/128, and then 105 + 123 × 5/128.
        for (arrived, srtt) in [(1, 0.105), (2, 0.1098046875)] {
            let (vegas, _) = after(ack(500, 228, arrived, 0), Window::settled(20.0));
            assert!((vegas.srtt.unwrap() - srtt).abs() < 1e-12);
        }
    }

    #[test]
    fn a_loss_ends_slow_start_and_is_ignored_after_it() {
        assert_eq!(after(ack(500, 100, 1, 3), Window::new(20.0)).1.cwnd(), 10.0);
        assert_eq!(after(ack(500, 100, 1, 3), Window::settled(20.0)).1.cwnd(), 20.05);
    }

    #[test]
    fn slow_start_after_a_timeout_outlasts_the_losses_that_caused_it() {
        let (mut vegas, mut window) = (Vegas::default(), Window::settled(20.0));
        vegas.handle_timeout(ack(450, 0, 0, 0).now, &mut window);
        vegas.handle_ack(&ack(500, 100, 1, 19), &mut window);
        assert_eq!((window.cwnd(), window.ssthresh()), (3.0, 10.0));
    }
}
