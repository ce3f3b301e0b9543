//! The scheduler: which paths carry traffic now, and in which order a datagram would arrive by them.
//!
//! The fastest path takes segments from the head of the queue. A slower one sends ahead: it takes a
//! segment from as deep in the queue as the faster ones will get while that segment travels, so that
//! both arrive in order, and it idles while the queue is shorter than that.

use std::time::Duration;

use super::congestion::DATAGRAM;
use super::delay::MAX_ACK_DELAY;
use super::paths::{Path, Paths};
use crate::{MAX_PATHS, Mode, Rate, Time};

/// A silence must last this long, and this many round trips more, before a path in a lesser mode
/// steps in. Shorter ones are common on a lossy link.
const GRACE: Duration = Duration::from_millis(200);
const GRACE_ROUNDS: u32 = 2;

/// An overflow path gets what would wait this long for the others.
const OVERFLOW_WAIT: Duration = Duration::from_millis(20);

/// Using a slower path delays every packet behind the ones that it carries. It must add this share
/// of capacity for each `WORTH_DELAY`, plus the faster paths' round trip, that it adds in delay.
const WORTH_SHARE: f64 = 0.1;
const WORTH_DELAY: Duration = Duration::from_millis(50);

/// This share is worth any delay: the path is used only while a backlog waits for as long anyway.
const ALWAYS_WORTH_SHARE: f64 = 0.2;

/// A path that may carry traffic.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ScheduledPath {
    /// Among the session's paths.
    pub index: usize,
    /// How much later than by the first path a datagram arrives.
    pub skew: Duration,
    /// Segments that the faster paths deliver in that time.
    pub send_ahead: usize,
    /// Whether it adds enough to make up for its delay.
    pub worthwhile: bool,
    /// Whether it is only for what the others cannot carry.
    pub overflow: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Schedule {
    paths: [ScheduledPath; MAX_PATHS],
    len: usize,
    expires: Option<Time>,
}

impl Schedule {
    pub(crate) fn new(now: Time, paths: &[Path]) -> Schedule {
        let mut schedule = Schedule::default();
        let mode = schedule.choose_mode(now, paths);
        schedule.add(paths, false, |path| path.works() && path.mode() == mode);
        if mode == Mode::Bond && schedule.len > 0 {
            schedule.add(paths, true, |path| path.works() && path.mode() == Mode::Overflow);
        }
        if schedule.len == 0 {
            // Nothing answers. The path that did so last is the best bet.
            let usable = |path: &&Path| path.is_open() && path.health().is_validated() && path.mode() <= mode;
            let last = paths.iter().filter(usable).max_by_key(|path| path.health().acked_at()).map(Path::id);
            schedule.add(paths, false, |path| Some(path.id()) == last);
        }
        schedule
    }

    /// The best mode that has a path which works, or may be about to. A degraded path counts only while no
    /// other works.
    fn choose_mode(&mut self, now: Time, paths: &[Path]) -> Mode {
        let any_sound = paths.iter().any(|path| path.works() && !path.is_degraded());
        let counts = |path: &Path| path.is_open() && !(any_sound && path.is_degraded());
        for mode in [Mode::Bond, Mode::Overflow] {
            let open = || paths.iter().filter(|path| counts(path) && path.mode() == mode);
            if open().any(Path::works) {
                return mode;
            }
            self.expires = open().filter_map(|path| end_of_grace(paths, path)).max().filter(|end| *end > now);
            if self.expires.is_some() {
                return mode;
            }
        }
        Mode::Backup
    }

    fn add(&mut self, paths: &[Path], overflow: bool, chosen: impl Fn(&Path) -> bool) {
        let start = self.len;
        for (index, _) in paths.iter().enumerate().filter(|(_, path)| chosen(path)) {
            self.paths[self.len] = ScheduledPath { index, overflow, ..ScheduledPath::default() };
            self.len += 1;
        }
        self.paths[start..self.len].sort_unstable_by_key(|scheduled| arrival(&paths[scheduled.index]));
        for rank in start..self.len {
            self.paths[rank] = self.weigh(paths, rank);
        }
    }

