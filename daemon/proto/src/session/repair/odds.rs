//! The default redundancy policy: a repair is sent when the chance that it will be of use is above
//! the price of the capacity that it takes.

use std::time::Duration;

use super::Offer;
use crate::session::Wake;
use crate::session::stream::Stream;
use crate::session::wire::Class;

/// On a full link a repair displaces a segment, so it must be likelier to help than not.
const FULL_PRICE: f32 = 0.6;

/// With capacity to spare, the price falls as the round trip that a repair saves grows: it is this
/// time over the round trip, but no less than the floor.
const SPARE_COST: Duration = Duration::from_millis(1);
const SPARE_FLOOR: f32 = 0.03;

/// A call's packets are repaired until a quarter of the link's loss is left, within these bounds:
/// at 10% loss that takes one repair for each packet, and below 0.3% none.
const INTERACTIVE_PRICES: (f32, f32) = (0.003, 0.015);

/// The oldest block that is worth a repair.
pub(crate) fn choose(stream: &mut Stream, offer: Offer, wake: &mut Wake) -> Option<usize> {
    let price = price(offer);
    (0..stream.blocks().len()).find(|&at| {
        let block = &stream.blocks()[at];
        if !offer.spare && !block.hit {
            return false;
        }
        let (complete, exposed_since) = (block.complete(), block.exposed_since);
        let outlook = stream.outlook(at);
        // No later repair will cover the end of a block, as the next one covers all before it.
        let last_chance = complete && offer.spare && offer.class == Class::Interactive && price < FULL_PRICE;
        match outlook.short > if last_chance { price / 8.0 } else { price } {
            false => false,
            true if complete || outlook.deficit > 0 => true,
            true => offer.spare && exposed_since.is_none_or(|since| wake.due(since + gathering(offer))),
        }
    })
}

fn price(offer: Offer) -> f32 {
    let saving = SPARE_COST.div_duration_f32(offer.rtt);
    match offer.class {
        _ if !offer.spare => FULL_PRICE,
        // Where a round trip is shorter than the cost, feedback does as well as any repair.
        _ if saving > FULL_PRICE => FULL_PRICE,
        Class::Interactive => (offer.loss as f32 / 4.0).clamp(INTERACTIVE_PRICES.0, INTERACTIVE_PRICES.1),
        Class::Bulk => saving.max(SPARE_FLOOR),
    }
}

/// How long a growing block waits for more segments to share its next repair. The wait also takes
/// the repair out of the burst of loss that may have hit them.
fn gathering(offer: Offer) -> Duration {
    match offer.class {
        Class::Interactive => (offer.rtt / 8).min(Duration::from_millis(8)),
        Class::Bulk => offer.rtt / 20,
    }
}
