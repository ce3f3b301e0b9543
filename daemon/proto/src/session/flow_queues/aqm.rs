//! Active queue management: when a flow that no window steers is told that it sends too much.
//!
//! As in CoDel (RFC 8289), only a delay that stays above a target counts. But the target follows the
//! flow's round trip, and a signal is repeated only once the flow has had time to react to the last:
//! a second backoff for the same queue would leave the links idle.
//!
//! A flow whose queue grows in spite of the signals, as live video's does, will lose its excess whatever is
//! done. It is policed: it loses that at once, so that the rest arrives in time.

use std::time::Duration;

use crate::Time;

/// Bursts on a short path last this long, whatever its round trip.
const MIN_INTERVAL: Duration = Duration::from_millis(60);

/// A backlog has grown or shrunk if it changed by more than one part in this many. Bursts move it by less.
const TREND_PARTS: usize = 16;

/// Signals in a row that a flow must ignore. After the first it may only have been in slow start.
const IGNORED_SIGNALS: u8 = 2;

/// Policing ends when it has dropped nothing for this long: two of a video's key frames.
const POLICED_FOR: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Debug)]
pub(crate) struct AqmParams {
    /// The standing delay that is tolerated.
    pub target: Duration,
    /// An inner flow's round trip, without this queue.
    pub inner_rtt: Duration,
    /// The longest that a packet of a policed flow waits.
    pub policed_sojourn: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Pass,
    /// Mark the packet, or drop it if that cannot be done.
    Signal,
    Drop,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Aqm {
    #[default]
    BelowTarget,
    /// The flow is judged at `due`, by how its backlog has changed.
    AboveTarget {
        due: Time,
        backlog: usize,
        signals: u8,
    },
    Policing {
        until: Time,
    },
}

impl Aqm {
    /// A packet leaves after `sojourn`, from a queue of `backlog` bytes.
    pub(super) fn on_dequeue(
        &mut self,
        now: Time,
        sojourn: Duration,
        backlog: usize,
        params: AqmParams,
    ) -> Verdict {
        let wait = |time: Duration, signals| Aqm::AboveTarget { due: now + time, backlog, signals };
        let police = Aqm::Policing { until: now + POLICED_FOR };
        let first_wait = (params.inner_rtt / 2).max(MIN_INTERVAL);
        // One round trip for the news to arrive, and one with the queue for the window to shrink.
        let reaction = params.inner_rtt.max(MIN_INTERVAL) * 2 + sojourn * 3 / 2;
        let (next, verdict) = match *self {
            Aqm::Policing { until } if now < until && sojourn > params.policed_sojourn => {
                (police, Verdict::Drop)
            }
            Aqm::Policing { until } if now < until => return Verdict::Pass,
            _ if sojourn < params.target => (Aqm::BelowTarget, Verdict::Pass),
            Aqm::BelowTarget | Aqm::Policing { .. } => (wait(first_wait, 0), Verdict::Pass),
            Aqm::AboveTarget { due, .. } if now < due => return Verdict::Pass,
            // A burst, which is draining by itself.
            Aqm::AboveTarget { backlog: before, .. } if backlog < before - before / TREND_PARTS => {
                (wait(first_wait, 0), Verdict::Pass)
            }
            Aqm::AboveTarget { backlog: before, .. } if backlog <= before + before / TREND_PARTS => {
                (wait(reaction, 1), Verdict::Signal)
            }
            Aqm::AboveTarget { signals: IGNORED_SIGNALS.., .. } => (police, Verdict::Drop),
            Aqm::AboveTarget { signals, .. } => (wait(reaction, signals + 1), Verdict::Signal),
        };
        *self = next;
        verdict
    }
}

#[cfg(test)]
mod tests;
