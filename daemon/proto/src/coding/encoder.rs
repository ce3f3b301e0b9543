//! The sending half: keeps segments until they are released, and makes symbols of them.

use std::collections::{VecDeque, vec_deque};
use std::ops::Range;

use super::buffer::{Buffer, Storage, write_sum};
use super::coefficients::coefficients;
use super::pool::Pool;
use super::{Kernel, MAX_SEGMENT, MAX_SPAN};

/// Holds the segments `floor()..end()`. Naming any other is the caller's bug, and panics.
#[derive(Default)]
pub struct Encoder {
    kernel: Kernel,
    floor: u64,
    segments: VecDeque<Buffer>,
    pool: Pool<Storage>,
}

impl Encoder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with_kernel(kernel: Kernel) -> Self {
        Self { kernel, ..Self::default() }
    }

    /// An encoder whose first segment has the number `first`.
    pub fn starting_at(first: u64) -> Self {
        Self { floor: first, ..Self::default() }
    }

    /// The lowest segment not yet released.
    pub fn floor(&self) -> u64 {
        self.floor
    }

    /// The number that the next segment will get.
    pub fn end(&self) -> u64 {
        self.floor + self.segments.len() as u64
    }

    /// Appends a segment and returns its number. `fill` writes it in place, over stale bytes, and returns
    /// its length, which is at least one.
    pub fn push(&mut self, fill: impl FnOnce(&mut [u8; MAX_SEGMENT]) -> usize) -> u64 {
        self.segments.push_back(Buffer::filled(&mut self.pool, fill));
        self.end() - 1
    }

    #[inline]
    pub fn segment(&self, number: u64) -> &[u8] {
        self.segments[self.index(number)].bytes()
    }

    /// The length of any symbol over `range`: that of its longest segment.
    #[inline]
    pub fn symbol_len(&self, range: Range<u64>) -> usize {
        if range.end == range.start + 1 {
            return self.segment(range.start).len();
        }
        range.map(|number| self.segment(number).len()).fold(0, usize::max)
    }

    /// Writes the payload of a symbol to the start of `out`, and returns its length.
    #[inline]
    pub fn write_symbol(&self, range: Range<u64>, seed: u16, out: &mut [u8]) -> usize {
        if range.end != range.start + 1 {
            return self.write_combination(range, seed, out);
        }
        let segment = self.segment(range.start);
        out[..segment.len()].copy_from_slice(segment);
        segment.len()
    }

    fn write_combination(&self, range: Range<u64>, seed: u16, out: &mut [u8]) -> usize {
        let segments = self.range(range.clone());
        assert!((1..=MAX_SPAN).contains(&segments.len()), "no symbol can cover {range:?}");
        let len = self.symbol_len(range);
        let coefficients = coefficients(seed, segments.len());
        let terms = segments.enumerate().map(|(position, segment)| segment.times(coefficients[position]));
        write_sum(self.kernel, terms, &mut out[..len]);
        len
    }

    /// Forgets the segments below `floor`, as far as they exist.
    pub fn release(&mut self, floor: u64) {
        let floor = floor.clamp(self.floor, self.end());
        for segment in self.segments.drain(..self.index(floor)) {
            segment.recycle(&mut self.pool);
        }
        self.floor = floor;
    }

    /// Bytes of heap in use, spare buffers included.
    pub fn memory(&self) -> usize {
        self.pool.memory() + self.segments.capacity() * size_of::<Buffer>()
    }

    /// Frees what is spare.
    pub fn trim(&mut self) {
        self.pool.trim();
        self.segments.shrink_to_fit();
    }

    fn index(&self, number: u64) -> usize {
        assert!((self.floor..=self.end()).contains(&number), "segment {number} is not held");
        (number - self.floor) as usize
    }

    #[inline]
    fn range(&self, range: Range<u64>) -> vec_deque::Iter<'_, Buffer> {
        self.segments.range(self.index(range.start)..self.index(range.end))
    }
}
