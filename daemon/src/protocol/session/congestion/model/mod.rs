//! The default controller. It paces at the rate that the bottleneck serves, corrected so as to hold
//! a few milliseconds of queue on the way out.
//!
//! Delay is its signal, so random loss does not slow it. Two helpers cover the links where delay
//! says too little: [`Ceiling`] for loss that grows with the rate, and [`Rivalry`] for a queue that
//! is somebody else's.

mod ceiling;
mod history;
mod rivalry;

use std::time::Duration;

use ceiling::Ceiling;
use history::{History, Rates};
use rivalry::{Rivalry, Verdict};

use super::{DATAGRAM, Progress, Sample};
use crate::protocol::session::path::Delay;
use crate::protocol::{Rate, Time};

/// The first guess at the capacity is this many datagrams in a round trip, and at most `FIRST_RATE`.
const FIRST_WINDOW: f64 = 12.0;
const FIRST_RATE: Rate = Rate::from_mbit(100.0);

/// The gain until the capacity is found. An inner TCP doubles each round trip, and leaves slow
/// start for good if it meets a queue, so the tunnel must stay well ahead of it.
const START_GAIN: f64 = 3.0;

/// While the queue stays empty the gain rises by this much in the first round, by twice that in
/// the next, and so on up to the second figure.
const BOOST: (f64, f64) = (0.03, 1.0);

/// The queue is steered to its target over this many round trips: twice the delay of the loop.
const SETTLE_ROUNDS: f64 = 2.5;
const MIN_GAIN: f64 = 0.5;

const MIN_RATE: Rate = Rate::from_mbit(0.03);
const MAX_RATE: Rate = Rate::from_mbit(100_000.0);
const MIN_WINDOW: usize = 4 * DATAGRAM;

/// Rates and delays are measured over no less than this, or the hosts' own timing would rule them.
const MIN_SPAN: Duration = Duration::from_millis(4);

/// If the queue has not been seen empty for this long it is drained, to check the base delay.
const DRAIN_EVERY: Duration = Duration::from_secs(5);

/// The standing queue to hold. It is larger for a slower flow, so that flows which share a queue,
/// and so see one delay, move towards even shares.
fn target(capacity: Rate) -> Duration {
    const FIXED: f64 = 0.002;
    const AT_25_MBIT: f64 = 0.006;
    let scaled = AT_25_MBIT * (25.0 / capacity.mbit().max(1.0)).sqrt();
    Duration::from_secs_f64(FIXED + scaled) + capacity.time_for(1.5 * DATAGRAM as f64)
}

/// The transit time without any queue: the least in the last two spans of `DRAIN_EVERY`.
#[derive(Clone, Copy, Debug, Default)]
struct Base {
    minima: [Option<Duration>; 2],
    since: Time,
}

impl Base {
    fn record(&mut self, now: Time, transit: Duration) -> Duration {
        if now - self.since > DRAIN_EVERY * 2 {
            *self = Base { minima: [None, self.minima[0]], since: now };
        }
        let least = self.minima[0].map_or(transit, |least| least.min(transit));
        self.minima[0] = Some(least);
        self.minima[1].map_or(least, |older| older.min(least))
    }
}

pub struct Model {
    capacity: Rate,
    pace: Rate,
    window: usize,
    starting: bool,
    boost: f64,
    /// The round ends when a datagram sent after this is acked.
    round_start: Time,
    /// Whether the queue has been empty all through the round.
    round_empty: bool,
    queue: Duration,
    base: Base,
    emptied_at: Time,
    drain_until: Time,
    updated_at: Time,
    history: History,
    ceiling: Ceiling,
    rivalry: Rivalry,
}

impl Model {
    pub fn new(now: Time, delay: &Delay) -> Model {
        let capacity = Rate::of(FIRST_WINDOW * DATAGRAM as f64, delay.rtt()).min(FIRST_RATE);
        let mut model = Model {
            capacity,
            pace: capacity,
            window: 0,
            starting: true,
            boost: 0.0,
            round_start: now,
            round_empty: true,
            queue: Duration::ZERO,
            base: Base { since: now, ..Base::default() },
            emptied_at: now,
            drain_until: now,
            updated_at: now,
            history: History::default(),
            ceiling: Ceiling::default(),
            rivalry: Rivalry::default(),
        };
        model.steer(now, delay);
        model
    }

    pub fn window(&self) -> usize {
        self.window
    }

    pub fn pace(&self) -> Rate {
        self.pace
    }

    pub fn capacity(&self) -> Rate {
        self.ceiling.rate().map_or(self.capacity, |ceiling| ceiling.min(self.capacity))
    }

    pub fn is_starting(&self) -> bool {
        self.starting
    }

    pub fn queue(&self) -> Duration {
        self.queue
    }

    pub fn random_loss(&self) -> f64 {
        let congested = self.ceiling.rate().is_some()
            || self.rivalry.window().is_some()
            || self.queue > target(self.capacity) * 2;
        if congested { self.ceiling.random_loss() } else { 1.0 }
    }

