//! What the decoder has for each segment, with indexes to find holes and rows without visiting the rest.

use std::collections::VecDeque;
use std::ops::Range;

use super::bitmap::Bitmap;
use super::row::{Columns, Row};
use crate::coding::buffer::Buffer;

pub(crate) enum Slot {
    Empty,
    /// Undecoded, but the first segment of this row.
    Pivot(Row),
    Decoded(Buffer),
}

#[derive(Default)]
pub(crate) struct Window {
    base: u64,
    slots: VecDeque<Slot>,
    /// The slots that are not empty.
    seen: Bitmap,
    pivots: Bitmap,
}

impl Window {
    pub(crate) fn base(&self) -> u64 {
        self.base
    }

    pub(crate) fn end(&self) -> u64 {
        self.base + self.slots.len() as u64
    }

    /// Appends empty slots up to `end`, and returns how many.
    pub(crate) fn extend_to(&mut self, end: u64) -> u64 {
        let count = end.saturating_sub(self.end());
        for _ in 0..count {
            self.slots.push_back(Slot::Empty);
        }
        count
    }

    /// Hands every slot below `base` to `free`.
    pub(crate) fn advance_to(&mut self, base: u64, mut free: impl FnMut(Slot)) {
        for _ in self.base..base.min(self.end()) {
            self.slots.pop_front().into_iter().for_each(&mut free);
        }
        self.seen.forget_below(base);
        self.pivots.forget_below(base);
        self.base = base;
    }

    pub(crate) fn slot(&self, number: u64) -> &Slot {
        &self.slots[self.index(number)]
    }

    pub(crate) fn decoded(&self, number: u64) -> Option<&Buffer> {
        match self.slots.get(usize::try_from(number.checked_sub(self.base)?).ok()?)? {
            Slot::Decoded(segment) => Some(segment),
            _ => None,
        }
    }

    /// Puts `slot` in place and returns what was there.
    #[inline(always)] // A slot passed through memory is read only once the copy of its payload has finished.
    pub(crate) fn replace(&mut self, number: u64, slot: Slot) -> Slot {
        let index = self.index(number);
        if let Slot::Pivot(_) = self.slots[index] {
            self.pivots.remove(number);
        }
        if let Slot::Pivot(_) = slot {
            self.pivots.insert(number);
        }
        match slot {
            Slot::Empty => self.seen.remove(number),
            _ => self.seen.insert(number),
        }
        std::mem::replace(&mut self.slots[index], slot)
    }

    pub(crate) fn take_row(&mut self, pivot: u64) -> Row {
        match self.replace(pivot, Slot::Empty) {
            Slot::Pivot(row) => row,
            _ => unreachable!("segment {pivot} is not a pivot"),
        }
    }

    pub(crate) fn columns_mut(&mut self, pivot: u64) -> &mut Columns {
        let index = self.index(pivot);
        match &mut self.slots[index] {
            Slot::Pivot(row) => &mut row.columns,
            _ => unreachable!("segment {pivot} is not a pivot"),
        }
    }

    /// One past the last undecoded segment from `start` on that has a coefficient; `start` if none has.
    pub(crate) fn unknown_end(&self, columns: &Columns, start: u64) -> u64 {
        let is_unknown = |&number: &u64| columns.get(number) != 0 && self.decoded(number).is_none();
        (start..columns.unknown_end).rfind(is_unknown).map_or(start, |last| last + 1)
    }

    /// The row with the lowest pivot in `range`, and that pivot.
    #[inline]
    pub(crate) fn first_row(&self, range: Range<u64>) -> Option<(u64, &Row)> {
        let pivot = self.pivots.first_present(range)?;
        match self.slot(pivot) {
            Slot::Pivot(row) => Some((pivot, row)),
            _ => unreachable!("segment {pivot} is not a pivot"),
        }
    }

    #[inline]
    pub(crate) fn first_empty_run(&self, range: Range<u64>) -> Option<Range<u64>> {
        let start = self.seen.first_absent(range.clone())?;
        Some(start..self.seen.first_present(start..range.end).unwrap_or(range.end))
    }

    /// Not counting what the slots point to.
    pub(crate) fn memory(&self) -> usize {
        self.slots.capacity() * size_of::<Slot>() + self.seen.memory() + self.pivots.memory()
    }

    pub(crate) fn trim(&mut self) {
        self.slots.shrink_to_fit();
        self.seen.trim();
        self.pivots.trim();
    }

    fn index(&self, number: u64) -> usize {
        (number - self.base) as usize
    }
}
