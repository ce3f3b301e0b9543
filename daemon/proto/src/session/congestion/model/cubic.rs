//! Cubic (RFC 9438), for holding our share of a queue that a loss-based flow keeps full.

use std::time::Duration;

use super::params::*;
use crate::Time;
use crate::cubic::Curve;
use crate::session::congestion::{AckEvent, DATAGRAM};

#[derive(Clone, Copy, Debug)]
pub(super) struct Cubic {
    /// In datagrams.
    curve: Curve,
    backed_off_at: Time,
    round_start: Time,
    lost_in_round: u32,
}

impl Cubic {
    pub(super) fn new(now: Time, bytes: f64) -> Cubic {
        Cubic::along(now, Curve::level(now, bytes / DATAGRAM as f64))
    }

    fn along(now: Time, curve: Curve) -> Cubic {
        Cubic { curve, backed_off_at: now, round_start: now, lost_in_round: 0 }
    }

    /// In bytes.
    pub(super) fn window(&self) -> usize {
        (self.curve.cwnd() * DATAGRAM as f64) as usize
    }

    pub(super) fn backed_off_at(&self) -> Time {
        self.backed_off_at
    }

    /// Only loss beyond the `random` share counts as congestion.
    pub(super) fn handle_ack(&mut self, ack: &AckEvent, rtt: Duration, random: f64, app_limited: bool) {
        let now = ack.now;
        if now - self.round_start > rtt {
            self.round_start = now;
            self.lost_in_round = 0;
        }
        self.lost_in_round += ack.lost;
        let expected = self.curve.cwnd() * random;
        let congested = f64::from(self.lost_in_round) > expected + CUBIC_LOSS_DEVIATIONS * expected.sqrt();
        let acked = ack.arrived_bytes as f64 / DATAGRAM as f64;
        if congested && ack.newest_lost > Some(self.backed_off_at) {
            *self = Cubic::along(now, Curve::backed_off(now, self.curve.cwnd(), CUBIC_BETA));
        } else if !app_limited {
            self.curve.grow(now, rtt, acked, CUBIC_ALPHA);
        }
    }
}
