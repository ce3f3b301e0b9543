//! The redundancy policy of `fectcp`: the rateless sender of Botos and Polgar.
//!
//! Nothing is sent again and no loss is estimated: a block gets fresh symbols until the peer has
//! decoded it. The paper's one block is the whole file, so the round trip of symbols that it wastes
//! at the end is nothing. Here the next block goes first while enough symbols are under way.

use super::{Offer, dofs};
use crate::session::stream::Stream;
use crate::session::timers::Timers;

/// Large, as the paper's blocks are, yet affordable to code on a fast link.
pub(crate) const BLKSIZE: usize = 128;

/// With nothing else to send, the symbols go on until this many are under way for each dof needed.
const SPARE_SYMBOLS: usize = 2;

pub(crate) fn choose(stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<usize> {
    let unfinished = |&at: &usize| {
        stream.blocks()[at].complete() && {
            let tally = stream.tally(at, None);
            tally.onfly < tally.need * SPARE_SYMBOLS
        }
    };
    let spare = offer.spare.then(|| (0..stream.blocks().len()).find(unfinished)).flatten();
    spare.or_else(|| dofs::oldest_short(stream, offer, timers, None, |tally| tally.onfly < tally.need))
}
