//! Recent averages: of loss, and of rates.

use std::time::Duration;

use crate::{Rate, Time};

/// Loss is averaged over at least this many datagrams and at least this long.
const LOSS_MEMORY_DATAGRAMS: f64 = 256.0;
const LOSS_MEMORY_TIME: Duration = Duration::from_millis(500);

/// However few datagrams there are, it is averaged over no longer than this.
const STALE_LOSS: Duration = Duration::from_secs(6);

/// A new path is taken to lose this much, and less with each arrival until this many have come. Such a path
/// seldom passes them all. Its first loss must find a repair under way, or the wait ends an inner flow's slow start.
const PRIOR_LOSS: f64 = 0.02;
const PRIOR_DATAGRAMS: f64 = 256.0;

/// Rates are averaged over about this long.
const RATE_MEMORY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Loss {
    lost: f64,
    total: f64,
    seen: u64,
    at: Time,
}

impl Loss {
    /// `lost` is negative when datagrams that were counted as lost have turned up.
    pub(crate) fn record(&mut self, now: Time, arrived: u32, lost: i64) {
        let count = f64::from(arrived) + lost as f64;
        // The datagrams of a batch come at one time, and are spared the divisions.
        let kept = if now > self.at { kept_after(now - self.at, count) } else { 1.0 };
        *self = Loss {
            lost: (self.lost * kept + lost as f64).max(0.0),
            total: self.total * kept + count,
            seen: self.seen + u64::from(arrived),
            at: now,
        };
    }

    pub(crate) fn share(&self) -> f64 {
        (self.lost / self.total.max(1.0)).min(1.0)
    }

    /// The share to plan for. A path that has carried little may well be lossy.
    pub(crate) fn expected(&self) -> f64 {
        self.share().max(PRIOR_LOSS * (1.0 - self.seen as f64 / PRIOR_DATAGRAMS))
    }
}

/// The weight that is left to earlier datagrams, when `count` more come after `pause`.
fn kept_after(pause: Duration, count: f64) -> f64 {
    let age = (count.max(0.0) / LOSS_MEMORY_DATAGRAMS).min(pause.div_duration_f64(LOSS_MEMORY_TIME));
    1.0 / (1.0 + age.max(pause.div_duration_f64(STALE_LOSS)))
}

/// A total, and the rate at which it grew in the last whole interval.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Meter {
    total: u64,
    /// The totals when the present interval and the one before it began.
    marks: [(Time, u64); 2],
}

impl Meter {
    pub(crate) fn add(&mut self, now: Time, bytes: usize) {
        if now >= self.marks[1].0 + RATE_MEMORY {
            let age = now - self.marks[1].0;
            let before = if age < RATE_MEMORY * 2 { self.marks[1] } else { (now - RATE_MEMORY, self.total) };
            self.marks = [before, (now, self.total)];
        }
        self.total += bytes as u64;
    }

    /// Adds to the total, and leaves the rate as it is.
    pub(crate) fn absorb(&mut self, other: &Meter) {
        self.total += other.total;
        self.marks.iter_mut().for_each(|(_, total)| *total += other.total);
    }

    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    pub(crate) fn rate(&self, now: Time) -> Rate {
        let (since, total) = match now - self.marks[1].0 {
            age if age < RATE_MEMORY => self.marks[0],
            age if age < RATE_MEMORY * 3 => self.marks[1],
            _ => return Rate::ZERO,
        };
        Rate::of((self.total - total) as f64, now - since)
    }
}
