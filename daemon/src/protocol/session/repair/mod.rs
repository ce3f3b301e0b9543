//! When a repair is sent, and which segments it combines: two of a profile's three parts.

mod odds;

use std::ops::Range;
use std::time::Duration;

use super::Wake;
use super::stream::Stream;
use super::wire::Class;
use crate::protocol::{Priority, Tuning};

/// A path is ready to send, and asks whether that should be a repair.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    pub class: Class,
    /// Whether the capacity would otherwise go unused.
    pub spare: bool,
    /// What waiting for feedback costs.
    pub rtt: Duration,
    pub loss: f64,
}

/// A repair to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Order {
    pub range: Range<u64>,
    pub priority: Priority,
}

/// The policy of one stream.
pub struct Policy {}

impl Policy {
    pub fn new(_tuning: Tuning) -> Policy {
        Policy {}
    }

    /// The repair that is due, if any. It need not be sent.
    pub fn order(&mut self, stream: &mut Stream, offer: Offer, wake: &mut Wake) -> Option<Order> {
        let block = odds::choose(stream, offer, wake)?;
        Some(Order { range: missing(stream, block), priority: Priority::Normal })
    }
}

/// The narrowest range that mends what a block lacks. For a lone loss that is the segment itself.
fn missing(stream: &mut Stream, block: usize) -> Range<u64> {
    let outlook = stream.outlook(block);
    let end = if outlook.deficit > 0 { outlook.lost_end } else { outlook.doubtful.end };
    outlook.doubtful.start..end
}
