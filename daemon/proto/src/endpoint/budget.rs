//! Divides the endpoint's memory among its peers.

use super::Limits;
use crate::session::MIN_MEMORY;

/// A session that holds more than this may soon want more than its reserve.
pub(crate) const BUSY: usize = MIN_MEMORY / 2;

/// Shares move in steps, because a session makes its plans anew whenever its ceiling changes.
const STEP: usize = 256 << 10;

/// Every peer may always use `MIN_MEMORY`. What these reserves leave is a pool, of which each busy peer
/// gets an even share, but only as fast as the others give it back.
pub(crate) struct Budget {
    limits: Limits,
    peers: usize,
    busy: usize,
    /// The sum of what sessions hold above their reserves.
    drawn: usize,
}

impl Budget {
    pub(crate) fn new(limits: Limits) -> Budget {
        Budget { limits, peers: 0, busy: 0, drawn: 0 }
    }

    pub(crate) fn set_limits(&mut self, limits: Limits) {
        self.limits = limits;
    }

    pub(crate) fn set_peers(&mut self, peers: usize) {
        self.peers = peers;
    }

    /// A session that held `before` bytes now holds `after`.
    pub(crate) fn record(&mut self, before: usize, after: usize) {
        self.busy = self.busy + usize::from(after > BUSY) - usize::from(before > BUSY);
        self.drawn = self.drawn + after.saturating_sub(MIN_MEMORY) - before.saturating_sub(MIN_MEMORY);
    }

    /// The ceiling for a session that was last recorded as holding `held` bytes.
    pub(crate) fn ceiling(&self, held: usize) -> usize {
        // Most of a very long list of peers is idle, and must not use the whole pool up.
        let reserves = self.peers.saturating_mul(MIN_MEMORY).min(self.limits.total_memory / 2);
        let pool = self.limits.total_memory - reserves;
        let share = pool / (self.busy + usize::from(held <= BUSY));
        let available = pool.saturating_sub(self.drawn - held.saturating_sub(MIN_MEMORY));
        let extra = share.min(available) / STEP * STEP;
        MIN_MEMORY.saturating_add(extra).min(self.limits.peer_memory).max(MIN_MEMORY)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: Limits = Limits { peer_memory: 16 << 20, total_memory: 64 << 20 };

    #[test]
    fn peers_that_take_all_they_may_never_pass_the_total_and_end_up_even() {
        let (mut budget, mut held) = (Budget { peers: 32, ..Budget::new(LIMITS) }, [0; 32]);
        for outgoing in 0..3 {
            for peer in 0..held.len() {
                let ceiling = budget.ceiling(held[peer]);
                assert!(outgoing > 0 || peer > 0 || ceiling == LIMITS.peer_memory);
                budget.record(std::mem::replace(&mut held[peer], ceiling), ceiling);
                assert!(held.iter().sum::<usize>() <= LIMITS.total_memory);
            }
        }
        assert_eq!(held, [2 << 20; 32]);
    }

    #[test]
    fn the_largest_limits_do_not_overflow() {
        let limits = Limits { peer_memory: usize::MAX, total_memory: usize::MAX };
        for peers in [0, usize::MAX] {
            assert!(Budget { peers, ..Budget::new(limits) }.ceiling(0) > usize::MAX / 2);
        }
    }

    #[test]
    fn thousands_of_idle_peers_do_not_cramp_a_busy_one() {
        assert_eq!(Budget { peers: 10_000, ..Budget::new(LIMITS) }.ceiling(0), LIMITS.peer_memory);
    }
}
