//! The sending half of one stream: its open blocks, and the sender's picture of the peer's decoder.
//!
//! Acks on the paths tell the fate of each symbol. The peer's report of what it has not seen is the
//! final word, and corrects the picture where an ack was lost or a repair happened to be dependent.

mod block;
mod odds;
mod reconcile;
mod tally;

use std::collections::VecDeque;
use std::ops::Range;

use block::Repair;
pub(crate) use block::{Block, Fate, Outlook};
pub(crate) use tally::Tally;

use super::receiver::FIRST_CREDIT;
use crate::Time;
use crate::coding::{Encoder, MAX_SEGMENT};

/// The most repairs of one block that are remembered. Only a policy that floods comes near it.
const MAX_REPAIRS: usize = 1024;

/// What finished blocks left of their allowance is kept, up to this many repairs, for one that meets a spell in
/// which nearly all is lost.
const MAX_SAVED_REPAIRS: usize = 8192;

/// A symbol that has been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SymbolId {
    /// The last segment of its range.
    pub last: u64,
    /// Zero for a source.
    pub seed: u16,
}

/// How much may be open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    pub numblks: usize,
    pub blksize: usize,
    /// Segments that this end's memory allows.
    pub window: u64,
}

struct Segment {
    fate: Fate,
    cut_at: Time,
}

pub(crate) struct Stream {
    shape: Shape,
    encoder: Encoder,
    /// One for each segment in the encoder.
    segments: VecDeque<Segment>,
    blocks: VecDeque<Block>,
    /// The `repairs` of finished blocks, for reuse.
    spare: Vec<Vec<Repair>>,
    /// What all `repairs` have room for, spare ones included.
    repair_capacity: usize,
    /// Segments that are cut and not yet sent, in order.
    staged: VecDeque<u64>,
    /// The peer's floor. It trails the encoder's while news of an abandonment is under way.
    acknowledged: u64,
    /// The first segment that the peer has no room for. It may fall below those already cut.
    limit: u64,
    seed: u16,
    saved_repairs: usize,
    /// When the newest repair was sent that the oldest block is known to have had.
    mended_at: Time,
    repairs_sent: u64,
    abandoned: u64,
}

impl Stream {
    pub(crate) fn new(shape: Shape) -> Stream {
        Stream {
            shape,
            encoder: Encoder::new(),
            segments: VecDeque::new(),
            blocks: VecDeque::new(),
            spare: Vec::new(),
            repair_capacity: 0,
            staged: VecDeque::new(),
            acknowledged: 0,
            limit: FIRST_CREDIT,
            seed: 0,
            saved_repairs: 0,
            mended_at: Time::ZERO,
            repairs_sent: 0,
            abandoned: 0,
        }
    }

    pub(crate) fn set_shape(&mut self, shape: Shape) {
        self.shape = shape;
    }

    pub(crate) fn blksize(&self) -> usize {
        self.shape.blksize
    }

    pub(crate) fn repairs_sent(&self) -> u64 {
        self.repairs_sent
    }

    /// Segments given up so far that were not known to have arrived.
    pub(crate) fn abandoned(&self) -> u64 {
        self.abandoned
    }

    pub(crate) fn encoder(&self) -> &Encoder {
        &self.encoder
    }

    pub(crate) fn blocks(&self) -> &VecDeque<Block> {
        &self.blocks
    }

    pub(crate) fn staged(&self) -> &VecDeque<u64> {
        &self.staged
    }

    pub(crate) fn acknowledged(&self) -> u64 {
        self.acknowledged
    }

    /// Whether the peer has yet to confirm something.
    pub(crate) fn outstanding(&self) -> bool {
        self.acknowledged < self.encoder.end()
    }

    /// Segments that the peer has room for, counted from its floor.
    pub(crate) fn credit(&self) -> u64 {
        self.limit - self.acknowledged
    }

    pub(crate) fn memory(&self) -> usize {
        self.encoder.memory()
            + self.segments.capacity() * size_of::<Segment>()
            + self.blocks.capacity() * size_of::<Block>()
            + self.repair_capacity * size_of::<Repair>()
    }

    /// Whether another segment may be cut.
    pub(crate) fn has_room(&self) -> bool {
        let block_open = self.blocks.back().is_some_and(|block| !block.closed);
        (block_open || self.blocks.len() < self.shape.numblks)
            && self.encoder.end() < self.limit.min(self.encoder.floor() + self.shape.window)
    }

