//! The controller of `tcpnc`: TCP Reno, above a coding layer that hides losses from it.
//!
//! Every dof that arrives is acked as a segment "seen". Reno learns of a loss only when the coding
//! window has moved past a segment that is still unseen.

use std::time::Duration;

use super::AckEvent;
use super::window::Window;
use crate::Time;

/// From Table I of Medina Ruiz et al.
pub(crate) const MIN_RTO: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Reno {
    /// When the newest datagram that this path lost was sent.
    newest_lost: Option<Time>,
    reduced_at: Option<Time>,
}

impl Reno {
    pub(crate) fn handle_ack(&mut self, event: &AckEvent, window: &mut Window) {
        self.newest_lost = self.newest_lost.max(event.newest_lost);
        // Recovery lasts until something sent after the reduction is acked.
        if event.sample.is_some_and(|sample| Some(sample.sent_at) >= self.reduced_at) {
            window.open(event.acked());
        }
    }

    /// Halves once for each window, and only on a path that may have lost the segment.
    pub(crate) fn handle_unmasked_loss(&mut self, now: Time, cut_at: Time, window: &mut Window) {
        if Some(cut_at) > self.reduced_at && self.newest_lost >= Some(cut_at) {
            window.back_off(window.cwnd() / 2.0);
            self.reduced_at = Some(now);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, window: &mut Window) {
        window.collapse();
        self.reduced_at = Some(now);
    }
}

#[cfg(test)]
mod tests {
    use super::super::window::ack;
    use super::*;

    fn at(ms: u64) -> Time {
        Time::ZERO + Duration::from_millis(ms)
    }

    #[test]
    fn a_loss_counts_only_once_coding_has_failed_to_mask_it() {
        let (mut reno, mut window) = (Reno::default(), Window::settled(40.0));
        reno.handle_ack(&ack(200, 100, 20, 2), &mut window);
        assert_eq!(window.cwnd(), 40.5);
        reno.handle_unmasked_loss(at(250), at(100), &mut window);
        assert_eq!(window.cwnd(), 20.25);
    }

    #[test]
    fn the_losses_of_one_window_halve_it_once() {
        let (mut reno, mut window) = (Reno::default(), Window::settled(40.0));
        reno.handle_ack(&ack(200, 100, 0, 2), &mut window);
        reno.handle_unmasked_loss(at(250), at(100), &mut window);
        reno.handle_ack(&ack(300, 100, 5, 2), &mut window);
        reno.handle_unmasked_loss(at(350), at(200), &mut window);
        assert_eq!(window.cwnd(), 20.0);
    }

    #[test]
    fn a_path_does_not_pay_for_the_loss_of_another() {
        let (mut reno, mut window) = (Reno::default(), Window::settled(40.0));
        reno.handle_unmasked_loss(at(250), at(100), &mut window);
        assert_eq!(window.cwnd(), 40.0);
    }

    #[test]
    fn a_timeout_starts_slowly_towards_half_the_window() {
        let (mut reno, mut window) = (Reno::default(), Window::settled(40.0));
        reno.handle_timeout(at(1000), &mut window);
        assert_eq!((window.cwnd(), window.ssthresh()), (2.0, 20.0));
    }
}
