//! Cubic (RFC 9438), for holding our share of a queue that a loss-based flow keeps full.

use std::time::Duration;

use super::params::*;
use crate::Time;
use crate::session::congestion::{AckEvent, DATAGRAM};

/// Windows are in datagrams, and have the RFC's names.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cubic {
    cwnd: f64,
    /// What Reno would have, which Cubic never falls below.
    w_est: f64,
    /// The window before the last backoff, and when the curve comes back to it.
    w_max: f64,
    plateau_at: Time,
    backed_off_at: Time,
    round_start: Time,
    lost_in_round: u32,
}

impl Cubic {
    pub(super) fn new(now: Time, bytes: f64) -> Cubic {
        let cwnd = bytes / DATAGRAM as f64;
        Cubic::between(now, cwnd, cwnd)
    }

    /// A curve that starts at `cwnd`, and levels off at `w_max`.
    fn between(now: Time, cwnd: f64, w_max: f64) -> Cubic {
        let plateau_at = now + Duration::from_secs_f64(((w_max - cwnd).max(0.0) / CUBIC_C).cbrt());
        Cubic { cwnd, w_est: cwnd, w_max, plateau_at, backed_off_at: now, round_start: now, lost_in_round: 0 }
    }

    /// In bytes.
    pub(super) fn window(&self) -> usize {
        (self.cwnd * DATAGRAM as f64) as usize
    }

    /// Only loss beyond the `random` share counts as congestion.
    pub(super) fn handle_ack(&mut self, ack: &AckEvent, rtt: Duration, random: f64, app_limited: bool) {
        let now = ack.now;
        if now - self.round_start > rtt {
            self.round_start = now;
            self.lost_in_round = 0;
        }
        self.lost_in_round += ack.lost;
        let expected = self.cwnd * random;
        let congested = f64::from(self.lost_in_round) > expected + CUBIC_LOSS_DEVIATIONS * expected.sqrt();
        let acked = ack.arrived_bytes as f64 / DATAGRAM as f64;
        if congested && ack.newest_lost > Some(self.backed_off_at) {
            *self = Cubic::between(now, (self.cwnd * CUBIC_BETA).max(CUBIC_MIN_WINDOW), self.cwnd);
        } else if !app_limited {
            let past_plateau = (now + rtt).as_secs_f64() - self.plateau_at.as_secs_f64();
            let curve = self.w_max + CUBIC_C * past_plateau.powi(3);
            self.w_est += CUBIC_ALPHA * acked / self.cwnd;
            let step = (curve - self.cwnd).clamp(0.0, self.cwnd * CUBIC_MAX_GROWTH) * acked / self.cwnd;
            self.cwnd = (self.cwnd + step).max(self.w_est);
        }
    }
}
