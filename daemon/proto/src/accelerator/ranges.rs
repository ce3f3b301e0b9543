//! The parts of a stream that have arrived beyond a hole.

use std::collections::VecDeque;
use std::ops::Range;

/// A bound on the memory, and on the work for one segment. Holes beyond it cost a retransmission.
const MAX_RANGES: usize = 256;

/// In order, and with gaps between them.
#[derive(Default)]
pub(super) struct Ranges(VecDeque<Range<u64>>);

impl Ranges {
    /// False if there is no room for it.
    pub(super) fn insert(&mut self, new: Range<u64>) -> bool {
        let first = self.0.partition_point(|range| range.end < new.start);
        let after = self.0.partition_point(|range| range.start <= new.end);
        if first == after && self.0.len() == MAX_RANGES {
            return false;
        }
        let joined = self.0.drain(first..after).fold(new, |a, b| a.start.min(b.start)..a.end.max(b.end));
        self.0.insert(first, joined);
        true
    }

    /// Forgets all below `offset`.
    pub(super) fn remove_below(&mut self, offset: u64) {
        while self.0.pop_front_if(|range| range.end <= offset).is_some() {}
        match self.0.front_mut() {
            Some(first) => first.start = first.start.max(offset),
            None => self.0.shrink_to_fit(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn iter(&self) -> impl DoubleEndedIterator<Item = Range<u64>> {
        self.0.iter().cloned()
    }

    pub(super) fn end(&self) -> Option<u64> {
        self.0.back().map(|range| range.end)
    }

    /// The first stretch from `offset` on that is in no range.
    pub(super) fn gap_from(&self, offset: u64) -> Range<u64> {
        let mut later = self.0.range(self.0.partition_point(|range| range.end <= offset)..).peekable();
        let start = later.next_if(|range| range.start <= offset).map_or(offset, |range| range.end);
        start..later.next().map_or(u64::MAX, |range| range.start)
    }

    /// The bytes of `span` that are in no range.
    pub(super) fn missing(&self, span: Range<u64>) -> u64 {
        let overlap =
            |range: &Range<u64>| range.end.min(span.end).saturating_sub(range.start.max(span.start));
        span.end.saturating_sub(span.start) - self.0.iter().map(overlap).sum::<u64>()
    }

    pub(super) fn memory(&self) -> usize {
        self.0.capacity() * size_of::<Range<u64>>()
    }
}
