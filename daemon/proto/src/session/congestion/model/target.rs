//! The standing queue that the controller holds.

use std::time::Duration;

use super::jitter::Jitter;
use super::params::*;
use crate::session::congestion::{AckEvent, DATAGRAM};
use crate::{Rate, Time};

/// A buffer that has been shown to drop at little more than the usual target, or less.
#[derive(Clone, Copy, Debug)]
struct ShallowBuffer {
    depth: Duration,
    deepens_at: Time,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    jitter: Jitter,
    /// The size of the larger datagrams of late.
    datagram: f64,
    /// For stalls of this host.
    reserve: Duration,
    shallow: Option<ShallowBuffer>,
}

impl Default for Target {
    fn default() -> Self {
        Target {
            jitter: Jitter::default(),
            datagram: DATAGRAM as f64,
            reserve: Duration::ZERO,
            shallow: None,
        }
    }
}

impl Target {
    /// The queue to hold at `rate` in a deep buffer.
    pub(super) fn usual(&self, rate: Rate) -> Duration {
        let scaled = TARGET_SCALED * (TARGET_REFERENCE_MBIT / rate.mbit().max(TARGET_LEAST_MBIT)).sqrt();
        // Several times as fast as `Duration::from_secs_f64`, and each ack asks for this a dozen times.
        Duration::from_nanos(((TARGET_FIXED + scaled) * 1e9) as u64)
            + rate.time_for(TARGET_DATAGRAMS * self.datagram)
    }

    /// The queue to hold at `rate`, besides the jitter.
    pub(super) fn queue(&self, rate: Rate) -> Duration {
        let usual = self.usual(rate);
        let Some(buffer) = self.shallow else { return usual };
        // Not a flat limit, under which flows would no longer move towards even shares.
        let limit = buffer.depth.mul_f64(SHALLOW_BUFFER_SHARE);
        let share = limit.div_duration_f64(limit + usual);
        let nearly_deep = buffer.depth.div_duration_f64(usual * SHALLOW_TARGETS).min(1.0).powi(SHALLOW_FADE);
        usual.mul_f64(share + (1.0 - share) * nearly_deep).max(LEAST_TARGET.of(self.wire(rate)))
    }

    /// The delay above the base to hold at `rate`.
    pub(super) fn delay(&self, rate: Rate) -> Duration {
        self.queue(rate) + self.jitter()
    }

    /// A shallow buffer has no room for a reserve against swings or stalls.
    pub(super) fn jitter(&self) -> Duration {
        if self.is_shallow() { self.jitter.floor() } else { self.jitter.allowance().max(self.reserve) }
    }

    pub(super) fn jitter_floor(&self) -> Duration {
        self.jitter.floor()
    }

    /// How far the delay goes up and down in a round.
    pub(super) fn variation(&self) -> Duration {
        self.jitter.variation()
    }

    /// The least time that a rate can be measured over.
    pub(super) fn jitter_span(&self) -> Duration {
        self.jitter.span()
    }

    /// How many times more slowly the estimate should fall.
    pub(super) fn damping(&self, rate: Rate) -> f64 {
        self.jitter.damping(self.usual(rate))
    }

    /// The most standing delay that jitter alone could explain.
    pub(super) fn noise(&self, rate: Rate) -> Duration {
        self.jitter.noise(self.usual(rate))
    }

    /// A datagram's own time on the wire, which is part of its delay and no queue.
    pub(super) fn wire(&self, rate: Rate) -> Duration {
        rate.time_for(self.datagram)
    }

    pub(super) fn is_shallow(&self) -> bool {
        self.shallow.is_some()
    }

    pub(super) fn record_sizes(&mut self, ack: &AckEvent) {
        let size = ack.arrived_bytes as f64 / f64::from((ack.arrived + ack.late).max(1));
        self.datagram = size.max(self.datagram * DATAGRAM_SIZE_KEPT);
    }

    pub(super) fn set_reserve(&mut self, reserve: Duration) {
        self.reserve = reserve;
    }

    /// `variation` is how far the delay went up and down in the last round.
    pub(super) fn record_variation(&mut self, variation: Duration, rtt: Duration, rate: Rate) {
        self.jitter.record(variation, self.wire(rate), self.usual(rate), rtt, rate);
    }

    pub(super) fn skip_rate_change(&mut self) {
        self.jitter.skip_rate_change();
    }

    /// This much standing delay has been shown to be no queue.
    pub(super) fn set_jitter_floor(&mut self, floor: Duration) {
        self.jitter.set_floor(floor);
    }

    /// The link has had no more than this under load.
    pub(super) fn bound_jitter_floor(&mut self, most: Duration) {
        self.jitter.bound_floor(most);
    }

    /// The buffer has held `queue`, and is deeper than it seemed by as much as the base delay fell.
    pub(super) fn record_queue(&mut self, now: Time, queue: Duration, base_fell: Duration, rate: Rate) {
        let Some(mut buffer) = self.shallow else { return };
        if now >= buffer.deepens_at {
            buffer = ShallowBuffer {
                depth: buffer.depth.mul_f64(DEEPENING),
                deepens_at: now + DEEPENING_INTERVAL,
            };
        }
        let depth = (buffer.depth + base_fell).max(queue);
        let still_shallow = depth < self.usual(rate) * SHALLOW_TARGETS;
        self.shallow = still_shallow.then_some(ShallowBuffer { depth, ..buffer });
    }

    /// Congestion has been shown, and the queue was never longer than `peak` with it.
    pub(super) fn record_overflow(&mut self, now: Time, peak: Duration, rate: Rate) {
        let shallow = LEAST_BUFFER + self.jitter.floor()..self.usual(rate) * SHALLOW_TARGETS;
        self.shallow = shallow
            .contains(&peak)
            .then(|| ShallowBuffer { depth: peak, deepens_at: now + SHALLOW_BUFFER_MEMORY });
    }
}
