//! The peer's window as a sender knows it, and the persist timer that probes a closed one.

use std::time::Duration;

use ctcp_proto::Time;

use super::rtt::on_tick;
use crate::link::NEVER;

/// The wait between probes doubles this many times.
const MAX_BACKOFF: u32 = 8;

/// In bytes.
pub struct SendWindow {
    acked: u64,
    size: u64,
    probe_at: Time,
    backoff: u32,
}

impl SendWindow {
    pub fn new(size: u64) -> SendWindow {
        SendWindow { acked: 0, size, probe_at: NEVER, backoff: 0 }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn edge(&self) -> u64 {
        self.acked + self.size
    }

    pub fn deadline(&self) -> Time {
        self.probe_at
    }

    /// As in Linux, an acknowledgement of nothing new may widen the window or close it, but not narrow it.
    pub fn update(&mut self, acked: u64, size: u64) {
        if acked > self.acked || acked == self.acked && (size > self.size || size == 0) {
            self.acked = acked;
            self.size = size;
        }
    }

    /// Data waits for the window, and no acknowledgement is on its way to open it.
    pub fn persist(&mut self, now: Time, timeout: Duration) {
        if self.probe_at == NEVER {
            self.probe_at = on_tick(now + timeout * (1 << self.backoff));
        }
    }

    pub fn stop_persisting(&mut self) {
        self.probe_at = NEVER;
        self.backoff = 0;
    }

    /// Whether to send a probe now.
    pub fn poll_probe(&mut self, now: Time) -> bool {
        let due = self.probe_at <= now;
        if due {
            self.probe_at = NEVER;
            self.backoff = (self.backoff + 1).min(MAX_BACKOFF);
        }
        due
    }
}
