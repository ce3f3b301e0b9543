//! The default controller. It paces at the rate that the bottleneck serves, corrected so as to hold
//! a few milliseconds of queue on the way out.
//!
//! Delay is its signal, so random loss does not slow it. Two experiments cover the links where delay
//! misleads: [`Ceiling`] for loss that grows with the rate, and [`Pause`] for a queue that is not ours.

mod ceiling;
mod cubic;
mod epoch;
mod history;
mod pause;
mod target;

use std::time::Duration;

use ceiling::Ceiling;
use cubic::Cubic;
use history::{History, Rates};
use pause::{Finding, Pause, View};
use target::Target;

use super::{DATAGRAM, Progress, Sample};
use crate::protocol::session::path::{Delay, Smoothed};
use crate::protocol::{Rate, Time};

/// The first guess at the capacity is this many datagrams in a round trip, and at most `FIRST_RATE`.
const FIRST_WINDOW: f64 = 12.0;
const FIRST_RATE: Rate = Rate::from_mbit(100.0);

/// The gain until the capacity is found. An inner TCP doubles each round trip, and leaves slow
/// start for good if it meets a queue, so the tunnel must stay well ahead of it.
const START_GAIN: f64 = 3.0;

/// Meanwhile the pace is this many times higher still, so that the flow's bursts pass as they are:
/// spread out, their acks would look to it like those of a full link.
const START_BURST: f64 = 4.0;

/// While the queue stays empty the gain rises by this much in the first round, by twice that in
/// the next, and so on up to the second figure.
const BOOST: (f64, f64) = (0.03, 1.0);

/// On a noisy link, one round in this many has this much more gain.
const PROBE: (u64, f64) = (5, 0.2);

/// The queue is steered to its target over this many round trips: twice the delay of the loop.
const SETTLE_ROUNDS: f64 = 2.5;
const MIN_GAIN: f64 = 0.5;

/// Loss is taken for random up to this share without a trial. Were it congestion, repairs for more
/// would feed on themselves.
const UNSHOWN_LOSS: f64 = 0.3;

const MIN_RATE: Rate = Rate::from_mbit(0.03);
const MAX_RATE: Rate = Rate::from_mbit(100_000.0);
const MIN_WINDOW: usize = 4 * DATAGRAM;

/// Rates and delays are measured over no less than this, or the hosts' own timing would rule them.
const MIN_SPAN: Duration = Duration::from_millis(4);

/// The first contest with a rival lasts this long, and each that follows twice as long, up to the second.
const CONTEST: (Duration, Duration) = (Duration::from_secs(1), Duration::from_secs(4));

/// The transit time without any queue: the least in the last one or two spans.
#[derive(Clone, Copy, Debug, Default)]
struct Base {
    minima: [Option<Duration>; 2],
    since: Time,
}

impl Base {
    fn record(&mut self, now: Time, transit: Duration, span: Duration) -> Duration {
        if now - self.since > span {
            *self = Base { minima: [None, self.minima[0]], since: now };
        }
        let least = self.minima[0].map_or(transit, |least| least.min(transit));
        self.minima[0] = Some(least);
        self.minima[1].map_or(least, |older| older.min(least))
    }
}

/// A time of sharing the queue with a loss-based flow.
#[derive(Clone, Copy, Debug)]
struct Contest {
    cubic: Cubic,
    /// When to see whether the rival is still there; `None` once it seemed to have gone.
    until: Option<Time>,
    length: Duration,
    renewed_at: Time,
}

pub struct Model {
    capacity: Rate,
    /// The average rate that is permitted, and the rate at which datagrams are spaced.
    allowed: Rate,
    pace: Rate,
    window: usize,
    starting: bool,
    boost: f64,
    rounds: u64,
    /// The queue before the present probe for more room, and at most since.
    probed: Option<(Duration, Duration)>,
    /// The round ends when a datagram sent after this is acked.
    round_start: Time,
    /// Whether the queue has been empty all through the round.
    round_empty: bool,
    /// The standing queue, and the delay of the newest datagram.
    queue: Duration,
    waited: Duration,
    target: Target,
    /// The longest queue of late.
    peak: Duration,
    /// Whether we send enough for the queue to concern us.
    involved: bool,
    /// How long it takes to hear of a datagram, less its time in the queue.
    unqueued: Option<Smoothed>,
    base: Base,
    /// When the newest datagram measured was sent, and when it was acked.
    measured: (Time, Time),
    /// When the link is under load again after a pause.
    refilled_at: Option<Time>,
    history: History,
    ceiling: Ceiling,
    pause: Pause,
    contest: Option<Contest>,
}

