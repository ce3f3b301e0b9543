//! The redundancy policy of `tcp-rlc`, by Ryu, Bhadra and Shakkottai.
//!
//! Each segment goes with high priority and earns its path r repairs of low priority, which take whatever
//! capacity a bottleneck has left. They combine the segments of all paths, so one path's repairs
//! mend another's losses.

use super::{Offer, Scope, dofs, expected};
use crate::session::stream::{Stream, SymbolId};
use crate::session::timers::Timers;
use crate::{MAX_PATHS, Priority};

/// The paper wants r above (1 − p)/p for the worst chance p of delivery. This covers fades to a half.
const DEFAULT_R: f64 = 1.0;

/// The repairs that each path is owed.
pub(crate) struct Debts {
    r: f64,
    owed: [f64; MAX_PATHS],
    /// The segment that earned each path its latest.
    earned_by: [u64; MAX_PATHS],
}

impl Debts {
    /// `factor` is 1 + r.
    pub(crate) fn new(factor: Option<f64>) -> Debts {
        let r = factor.map_or(DEFAULT_R, |factor| factor - 1.0);
        Debts { r, owed: [0.0; MAX_PATHS], earned_by: [0; MAX_PATHS] }
    }

    pub(crate) fn handle_sent(&mut self, path: usize, symbol: SymbolId, priority: Priority) {
        if priority == Priority::Low {
            self.owed[path] -= 1.0;
        } else if symbol.seed == 0 {
            self.owed[path] += self.r;
            self.earned_by[path] = symbol.last;
        }
    }

    pub(crate) fn creditor(&self) -> Option<usize> {
        self.owed.iter().position(|owed| *owed >= 1.0)
    }

    pub(crate) fn scope(&self, stream: &Stream, path: usize) -> Option<Scope> {
        stream.block_of(self.earned_by[path]).filter(|_| self.owed[path] >= 1.0).map(Scope::Newest)
    }

    pub(crate) fn forgive(&mut self, path: usize) {
        self.owed[path] = 0.0;
    }
}

/// What the low-priority repairs fail to mend is repaired at high priority, as TCP would send it
/// again. They may starve with no ack to say so, and are not waited for long.
pub(crate) fn choose(stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<usize> {
    dofs::oldest_short(stream, offer, timers, Some(expected::lifetime(offer)), |tally| {
        tally.onfly < tally.need
    })
}
