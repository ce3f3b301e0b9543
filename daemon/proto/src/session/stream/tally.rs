//! A block's dofs as the published policies count them: in whole symbols, not as chances.

use std::ops::Range;

use super::{Fate, Stream};
use crate::Time;
use crate::coding::MAX_SPAN;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    /// The dofs that the peer has yet to confirm, of the segments sent so far.
    pub need: usize,
    /// The symbols under way, and when the first of them left.
    pub onfly: usize,
    pub oldest: Option<Time>,
}

impl Stream {
    /// Symbols that left at `stale` or before do not count as under way.
    pub(crate) fn tally(&self, block: usize, stale: Option<Time>) -> Tally {
        let mut tally = Tally::default();
        let mut count = |fate, at| {
            if matches!(fate, Fate::Flying(_)) && Some(at) > stale {
                tally.onfly += 1;
                tally.oldest = Some(tally.oldest.map_or(at, |oldest| oldest.min(at)));
            }
        };
        let mut need = 0usize;
        let mut repairs = self.blocks[block].repairs.iter().peekable();
        for (number, fate) in self.fates(self.held(block)) {
            need += usize::from(matches!(fate, Fate::Flying(_) | Fate::Lost));
            count(fate, self.segments[(number - self.encoder.floor()) as usize].cut_at);
            // A repair cannot mend what comes after it.
            while let Some(repair) = repairs.next_if(|repair| repair.end <= number + 1) {
                if need > 0 {
                    need -= usize::from(repair.fate == Fate::Arrived);
                    count(repair.fate, repair.at);
                }
            }
        }
        Tally { need, ..tally }
    }

    pub(crate) fn has_symbols_under_way(&self) -> bool {
        let sources = self.segments.iter().rev().map(|segment| segment.fate);
        let repairs = self.blocks.iter().flat_map(|block| &block.repairs).map(|repair| repair.fate);
        sources.chain(repairs).any(|fate| matches!(fate, Fate::Flying(_)))
    }

    /// The oldest lost segment of a block for which none of the block's repairs will make up.
    pub(crate) fn uncovered(&self, block: usize) -> Option<u64> {
        if !self.blocks[block].hit {
            return None;
        }
        let held = self.held(block);
        let mut lost = [false; MAX_SPAN];
        let place = |number: u64| (number.clamp(held.start, held.end) - held.start) as usize;
        self.fates(held.clone()).for_each(|(number, fate)| lost[place(number)] = fate == Fate::Lost);
        for repair in &self.blocks[block].repairs {
            if let Some(first) = lost[place(repair.start)..place(repair.end)].iter_mut().find(|lost| **lost) {
                *first = false;
            }
        }
        Some(held.start + lost.iter().position(|lost| *lost)? as u64)
    }

    /// The held part of a block, up to the last segment that has left.
    pub(crate) fn sent(&self, block: usize) -> Range<u64> {
        let held = self.held(block);
        let last =
            held.clone().rfind(|number| self.segment(*number).is_some_and(|(fate, _)| fate != Fate::Unsent));
        held.start..last.map_or(held.start, |last| last + 1)
    }

    /// A held segment's fate, and when it was cut.
    pub(crate) fn segment(&self, number: u64) -> Option<(Fate, Time)> {
        let segment = self.segments.get(usize::try_from(number.checked_sub(self.encoder.floor())?).ok()?)?;
        Some((segment.fate, segment.cut_at))
    }

    pub(crate) fn block_of(&self, number: u64) -> Option<usize> {
        let at = self.blocks.partition_point(|block| block.range.end <= number);
        (at < self.blocks.len() && self.held(at).contains(&number)).then_some(at)
    }
}