impl Model {
    pub fn new(now: Time, delay: &Delay) -> Model {
        let capacity = Rate::of(FIRST_WINDOW * DATAGRAM as f64, delay.rtt()).min(FIRST_RATE);
        let mut model = Model {
            capacity,
            allowed: capacity,
            pace: capacity,
            window: 0,
            starting: true,
            boost: 0.0,
            rounds: 0,
            probed: None,
            round_start: now,
            round_empty: true,
            queue: Duration::ZERO,
            waited: Duration::ZERO,
            target: Target::default(),
            peak: Duration::ZERO,
            involved: false,
            unqueued: None,
            base: Base { since: now, ..Base::default() },
            measured: (Time::ZERO, now),
            refilled_at: None,
            history: History::default(),
            ceiling: Ceiling::new(now),
            pause: Pause::new(now),
            contest: None,
        };
        model.steer(delay);
        model
    }

    pub fn window(&self) -> usize {
        self.window
    }

    pub fn pace(&self) -> Rate {
        self.pace
    }

    pub fn paused_until(&self) -> Time {
        self.pause.until()
    }

    pub fn capacity(&self) -> Rate {
        self.ceiling.rate().map_or(self.capacity, |ceiling| ceiling.min(self.capacity))
    }

    /// Whether bursts may be what overflows the bottleneck.
    pub fn is_shallow(&self) -> bool {
        self.ceiling.rate().is_some() || self.target.is_shallow()
    }

    pub fn is_hurrying(&self) -> bool {
        self.starting && self.ceiling.rate().is_none()
    }

    pub fn is_starting(&self) -> bool {
        self.starting
    }

    pub fn queue(&self) -> Duration {
        self.queue
    }

    /// Whether the queue is so long that it may be overflowing.
    pub fn is_overloaded(&self) -> bool {
        self.waited
            > self.target.queue(self.capacity) * 2
                + if self.starting { Duration::ZERO } else { self.target.jitter * 2 }
    }

    pub fn random_loss(&self) -> f64 {
        let congested = self.ceiling.is_proven() || self.cubic().is_some();
        let shown = self.ceiling.random_loss();
        if congested { shown } else { (shown * 1.25).max(UNSHOWN_LOSS) }
    }

    fn cubic(&self) -> Option<&Cubic> {
        self.contest.as_ref().filter(|contest| contest.until.is_some()).map(|contest| &contest.cubic)
    }

    fn target(&self) -> Duration {
        self.target.delay(self.capacity)
    }

    pub fn handle_progress(&mut self, progress: &Progress, delay: &Delay) {
        self.history.deliver(progress.arrived_bytes);
        self.target.note_sizes(progress);
        let proven = self.ceiling.is_proven();
        match self.contest.as_mut().filter(|contest| contest.until.is_some()) {
            Some(contest) => contest.cubic.handle_progress(progress, delay.rtt(), self.ceiling.usual_loss()),
            None => {
                let queued = self.target.is_queue(self.queue, self.capacity);
                self.ceiling.handle_progress(progress, delay.rtt(), self.allowed, queued)
            }
        }
        self.starting &= !self.ceiling.loss_has_leapt();
        if let Some(ceiling) = self.ceiling.rate().filter(|_| self.ceiling.is_proven()) {
            (self.starting, self.capacity) = (false, self.capacity.min(ceiling * 1.1));
            if !proven && self.ceiling.is_certain() {
                self.target.note_overflow(progress.now, self.peak, self.capacity);
            }
        }
        if let Some(sample) = progress.sample.as_ref().filter(|sample| self.history.follows(sample)) {
            self.measure(progress.now, sample, delay);
        }
        self.steer(delay);
    }

