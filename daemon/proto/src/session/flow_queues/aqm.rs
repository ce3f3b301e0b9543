//! Active queue management: when a flow is told that it sends too much.
//!
//! As in CoDel (RFC 8289), only a delay that stays above a target counts. But the target follows the
//! flow's round trip, and a signal is repeated only once the flow has had time to react to the last:
//! a second backoff for the same queue would leave the links idle.

use std::time::Duration;

use crate::Time;

/// Bursts on a short path last this long, whatever its round trip.
const MIN_INTERVAL: Duration = Duration::from_millis(60);

#[derive(Clone, Copy, Debug)]
pub(crate) struct AqmParams {
    /// The standing delay that is tolerated.
    pub target: Duration,
    /// An inner flow's round trip, without this queue.
    pub inner_rtt: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Aqm {
    /// When the next signal is due, while the delay stays above the target.
    due: Option<Time>,
}

impl Aqm {
    /// A packet leaves after `sojourn`. Returns whether it must signal congestion.
    pub(crate) fn on_dequeue(&mut self, now: Time, sojourn: Duration, params: AqmParams) -> bool {
        if sojourn < params.target {
            self.due = None;
            return false;
        }
        let interval = params.inner_rtt.max(MIN_INTERVAL);
        let due = now >= *self.due.get_or_insert(now + (params.inner_rtt / 2).max(MIN_INTERVAL));
        if due {
            // One round trip for the news to arrive, and one with the queue for the window to shrink.
            self.due = Some(now + interval * 2 + sojourn * 3 / 2);
        }
        due
    }
}

#[cfg(test)]
mod tests;
