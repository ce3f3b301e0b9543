//! Lays sealed datagrams back to back in the caller's buffer.

use crate::crypto::{HEADER, Sealer, TAG};
use crate::session::paths::{Path, SentFrame};
use crate::session::wire::{Frame, Writer};
use crate::{MAX_BATCH, MAX_DATAGRAM, Priority, Route, Time, Transmit};

/// The most datagrams that Linux takes in one UDP GSO write.
const MAX_DATAGRAMS: usize = 64;

/// Datagrams for one route and of one size, but for the last, which may be shorter.
pub(crate) struct Batch<'a> {
    now: Time,
    priority: Priority,
    sealer: &'a Sealer,
    buffer: &'a mut [u8],
    len: usize,
    stride: usize,
    count: usize,
}

impl<'a> Batch<'a> {
    pub(crate) fn new(now: Time, sealer: &'a Sealer, buffer: &'a mut [u8]) -> Self {
        Batch { now, priority: Priority::Normal, sealer, buffer, len: 0, stride: 0, count: 0 }
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn priority(&self) -> Priority {
        self.priority
    }

    pub(crate) fn set_priority(&mut self, priority: Priority) {
        self.priority = priority;
    }

    pub(crate) fn bytes(&self) -> usize {
        self.len
    }

    /// Whether a datagram of `len` bytes can be added.
    pub(crate) fn fits(&self, len: usize) -> bool {
        self.count == 0
            || len <= self.stride
                && self.len == self.count * self.stride
                && self.count < MAX_DATAGRAMS
                && self.len + MAX_DATAGRAM <= MAX_BATCH
    }

    /// Where to write the frames of the next datagram, which is to be at most `len` bytes in all.
    pub(crate) fn frames(&mut self, len: usize) -> Writer<'_> {
        Writer::new(&mut self.buffer[self.len + HEADER..self.len + len - TAG])
    }

    /// Seals the `frames` bytes just written. `sent` is `None` if they ask for no ack.
    pub(crate) fn seal(&mut self, path: &mut Path, frames: usize, sent: Option<SentFrame>) {
        let len = HEADER + frames + TAG;
        let number = path.record_sent(self.now, len, sent, self.priority);
        self.sealer.seal(path.id(), number, &mut self.buffer[self.len..self.len + len]);
        self.stride = self.stride.max(len);
        self.len += len;
        self.count += 1;
    }

    /// Adds a datagram that holds one frame.
    pub(crate) fn add(&mut self, path: &mut Path, frame: &Frame, sent: Option<SentFrame>) {
        let mut out = self.frames(path.max_datagram());
        frame.write(&mut out);
        let written = out.written();
        self.seal(path, written, sent);
    }

    /// Adds a datagram of `len` bytes that only asks for an ack.
    pub(crate) fn pad(&mut self, path: &mut Path, len: usize, sent: SentFrame) {
        let mut out = self.frames(len);
        Frame::Probe.write(&mut out);
        out.reserve(out.room()).fill(0);
        let written = out.written();
        self.seal(path, written, Some(sent));
    }

    pub(crate) fn finish(&self, route: Route) -> Option<Transmit> {
        (self.count > 0).then_some(Transmit {
            route,
            len: self.len,
            stride: self.stride,
            priority: self.priority,
        })
    }
}