    fn measure(&mut self, now: Time, sample: &Sample, delay: &Delay) {
        let span = (delay.min_rtt() * 3 / 4).max(MIN_SPAN);
        let (previous, acked_at) = std::mem::replace(&mut self.measured, (sample.sent_at, now));
        if (previous..sample.sent_at).contains(&(self.pause.until() - Duration::from_nanos(1))) {
            self.history.clear();
            self.refilled_at = Some(sample.sent_at + span * 5 / 4);
        }
        self.history.record(sample, span);
        // A rival hides the base delay for as long as it stays.
        let remembered = pause::ROUTINE.max(delay.rtt() * 16) * if self.contest.is_some() { 15 } else { 2 };
        let before = self.base.minima.into_iter().flatten().min();
        let base = self.base.record(now, sample.transit, remembered);
        self.target.note_base_fell(before.unwrap_or(base).saturating_sub(base));
        self.queue = self.history.standing(span).unwrap_or(base).saturating_sub(base);
        self.peak = self.peak.max(self.queue);
        self.probed = self.probed.map(|(before, peak)| (before, peak.max(self.queue)));
        self.target.note_queue(now, self.queue, self.capacity);
        if self.refilled_at.take_if(|at| sample.sent_at >= *at).is_some() && self.pause.found_ours() {
            self.target.note_floor(self.queue);
        }
        self.waited = sample.transit.saturating_sub(base);
        Smoothed::update(&mut self.unqueued, sample.answer.saturating_sub(self.waited), 1.0 / 16.0);
        if let Some(rates) = self.history.rates(span) {
            // A queue that holds next to nothing of ours is jitter, or no concern of a flow this light.
            self.involved = rates.served.bytes_in(self.queue) >= DATAGRAM as f64 / 2.0
                || rates.sent >= self.allowed * 0.5;
            let queued =
                self.involved && self.queue > self.target.jitter + self.target.queue(self.capacity) / 2;
            self.estimate(rates, queued, (now - acked_at).div_duration_f64(span));
            self.round_empty &= !(self.involved
                && self.queue > self.target() - self.target.queue(self.capacity) / 4
                || self.pause.is_testing());
            if sample.sent_at >= self.round_start {
                self.end_round(now, rates, delay.min_rtt());
            }
        }
        let queue = if self.involved { self.queue } else { Duration::ZERO };
        let Model { target, capacity, .. } = *self;
        self.examine(
            View { now, queue, base, target, capacity, rtt: delay.rtt(), wary: self.contest.is_some() },
            sample,
        );
    }

    fn estimate(&mut self, rates: Rates, queued: bool, weight: f64) {
        // What a full queue drops was not served, so count only the loss that is there anyway.
        let plausible = rates.served.min(rates.delivered * (1.15 / (1.0 - self.ceiling.random_loss())));
        // A flow that asks for less than it may learns nothing from a queue that is on target.
        let idling = rates.sent < self.allowed * 0.7 && self.queue < self.target();
        if !queued || idling || self.pause.is_testing() && self.queue < self.target() * 2 {
            self.capacity = self.capacity.max(plausible.min(rates.sent));
        } else if !self.starting {
            let (weight, served) = ((weight * 2.0).min(0.5), rates.served.min(plausible.max(self.capacity)));
            self.capacity = self.capacity * (1.0 - weight) + served * weight;
        } else if self.queue > self.target() {
            (self.starting, self.capacity) = (false, plausible);
        }
        self.capacity = self.capacity.max(MIN_RATE).min(MAX_RATE);
    }

    fn end_round(&mut self, now: Time, rates: Rates, rtt: Duration) {
        if !self.round_empty || self.ceiling.is_suspicious() {
            self.boost = 0.0;
        } else if rates.sent >= self.capacity * 0.8 {
            // What the path carried a moment ago it is likely to carry again.
            let regain = (self.pause.held().bytes_per_sec() / self.capacity.bytes_per_sec() - 1.0) / 4.0;
            self.boost = (self.boost * 2.0).max(regain).clamp(BOOST.0 / 2.0, BOOST.1);
        }
        self.rounds += 1;
        if self.queue >= self.target() {
            self.ceiling.release();
        }
        self.probe(rtt);
        if !self.pause.is_testing() {
            // Datagrams of unequal size swing by themselves.
            let swing = self.history.swing();
            self.target.note_swing(
                swing - self.target.wire(self.capacity).min(swing / 2),
                rtt,
                self.capacity,
            );
        }
        if self.ceiling.rate().is_none() {
            self.peak -= self.peak / 16;
        }
        (self.round_start, self.round_empty) = (now, true);
    }

