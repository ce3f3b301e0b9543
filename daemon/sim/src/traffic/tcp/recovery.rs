//! One episode of loss recovery: proportional rate reduction (RFC 6937), and the evidence for undoing it.

use crate::traffic::congestion::{Phase, Window};

pub struct Recovery {
    /// `Open` once it is over; reports of duplicates may still undo it then.
    pub phase: Phase,
    /// It ends when all segments below this have arrived.
    pub until: u64,
    pub before: Window,
    delivered: u64,
    sent: u64,
    first_stamp: Option<u32>,
    /// Retransmissions that the receiver has not reported as duplicates.
    useful: u64,
}

impl Recovery {
    pub fn new(phase: Phase, until: u64, before: Window) -> Recovery {
        Recovery { phase, until, before, delivered: 0, sent: 0, first_stamp: None, useful: 0 }
    }

    pub fn record_sent(&mut self, segments: u64) {
        self.sent += segments;
    }

    pub fn record_retransmitted(&mut self, segments: u64, stamp: u32) {
        self.first_stamp.get_or_insert(stamp);
        self.useful += segments;
    }

    /// Whether every retransmission has now turned out to be a duplicate (RFC 3708).
    pub fn all_duplicates(&mut self, segments: u64) -> bool {
        let last = (1..=segments).contains(&self.useful);
        self.useful = self.useful.saturating_sub(segments);
        last
    }

    /// Whether the segment that filled the hole was sent before any retransmission (RFC 3522).
    pub fn is_spurious(&self, echo: u32) -> bool {
        self.first_stamp.is_none_or(|stamp| echo < stamp)
    }

    /// Lowers `cwnd` towards `ssthresh` in step with deliveries. `safe` says that the hole is closing.
    pub fn reduce(&mut self, window: &mut Window, acked: u64, in_flight: u64, safe: bool) {
        self.delivered += acked;
        let allowed = match window.ssthresh.checked_sub(in_flight) {
            None => (window.ssthresh * self.delivered).div_ceil(self.before.cwnd).saturating_sub(self.sent),
            Some(room) => room.min(self.delivered.saturating_sub(self.sent).max(acked) + u64::from(safe)),
        };
        window.cwnd = (in_flight + allowed.max(u64::from(self.sent == 0))).max(1);
    }
}