    /// Adds a segment, which `fill` writes, to the staged ones.
    pub(crate) fn cut(&mut self, now: Time, fill: impl FnOnce(&mut [u8; MAX_SEGMENT]) -> usize) {
        let number = self.encoder.push(fill);
        self.segments.push_back(Segment { fate: Fate::Unsent, cut_at: now });
        self.staged.push_back(number);
        if self.blocks.back().is_none_or(|block| block.closed) {
            self.blocks.push_back(Block::new(number, self.spare.pop().unwrap_or_default()));
        }
        let block = self.blocks.back_mut().expect("a block is open");
        block.range.end = number + 1;
        block.unsent += 1;
        block.closed = block.range.end - block.range.start >= self.shape.blksize as u64;
    }

    /// Records that the staged segment at `index` has left.
    pub(crate) fn send_source(&mut self, now: Time, index: usize, loss: f32) -> Option<SymbolId> {
        let number = self.staged.remove(index)?;
        self.segment_mut(number)?.fate = Fate::Flying(loss);
        let block = self.changed_block(number)?;
        block.unsent -= 1;
        block.exposed_since.get_or_insert(now);
        Some(SymbolId { last: number, seed: 0 })
    }

    /// Closes the open block. The segments that are still staged will not leave uncoded, and so count
    /// as lost: repairs carry them. Those sent so far are not held against the block's allowance.
    pub(crate) fn leave_to_repairs(&mut self) {
        while let Some(number) = self.staged.pop_front() {
            self.changed_block(number).into_iter().for_each(|block| block.unsent -= 1);
            self.resolve(SymbolId { last: number, seed: 0 }, false);
        }
        if let Some(block) = self.blocks.back_mut() {
            block.closed = true;
            block.spent = 0;
        }
    }

    pub(crate) fn peer_has_room_for(&self, range: &Range<u64>) -> bool {
        range.end <= self.limit
    }

    /// Whether the peer has room for `range`, and the block that it ends in has repairs left, its own or saved ones.
    pub(crate) fn may_repair(&self, range: &Range<u64>) -> bool {
        let block = self.blocks.get(self.blocks.partition_point(|block| block.range.end < range.end));
        self.peer_has_room_for(range)
            && block.is_some_and(|block| block.repairs_left() + self.saved_repairs > 0)
    }

    /// Records that a repair of `range` leaves, and picks its seed.
    pub(crate) fn send_repair(&mut self, now: Time, range: &Range<u64>, loss: f32) -> Option<SymbolId> {
        self.seed = self.seed.checked_add(1).unwrap_or(1);
        self.repairs_sent += 1;
        let repair =
            Repair { seed: self.seed, start: range.start, end: range.end, at: now, fate: Fate::Flying(loss) };
        let block = self.changed_block(range.end - 1)?;
        block.exposed_since = None;
        let overdrawn = block.repairs_left() == 0;
        block.spent += 1;
        if block.repairs.len() < MAX_REPAIRS {
            let before = block.repairs.capacity();
            block.repairs.insert(block.repairs.partition_point(|other| other.end <= repair.end), repair);
            let grown = block.repairs.capacity() - before;
            self.repair_capacity += grown;
        }
        self.saved_repairs = self.saved_repairs.saturating_sub(overdrawn.into());
        Some(SymbolId { last: range.end - 1, seed: repair.seed })
    }

    /// Records that a symbol arrived or was lost. One taken for lost may still arrive.
    pub(crate) fn resolve(&mut self, symbol: SymbolId, arrived: bool) {
        let fate = if arrived { Fate::Arrived } else { Fate::Lost };
        if symbol.seed == 0 {
            match self.segment_mut(symbol.last) {
                Some(segment) if segment.fate != Fate::Arrived => segment.fate = fate,
                _ => return,
            }
        }
        let floor = self.encoder.floor();
        let Some(block) = self.changed_block(symbol.last) else { return };
        block.hit |= !arrived;
        if let Some(repair) = block.repairs.iter_mut().find(|repair| repair.seed == symbol.seed) {
            repair.fate = fate;
            let sent_at = repair.at;
            block.repairs.retain(|repair| repair.fate != Fate::Lost);
            if arrived && block.range.contains(&floor) {
                self.mended_at = self.mended_at.max(sent_at);
            }
        }
    }

    fn segment_mut(&mut self, number: u64) -> Option<&mut Segment> {
        self.segments.get_mut(usize::try_from(number.checked_sub(self.encoder.floor())?).ok()?)
    }

    fn changed_block(&mut self, number: u64) -> Option<&mut Block> {
        // Most symbols leave from the newest block, and most acks are for the oldest.
        let at = if number >= self.blocks.back()?.range.start {
            self.blocks.len() - 1
        } else if number < self.blocks[0].range.end {
            0
        } else {
            self.blocks.partition_point(|block| block.range.end <= number)
        };
        let block = self.blocks.get_mut(at).filter(|block| block.range.contains(&number))?;
        block.outlook = None;
        Some(block)
    }

