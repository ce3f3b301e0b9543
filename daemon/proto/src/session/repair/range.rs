//! The coding ranges: which segments a repair combines. The decoder is the same for all.

use std::ops::Range;

use super::Scope;
use super::banded::Banded;
use crate::Tuning;
use crate::session::stream::Stream;
use crate::tuning::Coding;

pub(crate) enum Code {
    Missing,
    /// All of the block that is still held, and has been sent unless the scope looks ahead.
    Block,
    Banded(Banded),
    /// A window of this width, which pays no heed to blocks.
    Sliding(u64),
}

impl Code {
    pub(crate) fn new(tuning: Tuning, width: u64) -> Code {
        match tuning.coding() {
            Coding::Missing => Code::Missing,
            Coding::Block => Code::Block,
            Coding::Banded => Code::Banded(Banded::new(tuning.coding_wnd())),
            Coding::Sliding => Code::Sliding(width),
        }
    }

    /// `None` if there is nothing to combine. The range ends in the block of the scope.
    pub(crate) fn range(&self, stream: &mut Stream, scope: Scope, loss: f64) -> Option<Range<u64>> {
        let (Scope::Block(block) | Scope::Newest(block) | Scope::Ahead(block)) = scope;
        let range = match self {
            Code::Missing => missing(stream, block),
            Code::Block if scope == Scope::Ahead(block) => stream.held(block),
            Code::Block => stream.sent(block),
            Code::Banded(banded) => banded.range(stream, block, loss),
            Code::Sliding(width) => {
                // The window goes back for a segment that it has left behind.
                let sent = stream.sent(block);
                let lost = stream.uncovered(block).filter(|_| scope == Scope::Block(block));
                let end = lost.map_or(sent.end, |lost| sent.end.min(lost + width));
                if sent.is_empty() {
                    sent
                } else {
                    end.saturating_sub(*width).max(stream.encoder().floor())..end
                }
            }
        };
        Some(range).filter(|range| !range.is_empty())
    }
}

/// The narrowest range that mends what a block lacks. For a lone loss that is the segment itself.
fn missing(stream: &mut Stream, block: usize) -> Range<u64> {
    let outlook = stream.outlook(block);
    let end = if outlook.deficit > 0 { outlook.lost_end } else { outlook.doubtful.end };
    outlook.doubtful.start..end
}
