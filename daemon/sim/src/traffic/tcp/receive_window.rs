//! The window that a receiver advertises, and the buffer behind it, which grows as Linux's does.

use std::time::Duration;

use ctcp_proto::{Rate, Time};

use crate::link::NEVER;

/// What Linux offers in its SYN.
pub const INITIAL_WINDOW: u16 = 64_240;
/// The default ceiling of `tcp_rmem`, and the least scale that can state it.
const MAX_BUFFER: u64 = 6 << 20;
pub const WINDOW_SCALE: u8 = 7;
/// The buffer holds this many segments beyond two round trips' worth.
const SPARE_SEGMENTS: u64 = 16;
/// The first round trip is expected to bring an initial congestion window.
const FIRST_ROUND_SEGMENTS: u64 = 10;
/// Less free space than the buffer over this is advertised as none, against silly windows.
const SILLY_DIVISOR: u64 = 16;
/// How often a slow application reads.
const READ_INTERVAL: Duration = Duration::from_millis(10);

/// All numbers are bytes, or offsets in the stream.
pub struct ReceiveWindow {
    mss: u64,
    buffer: u64,
    /// Linux's `rcv_ssthresh`: the window opens twice as fast as data arrives, up to the buffer.
    ramp: u64,
    /// The right edge that was advertised, which never moves back.
    edge: u64,
    /// How fast the application reads, if not at once.
    read_rate: Option<Rate>,
    read: u64,
    next_read_at: Time,
    rtt: Option<Duration>,
    /// When this round trip began, and what had been read by then.
    round: (Time, u64),
    /// The most that was read in one round trip.
    best_round: u64,
}

impl ReceiveWindow {
    pub fn new(now: Time, mss: u64, read_rate: Option<Rate>) -> ReceiveWindow {
        ReceiveWindow {
            mss,
            buffer: INITIAL_WINDOW.into(),
            ramp: INITIAL_WINDOW.into(),
            edge: INITIAL_WINDOW.into(),
            read_rate,
            read: 0,
            next_read_at: NEVER,
            rtt: None,
            round: (now, 0),
            best_round: FIRST_ROUND_SEGMENTS * mss,
        }
    }

    /// At its largest from the start, as a QUIC client's flow control is.
    pub fn wide_open(self) -> ReceiveWindow {
        ReceiveWindow { buffer: MAX_BUFFER, ramp: MAX_BUFFER, ..self }
    }

    pub fn edge(&self) -> u64 {
        self.edge
    }

    /// When to call `read`.
    pub fn deadline(&self) -> Time {
        self.next_read_at
    }

    /// `len` bytes arrived, which brought the stream to `next`. The echoed timestamp was `rtt` old.
    pub fn record(&mut self, now: Time, len: u64, next: u64, rtt: Duration) {
        self.rtt = Some(self.rtt.map_or(rtt, |smoothed| (smoothed * 7 + rtt) / 8));
        self.ramp = (self.ramp + 2 * len).min(self.buffer);
        if self.read_rate.is_none() {
            self.read = next;
            self.tune(now);
        } else if self.next_read_at == NEVER {
            self.next_read_at = now + READ_INTERVAL;
        }
    }

    /// Lets a slow application read. Returns whether that at least doubled the window, which the sender
    /// is then told.
    pub fn read(&mut self, now: Time, next: u64) -> bool {
        let Some(rate) = self.read_rate.filter(|_| self.next_read_at <= now) else { return false };
        self.read = (self.read + rate.bytes_in(READ_INTERVAL) as u64).min(next);
        self.next_read_at = if self.read < next { now + READ_INTERVAL } else { NEVER };
        self.tune(now);
        self.free(next) > 2 * self.edge.saturating_sub(next)
    }

    /// The window field of an acknowledgement of `next`.
    pub fn advertise(&mut self, next: u64) -> u16 {
        let promised = self.edge.saturating_sub(next).div_ceil(1 << WINDOW_SCALE);
        let field = (self.free(next) >> WINDOW_SCALE).max(promised);
        self.edge = next + (field << WINDOW_SCALE);
        field as u16
    }

    fn free(&self, next: u64) -> u64 {
        let free = self.buffer.saturating_sub(next - self.read);
        if free < self.mss.max(self.buffer / SILLY_DIVISOR) { 0 } else { free.min(self.ramp) }
    }

    /// Dynamic right-sizing: room for twice what a round trip brought, and more while that is growing.
    fn tune(&mut self, now: Time) {
        if self.rtt.is_none_or(|rtt| now - self.round.0 < rtt) {
            return;
        }
        let copied = self.read - self.round.1;
        if copied > self.best_round {
            let steady = 2 * copied + SPARE_SEGMENTS * self.mss;
            let growth = steady * (copied - self.best_round) / self.best_round;
            self.buffer = (steady + 2 * growth).clamp(self.buffer, MAX_BUFFER);
            self.best_round = copied;
        }
        self.round = (now, self.read);
    }
}