    /// The part of a block that is still held.
    pub(crate) fn held(&self, block: usize) -> Range<u64> {
        let range = &self.blocks[block].range;
        range.start.max(self.encoder.floor())..range.end
    }

    /// The fates of the held segments in `range`, with their numbers.
    pub(crate) fn fates(&self, range: Range<u64>) -> impl Iterator<Item = (u64, Fate)> {
        let floor = self.encoder.floor();
        let held = self.segments.range((range.start - floor) as usize..(range.end - floor) as usize);
        range.zip(held.map(|segment| segment.fate))
    }

    pub(crate) fn outlook(&mut self, block: usize) -> Outlook {
        if let Some(outlook) = &self.blocks[block].outlook {
            return outlook.clone();
        }
        let outlook = self.blocks[block].assess(self.fates(self.held(block)));
        self.blocks[block].outlook = Some(outlook.clone());
        outlook
    }

    /// Dofs that are certain to be lacking, in all blocks.
    pub(crate) fn deficit(&mut self) -> usize {
        (0..self.blocks.len()).map(|at| if self.blocks[at].hit { self.outlook(at).deficit } else { 0 }).sum()
    }

    fn release(&mut self, floor: u64) {
        let Some(count) = floor.checked_sub(self.encoder.floor()).filter(|count| *count > 0) else { return };
        self.segments.drain(..count as usize);
        self.encoder.release(floor);
        while let Some(number) = self.staged.pop_front_if(|number| *number < floor) {
            self.changed_block(number).into_iter().for_each(|block| block.unsent -= 1);
        }
        while let Some(mut done) = self.blocks.pop_front_if(|block| block.range.end <= floor) {
            self.saved_repairs = (self.saved_repairs + done.repairs_left()).min(MAX_SAVED_REPAIRS);
            done.repairs.clear();
            self.spare.push(done.repairs);
        }
        self.changed_block(floor);
    }

    /// When the oldest segment that is still held was cut.
    pub(crate) fn oldest(&self) -> Option<Time> {
        self.segments.front().map(|segment| segment.cut_at)
    }

    pub(crate) fn mended_at(&self) -> Time {
        self.mended_at
    }

    /// Gives up every segment that was cut at `time` or before.
    pub(crate) fn abandon(&mut self, time: Time) {
        let floor = self.encoder.floor();
        let cut = floor + self.segments.partition_point(|segment| segment.cut_at <= time) as u64;
        self.abandoned += self.fates(floor..cut).filter(|(_, fate)| *fate != Fate::Arrived).count() as u64;
        self.release(cut);
    }

    /// The number below which all is given up, while the peer has yet to learn of it.
    pub(crate) fn abandoned_below(&self) -> Option<u64> {
        Some(self.encoder.floor()).filter(|cut| *cut > self.acknowledged)
    }

    /// Frees all that an idle session can spare.
    pub(crate) fn trim(&mut self) {
        self.encoder.trim();
        self.segments.shrink_to_fit();
        self.blocks.shrink_to_fit();
        self.staged.shrink_to_fit();
        self.repair_capacity -= self.spare.iter().map(Vec::capacity).sum::<usize>();
        self.spare = Vec::new();
    }
}

#[cfg(test)]
impl Stream {
    /// Acts as a sender that takes no notice of falling credit.
    pub(crate) fn keep_limit(&mut self, highest: &mut u64) {
        self.limit = self.limit.max(*highest);
        *highest = self.limit;
    }

    pub(crate) fn skip_to(&mut self, number: u64) {
        self.encoder = Encoder::starting_at(number);
        self.acknowledged = number;
        self.limit = number + FIRST_CREDIT;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The repairs that a block of one segment may have, after so many others have been confirmed without any.
    fn repairs_after(confirmed: u64) -> usize {
        let mut stream = Stream::new(Shape { numblks: 1, blksize: 1, window: 1 });
        stream.limit = u64::MAX;
        for number in 0..=confirmed {
            stream.release(number);
            stream.cut(Time::ZERO, |_| 1);
        }
        let range = confirmed..confirmed + 1;
        let repair = || stream.may_repair(&range).then(|| stream.send_repair(Time::ZERO, &range, 1.0));
        std::iter::from_fn(repair).count()
    }

    #[test]
    fn a_block_may_spend_what_earlier_ones_saved_up_to_a_bound() {
        assert_eq!([0, 2, 1000].map(repairs_after), [60, 180, 60 + MAX_SAVED_REPAIRS]);
    }
}
