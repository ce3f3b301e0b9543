//! One linear equation over the segments.

use std::ops::Range;

use crate::coding::buffer::Buffer;
use crate::coding::coefficients::coefficients;
use crate::coding::kernel::Term;
use crate::coding::{Kernel, MAX_SPAN};

pub(crate) struct Row {
    pub columns: Box<Columns>,
    /// What the segments, each times its coefficient, add up to. None of them is longer than this.
    pub payload: Buffer,
}

/// The coefficients of a row, that of segment `n` at index `n % MAX_SPAN`. No row is wider than that, so
/// two rows with the same first segment line up, and are added without shifting either.
#[repr(C, align(64))]
pub(crate) struct Columns {
    ring: [u8; MAX_SPAN],
    /// No undecoded segment from here on has a coefficient.
    pub unknown_end: u64,
    /// No segment at all from here on has a coefficient.
    pub end: u64,
}

impl Default for Columns {
    fn default() -> Self {
        Self { ring: [0; MAX_SPAN], unknown_end: 0, end: 0 }
    }
}

impl Columns {
    pub(crate) fn set_to_repair(&mut self, range: Range<u64>, seed: u16) {
        let in_order = coefficients(seed, (range.end - range.start) as usize);
        let (wrapped, straight) = self.ring.split_at_mut(index(range.start));
        let (head, tail) = in_order.split_at(straight.len());
        straight.copy_from_slice(head);
        wrapped.copy_from_slice(tail);
        (self.unknown_end, self.end) = (range.end, range.end);
    }

    pub(crate) fn get(&self, number: u64) -> u8 {
        self.ring[index(number)]
    }

    /// Returns a coefficient and leaves zero in its place.
    pub(crate) fn take(&mut self, number: u64) -> u8 {
        std::mem::take(&mut self.ring[index(number)])
    }

    /// Adds a multiple of a row that has the same first segment.
    pub(crate) fn add(&mut self, kernel: Kernel, coefficient: u8, other: &Self) {
        kernel.add(self.ring.as_chunks_mut().0, &[Term { coefficient, lines: other.ring.as_chunks().0 }]);
        self.unknown_end = self.unknown_end.max(other.unknown_end);
        self.end = self.end.max(other.end);
    }
}

fn index(number: u64) -> usize {
    (number % MAX_SPAN as u64) as usize
}
