//! The standing queue that the controller holds.

use std::time::Duration;

use crate::session::congestion::{AckEvent, DATAGRAM};
use crate::{Rate, Time};

/// The target is the first figure, plus the second at 25 Mbit/s, scaled by the root of the rate, plus
/// the time of this many datagrams. It is larger for a slower flow, so that flows which share a
/// queue, and so see one delay, move towards even shares.
const SECONDS: (f64, f64) = (0.002, 0.006);
const DATAGRAMS: f64 = 1.5;

/// In a buffer known to be shallow, the target stays under this share of it.
const BUFFER_SHARE: f64 = 0.7;

/// That is known for this long, and must then be shown again.
const BUFFER_KEPT: Duration = Duration::from_secs(10);

/// A buffer shorter than this is lost in the noise, or is a policer.
const LEAST_BUFFER: Duration = Duration::from_micros(2500);

/// Jitter may count for this much, or for half the round trip if that is more. It grows by no more
/// than doubling and the second figure in a round, so that one stall does not pass for it.
const JITTER: (Duration, Duration) = (Duration::from_millis(30), Duration::from_millis(4));

/// The swing is averaged over this many rounds.
const SWING_ROUNDS: u32 = 8;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    /// Jitter delays most datagrams without any queue.
    pub jitter: Duration,
    /// How far the delay goes up and down in a round.
    swing: Duration,
    rounds: u32,
    /// A standing delay that has been shown to be no queue.
    floor: Duration,
    /// The size of the larger datagrams of late.
    datagram: f64,
    /// The queue at which the bottleneck has been shown to drop.
    buffer: Option<Duration>,
    buffer_until: Time,
}

impl Default for Target {
    fn default() -> Self {
        Target {
            jitter: Duration::ZERO,
            swing: Duration::ZERO,
            rounds: 0,
            floor: Duration::ZERO,
            datagram: DATAGRAM as f64,
            buffer: None,
            buffer_until: Time::ZERO,
        }
    }
}

impl Target {
    fn wanted(&self, capacity: Rate) -> Duration {
        let scaled = SECONDS.1 * (25.0 / capacity.mbit().max(3.0)).sqrt();
        Duration::from_secs_f64(SECONDS.0 + scaled) + capacity.time_for(DATAGRAMS * self.datagram)
    }

    /// The queue to hold at `capacity`, besides the jitter.
    pub(crate) fn queue(&self, capacity: Rate) -> Duration {
        let wanted = self.wanted(capacity);
        let Some(buffer) = self.buffer else { return wanted };
        // Not a flat limit, under which flows would no longer move towards even shares.
        let limit = buffer.mul_f64(BUFFER_SHARE);
        wanted.mul_f64(limit.div_duration_f64(limit + wanted)).max(self.wire(capacity) * 5 / 4)
    }

    /// The delay above the base to hold at `capacity`.
    pub(crate) fn delay(&self, capacity: Rate) -> Duration {
        self.queue(capacity) + self.jitter
    }

    /// A datagram's own time on the wire, which is part of its delay and no queue.
    pub(crate) fn wire(&self, capacity: Rate) -> Duration {
        capacity.time_for(self.datagram)
    }

    /// Whether a standing delay of `queue` is a real one.
    pub(crate) fn is_queue(&self, queue: Duration, capacity: Rate) -> bool {
        queue > LEAST_BUFFER + self.jitter + self.wire(capacity)
    }

    pub(crate) fn is_shallow(&self) -> bool {
        self.buffer.is_some()
    }

    /// The most standing delay that jitter alone could explain: none, unless the delay swings so much
    /// that it may hide the difference between a queue and none.
    pub(crate) fn noise(&self, capacity: Rate) -> Duration {
        if self.swing > self.wanted(capacity) / 3 { self.swing * 4 } else { Duration::ZERO }
    }

    pub(crate) fn note_sizes(&mut self, event: &AckEvent) {
        let size = event.arrived_bytes as f64 / f64::from((event.arrived + event.late).max(1));
        self.datagram = size.max(self.datagram * 0.97);
    }

    /// `swing` is how far the delay went up and down in the last round.
    pub(crate) fn note_swing(&mut self, swing: Duration, rtt: Duration, capacity: Rate) {
        // Datagrams of unequal size swing by themselves.
        let swing = swing - self.wire(capacity).min(swing / 2);
        self.rounds = (self.rounds + 1).min(SWING_ROUNDS);
        let swing = if self.rounds < SWING_ROUNDS { swing } else { swing.min(self.swing * 2 + JITTER.1) };
        self.swing = (self.swing * (self.rounds - 1) + swing) / self.rounds;
        // A link that keeps order holds each datagram until the latest before it is through, so under
        // load even the least delay is well above the base. Without a swing, that is somebody's queue.
        let jitter = self.floor.clamp(self.swing, self.swing * 6).min(JITTER.0.max(rtt / 2));
        // A small swing is what any busy queue has, and the target covers it.
        let counts = (self.swing.div_duration_f64(self.wanted(capacity)) * 6.0 - 1.5).clamp(0.0, 1.0);
        self.jitter = jitter.mul_f64(counts);
    }

    pub(crate) fn note_floor(&mut self, floor: Duration) {
        self.floor = floor;
    }

    /// The base delay has fallen, so the buffer is that much deeper than it seemed.
    pub(crate) fn note_base_fell(&mut self, by: Duration) {
        self.buffer = self.buffer.map(|buffer| buffer + by);
    }

    pub(crate) fn note_queue(&mut self, now: Time, queue: Duration, capacity: Rate) {
        self.buffer = self
            .buffer
            .map(|buffer| buffer.max(queue))
            .filter(|buffer| *buffer < self.wanted(capacity) * 5 / 4 && now < self.buffer_until);
    }

    /// Congestion has been shown, and the queue was never longer than `peak` with it.
    pub(crate) fn note_overflow(&mut self, now: Time, peak: Duration, capacity: Rate) {
        self.buffer_until = now + BUFFER_KEPT;
        let too_shallow = LEAST_BUFFER + self.jitter..self.wanted(capacity) * 5 / 4;
        self.buffer = Some(peak).filter(|peak| too_shallow.contains(peak));
    }
}
