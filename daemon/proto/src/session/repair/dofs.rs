//! What the policies that count each block's dofs share, and what a tunnel adds to them.
//!
//! The papers send files, so a block is full before its first repair is due. In a tunnel it may
//! fill slowly or never.

use std::time::Duration;

use super::Offer;
use crate::session::Wake;
use crate::session::stream::{Stream, Tally};

/// Kim and Ryu make a block as long as a round trip. Kim's experiments use the first of these bounds,
/// and the second keeps coding affordable on a fast link.
const BLKSIZES: (usize, usize) = (32, 128);

/// With nothing else to send, a growing block counts as full after this share of a round trip.
const GATHERING: u32 = 4;

/// After this many round trips a loss no longer waits for its block to fill.
const PATIENCE: u32 = 3;

pub(crate) fn round_trip_block(bdp: f64) -> usize {
    (bdp as usize).clamp(BLKSIZES.0, BLKSIZES.1)
}

/// The oldest block that is `short` of dofs. A symbol counts as under way for `lifetime` at most.
pub(crate) fn oldest_short(
    stream: &mut Stream,
    offer: Offer,
    wake: &mut Wake,
    lifetime: Option<Duration>,
    short: impl Fn(Tally) -> bool,
) -> Option<usize> {
    (0..stream.blocks().len()).find(|&at| {
        let lacking = stream.blocks()[at].hit && stream.outlook(at).deficit > 0;
        let block = &stream.blocks()[at];
        if lacking {
            let overdue = |(_, cut_at)| wake.now - cut_at > offer.answer * PATIENCE;
            return block.complete()
                || offer.spare
                || stream.segment(stream.held(at).start).is_some_and(overdue);
        }
        if !block.complete() && !offer.spare {
            return false;
        }
        let tally = stream.tally(at, lifetime.map(|lifetime| wake.now - lifetime));
        if tally.need > 0 && short(tally) {
            let gathered = |since| wake.due(since + offer.rtt / GATHERING);
            return block.complete() || block.exposed_since.is_none_or(gathered);
        }
        if let Some((oldest, lifetime)) = tally.oldest.zip(lifetime) {
            wake.due(oldest + lifetime);
        }
        false
    })
}
