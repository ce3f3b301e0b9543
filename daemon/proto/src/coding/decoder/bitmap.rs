//! A set of segment numbers that is searched 64 at a time.

use std::collections::VecDeque;
use std::ops::Range;

/// Takes a bit for each number between the last `forget_below` and the highest member.
#[derive(Default)]
pub(crate) struct Bitmap {
    first_word: u64,
    words: VecDeque<u64>,
}

impl Bitmap {
    pub(crate) fn insert(&mut self, number: u64) {
        let index = self.index(number);
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        self.words[index] |= 1 << (number % 64);
    }

    pub(crate) fn remove(&mut self, number: u64) {
        let index = self.index(number);
        self.words[index] &= !(1 << (number % 64));
    }

    pub(crate) fn first_present(&self, range: Range<u64>) -> Option<u64> {
        self.first(range, 0)
    }

    pub(crate) fn first_absent(&self, range: Range<u64>) -> Option<u64> {
        self.first(range, u64::MAX)
    }

    /// The caller promises to name no number below `number` again.
    pub(crate) fn forget_below(&mut self, number: u64) {
        if number / 64 > self.first_word {
            let count = (number / 64 - self.first_word).min(self.words.len() as u64);
            self.words.drain(..count as usize);
            self.first_word = number / 64;
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.words.capacity() * size_of::<u64>()
    }

    pub(crate) fn trim(&mut self) {
        self.words.shrink_to_fit();
    }

    fn index(&self, number: u64) -> usize {
        (number / 64 - self.first_word) as usize
    }

    #[inline]
    fn first(&self, range: Range<u64>, invert: u64) -> Option<u64> {
        let mut number = range.start;
        while number < range.end {
            let word = self.words.get(self.index(number)).unwrap_or(&0) ^ invert;
            let ahead = word >> (number % 64);
            if ahead != 0 {
                return Some(number + u64::from(ahead.trailing_zeros())).filter(|&found| found < range.end);
            }
            number = (number | 63).saturating_add(1);
        }
        None
    }
}
