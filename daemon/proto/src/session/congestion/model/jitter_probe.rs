//! Tells jitter from a queue by sending faster for a round: only a queue grows.
//!
//! A link that keeps order holds each datagram until the latest before it is through, so under load even the
//! least delay stands well above the base.

use std::time::Duration;

use super::params::*;
use crate::Rate;

/// The bottleneck at one time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Level {
    pub(super) queue: Duration,
    pub(super) rate: Rate,
}

#[derive(Clone, Copy, Debug)]
enum Phase {
    Waiting { rounds: u32 },
    Running { rounds: u32, before: Level, peak: Level },
}

#[derive(Debug)]
pub(super) struct JitterProbe {
    phase: Phase,
    /// The rounds to wait for the next.
    interval: u32,
    gain: f64,
    /// At the end of startup's last round.
    startup_level: Option<Level>,
}

impl JitterProbe {
    pub(super) fn new() -> JitterProbe {
        JitterProbe {
            phase: Phase::Waiting { rounds: 0 },
            interval: MIN_JITTER_PROBE_INTERVAL,
            gain: JITTER_PROBE_GAIN,
            startup_level: None,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        matches!(self.phase, Phase::Running { .. })
    }

    pub(super) fn extra_gain(&self) -> f64 {
        if matches!(self.phase, Phase::Running { rounds: 0, .. }) { self.gain } else { 0.0 }
    }

    /// The share by which the window grows, until all that the probe sent has been heard of.
    pub(super) fn extra_window(&self) -> f64 {
        if self.is_running() { self.gain } else { 0.0 }
    }

    /// Returns the standing delay of the round before, if this one has shown it to be no queue.
    pub(super) fn end_startup_round(&mut self, level: Level) -> Option<Duration> {
        let before = self.startup_level.replace(level)?;
        (level.rate > before.rate * OUTGROWN).then_some(before.queue)
    }

    pub(super) fn record(&mut self, level: Level) {
        if let Phase::Running { peak, .. } = &mut self.phase {
            *peak = Level { queue: peak.queue.max(level.queue), rate: peak.rate.max(level.rate) };
        }
    }

    /// The target has fallen, and earlier probes say nothing of the delay that is now in doubt.
    pub(super) fn forget_failures(&mut self) {
        self.interval = MIN_JITTER_PROBE_INTERVAL;
    }

    /// Something else is moving the queue or the rate.
    pub(super) fn cancel(&mut self) {
        self.phase = Phase::Waiting { rounds: 0 };
    }

    /// `doubtful` is the present level, if jitter could explain its queue, which moves by `variation` unaided.
    /// Returns a standing delay that has been shown to be no queue.
    pub(super) fn end_round(
        &mut self,
        doubtful: Option<Level>,
        rtt: Duration,
        variation: Duration,
    ) -> Option<Duration> {
        match (&mut self.phase, doubtful) {
            (Phase::Waiting { rounds }, Some(before)) if *rounds + 1 >= self.interval => {
                self.phase = Phase::Running { rounds: 0, before, peak: Level { rate: Rate::ZERO, ..before } };
            }
            (&mut Phase::Running { rounds, before, peak }, _) if rounds + 1 == JITTER_PROBE_ROUNDS => {
                return self.conclude(before, peak, rtt, variation);
            }
            (Phase::Waiting { rounds } | Phase::Running { rounds, .. }, _) => {
                *rounds = rounds.saturating_add(1)
            }
        }
        None
    }

    fn conclude(
        &mut self,
        before: Level,
        peak: Level,
        rtt: Duration,
        variation: Duration,
    ) -> Option<Duration> {
        // Growth may have added to the probe's own gain.
        let rise = peak.rate.bytes_per_sec() / before.rate.max(MIN_RATE).bytes_per_sec() - 1.0;
        let no_queue = rise >= self.gain * JITTER_PROBE_SHOWN
            && peak.queue < before.queue + rtt.mul_f64(self.gain.max(rise) * JITTER_PROBE_SHOWN) + variation;
        // Where a large step does not fit, a small one may.
        self.interval = match no_queue || self.gain > JITTER_PROBE_GAIN {
            true => MIN_JITTER_PROBE_INTERVAL,
            false => (self.interval * JITTER_PROBE_BACKOFF).min(MAX_JITTER_PROBE_INTERVAL),
        };
        self.gain = match no_queue {
            true => (self.gain * JITTER_PROBE_GROWTH).min(MAX_JITTER_PROBE_GAIN),
            false => JITTER_PROBE_GAIN,
        };
        self.cancel();
        no_queue.then_some(before.queue)
    }
}
