//! Finds out whose the queue is, by pausing for as long as it takes to drain.
//!
//! A queue of our own is gone afterwards, and the link was busy all the while, so the test is
//! nearly free. A delay that the pause does not move at all is no queue: the path has grown longer.
//! One that it moves in part is shared with a rival. Lest that be another path of the same session,
//! all those that have a long queue pause together.

use std::time::Duration;

use super::target::Target;
use crate::session::congestion::Sample;
use crate::{Rate, Time};

/// A queue on target is drained this often, which also keeps the base delay fresh.
pub(crate) fn routine(rtt: Duration) -> Duration {
    (rtt * 16).max(Duration::from_secs(4))
}

/// A queue of this many times the target is tested once it has stood for a few round trips. Flows
/// of our own kind stay below that. Soon after a rival, the second figure holds.
const SUSPECT: f64 = 1.6;
const WARY: f64 = 1.08;
const STOOD_FOR: (u32, Duration) = (3, Duration::from_millis(60));

/// A longer queue is judged by how much of the pause it loses.
const LONGEST: Duration = Duration::from_millis(100);

/// The queue is ours if it loses this share of the pause, and no queue if it loses less than the second.
const SHARES: (f64, f64) = (0.6, 0.05);

/// The capacity that was held before any yielding is forgotten over about this time.
const HELD_FOR: Duration = Duration::from_secs(12);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    Ours,
    /// The base delay has grown by this much.
    LongerPath(Duration),
    Rival,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct View {
    pub now: Time,
    /// The standing queue, or zero if it is no concern of ours.
    pub queue: Duration,
    pub base: Duration,
    pub target: Target,
    pub capacity: Rate,
    pub rtt: Duration,
    /// Whether there has been a rival of late.
    pub wary: bool,
}

#[derive(Clone, Copy, Debug)]
struct Test {
    start: Time,
    end: Time,
    /// The queue that the last datagrams before the pause met.
    before: Duration,
    base: Duration,
    /// The least delay since, and when the first datagram after the pause was sent.
    after: Option<(Duration, Time)>,
}

#[derive(Debug, Default)]
pub(crate) struct Pause {
    test: Option<Test>,
    tests: u32,
    found_ours: bool,
    /// Whether to test again as soon as the queue is back.
    overdue: bool,
    /// Whether the other paths have yet to be asked to join this test, and whether one has asked us.
    calling: bool,
    called: bool,
    /// When the queue was last seen empty, and last seen below suspicion.
    emptied_at: Time,
    modest_at: Time,
    /// What was left of the queue, if it survived the last test.
    survivor: Option<Duration>,
    held: (Rate, Time),
}

impl Pause {
    pub(crate) fn new(now: Time) -> Pause {
        Pause { emptied_at: now, modest_at: now, ..Pause::default() }
    }

    /// No symbol is sent before this.
    pub(crate) fn until(&self) -> Time {
        self.test.map_or(Time::ZERO, |test| test.end)
    }

    pub(crate) fn is_testing(&self) -> bool {
        self.test.is_some()
    }

    /// Whether the queue has survived a test, so that yielding to it may be in vain.
    pub(crate) fn is_doubtful(&self) -> bool {
        self.survivor.is_some()
    }

    /// Whether the last test emptied the queue.
    pub(crate) fn found_ours(&self) -> bool {
        self.found_ours
    }

    /// The capacity before any recent yielding.
    pub(crate) fn held(&self) -> Rate {
        self.held.0
    }

    /// Tests at the next chance, and takes the first failure as final.
    pub(crate) fn doubt(&mut self) {
        self.survivor = Some(Duration::ZERO);
    }

    /// Whether a test of a long queue has begun since this was last asked.
    pub(crate) fn take_drain_request(&mut self) -> bool {
        std::mem::take(&mut self.calling)
    }

    /// Tests at the next chance, as another path is doing.
    pub(crate) fn join(&mut self) {
        self.called = !self.is_testing();
    }

