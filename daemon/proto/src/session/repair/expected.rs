//! The redundancy policy of `ctcp`: Algorithm 3 of Kim et al.
//!
//! A token goes to the oldest block for which fewer dofs are expected to arrive than it needs. The
//! paper knows the dofs of the oldest block alone; feedback here gives them for all.

use std::time::Duration;

use super::{Offer, dofs};
use crate::session::stream::Stream;
use crate::session::timers::Timers;

/// The estimate p only ever decays towards zero. A shortfall of fewer dofs than this counts as none,
/// or one loss would cost every later block a repair.
const NEGLIGIBLE: f64 = 0.01;

/// A symbol that has gone unacked for one and a half round trips is taken to be lost.
pub(crate) fn lifetime(offer: Offer) -> Duration {
    offer.ack_latency * 3 / 2
}

pub(crate) fn choose(stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<usize> {
    dofs::oldest_short(stream, offer, timers, Some(lifetime(offer)), |tally| {
        (1.0 - offer.loss) * tally.onfly as f64 + NEGLIGIBLE < tally.need as f64
    })
}
