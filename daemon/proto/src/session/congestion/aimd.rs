//! The controller of `tcp-rlc`: the path controller of Ryu, Bhadra and Shakkottai.
//!
//! A round trip succeeds if as many datagrams arrive, of either priority, as were sent with the high
//! one. Success adds one to the window and failure halves it. There is no slow start.

use super::AckEvent;
use super::window::Window;
use crate::Time;

pub(crate) struct Aimd {
    /// The slot ends when a datagram sent after this is acked.
    slot_start: Time,
    /// Low-priority arrivals less high-priority losses, in this slot.
    balance: i64,
    in_use: bool,
    /// Whether this slot's acks are for datagrams from before the window was halved.
    stale: bool,
}

impl Aimd {
    pub(crate) fn new(now: Time) -> Aimd {
        Aimd { slot_start: now, balance: 0, in_use: false, stale: false }
    }

    pub(crate) fn handle_ack(&mut self, event: &AckEvent, window: &mut Window) {
        self.balance += i64::from(event.low_arrived + event.late) - i64::from(event.lost);
        self.in_use |= window.is_in_use();
        if event.sample.is_none_or(|sample| sample.sent_at < self.slot_start) {
            return;
        }
        if !self.stale && self.balance < 0 {
            return self.fail(event.now, window);
        }
        if !self.stale {
            window.set_in_use(self.in_use);
            window.grow(1.0);
        }
        *self = Aimd::new(event.now);
    }

    pub(crate) fn fail(&mut self, now: Time, window: &mut Window) {
        window.back_off((window.cwnd() / 2.0).ceil());
        *self = Aimd { stale: true, ..Aimd::new(now) };
    }
}

#[cfg(test)]
mod tests {
    use super::super::window::ack;
    use super::*;

    /// The window after each of some slots of 100 ms, given as high-priority losses and low-priority
    /// arrivals. Each slot has two acks.
    fn windows(slots: &[(u32, u32)]) -> Vec<f64> {
        let (mut aimd, mut window) = (Aimd::new(ack(100, 0, 0, 0).now), Window::settled(20.0));
        let after = (2..).zip(slots).map(|(slot, &(lost, low_arrived))| {
            aimd.handle_ack(&ack(slot * 100 - 50, 100, 5, lost), &mut window);
            aimd.handle_ack(&AckEvent { low_arrived, ..ack(slot * 100, 100, 5, 0) }, &mut window);
            window.cwnd()
        });
        after.collect()
    }

    #[test]
    fn a_slot_succeeds_if_low_priority_arrivals_make_up_for_its_losses() {
        assert_eq!(windows(&[(0, 0), (3, 3), (3, 9)]), [21.0, 22.0, 23.0]);
    }

    #[test]
    fn a_slot_that_falls_short_halves_the_window_rounding_up() {
        assert_eq!(windows(&[(0, 9), (3, 2)]), [21.0, 11.0]);
    }

    #[test]
    fn what_was_sent_before_a_halving_is_not_judged_again() {
        assert_eq!(windows(&[(3, 0), (3, 0), (3, 0)]), [10.0, 10.0, 5.0]);
    }
}
