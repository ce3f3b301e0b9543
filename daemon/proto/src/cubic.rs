//! The curve along which Cubic's window grows (RFC 9438).

use std::time::Duration;

use crate::Time;

/// The curve's growth in packets over seconds cubed, as in the RFC.
const C: f64 = 0.4;
/// The window grows by this share in a round trip at most, as in the RFC.
const MAX_GROWTH: f64 = 0.5;
/// The least window after a backoff, as in the RFC.
const MIN_WINDOW: f64 = 2.0;

/// Windows are in packets, and have the RFC's names.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Curve {
    cwnd: f64,
    /// What Reno would have, which Cubic never falls below.
    w_est: f64,
    /// The window before the last backoff, and when the curve comes back to it.
    w_max: f64,
    plateau_at: Time,
}

impl Curve {
    /// Starts at its plateau.
    pub(crate) fn level(now: Time, cwnd: f64) -> Curve {
        Curve { cwnd, w_est: cwnd, w_max: cwnd, plateau_at: now }
    }

    /// Starts at `beta` times `w_max`, and levels off there.
    pub(crate) fn backed_off(now: Time, w_max: f64, beta: f64) -> Curve {
        Curve::toward(now, w_max * beta, w_max)
    }

    /// Follows a backoff from `before`. A flow that did not get back to its plateau has a new rival, and sets the
    /// next one lower to make room: the RFC's fast convergence.
    pub(crate) fn next(&self, now: Time, before: f64, beta: f64) -> Curve {
        let w_max = if before < self.w_max { before * beta.midpoint(1.0) } else { before };
        Curve::toward(now, before * beta, w_max)
    }

    fn toward(now: Time, cwnd: f64, w_max: f64) -> Curve {
        let cwnd = cwnd.max(MIN_WINDOW);
        let plateau_at = now + Duration::from_secs_f64(((w_max - cwnd).max(0.0) / C).cbrt());
        Curve { cwnd, w_est: cwnd, w_max, plateau_at }
    }

    pub(crate) fn cwnd(&self) -> f64 {
        self.cwnd
    }

    /// `alpha` is what Reno would gain in a round trip.
    pub(crate) fn grow(&mut self, now: Time, rtt: Duration, acked: f64, alpha: f64) {
        let past_plateau = (now + rtt).as_secs_f64() - self.plateau_at.as_secs_f64();
        let curve = self.w_max + C * past_plateau.powi(3);
        self.w_est += alpha * acked / self.cwnd;
        let step = (curve - self.cwnd).clamp(0.0, self.cwnd * MAX_GROWTH) * acked / self.cwnd;
        self.cwnd = (self.cwnd + step).max(self.w_est);
    }
}
