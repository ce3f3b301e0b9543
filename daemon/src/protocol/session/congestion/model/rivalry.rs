//! What to do about a queue that does not shrink when we slow down.
//!
//! Either the path has become longer, or a loss-based flow is filling the buffer and would take all
//! that we yield. A delay that stands still means the first. Against the second we run Cubic
//! (RFC 9438) ourselves, and step back now and then to see whether the rival has left.

use std::time::Duration;

use super::history::Rates;
use super::target;
use crate::protocol::session::congestion::{DATAGRAM, Progress};
use crate::protocol::{Rate, Time};

/// A queue is suspect from this many times the target. Flows of our own kind stay below that.
const SUSPECT: f64 = 1.6;

/// The first contest lasts this long, and each that follows at once twice as long, up to the second.
const CONTEST: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(8));

/// Cubic's backoff, and its growth in datagrams over seconds cubed.
const BETA: f64 = 0.7;
const GROWTH: f64 = 0.4;

pub struct View {
    pub queue: Duration,
    pub capacity: Rate,
    pub gain: f64,
    pub rates: Rates,
    pub rtt: Duration,
}

pub enum Verdict {
    Undecided,
    /// The queue is really base delay. This was the capacity before we yielded to it.
    LongerPath(Rate),
}

/// A stretch in which the queue stays above its target.
#[derive(Clone, Copy, Debug)]
struct Yielding {
    since: Time,
    at: Time,
    capacity: Rate,
    /// The queue at its highest in the first round trips, before slowing down could act on it.
    first: Duration,
    /// How much it would have shrunk by now, in seconds, if it were ours alone.
    drained: f64,
    /// Its range since then.
    least: Duration,
    most: Duration,
}

#[derive(Clone, Copy, Debug)]
struct Cubic {
    /// In datagrams, like the next two.
    window: f64,
    peak: f64,
    reno: f64,
    since: Time,
    /// Datagrams settled and lost since the last backoff or round trip.
    round: (Time, f64, f64),
}

impl Cubic {
    fn new(now: Time, window: f64) -> Cubic {
        Cubic { window, peak: window, reno: window, since: now, round: (now, 0.0, 0.0) }
    }

    fn handle_progress(&mut self, progress: &Progress, rtt: Duration, random: f64) {
        let now = progress.now;
        if now - self.round.0 > rtt {
            self.round = (now, 0.0, 0.0);
        }
        self.round.1 += f64::from(progress.arrived + progress.lost);
        self.round.2 += f64::from(progress.lost);
        let expected = self.round.1.max(self.window) * random;
        if progress.newest_lost > Some(self.since) && self.round.2 > expected + 2.5 * expected.sqrt() {
            let window = (self.window * BETA).max(2.0);
            *self = Cubic { peak: self.window, ..Cubic::new(now, window) };
        } else if (progress.in_flight as f64 + progress.arrived_bytes as f64) * 1.5
            > self.window * DATAGRAM as f64
        {
            let acked = progress.arrived_bytes as f64 / DATAGRAM as f64;
            let plateau =
                ((self.peak - self.reno.min(self.peak * BETA).max(self.peak * BETA)) / GROWTH).cbrt();
            let cubic = self.peak + GROWTH * ((now - self.since + rtt).as_secs_f64() - plateau).powi(3);
            self.reno += 3.0 * (1.0 - BETA) / (1.0 + BETA) * acked / self.window;
            self.window = (self.window
                + (cubic - self.window).clamp(0.0, self.window / 2.0) * acked / self.window)
                .max(self.reno);
        }
    }
}

#[derive(Default)]
pub struct Rivalry {
    yielding: Option<Yielding>,
    /// Kept while we step back, to take up again if the rival is still there.
    cubic: Option<Cubic>,
    /// When the present contest ends; `None` between contests.
    until: Option<Time>,
    length: Duration,
    ended_at: Time,
}

impl Rivalry {
    /// The window to use in place of the model's, during a contest.
    pub fn window(&self) -> Option<usize> {
        self.until.and(self.cubic).map(|cubic| (cubic.window * DATAGRAM as f64) as usize)
    }

    pub fn handle_progress(&mut self, progress: &Progress, rtt: Duration, random_loss: f64) {
        if let (Some(cubic), Some(_)) = (&mut self.cubic, self.until) {
            cubic.handle_progress(progress, rtt, random_loss);
        }
    }

    pub fn observe(&mut self, now: Time, view: View) -> Verdict {
        if self.until.is_some_and(|until| now < until) {
            return Verdict::Undecided;
        }
        if self.until.take().is_some() {
            self.ended_at = now;
        }
        if now - self.ended_at > CONTEST.1 {
            self.cubic = None;
        }
        let aim = target(self.yielding.map_or(view.capacity, |yielding| yielding.capacity));
        // A bottleneck that serves far less than we send has slowed down, which explains any queue.
        let slowed = view.rates.served < view.rates.sent * 0.6;
        if view.queue <= aim
            || slowed && self.yielding.is_some_and(|yielding| now - yielding.since > view.rtt * 2)
        {
            self.yielding = None;
            return Verdict::Undecided;
        }
        let fresh = Yielding {
            since: now,
            at: now,
            capacity: view.capacity,
            first: view.queue,
            drained: 0.0,
            least: view.queue,
            most: view.queue,
        };
        let yielding = self.yielding.get_or_insert(fresh);
        let elapsed = now - std::mem::replace(&mut yielding.at, now);
        if now - yielding.since < view.rtt * 3 / 2 {
            yielding.first = yielding.first.max(view.queue);
            (yielding.least, yielding.most) = (view.queue, view.queue);
            return Verdict::Undecided;
        }
        yielding.drained += (1.0 - view.gain).max(0.0) * elapsed.as_secs_f64();
        (yielding.least, yielding.most) = (yielding.least.min(view.queue), yielding.most.max(view.queue));
        let stubborn =
            yielding.drained > yielding.first.as_secs_f64() * 1.5 && now - yielding.since > view.rtt * 4;
        if !stubborn || view.queue < aim.mul_f64(SUSPECT) {
            return Verdict::Undecided;
        }
        let yielding = *yielding;
        self.yielding = None;
        if yielding.most - yielding.least < (aim / 8).max(yielding.most / 50) && self.cubic.is_none() {
            return Verdict::LongerPath(yielding.capacity);
        }
        self.length = if self.cubic.is_some() { (self.length * 2).min(CONTEST.1) } else { CONTEST.0 };
        self.cubic.get_or_insert(Cubic::new(now, yielding.capacity.bytes_in(view.rtt) / DATAGRAM as f64));
        self.until = Some(now + self.length.max(view.rtt * 16));
        Verdict::Undecided
    }
}
