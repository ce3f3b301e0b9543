//! Lays sealed datagrams back to back in the caller's buffer.

use super::path::{Cargo, Path};
use super::wire::{Frame, SYMBOL_HEADER, Writer};
use crate::crypto::{HEADER, Sealer, TAG};
use crate::{MAX_BATCH, MAX_DATAGRAM, Priority, Route, Time, Transmit};

/// What a datagram adds to a segment.
pub(crate) const SYMBOL_OVERHEAD: usize = HEADER + SYMBOL_HEADER + TAG;

/// The most datagrams that Linux takes in one UDP GSO write.
const MAX_DATAGRAMS: usize = 64;

/// Datagrams for one route and of one size, but for the last, which may be shorter.
pub(crate) struct Batch<'a> {
    pub now: Time,
    pub priority: Priority,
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

    /// Seals the `frames` bytes just written. `cargo` is `None` if they ask for no ack.
    pub(crate) fn seal(&mut self, path: &mut Path, frames: usize, cargo: Option<Cargo>) {
        let (len, number) = (HEADER + frames + TAG, path.flight.take_number());
        self.sealer.seal(path.id, number, &mut self.buffer[self.len..self.len + len]);
        path.record(self.now, number, len, cargo, self.priority);
        self.stride = self.stride.max(len);
        self.len += len;
        self.count += 1;
    }

    /// Adds a datagram of `len` bytes that only asks for an ack.
    pub(crate) fn pad(&mut self, path: &mut Path, len: usize, cargo: Cargo) {
        let mut out = self.frames(len);
        Frame::Probe.write(&mut out);
        out.reserve(out.room()).fill(0);
        let written = out.written();
        self.seal(path, written, Some(cargo));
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