    pub(crate) fn observe(&mut self, view: View, sample: &Sample) -> Option<Finding> {
        let View { now, queue, capacity, rtt, .. } = view;
        let faded = self.held.0 * (1.0 - (now - self.held.1).div_duration_f64(HELD_FOR)).max(0.0);
        self.held = (faded.max(capacity), now);
        let delay = sample.one_way.saturating_sub(view.base);
        if let Some(test) = &mut self.test {
            if sample.sent_at <= test.start {
                test.before = queue;
            } else if sample.sent_at >= test.end {
                let (least, first) = test.after.get_or_insert((delay, sample.sent_at));
                *least = delay.min(*least);
                if sample.sent_at - *first >= rtt / 4 {
                    return self.conclude(view);
                }
            }
            return None;
        }
        let (aim, called) = (view.target.queue(capacity), std::mem::take(&mut self.called));
        if queue.min(delay) < aim.min(self.suspect(view)) / 4 {
            (self.emptied_at, self.modest_at) = (now, now);
            return self.survivor.take().map(|_| Finding::Ours);
        }
        if queue < self.suspect(view) {
            self.modest_at = now;
        }
        let standing = now - self.modest_at > (rtt * STOOD_FOR.0).max(STOOD_FOR.1);
        let again = self.survivor.is_some() && now - self.emptied_at > rtt;
        let refilled = self.overdue && queue > aim * 3 / 4;
        // The first tests come sooner, as there is most to learn then.
        let routine = now - self.emptied_at > routine(rtt) / (4 >> self.tests.min(2));
        if standing || again || refilled || routine || called {
            self.calling = !called && (standing || again);
            // Longer than the queue, to find out whether the base delay has fallen.
            let end = now + (queue + queue * 2 / 5).min(LONGEST.max(aim * 2));
            (self.tests, self.found_ours, self.overdue) = (self.tests + 1, false, false);
            self.test = Some(Test { start: now, end, before: queue, base: view.base, after: None });
        }
        None
    }

    /// The queue from which a test is called for.
    fn suspect(&self, view: View) -> Duration {
        if view.wary {
            return view.target.delay(view.capacity).mul_f64(WARY);
        }
        view.target.delay(self.held.0).mul_f64(SUSPECT).max(view.target.wire(view.capacity) * 2)
    }

    fn conclude(&mut self, view: View) -> Option<Finding> {
        let test = self.test.take()?;
        let (after, resumed) = test.after?;
        (self.emptied_at, self.modest_at) = (view.now, view.now);
        if view.base + view.target.queue(view.capacity) / 8 < test.base {
            // The base delay has fallen, perhaps by more than one pause can show.
            self.overdue = true;
        }
        let previous = self.survivor.take();
        let pause = (test.end - test.start).min(test.before * 7 / 5).as_secs_f64();
        let lost = test.before.as_secs_f64() - after.as_secs_f64();
        let noise = view.target.wire(view.capacity).min(test.before / 3) + view.target.jitter;
        if lost + noise.as_secs_f64() >= pause * SHARES.0
            || after < view.target.noise(view.capacity).max(self.suspect(view) / 6)
        {
            (self.held.0, self.found_ours) = (view.capacity, true);
            return Some(Finding::Ours);
        }
        let unmoved = |change: f64| change.abs() < pause * SHARES.1;
        let Some(previous) = previous else {
            // One result may be a link that slowed down just then, or had nothing to send after.
            let telling =
                (unmoved(lost) || test.before >= self.suspect(view)) && resumed - test.end < view.rtt;
            self.survivor = telling.then_some(after);
            return None;
        };
        if !unmoved(lost) {
            return Some(Finding::Rival);
        }
        if unmoved(previous.as_secs_f64() - after.as_secs_f64()) {
            return Some(Finding::LongerPath(after));
        }
        // A rival's growth may have made up for the pause, but then the delay moves between tests.
        self.survivor = previous.is_zero().then_some(after);
        self.survivor.is_none().then_some(Finding::Rival)
    }
}
