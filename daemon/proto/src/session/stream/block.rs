//! A block: the segments that are repaired together, and what is known of the symbols sent for them.

use std::ops::Range;

use super::odds::Odds;
use crate::Time;

/// A block is allowed this many repairs for each segment, and so many more. No link needs that many for long, but a
/// peer that lies in its feedback could ask for ever.
const REPAIRS_PER_SEGMENT: usize = 12;
const EXTRA_REPAIRS: usize = 48;

/// What the sender knows of one symbol.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fate {
    Unsent,
    /// Under way, with this chance of being lost.
    Flying(f32),
    Lost,
    Arrived,
}

impl Fate {
    fn loss(self) -> f32 {
        match self {
            Fate::Flying(loss) => loss,
            Fate::Lost => 1.0,
            Fate::Unsent | Fate::Arrived => 0.0,
        }
    }
}

/// A repair that is under way, or has arrived and is not yet reflected in the segments' fates.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Repair {
    pub seed: u16,
    pub start: u64,
    pub end: u64,
    pub at: Time,
    pub fate: Fate,
}

/// What a block's fates add up to.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Outlook {
    /// The chance that one more repair would be of use.
    pub short: f32,
    /// Dofs that will be lacking even if everything under way arrives.
    pub deficit: usize,
    /// From the first segment that may not have arrived to the last.
    pub doubtful: Range<u64>,
    /// The end of the last segment that is known to be lost.
    pub lost_end: u64,
}

pub(crate) struct Block {
    /// The segments so far.
    pub range: Range<u64>,
    /// No more will be added.
    pub closed: bool,
    pub unsent: usize,
    /// Whether any of its symbols has been lost.
    pub hit: bool,
    /// Repairs sent for it so far.
    pub(super) spent: usize,
    /// When the first source since the last repair left.
    pub exposed_since: Option<Time>,
    /// In the order of their ends.
    pub repairs: Vec<Repair>,
    /// `None` after a change.
    pub(super) outlook: Option<Outlook>,
}

impl Block {
    pub(super) fn new(start: u64, repairs: Vec<Repair>) -> Block {
        Block {
            range: start..start,
            closed: false,
            unsent: 0,
            hit: false,
            spent: 0,
            exposed_since: None,
            repairs,
            outlook: None,
        }
    }

    /// Whether every source that it will ever have has left.
    pub(crate) fn complete(&self) -> bool {
        self.closed && self.unsent == 0
    }

    pub(super) fn repairs_left(&self) -> usize {
        let segments = (self.range.end - self.range.start) as usize;
        (REPAIRS_PER_SEGMENT * segments + EXTRA_REPAIRS).saturating_sub(self.spent)
    }

    /// `fates` are those of the segments that are still held, with their numbers.
    pub(super) fn assess(&self, fates: impl Iterator<Item = (u64, Fate)>) -> Outlook {
        let mut odds = Odds::new();
        let mut outlook = Outlook::default();
        let mut repairs = self.repairs.iter().peekable();
        for (number, fate) in fates {
            if matches!(fate, Fate::Flying(_) | Fate::Lost) {
                let start = if outlook.doubtful.is_empty() { number } else { outlook.doubtful.start };
                outlook.doubtful = start..number + 1;
                odds.segment(fate.loss());
            }
            if fate == Fate::Lost {
                outlook.deficit += 1;
                outlook.lost_end = number + 1;
            }
            while let Some(repair) = repairs.next_if(|repair| repair.end <= number + 1) {
                if repair.end > number {
                    odds.repair(repair.fate.loss());
                    outlook.deficit = outlook.deficit.saturating_sub(1);
                }
            }
        }
        Outlook { short: odds.short(), ..outlook }
    }
}
