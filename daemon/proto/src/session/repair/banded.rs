//! The coding range of `sparse`: Urbina's bands of `coding_wnd` segments.
//!
//! The sender in the thesis knows how many dofs a block lacks and not which, so a band lies at
//! random. A narrow one is cheap to code and may hold no loss at all.

use std::collections::VecDeque;
use std::ops::Range;

use super::transition::BLKSIZE;
use crate::coding::MAX_SPAN;
use crate::session::random::mix;
use crate::session::stream::{Stream, SymbolId};

/// The width on a clean link: about log n, up to which the thesis finds inverses sparse. It does not
/// print the widths for other links. Here a band gains a segment for each that a block loses.
const NARROWEST: u64 = 8;

/// A block that lacks no more dofs than this is near its end. The thesis leaves the figure open.
const NEAR_END: usize = BLKSIZE / 8;

pub(crate) struct Banded {
    pinned: Option<u64>,
    /// The start of each open block that is near its end, with the repairs sent for it since.
    endings: VecDeque<(u64, u32)>,
}

impl Banded {
    pub(crate) fn new(coding_wnd: Option<usize>) -> Banded {
        Banded { pinned: coding_wnd.map(|width| width as u64), endings: VecDeque::new() }
    }

    pub(crate) fn range(&self, stream: &Stream, block: usize, loss: f64) -> Range<u64> {
        let sent = stream.sent(block);
        let len = sent.end - sent.start;
        let width = self.coding_wnd(stream, block, loss).min(len).max(1);
        let band = mix(stream.repairs_sent(), sent.start) % len.div_ceil(width).max(1);
        let end = (sent.start + (band + 1) * width).min(sent.end);
        end.saturating_sub(width).max(sent.start)..end
    }

    fn coding_wnd(&self, stream: &Stream, block: usize, loss: f64) -> u64 {
        let width = self.pinned.unwrap_or(NARROWEST + (loss * BLKSIZE as f64).round() as u64);
        let start = stream.blocks()[block].range.start;
        let doublings = self.endings.iter().find(|ending| ending.0 == start).map_or(0, |ending| ending.1);
        width << doublings.min(MAX_SPAN.ilog2())
    }

    /// Once a block that has had a loss is near its end, each repair is twice as wide as the last.
    pub(crate) fn handle_sent(&mut self, stream: &Stream, symbol: SymbolId) {
        let Some(at) = stream.block_of(symbol.last).filter(|_| symbol.seed != 0) else { return };
        let block = &stream.blocks()[at];
        self.endings.retain(|ending| ending.0 >= stream.blocks()[0].range.start);
        match self.endings.iter_mut().find(|ending| ending.0 == block.range.start) {
            Some(ending) => ending.1 = ending.1.saturating_add(1),
            None if block.hit && stream.tally(at, None).need <= NEAR_END => {
                self.endings.push_back((block.range.start, 1));
            }
            None => {}
        }
    }
}
