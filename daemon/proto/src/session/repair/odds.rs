//! The default redundancy policy: a repair is sent when the chance that it will be of use is above a
//! threshold, which stands for the worth of the capacity that it takes.

use std::time::Duration;

use super::Offer;
use crate::session::stream::Stream;
use crate::session::timers::{Timer, Timers};
use crate::session::wire::Class;

/// On a full link a repair displaces a segment, so it must be likelier to help than not.
const FULL_THRESHOLD: f32 = 0.6;

/// With capacity to spare, the threshold falls as the round trip that a repair saves grows: it is this
/// time over the round trip, down to a minimum.
const SPARE_COST: Duration = Duration::from_millis(1);
const MIN_SPARE_THRESHOLD: f32 = 0.03;

/// Urgent packets are repaired until this share of the link's loss is left, within these bounds:
/// at 10% loss that takes one repair for each packet of a call, and below 0.3% none.
const URGENT_RESIDUE: f32 = 0.25;
const MIN_URGENT_THRESHOLD: f32 = 0.003;
const MAX_URGENT_THRESHOLD: f32 = 0.015;

/// No later repair will cover the end of a block, as the next one covers all before it. So a complete
/// urgent block is held to this share of the threshold.
const LAST_CHANCE: f32 = 0.125;

/// A growing block waits this part of a round trip for more segments to share its next repair. The wait
/// also takes the repair out of the burst of loss that may have hit them.
const BULK_GATHER_DIVISOR: u32 = 20;
const INTERACTIVE_GATHER_DIVISOR: u32 = 8;
/// Well within a voice call's interval, and its jitter buffer.
const MAX_INTERACTIVE_GATHER: Duration = Duration::from_millis(8);

/// The oldest block that is worth a repair.
pub(crate) fn choose(stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<usize> {
    let threshold = threshold(offer);
    let protective = offer.is_urgent() && threshold < FULL_THRESHOLD;
    for at in 0..stream.blocks().len() {
        let block = &stream.blocks()[at];
        if !offer.spare && !block.hit {
            continue;
        }
        let complete = block.complete();
        let exposed_since = block.exposed_since;
        let outlook = stream.outlook(at);
        if outlook.short <= if complete && protective { threshold * LAST_CHANCE } else { threshold } {
            continue;
        }
        if complete || outlook.deficit > 0 {
            return Some(at);
        }
        if offer.spare {
            match exposed_since.map(|since| since + gather_time(offer)) {
                Some(due) if due > offer.now => timers.expire_by(Timer::Repair, due),
                _ => return Some(at),
            }
        }
    }
    None
}

fn threshold(offer: Offer) -> f32 {
    let cost = SPARE_COST.div_duration_f32(offer.rtt);
    // Where a round trip is shorter than the cost, feedback does as well as any repair.
    if !offer.spare || cost > FULL_THRESHOLD {
        FULL_THRESHOLD
    } else if offer.is_urgent() {
        (offer.loss as f32 * URGENT_RESIDUE).clamp(MIN_URGENT_THRESHOLD, MAX_URGENT_THRESHOLD)
    } else {
        cost.max(MIN_SPARE_THRESHOLD)
    }
}

fn gather_time(offer: Offer) -> Duration {
    match offer.class {
        Class::Interactive => (offer.rtt / INTERACTIVE_GATHER_DIVISOR).min(MAX_INTERACTIVE_GATHER),
        Class::Bulk => offer.rtt / BULK_GATHER_DIVISOR,
    }
}

#[cfg(test)]
mod tests;
