//! Cubic (RFC 9438), for holding our share of a queue that a loss-based flow keeps full.

use std::time::Duration;

use crate::Time;
use crate::session::congestion::{AckEvent, DATAGRAM};

/// The backoff, and Reno's growth in a round trip. The standard has 0.7 and 0.53, but a paced flow meets
/// fewer of a full queue's drops than its bursty rival does, and would take twice the rival's share.
const BETA: f64 = 0.6;
const RENO_GROWTH: f64 = 0.35;

/// The curve's growth, in datagrams over seconds cubed.
const GROWTH: f64 = 0.4;

/// Windows are in datagrams.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cubic {
    window: f64,
    /// What Reno would have, which Cubic never falls below.
    reno: f64,
    /// The window before the last backoff, and when the curve comes back to it.
    peak: f64,
    plateau: Time,
    backed_off_at: Time,
    /// When the present round trip began, and the datagrams lost in it.
    round: (Time, u32),
}

impl Cubic {
    pub(crate) fn new(now: Time, bytes: f64) -> Cubic {
        let window = bytes / DATAGRAM as f64;
        Cubic { window, reno: window, peak: window, plateau: now, backed_off_at: now, round: (now, 0) }
    }

    pub(crate) fn window(&self) -> usize {
        (self.window * DATAGRAM as f64) as usize
    }

    /// Only loss beyond the `random` share counts as congestion.
    pub(crate) fn handle_ack(&mut self, event: &AckEvent, rtt: Duration, random: f64) {
        let now = event.now;
        if now - self.round.0 > rtt {
            self.round = (now, 0);
        }
        self.round.1 += event.lost;
        let (acked, expected) = (event.arrived_bytes as f64 / DATAGRAM as f64, self.window * random);
        if event.newest_lost > Some(self.backed_off_at)
            && f64::from(self.round.1) > expected + 2.5 * expected.sqrt()
        {
            let window = (self.window * BETA).max(2.0);
            let plateau = now + Duration::from_secs_f64(((self.window - window).max(0.0) / GROWTH).cbrt());
            *self = Cubic {
                window,
                reno: window,
                peak: self.window,
                plateau,
                backed_off_at: now,
                round: (now, 0),
            };
        } else if event.in_flight as f64 / DATAGRAM as f64 + acked > self.window * BETA {
            let curve = self.peak + GROWTH * ((now + rtt).as_secs_f64() - self.plateau.as_secs_f64()).powi(3);
            self.reno += RENO_GROWTH * acked / self.window;
            let step = (curve - self.window).clamp(0.0, self.window / 2.0) * acked / self.window;
            self.window = (self.window + step).max(self.reno);
        }
    }
}
