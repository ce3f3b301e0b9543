//! The congestion window that the published controllers steer, each by its own rule.

use super::{AckEvent, DATAGRAM};

/// With a window of one, every lost datagram or ack would be a silence.
pub(crate) const LEAST: f64 = 2.0;

/// Half of what a path can track.
const MOST: f64 = 65_536.0;

/// Counted in full datagrams, as the papers count packets of one size.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Window {
    cwnd: f64,
    ssthresh: f64,
    /// Whether it is what holds the sender back. The papers' senders always have a file to send. A
    /// tunnel often has less, and a window that grew meanwhile would say nothing about the path.
    in_use: bool,
}

impl Window {
    /// In slow start.
    pub(crate) fn new(cwnd: f64) -> Window {
        Window { cwnd, ssthresh: MOST, in_use: true }
    }

    /// In congestion avoidance.
    pub(crate) fn settled(cwnd: f64) -> Window {
        Window { ssthresh: LEAST, ..Window::new(cwnd) }
    }

    pub(crate) fn cwnd(&self) -> f64 {
        self.cwnd
    }

    pub(crate) fn bytes(&self) -> usize {
        (self.cwnd * DATAGRAM as f64) as usize
    }

    pub(crate) fn in_slow_start(&self) -> bool {
        self.cwnd < self.ssthresh
    }

    pub(crate) fn is_in_use(&self) -> bool {
        self.in_use
    }

    pub(crate) fn set_in_use(&mut self, in_use: bool) {
        self.in_use = in_use;
    }

    pub(crate) fn grow(&mut self, by: f64) {
        if self.in_use {
            self.cwnd = (self.cwnd + by).min(MOST);
        }
    }

    /// Opens by one for each datagram acked in slow start, and by one for each window after it.
    pub(crate) fn open(&mut self, acked: f64) {
        let fast = acked.min(self.ssthresh - self.cwnd).max(0.0);
        self.grow(fast);
        self.grow((acked - fast) / self.cwnd);
    }

    /// Shrinks to `cwnd`, and ends slow start.
    pub(crate) fn back_off(&mut self, cwnd: f64) {
        self.cwnd = cwnd.max(LEAST);
        self.ssthresh = self.cwnd;
    }

    /// What Reno does on a timeout: slow start, up to half of the window that failed.
    pub(crate) fn collapse(&mut self) {
        self.ssthresh = (self.cwnd / 2.0).max(LEAST);
        self.cwnd = LEAST;
    }

    #[cfg(test)]
    pub(crate) fn ssthresh(&self) -> f64 {
        self.ssthresh
    }
}

impl AckEvent {
    /// What arrived, in full datagrams.
    pub(super) fn acked(&self) -> f64 {
        self.arrived_bytes as f64 / DATAGRAM as f64
    }
}

/// An ack that comes at `now_ms`, after a round trip of `rtt_ms` for every datagram in it.
#[cfg(test)]
pub(crate) fn ack(now_ms: u64, rtt_ms: u64, arrived: u32, lost: u32) -> AckEvent {
    use std::time::Duration;

    use crate::Time;

    let (now, rtt) = (Time::ZERO + Duration::from_millis(now_ms), Duration::from_millis(rtt_ms));
    AckEvent {
        arrived,
        arrived_bytes: u64::from(arrived) * DATAGRAM as u64,
        lost,
        oldest: Some(now - rtt),
        newest_lost: (lost > 0).then_some(now - rtt),
        sample: Some(super::Sample {
            sent_at: now - rtt,
            sent_total: 0,
            ack_latency: rtt,
            one_way: rtt / 2,
            rtt,
            size: 1500,
        }),
        ..AckEvent::new(now, false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ack_that_crosses_the_threshold_counts_partly_for_each_phase() {
        let mut window = Window { ssthresh: 10.0, ..Window::new(8.0) };
        window.open(7.0);
        assert_eq!(window.cwnd(), 10.5);
    }

    #[test]
    fn a_window_that_is_not_in_use_does_not_grow() {
        let mut window = Window { in_use: false, ..Window::new(8.0) };
        window.open(7.0);
        assert_eq!(window.cwnd(), 8.0);
    }
}
