//! Finds out whose the queue is, by pausing for as long as it takes to drain.
//!
//! A queue of our own is gone afterwards, and the link was busy all the while, so the test is
//! nearly free. A delay that the pause does not move at all is no queue: the path has grown longer.
//! One that it moves in part is shared with a rival.

use std::time::Duration;

use super::target;
use crate::protocol::session::congestion::{DATAGRAM, Sample};
use crate::protocol::{Rate, Time};

/// A queue on target is drained this often, which also keeps the base delay fresh.
pub const ROUTINE: Duration = Duration::from_secs(4);

/// A queue of this many times the target is tested once it has stood for a few round trips. Flows
/// of our own kind stay below that.
const SUSPECT: f64 = 1.6;
const STOOD_FOR: (u32, Duration) = (3, Duration::from_millis(60));

/// A longer queue is judged by how much of the pause it loses.
const LONGEST: Duration = Duration::from_millis(100);

/// The queue is ours if it loses this share of the pause, and no queue if it loses less than the second.
const SHARES: (f64, f64) = (0.7, 0.06);

/// The capacity that was held before any yielding is forgotten over about this time.
const HELD_FOR: Duration = Duration::from_secs(12);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Ours,
    /// The base delay has grown by this much.
    LongerPath(Duration),
    Rival,
}

#[derive(Clone, Copy, Debug)]
pub struct View {
    pub now: Time,
    /// The standing queue, or zero if none of it can be ours.
    pub queue: Duration,
    pub base: Duration,
    pub jitter: Duration,
    pub capacity: Rate,
    pub rtt: Duration,
}

#[derive(Clone, Copy, Debug)]
struct Test {
    start: Time,
    end: Time,
    /// The queue that the last datagrams before the pause met, and the least since.
    before: Duration,
    after: Option<(Duration, Time)>,
}

#[derive(Debug, Default)]
pub struct Pause {
    test: Option<Test>,
    /// When the queue was last seen empty, and last seen below suspicion.
    emptied_at: Time,
    modest_at: Time,
    /// Tests in a row that the queue has survived.
    strikes: u32,
    held: (Rate, Time),
}

impl Pause {
    pub fn new(now: Time) -> Pause {
        Pause { emptied_at: now, modest_at: now, ..Pause::default() }
    }

    /// Nothing but interactive traffic is sent before this.
    pub fn until(&self) -> Time {
        self.test.map_or(Time::ZERO, |test| test.end)
    }

    /// Whether the rates and delays being measured are the pause's doing.
    pub fn is_testing(&self) -> bool {
        self.test.is_some()
    }

    /// Whether the queue has survived a test, so that yielding to it may be in vain.
    pub fn is_doubtful(&self) -> bool {
        self.strikes > 0
    }

    /// The capacity before any recent yielding.
    pub fn held(&self) -> Rate {
        self.held.0
    }

    /// Tests at once, and takes the first failure as final.
    pub fn retest(&mut self, view: View) {
        self.strikes = 1;
        self.begin(view);
    }

    fn begin(&mut self, view: View) {
        let end = view.now + (view.queue + view.queue / 8).min(LONGEST.max(target(view.capacity) * 2));
        self.test = Some(Test { start: view.now, end, before: view.queue, after: None });
    }

    pub fn observe(&mut self, view: View, sample: &Sample) -> Option<Finding> {
        let View { now, queue, capacity, rtt, .. } = view;
        let faded = self.held.0 * (1.0 - (now - self.held.1).div_duration_f64(HELD_FOR)).max(0.0);
        self.held = (faded.max(capacity), now);
        // A datagram's own time on the wire is part of its delay, and no pause removes it.
        let wire = capacity.time_for(DATAGRAM as f64);
        let delay = sample.transit.saturating_sub(view.base);
        if let Some(test) = &mut self.test {
            if sample.sent_at <= test.start {
                test.before = queue;
            } else if sample.sent_at >= test.end {
                let (least, first) = test.after.get_or_insert((delay, sample.sent_at));
                *least = delay.min(*least);
                if sample.sent_at - *first >= rtt / 4 {
                    return self.conclude(view, wire);
                }
            }
            return None;
        }
        if queue.min(delay) < target(capacity) / 4 {
            (self.emptied_at, self.strikes) = (now, 0);
        }
        if queue < self.suspect(view, wire) {
            self.modest_at = now;
        }
        let standing = now - self.modest_at > (rtt * STOOD_FOR.0).max(STOOD_FOR.1);
        if standing || now - self.emptied_at > ROUTINE.max(rtt * 16) {
            self.begin(view);
        }
        None
    }

    fn suspect(&self, view: View, wire: Duration) -> Duration {
        (target(self.held.0) + view.jitter).mul_f64(SUSPECT).max(wire * 2)
    }

    fn conclude(&mut self, view: View, wire: Duration) -> Option<Finding> {
        let test = self.test.take()?;
        let (after, _) = test.after?;
        (self.emptied_at, self.modest_at) = (view.now, view.now);
        let lost = test.before.as_secs_f64() - after.as_secs_f64();
        let share = lost / (test.end - test.start).min(test.before).as_secs_f64().max(1e-6);
        if share >= SHARES.0 || after < target(self.held.0) / 4 + wire + view.jitter {
            (self.strikes, self.held.0) = (0, view.capacity);
            return Some(Finding::Ours);
        }
        let unmoved = share.abs() < SHARES.1;
        if !unmoved && test.before < self.suspect(view, wire) && self.strikes == 0 {
            return None;
        }
        self.strikes += 1;
        if self.strikes == 1 {
            // One result may be a link that slowed down just then: test again soon.
            self.modest_at = view.now - view.rtt * (STOOD_FOR.0 - 1);
            self.emptied_at = Time::ZERO;
            return None;
        }
        self.strikes = 0;
        Some(if unmoved { Finding::LongerPath(after) } else { Finding::Rival })
    }
}