    /// Sets the path of this rank against the faster ones.
    fn weigh(&self, paths: &[Path], rank: usize) -> ScheduledPath {
        let scheduled = self.paths[rank];
        let path = &paths[scheduled.index];
        let first = &paths[self.paths[0].index];
        let mut bytes_ahead = 0.0;
        let mut faster = Rate::ZERO;
        for other in self.paths[..rank].iter().filter(|other| other.worthwhile) {
            let wait = if scheduled.overflow && !other.overflow { OVERFLOW_WAIT } else { Duration::ZERO };
            let other = &paths[other.index];
            let gap = arrival(path).saturating_sub(arrival(other)).max(wait);
            bytes_ahead += (other.controller().pacing_rate() * (1.0 - other.random_loss())).bytes_in(gap);
            faster = faster + other.goodput();
        }
        let skew = arrival(path).saturating_sub(arrival(first));
        let threshold = WORTH_SHARE * skew.div_duration_f64(first.delay().min_rtt() + WORTH_DELAY);
        ScheduledPath {
            skew,
            send_ahead: (bytes_ahead / DATAGRAM as f64) as usize,
            worthwhile: path.goodput() >= faster * threshold.min(ALWAYS_WORTH_SHARE),
            ..scheduled
        }
    }

    /// Fastest first, with the overflow paths last.
    pub(crate) fn paths(&self) -> &[ScheduledPath] {
        &self.paths[..self.len]
    }

    pub(crate) fn best(&self) -> Option<usize> {
        self.paths().first().map(|scheduled| scheduled.index)
    }

    /// When a path's grace runs out, and the schedule with it.
    pub(crate) fn expires(&self) -> Option<Time> {
        self.expires
    }

    /// Whether the path's mode lets it carry anything at all, not just an overflow.
    pub(crate) fn in_use(&self, index: usize) -> bool {
        self.paths().iter().any(|scheduled| scheduled.index == index && !scheduled.overflow)
    }

    /// Whether what a path has in flight is better sent again over the others: it has gone silent,
    /// or has slowed down so much that they would be done before it is.
    pub(crate) fn should_reinject(&self, now: Time, paths: &[Path], index: usize) -> bool {
        match paths[index].works() {
            true => self.overdue_at(paths, index).is_some_and(|due| due <= now),
            false => self.stand_in(paths, index).is_some(),
        }
    }

    /// When that next becomes true of a path that works. Its own timeout may be much later.
    pub(crate) fn reinject_due(&self, paths: &[Path]) -> Option<Time> {
        let working = (0..paths.len()).filter(|index| paths[*index].works());
        working.filter_map(|index| self.overdue_at(paths, index)).min()
    }

    fn overdue_at(&self, paths: &[Path], index: usize) -> Option<Time> {
        let other = self.stand_in(paths, index)?;
        Some(paths[index].flight().expected_at()? + other.delay().timeout() + MAX_ACK_DELAY)
    }

    /// The best path that could carry what this one has in flight.
    fn stand_in<'a>(&self, paths: &'a [Path], index: usize) -> Option<&'a Path> {
        let others = self.paths().iter().filter(|other| other.index != index && !other.overflow);
        others.map(|other| &paths[other.index]).find(|other| other.works())
    }
}

fn end_of_grace(paths: &[Path], path: &Path) -> Option<Time> {
    // An uplink that tries a second carrier has had its grace with the first.
    let second_try = !path.health().is_validated() && Paths::sibling(paths, path).is_some();
    let silence = path.health().silence().filter(|_| !second_try)?;
    Some(silence.since + GRACE + path.delay().rtt() * GRACE_ROUNDS)
}

/// When a datagram sent now can be expected, allowing for a repair, plus a constant.
fn arrival(path: &Path) -> Duration {
    // Those behind a lost datagram wait for it too, so it counts twice.
    let loss = path.random_loss();
    path.delay().one_way() + path.delay().rtt().mul_f64(2.0 * loss / (1.0 - loss))
}

#[cfg(test)]
mod tests;