    pub fn handle_progress(&mut self, progress: &Progress, delay: &Delay) {
        self.history.deliver(progress.arrived_bytes);
        self.rivalry.handle_progress(progress, delay.rtt(), self.ceiling.random_loss());
        let calm = self.queue < target(self.capacity) * 2;
        if self.rivalry.window().is_none() {
            self.ceiling.handle_progress(progress, delay.rtt(), calm);
        }
        self.starting &= self.ceiling.rate().is_none();
        if let Some(sample) = &progress.sample {
            self.measure(progress.now, sample, delay);
        }
        self.steer(progress.now, delay);
    }

    fn measure(&mut self, now: Time, sample: &Sample, delay: &Delay) {
        let span = (delay.min_rtt() * 3 / 4).max(MIN_SPAN);
        self.history.record(sample, span);
        let base = self.base.record(now, sample.transit);
        self.queue = self.history.standing(span).unwrap_or(base).saturating_sub(base);
        let (target, elapsed) = (target(self.capacity), now - std::mem::replace(&mut self.updated_at, now));
        if sample.transit.saturating_sub(base) < target / 4 {
            self.emptied_at = now;
        }
        let Some(rates) = self.history.rates(span) else { return };
        // A queue that holds next to nothing of ours is jitter, or no concern of a flow this light.
        let ours =
            rates.served.bytes_in(self.queue) >= DATAGRAM as f64 / 2.0 || rates.sent >= self.pace * 0.5;
        let queued = ours && self.queue > target / 2;
        self.estimate(rates, queued, target, elapsed.div_duration_f64(span));
        self.round_empty &= !queued;
        if sample.sent_at >= self.round_start {
            self.end_round(now, rates);
        }
        let queue = if ours { self.queue } else { Duration::ZERO };
        let gain = self.gain(delay.rtt());
        match self
            .rivalry
            .observe(now, rivalry::View { queue, capacity: self.capacity, gain, rates, rtt: delay.rtt() })
        {
            Verdict::Undecided => {}
            Verdict::LongerPath(capacity) => {
                self.base = Base { minima: [Some(base + self.queue), None], since: now };
                (self.capacity, self.queue, self.emptied_at) = (capacity, Duration::ZERO, now);
            }
        }
        if now - self.emptied_at > DRAIN_EVERY.max(delay.rtt() * 20) && ours {
            (self.emptied_at, self.drain_until) = (now, now + self.queue.min(target * 2) * 3);
        }
    }

    fn estimate(&mut self, rates: Rates, queued: bool, target: Duration, weight: f64) {
        // What a full queue drops was not served, so count only the loss that is there anyway.
        let plausible = rates.delivered * (1.15 / (1.0 - self.ceiling.random_loss()));
        if !queued {
            self.capacity = self.capacity.max(rates.served.min(rates.sent).min(plausible));
        } else if !self.starting || self.queue > target {
            let served = if self.queue > target * 2 { rates.served.min(plausible) } else { rates.served };
            let weight = if std::mem::take(&mut self.starting) { 1.0 } else { (weight * 2.0).min(1.0) };
            self.capacity = self.capacity * (1.0 - weight) + served * weight;
        }
        self.capacity = self.capacity.max(MIN_RATE).min(MAX_RATE);
    }

    fn end_round(&mut self, now: Time, rates: Rates) {
        if !self.round_empty {
            self.boost = 0.0;
        } else if rates.sent >= self.capacity * 0.8 {
            self.boost = (self.boost * 2.0).clamp(BOOST.0 / 2.0, BOOST.1);
        }
        (self.round_start, self.round_empty) = (now, true);
    }

    fn gain(&self, rtt: Duration) -> f64 {
        if self.starting {
            return START_GAIN;
        }
        let target = target(self.capacity);
        let settle = (rtt.max(MIN_SPAN).as_secs_f64() * SETTLE_ROUNDS).max(target.as_secs_f64() * 4.0);
        let boost = if self.round_empty { self.boost } else { 0.0 };
        (1.0 + boost + (target.as_secs_f64() - self.queue.as_secs_f64()) / settle).max(MIN_GAIN)
    }

    fn steer(&mut self, now: Time, delay: &Delay) {
        if let Some(window) = self.rivalry.window() {
            self.window = window.max(MIN_WINDOW);
            self.pace = Rate::of(self.window as f64, delay.rtt()) * 1.25;
            return;
        }
        let gain = if now < self.drain_until { MIN_GAIN } else { self.gain(delay.rtt()) };
        let rate = self.capacity * gain;
        let rate = self.ceiling.rate().map_or(rate, |ceiling| ceiling.min(rate)).max(MIN_RATE);
        // The window only matters when the path stalls or slows: it bounds the queue that builds
        // before that is known.
        let unqueued = delay.answer().saturating_sub(self.queue).max(delay.min_rtt());
        let window = rate.max(self.capacity()).bytes_in(unqueued + target(self.capacity) * 2) * 1.2;
        self.window = (window as usize).max(MIN_WINDOW);
        // At the start an inner flow's bursts pass as they are: spread out, their acks would look
        // to it like those of a full link.
        self.pace = if self.starting { rate * 2.0 } else { rate };
    }
}