    /// Where jitter may pass for a queue, only sending faster shows whether there is room.
    fn probe(&mut self, rtt: Duration) {
        let disturbed = self.pause.is_testing() || self.ceiling.is_suspicious();
        match self.rounds % PROBE.0 {
            0 => {
                let explicable = self.queue < self.target() + self.target.noise(self.capacity);
                self.probed =
                    (explicable && self.target.is_noisy(self.capacity)).then_some((self.queue, self.queue));
            }
            // A real queue would have grown by now.
            3 => {
                if let Some((before, peak)) = self.probed.take()
                    && peak < before + rtt.mul_f64(PROBE.1 / 2.0)
                {
                    self.target.note_floor(before);
                }
            }
            _ => {}
        }
        self.probed.take_if(|_| disturbed);
    }

    /// Acts on what the pauses find.
    fn examine(&mut self, view: View, sample: &Sample) {
        let now = view.now;
        self.contest.take_if(|contest| contest.until.is_none() && now - contest.renewed_at > CONTEST.1 * 3);
        match self.contest.and_then(|contest| contest.until) {
            Some(until) if now < until => return,
            Some(_) if !self.pause.is_doubtful() => self.pause.doubt(),
            _ => {}
        }
        match self.pause.observe(view, sample) {
            None => {}
            Some(Finding::Rival) => {
                let fresh =
                    Cubic::new(now, self.pause.held().min(self.capacity * 3.0).bytes_in(view.rtt) * 0.7);
                let cubic = self.contest.map_or(fresh, |contest| contest.cubic);
                let length = self.contest.map_or(CONTEST.0, |contest| (contest.length * 2).min(CONTEST.1));
                self.contest = Some(Contest {
                    cubic,
                    until: Some(now + length.max(view.rtt * 8)),
                    length,
                    renewed_at: now,
                });
            }
            Some(finding) => {
                if let Finding::LongerPath(by) = finding {
                    self.base = Base { minima: [Some(view.base + by), None], since: now };
                    (self.capacity, self.queue) = (self.pause.held(), Duration::ZERO);
                }
                if self.contest.as_mut().and_then(|contest| contest.until.take()).is_some()
                    && self.queue > self.target()
                {
                    // The rival may only have backed off just then.
                    self.pause.doubt();
                }
            }
        }
    }

    fn gain(&self, rtt: Duration) -> f64 {
        if self.starting {
            return START_GAIN;
        }
        let target = self.target().as_secs_f64();
        let settle = (rtt.max(MIN_SPAN).as_secs_f64() * SETTLE_ROUNDS).max(target * 4.0);
        let boost = if self.round_empty { self.boost } else { 0.0 };
        let boost = if self.probed.is_some() && self.rounds.is_multiple_of(PROBE.0) {
            boost.max(PROBE.1)
        } else {
            boost
        };
        let least = if self.pause.is_doubtful() { 1.0 } else { MIN_GAIN };
        (1.0 + boost + (target - self.queue.as_secs_f64()) / settle).max(least)
    }

    fn steer(&mut self, delay: &Delay) {
        if let Some(cubic) = self.cubic() {
            self.window = cubic.window().max(MIN_WINDOW);
            self.allowed = Rate::of(self.window as f64, delay.rtt());
            self.pace = self.allowed * 1.25;
            return;
        }
        let rate = self.capacity * self.gain(delay.rtt());
        self.allowed = self.ceiling.rate().map_or(rate, |ceiling| ceiling.min(rate)).max(MIN_RATE);
        // The window only matters when the path stalls or slows: it bounds the queue that builds
        // before that is known.
        let unqueued = self.unqueued.map_or(delay.rtt(), |unqueued| unqueued.plus(2.0)) + self.target.jitter;
        let window = self.allowed.max(self.capacity()).bytes_in(unqueued + self.target() * 2) * 1.2;
        self.window = (window as usize).max(MIN_WINDOW);
        self.pace = if self.is_hurrying() { self.allowed * START_BURST } else { self.allowed };
    }
}
