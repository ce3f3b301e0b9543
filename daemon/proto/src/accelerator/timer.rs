//! The round trip to the far host, and the retransmission timer that follows from it (RFC 6298).

use std::time::Duration;

use crate::Time;

/// Beyond the round trip: a receiver may delay its ack for this long.
const MIN_MARGIN: Duration = Duration::from_millis(200);

/// The backoff stops here, so that a transfer goes on soon after an outage of any length.
const MAX_TIMEOUT: Duration = Duration::from_secs(10);

/// How long the far host may be silent: as long as Linux retransmits.
const GIVE_UP_AFTER: Duration = Duration::from_secs(15 * 60);

pub(super) struct Timer {
    srtt: Duration,
    variation: Duration,
    /// The end of the one segment that is being timed, and when it left.
    sample: Option<(u64, Time)>,
    running: Option<Running>,
    /// Expiries since the last progress.
    expiries: u32,
    /// How long the timer has run without an answer. A suspend of this host counts as one timeout.
    silence: Duration,
}

#[derive(Clone, Copy)]
struct Running {
    since: Time,
    checked_at: Time,
    due: Time,
}

impl Timer {
    pub(super) fn new(rtt: Duration) -> Timer {
        Timer {
            srtt: rtt,
            variation: rtt / 2,
            sample: None,
            running: None,
            expiries: 0,
            silence: Duration::ZERO,
        }
    }

    pub(super) fn srtt(&self) -> Duration {
        self.srtt
    }

    pub(super) fn due(&self) -> Option<Time> {
        self.running.map(|running| running.due)
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.silence >= GIVE_UP_AFTER
    }

    /// Data up to `end` leaves for the first time.
    pub(super) fn time(&mut self, now: Time, end: u64) {
        self.sample.get_or_insert((end, now));
    }

    /// After a retransmission an ack is ambiguous.
    pub(super) fn discard_sample(&mut self) {
        self.sample = None;
    }

    /// Leaves a running timer as it is.
    pub(super) fn start(&mut self, now: Time) {
        if self.running.is_none() {
            self.running = Some(Running { since: now, checked_at: now, due: now + self.timeout() });
        }
    }

    /// The far host has acknowledged more, up to `acked`. The timer stops.
    pub(super) fn handle_progress(&mut self, now: Time, acked: u64) {
        if let Some((_, sent_at)) = self.sample.take_if(|(end, _)| *end <= acked) {
            let rtt = (now - sent_at).min(MAX_TIMEOUT);
            self.variation = (self.variation * 3 + self.srtt.abs_diff(rtt)) / 4;
            self.srtt = (self.srtt * 7 + rtt) / 8;
        }
        self.reset();
    }

    pub(super) fn reset(&mut self) {
        self.running = None;
        self.expiries = 0;
        self.forgive_silence();
    }

    pub(super) fn forgive_silence(&mut self) {
        self.silence = Duration::ZERO;
    }

    /// If the timer has expired, stops it and returns how often it has in a row. It waits longer by the `stall`
    /// of the tunnel, whose own repairs are under way, and for as long as the tunnel is down.
    pub(super) fn poll(&mut self, now: Time, stall: Option<Duration>) -> Option<u32> {
        let timeout = self.timeout();
        let running = self.running.as_mut().filter(|running| running.due <= now)?;
        self.silence += (now - running.checked_at).min(MAX_TIMEOUT);
        running.checked_at = now;
        running.due = stall.map_or(now, |stall| now.min(running.since + stall)) + timeout;
        if running.due > now {
            return None;
        }
        self.running = None;
        self.expiries += 1;
        Some(self.expiries)
    }

    fn timeout(&self) -> Duration {
        let base = self.srtt + (self.variation * 4).max(MIN_MARGIN);
        // The first expiry only sends a probe, and so does not double it.
        base.saturating_mul(2u32.saturating_pow(self.expiries.saturating_sub(1))).min(MAX_TIMEOUT)
    }
}
