//! The congestion window for what lies beyond the tunnel.
//!
//! The tunnel paces its packets and loses none, and the far host's window starts small. So there is no limit
//! until a loss or a mark shows a bottleneck further on. From then on this is Cubic.

use std::time::Duration;

use crate::Time;
use crate::cubic::Curve;

/// The backoff. RFC 9438 has 0.7, but these packets are paced, and meet fewer of a full queue's drops than a rival's.
const BETA: f64 = 0.65;
/// Reno's growth in a round trip, as in the RFC.
const ALPHA: f64 = 0.53;

#[derive(Default)]
pub(super) struct Congestion(Option<Limit>);

struct Limit {
    curve: Curve,
    /// The window in bytes while it is below the curve: in recovery, and in slow start.
    ramp: Option<u64>,
}

impl Congestion {
    /// In bytes.
    pub(super) fn window(&self, mss: u64) -> u64 {
        self.0.as_ref().map_or(u64::MAX, |limit| limit.ramp.unwrap_or(u64::MAX).min(limit.on_curve(mss)))
    }

    /// For a loss or a mark, with `flight` bytes unacknowledged.
    pub(super) fn back_off(&mut self, now: Time, flight: u64, mss: u64) {
        let flight = flight as f64 / mss as f64;
        let curve = match &self.0 {
            Some(Limit { curve, .. }) => curve.next(now, curve.cwnd().min(flight), BETA),
            None => Curve::backed_off(now, flight, BETA),
        };
        self.0 = Some(Limit { curve, ramp: None });
    }

    /// Holds the window down to `bytes`, from where it grows by slow start.
    pub(super) fn restrict(&mut self, bytes: u64) {
        if let Some(limit) = &mut self.0 {
            limit.ramp = Some(bytes);
        }
    }

    /// For `acked` bytes, of a window that was full.
    pub(super) fn grow(&mut self, now: Time, rtt: Duration, acked: u64, mss: u64) {
        let Some(limit) = &mut self.0 else { return };
        match limit.ramp {
            Some(ramp) => limit.ramp = Some(ramp + acked).filter(|ramp| *ramp < limit.on_curve(mss)),
            None => limit.curve.grow(now, rtt, acked as f64 / mss as f64, ALPHA),
        }
    }
}

impl Limit {
    fn on_curve(&self, mss: u64) -> u64 {
        self.curve.cwnd() as u64 * mss
    }
}
