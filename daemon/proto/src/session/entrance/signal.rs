//! When a flow is told that it sends too much.
//!
//! As in CoDel (RFC 8289), only a delay that stays above a target counts. But the target follows the
//! flow's round trip, and a signal is repeated only once the flow has had time to answer the last:
//! a second backoff for the same queue would leave the links idle.

use std::time::Duration;

use crate::Time;

/// Bursts on a short path last this long, whatever its round trip.
const MIN_INTERVAL: Duration = Duration::from_millis(60);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Aim {
    /// The standing delay that is tolerated.
    pub target: Duration,
    /// An inner flow's round trip, without this queue.
    pub rtt: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Signal {
    /// When the next signal is due, while the delay stays above the target.
    due: Option<Time>,
}

impl Signal {
    /// Whether the packet that leaves now, after `waited`, must signal congestion.
    pub(crate) fn is_due(&mut self, now: Time, waited: Duration, aim: Aim) -> bool {
        if waited < aim.target {
            self.due = None;
            return false;
        }
        let interval = aim.rtt.max(MIN_INTERVAL);
        let due = now >= *self.due.get_or_insert(now + (aim.rtt / 2).max(MIN_INTERVAL));
        if due {
            // One round trip for the news to arrive, and one with the queue for the window to shrink.
            self.due = Some(now + interval * 2 + waited * 3 / 2);
        }
        due
    }
}
