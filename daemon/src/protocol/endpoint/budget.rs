//! Divides the endpoint's memory among its peers.

use super::Limits;
use crate::protocol::session::MIN_MEMORY;

/// A session that holds more than this may soon want more than its floor.
const BUSY: usize = MIN_MEMORY / 2;

/// Every peer may always use `MIN_MEMORY`. What the floors leave is a pool, of which each busy peer
/// gets an even share, but only as fast as the others give it back.
pub struct Budget {
    pub limits: Limits,
    pub peers: usize,
    busy: usize,
    /// The sum of what sessions hold above their floors.
    drawn: usize,
}

impl Budget {
    pub fn new(limits: Limits) -> Budget {
        Budget { limits, peers: 0, busy: 0, drawn: 0 }
    }

    /// A session that held `before` bytes now holds `after`.
    pub fn record(&mut self, before: usize, after: usize) {
        self.busy = self.busy + usize::from(after > BUSY) - usize::from(before > BUSY);
        self.drawn = self.drawn + after.saturating_sub(MIN_MEMORY) - before.saturating_sub(MIN_MEMORY);
    }

    /// The ceiling for a session that was last recorded as holding `held` bytes.
    pub fn ceiling(&self, held: usize) -> usize {
        // Most of a very long list of peers is idle, and must not use the whole pool up.
        let floors = (self.peers * MIN_MEMORY).min(self.limits.total_memory / 2);
        let pool = self.limits.total_memory - floors;
        let share = pool / (self.busy + usize::from(held <= BUSY));
        let available = pool.saturating_sub(self.drawn - held.saturating_sub(MIN_MEMORY));
        (MIN_MEMORY + share.min(available)).min(self.limits.peer_memory).max(MIN_MEMORY)
    }
}
