//! Bringing the sender's picture into line with the peer's report of its decoder.

use std::ops::Range;
use std::time::Duration;

use super::{Fate, Stream};
use crate::coding::MAX_SPAN;
use crate::session::wire::{NUMBER_BITS, Report, expand};
use crate::{DropReason, Time};

impl Stream {
    /// Returns how long ago the oldest newly confirmed segment was cut, if there is one.
    pub(crate) fn handle_report(
        &mut self,
        now: Time,
        report: &Report,
    ) -> Result<Option<Duration>, DropReason> {
        let floor = expand(report.floor, NUMBER_BITS, self.acknowledged);
        let horizon = floor + u64::from(report.horizon);
        if horizon > self.encoder.end() {
            return Err(DropReason::BadFrame);
        }
        if floor < self.acknowledged {
            return Ok(None);
        }
        self.acknowledged = floor;
        self.limit = floor + u64::from(report.credit);
        let confirmed = self.oldest().filter(|_| floor > self.encoder.floor());
        self.release(floor);
        for block in 0..self.blocks.len() {
            if self.blocks[block].range.start >= horizon {
                break;
            }
            self.reconcile(block, horizon, report.unseen(floor));
        }
        Ok(confirmed.map(|cut_at| now - cut_at))
    }

    /// Replaces the picture of a block with the peer's own, where that one is whole.
    fn reconcile(&mut self, at: usize, horizon: u64, unseen: impl Iterator<Item = Range<u64>>) {
        let held = self.held(at);
        let block = &self.blocks[at];
        let range = held.start..held.end.min(horizon).max(held.start);
        let mut runs = unseen.skip_while(|run| run.end <= range.start).peekable();
        let whole = runs.peek().is_none_or(|run| run.start >= range.end) && range == held;
        if !block.hit && runs.peek().is_none_or(|run| run.start >= range.end) && !whole {
            return;
        }
        let mut seen = [true; MAX_SPAN];
        for run in runs.take_while(|run| run.start < range.end) {
            let inside = run.start.max(range.start) - range.start..run.end.min(range.end) - range.start;
            seen[inside.start as usize..inside.end as usize].fill(false);
        }
        // A repair that arrived early stands in for a source that is still under way. When that
        // comes, the repair will mend something else, which the report cannot show yet.
        let standing_in = self
            .fates(range.clone())
            .zip(seen)
            .any(|((_, fate), seen)| seen && matches!(fate, Fate::Flying(_) | Fate::Unsent));
        let beyond = block.repairs.iter().any(|repair| repair.fate == Fate::Arrived && repair.end > horizon);
        if !whole && (standing_in || beyond) {
            return;
        }
        let floor = self.encoder.floor();
        let block = &mut self.blocks[at];
        let segments = self.segments.range_mut((range.start - floor) as usize..(range.end - floor) as usize);
        let count = block.repairs.len();
        block.repairs.retain(|repair| repair.fate != Fate::Arrived);
        let mut changed = block.repairs.len() != count;
        for (segment, seen) in segments.zip(seen) {
            let fate = match segment.fate {
                Fate::Lost | Fate::Flying(_) if seen => Fate::Arrived,
                Fate::Arrived if !seen => Fate::Lost,
                fate => fate,
            };
            changed |= fate != segment.fate;
            block.hit |= fate == Fate::Lost;
            segment.fate = fate;
        }
        if changed {
            block.outlook = None;
        }
    }
}
