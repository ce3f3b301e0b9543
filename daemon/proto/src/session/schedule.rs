//! The scheduler: which paths carry traffic now, and in which order a datagram would arrive by them.
//!
//! The fastest path takes segments from the head of the queue. A slower one takes a segment from as
//! deep in the queue as the faster ones will get while that segment travels, so that both arrive in
//! order, and it idles while the queue is shorter than that.

use std::time::Duration;

use super::congestion::DATAGRAM;
use super::path::Path;
use crate::{MAX_PATHS, Mode, Rate, Time};

/// A silence must last this long before a path in a lesser mode steps in, and a new path gets
/// this many round trips more. Shorter ones are common on a lossy link.
const GRACE: Duration = Duration::from_millis(200);

/// An overflow path gets what would wait this long for the others.
const OVERFLOW_WAIT: Duration = Duration::from_millis(20);

/// Using a slower path delays every packet behind the ones that it carries. It must add this share
/// of capacity for each `WORTH_DELAY`, plus the faster paths' round trip, that it adds in delay.
const WORTH_SHARE: f64 = 0.1;
const WORTH_DELAY: Duration = Duration::from_millis(50);

/// A path that may carry traffic.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seat {
    pub path: usize,
    /// How much later than by the first path a datagram arrives.
    pub skew: Duration,
    /// Segments that the faster paths deliver in that time.
    pub lead: usize,
    /// Whether it adds enough to make up for its delay.
    pub worthwhile: bool,
    /// Whether it is only for what the others cannot carry.
    pub overflow: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Schedule {
    seats: [Seat; MAX_PATHS],
    len: usize,
    /// When a path's grace runs out, and the schedule with it.
    pub expires: Option<Time>,
}

impl Schedule {
    pub(crate) fn new(now: Time, paths: &[Path]) -> Schedule {
        let mut schedule = Schedule::default();
        let mode = schedule.choose_mode(now, paths);
        schedule.seat(paths, false, |path| path.works() && path.mode == mode);
        if mode == Mode::Bond && schedule.len > 0 {
            schedule.seat(paths, true, |path| path.works() && path.mode == Mode::Overflow);
        }
        if schedule.len == 0 {
            // Nothing answers. The path that did so last is the best bet.
            let silent =
                paths.iter().filter(|path| path.is_open() && path.health.proven && path.mode <= mode);
            let last = silent.max_by_key(|path| path.health.acked_at).map(|path| path.id);
            schedule.seat(paths, false, |path| Some(path.id) == last);
        }
        schedule
    }

    /// The best mode that has a path which works, or may be about to.
    fn choose_mode(&mut self, now: Time, paths: &[Path]) -> Mode {
        for mode in [Mode::Bond, Mode::Overflow] {
            let open = || paths.iter().filter(|path| path.is_open() && path.mode == mode);
            if open().any(Path::works) {
                return mode;
            }
            let grace = |path: &Path| Some(path.health.silence?.since + GRACE + path.delay.rtt() * 2);
            self.expires = open().filter_map(grace).max().filter(|end| *end > now);
            if self.expires.is_some() {
                return mode;
            }
        }
        Mode::Backup
    }

    fn seat(&mut self, paths: &[Path], overflow: bool, chosen: impl Fn(&Path) -> bool) {
        let start = self.len;
        for (path, _) in paths.iter().enumerate().filter(|(_, path)| chosen(path)) {
            self.seats[self.len] = Seat { path, overflow, ..Seat::default() };
            self.len += 1;
        }
        self.seats[start..self.len].sort_unstable_by_key(|seat| arrival(&paths[seat.path]));
        for at in start..self.len {
            self.seats[at] = self.weigh(paths, at);
        }
    }

    fn weigh(&self, paths: &[Path], at: usize) -> Seat {
        let (seat, first) = (self.seats[at], &paths[self.seats[0].path]);
        let path = &paths[seat.path];
        let (mut lead, mut faster) = (0.0, Rate::ZERO);
        for other in self.seats[..at].iter().filter(|other| other.worthwhile) {
            let wait = if seat.overflow && !other.overflow { OVERFLOW_WAIT } else { Duration::ZERO };
            let other = &paths[other.path];
            let gap = arrival(path).saturating_sub(arrival(other)).max(wait);
            lead += (other.controller.pacing_rate() * (1.0 - other.random_loss())).bytes_in(gap);
            faster = faster + goodput(other);
        }
        let skew = arrival(path).saturating_sub(arrival(first));
        let price = WORTH_SHARE * skew.div_duration_f64(first.delay.min_rtt() + WORTH_DELAY);
        Seat {
            skew,
            lead: (lead / DATAGRAM as f64) as usize,
            worthwhile: goodput(path) >= faster * price,
            ..seat
        }
    }

    /// Fastest first, with the overflow paths last.
    pub(crate) fn seats(&self) -> &[Seat] {
        &self.seats[..self.len]
    }

    pub(crate) fn best(&self) -> Option<usize> {
        self.seats().first().map(|seat| seat.path)
    }

    pub(crate) fn seat_of(&self, path: usize) -> Option<Seat> {
        self.seats().iter().find(|seat| seat.path == path).copied()
    }

    /// Whether the path's mode lets it carry anything at all, not just an overflow.
    pub(crate) fn in_use(&self, path: usize) -> bool {
        self.seat_of(path).is_some_and(|seat| !seat.overflow)
    }
}

/// When a datagram sent now can be expected, allowing for a repair, plus a constant.
fn arrival(path: &Path) -> Duration {
    // Those behind a lost datagram wait for it too, so it counts twice.
    let loss = path.random_loss();
    path.delay.one_way() + path.delay.rtt().mul_f64(2.0 * loss / (1.0 - loss))
}

pub(crate) fn goodput(path: &Path) -> Rate {
    path.controller.capacity() * (1.0 - path.random_loss())
}
