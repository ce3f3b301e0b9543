//! The default controller. It paces at the rate that the bottleneck serves, corrected so as to hold
//! a few milliseconds of queue on the way out.
//!
//! Delay is its signal, so random loss does not slow it. Two experiments cover the links where delay
//! misleads: [`Ceiling`] for loss that grows with the rate, and [`Pause`] for a queue that is not ours.

mod base;
mod ceiling;
mod contest;
mod cubic;
mod epoch;
mod growth;
mod history;
mod measure;
mod pause;
mod target;

use std::time::Duration;

use base::Base;
use ceiling::Ceiling;
use contest::Contest;
use growth::Growth;
use history::History;
use pause::Pause;
use target::Target;

use super::{AckEvent, DATAGRAM};
use crate::session::delay::{DelayEstimator, Smoothed};
use crate::{Rate, Time};

/// The first guess at the capacity is this many datagrams in a round trip, and at most `FIRST_RATE`.
const FIRST_WINDOW: f64 = 12.0;
const FIRST_RATE: Rate = Rate::from_mbit(100.0);

/// The gain until the capacity is found. An inner TCP doubles each round trip, and leaves slow
/// start for good if it meets a queue, so the tunnel must stay well ahead of it.
const START_GAIN: f64 = 3.0;

/// Meanwhile the pace is this many times higher still, so that the flow's bursts pass as they are:
/// spread out, their acks would look to it like those of a full link.
const START_BURST: f64 = 4.0;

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

/// The window holds this much more than the rate needs, so that it does not bind while all is well.
const WINDOW_GAIN: f64 = 1.2;

pub(crate) struct Model {
    capacity: Rate,
    /// The average rate that is permitted, and the rate at which datagrams are spaced.
    allowed: Rate,
    pace: Rate,
    window: usize,
    starting: bool,
    growth: Growth,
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
    /// When the latest cut in the capacity began to act, and the capacity before it.
    cut: Option<(Time, Rate)>,
    history: History,
    ceiling: Ceiling,
    pause: Pause,
    contest: Contest,
}

impl Model {
    pub(crate) fn new(now: Time, delay: &DelayEstimator) -> Model {
        let capacity = Rate::of(FIRST_WINDOW * DATAGRAM as f64, delay.rtt()).min(FIRST_RATE);
        let mut model = Model {
            capacity,
            allowed: capacity,
            pace: capacity,
            window: 0,
            starting: true,
            growth: Growth::new(now),
            queue: Duration::ZERO,
            waited: Duration::ZERO,
            target: Target::default(),
            peak: Duration::ZERO,
            involved: false,
            unqueued: None,
            base: Base::new(now, None),
            measured: (Time::ZERO, now),
            refilled_at: None,
            cut: None,
            history: History::default(),
            ceiling: Ceiling::new(now),
            pause: Pause::new(now),
            contest: Contest::default(),
        };
        model.steer(delay);
        model
    }

    pub(crate) fn state_name(&self) -> &'static str {
        if self.starting { "startup" } else { "cruise" }
    }

    pub(crate) fn window(&self) -> usize {
        self.window
    }

    pub(crate) fn pacing_rate(&self) -> Rate {
        self.pace
    }

    pub(crate) fn drain_until(&self) -> Time {
        self.pause.until()
    }

    pub(crate) fn take_drain_request(&mut self) -> bool {
        self.pause.take_drain_request()
    }

    /// Pauses along with another path, if the two may be keeping one queue long between them.
    pub(crate) fn join_drain(&mut self, now: Time) {
        if self.queue > self.target() && !self.starting {
            self.contest.cut_short(now);
            self.pause.join();
        }
    }

    pub(crate) fn capacity(&self) -> Rate {
        self.ceiling.rate().map_or(self.capacity, |ceiling| ceiling.min(self.capacity))
    }

    /// Whether bursts may be what overflows the bottleneck.
    pub(crate) fn is_shallow(&self) -> bool {
        self.ceiling.rate().is_some() || self.target.is_shallow()
    }

    pub(crate) fn in_startup(&self) -> bool {
        self.starting && self.ceiling.rate().is_none()
    }

    pub(crate) fn is_probing_loss(&self) -> bool {
        self.ceiling.is_trying()
    }

    pub(crate) fn is_starting(&self) -> bool {
        self.starting
    }

    pub(crate) fn queue(&self) -> Duration {
        self.queue
    }

    /// Whether the queue is so long that it may be overflowing.
    pub(crate) fn queue_may_overflow(&self) -> bool {
        // At the start the flow's own bursts pass for jitter.
        let jitter = if self.starting { Duration::ZERO } else { self.target.jitter };
        self.waited > (self.target.queue(self.capacity) + jitter) * 2
    }

    /// The most loss that is taken for random.
    pub(crate) fn random_loss(&self) -> f64 {
        let congested = self.ceiling.is_proven() || self.contest.cubic().is_some();
        let shown = self.ceiling.random_loss();
        if congested { shown } else { (shown * 1.25).max(UNSHOWN_LOSS) }
    }

    fn target(&self) -> Duration {
        self.target.delay(self.capacity)
    }

    pub(crate) fn handle_ack(&mut self, event: &AckEvent, delay: &DelayEstimator) {
        self.history.deliver(event.arrived_bytes);
        self.target.note_sizes(event);
        let proven = self.ceiling.is_proven();
        match self.contest.cubic_mut() {
            Some(cubic) => cubic.handle_ack(event, delay.rtt(), self.ceiling.usual_loss()),
            None => {
                let queued = self.target.is_queue(self.queue, self.capacity);
                self.ceiling.handle_ack(event, delay.rtt(), self.allowed, queued)
            }
        }
        self.starting &= !self.ceiling.loss_has_leapt();
        if let Some(ceiling) = self.ceiling.rate().filter(|_| self.ceiling.is_proven()) {
            (self.starting, self.capacity) = (false, self.capacity.min(ceiling * 1.1));
            if !proven && self.ceiling.is_certain() {
                self.target.note_overflow(event.now, self.peak, self.capacity);
            }
        }
        if let Some(sample) = event.sample.as_ref().filter(|sample| self.history.follows(sample)) {
            self.measure(event.now, sample, delay);
        }
        self.steer(delay);
    }

    fn gain(&self, rtt: Duration) -> f64 {
        if self.starting {
            return START_GAIN;
        }
        let target = self.target().as_secs_f64();
        let settle = (rtt.max(MIN_SPAN).as_secs_f64() * SETTLE_ROUNDS).max(target * 4.0);
        let least = if self.pause.is_doubtful() { 1.0 } else { MIN_GAIN };
        (1.0 + self.growth.boost() + (target - self.queue.as_secs_f64()) / settle).max(least)
    }

    fn steer(&mut self, delay: &DelayEstimator) {
        if let Some(cubic) = self.contest.cubic() {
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
        let window = self.allowed.max(self.capacity()).bytes_in(unqueued + self.target() * 2) * WINDOW_GAIN;
        self.window = (window as usize).max(MIN_WINDOW);
        self.pace = if self.in_startup() { self.allowed * START_BURST } else { self.allowed };
    }
}
