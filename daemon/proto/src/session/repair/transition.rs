//! The redundancy policy of `sparse`: Urbina's block transition.
//!
//! A block that has been sent once keeps as much of the window as it lacks dofs, and a tenth more,
//! rounded up, for bands that turn out useless. The rest goes to the next block.

use super::{Offer, dofs};
use crate::session::stream::Stream;
use crate::session::timers::Timers;

/// The thesis sends two blocks of this size at a time.
pub(crate) const NUMBLKS: usize = 2;
pub(crate) const BLKSIZE: usize = 128;

const EXTRA_PERCENT: usize = 10;

pub(crate) fn choose(stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<usize> {
    dofs::oldest_short(stream, offer, timers, None, |tally| {
        tally.onfly < tally.need + (tally.need * EXTRA_PERCENT).div_ceil(100)
    })
}
