//! The redundancy policy of `tcp-rlc`, by Ryu, Bhadra and Shakkottai.
//!
//! Each symbol that goes with high priority earns its path r repairs of low priority, which take
//! whatever capacity a bottleneck has left. They combine its whole block, whichever paths its segments
//! take and whether they have left or not. So one path's repairs mend another's losses, and carry the
//! segments that the paths' windows have no room for.

use super::source_window::SourceWindow;
use super::{Intake, Offer, Scope, dofs, expected};
use crate::session::stream::{Stream, SymbolId};
use crate::session::timers::Timers;
use crate::{MAX_PATHS, Priority};

/// The paper wants r above (1 − p)/p for the worst chance p of delivery. This covers fades to a half.
const DEFAULT_R: f64 = 1.0;

pub(crate) struct FeedForward {
    r: f64,
    /// The repairs that each path is owed, and the end of the symbol that earned it the latest.
    owed: [f64; MAX_PATHS],
    earned_by: [u64; MAX_PATHS],
    window: SourceWindow,
}

impl FeedForward {
    /// `factor` is 1 + r.
    pub(crate) fn new(factor: Option<f64>) -> FeedForward {
        FeedForward {
            r: factor.map_or(DEFAULT_R, |factor| factor - 1.0),
            owed: [0.0; MAX_PATHS],
            earned_by: [0; MAX_PATHS],
            window: SourceWindow::default(),
        }
    }

    pub(crate) fn intake(&mut self, stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Intake {
        self.window.intake(stream, offer, timers)
    }

    /// A block that has failed is repaired at high priority, as TCP would send it again. Repairs of low
    /// priority may starve with no ack to say so, and are not waited for long.
    pub(crate) fn choose(&mut self, stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<usize> {
        let judged = self.window.judge(stream, offer, timers);
        let blocks = stream.blocks().partition_point(|block| block.range.start < judged);
        let lifetime = Some(expected::lifetime(offer));
        dofs::oldest_short_of(blocks, stream, offer, timers, lifetime, |tally| tally.onfly < tally.need)
    }

    /// While W holds the sender back, every path fills its window, and so earns its repairs.
    pub(crate) fn filler(&self, stream: &Stream) -> Option<Scope> {
        stream.blocks().len().checked_sub(1).filter(|_| self.window.is_full(stream)).map(Scope::Ahead)
    }

    pub(crate) fn handle_sent(&mut self, path: usize, symbol: SymbolId, priority: Priority) {
        if priority == Priority::Low {
            self.owed[path] -= 1.0;
        } else {
            self.owed[path] += self.r;
            self.earned_by[path] = symbol.last;
        }
    }

    pub(crate) fn path_owed(&self) -> Option<usize> {
        self.owed.iter().position(|owed| *owed >= 1.0)
    }

    /// What the next repair that a path is owed is for.
    pub(crate) fn scope(&self, stream: &Stream, path: usize) -> Option<Scope> {
        stream.block_of(self.earned_by[path]).filter(|_| self.owed[path] >= 1.0).map(Scope::Ahead)
    }

    pub(crate) fn forgive(&mut self, path: usize) {
        self.owed[path] = 0.0;
    }
}
