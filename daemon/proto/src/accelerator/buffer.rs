//! The bytes of one stream that are held, by their offset in it.

use std::collections::VecDeque;
use std::ops::Range;

use crate::session::pool::Pool;

/// Small, since each connection that has anything under way holds at least one.
const PAGE: u64 = 4096;

#[derive(Default)]
pub(super) struct Buffer {
    /// The offset at which the first page starts.
    start: u64,
    pages: VecDeque<Vec<u8>>,
}

impl Buffer {
    /// The memory that holding all up to `end` would add.
    pub(super) fn growth_to(&self, end: u64) -> usize {
        ((end - self.start).div_ceil(PAGE) as usize).saturating_sub(self.pages.len()) * PAGE as usize
    }

    pub(super) fn write(&mut self, offset: u64, mut bytes: &[u8], pool: &mut Pool) {
        let end = offset + bytes.len() as u64;
        while self.growth_to(end) > 0 {
            let mut page = pool.take(PAGE as usize);
            page.resize(PAGE as usize, 0);
            self.pages.push_back(page);
        }
        for (page, part) in parts(offset - self.start..end - self.start) {
            let (piece, rest) = bytes.split_at(part.len());
            self.pages[page][part].copy_from_slice(piece);
            bytes = rest;
        }
    }

    pub(super) fn append_to(&self, range: Range<u64>, out: &mut Vec<u8>) {
        if !range.is_empty() {
            let parts = parts(range.start - self.start..range.end - self.start);
            parts.for_each(|(page, part)| out.extend_from_slice(&self.pages[page][part]));
        }
    }

    /// Frees what `needed` does not touch. The pool keeps pages while it is within `limit`.
    pub(super) fn keep(&mut self, needed: Range<u64>, pool: &mut Pool, limit: usize) {
        if needed.is_empty() {
            self.pages.drain(..).for_each(|page| pool.give(page, limit));
            *self = Buffer { start: needed.start, pages: VecDeque::new() };
        }
        while let Some(page) = self.pages.pop_front_if(|_| self.start + PAGE <= needed.start) {
            pool.give(page, limit);
            self.start += PAGE;
        }
    }

    /// Without the pages, which the pool counts.
    pub(super) fn memory(&self) -> usize {
        self.pages.capacity() * size_of::<Vec<u8>>()
    }
}

/// Each page that `range` touches, with its part of it.
fn parts(range: Range<u64>) -> impl Iterator<Item = (usize, Range<usize>)> {
    (range.start / PAGE..range.end.div_ceil(PAGE)).map(move |page| {
        let within = |offset: u64| offset.saturating_sub(page * PAGE).min(PAGE) as usize;
        (page as usize, within(range.start)..within(range.end))
    })
}
