//! What the policies that count each block's dofs share, and what a tunnel adds to them.
//!
//! The papers send files, so a block is full before its first repair is due. In a tunnel it may
//! fill slowly or never.

use std::time::Duration;

use super::Offer;
use crate::session::stream::{Stream, Tally};
use crate::session::timers::{Timer, Timers};

/// Kim makes a block as long as a round trip. The paper's experiments use the first of these bounds,
/// and the second keeps coding affordable on a fast link.
const MIN_BLKSIZE: usize = 32;
const MAX_BLKSIZE: usize = 128;

/// With nothing else to send, a growing block counts as full after this share of a round trip.
const GATHER_DIVISOR: u32 = 4;

/// After this many round trips a loss no longer waits for its block to fill.
const MAX_FILL_ROUNDS: u32 = 3;

pub(crate) fn round_trip_block(bdp: f64) -> usize {
    (bdp as usize).clamp(MIN_BLKSIZE, MAX_BLKSIZE)
}

/// The oldest block that is `short` of dofs. A symbol counts as under way for `lifetime` at most.
pub(crate) fn oldest_short(
    stream: &mut Stream,
    offer: Offer,
    timers: &mut Timers,
    lifetime: Option<Duration>,
    short: impl Fn(Tally) -> bool,
) -> Option<usize> {
    oldest_short_of(stream.blocks().len(), stream, offer, timers, lifetime, short)
}

/// The same among so many of the oldest `blocks`.
pub(crate) fn oldest_short_of(
    blocks: usize,
    stream: &mut Stream,
    offer: Offer,
    timers: &mut Timers,
    lifetime: Option<Duration>,
    short: impl Fn(Tally) -> bool,
) -> Option<usize> {
    let now = offer.now;
    for at in 0..blocks {
        let lacking = stream.blocks()[at].hit && stream.outlook(at).deficit > 0;
        let block = &stream.blocks()[at];
        let counts_as_full = block.complete() || offer.spare;
        if lacking {
            let overdue = |(_, cut_at)| now - cut_at > offer.ack_latency * MAX_FILL_ROUNDS;
            if counts_as_full || stream.segment(stream.held(at).start).is_some_and(overdue) {
                return Some(at);
            }
        } else if counts_as_full {
            let tally = stream.tally(at, lifetime.map(|lifetime| now - lifetime));
            let look_again = if tally.need > 0 && short(tally) {
                let gathered = block.exposed_since.map(|since| since + offer.rtt / GATHER_DIVISOR);
                if block.complete() || gathered.is_none_or(|gathered| gathered <= now) {
                    return Some(at);
                }
                gathered
            } else {
                tally.oldest.zip(lifetime).map(|(oldest, lifetime)| oldest + lifetime)
            };
            if let Some(later) = look_again.filter(|time| *time > now) {
                timers.expire_by(Timer::Repair, later);
            }
        }
    }
    None
}
