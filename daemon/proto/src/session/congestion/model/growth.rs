//! The gain that finds new capacity, decided round by round.

use std::time::Duration;

use crate::Time;

/// While the queue stays short the boost doubles each round, from the first figure to the second.
const BOOST: (f64, f64) = (0.015, 1.0);

/// It starts at this share of what is missing to the capacity of a moment ago, if that is more.
const REGAIN: f64 = 0.25;

/// On a noisy link, one round in this many is a probe with this boost. It is judged three rounds later.
const PROBE: (u64, f64) = (5, 0.2);
const PROBE_JUDGED: u64 = 3;

/// How a round went.
pub(crate) struct Round {
    /// Whether the flow used the capacity, and by what share that falls short of its recent best.
    pub used: bool,
    pub shortfall: f64,
    /// Whether there is loss that may be congestion.
    pub suspicious: bool,
    /// The standing queue, if jitter could explain it.
    pub explicable: Option<Duration>,
    pub rtt: Duration,
}

#[derive(Debug, Default)]
pub(crate) struct Growth {
    boost: f64,
    rounds: u64,
    /// The round ends when a datagram sent after this is acked.
    round_start: Time,
    /// Whether the queue has come near its target in this round.
    filled: bool,
    /// The queue before the present probe, and at most since.
    probe: Option<(Duration, Duration)>,
}

impl Growth {
    pub(crate) fn new(now: Time) -> Growth {
        Growth { round_start: now, ..Growth::default() }
    }

    pub(crate) fn boost(&self) -> f64 {
        let probing = self.probe.is_some() && self.rounds.is_multiple_of(PROBE.0);
        (if self.filled { 0.0 } else { self.boost }).max(if probing { PROBE.1 } else { 0.0 })
    }

    pub(crate) fn note_queue(&mut self, queue: Duration, filled: bool) {
        self.filled |= filled;
        self.probe = self.probe.map(|(before, peak)| (before, peak.max(queue)));
    }

    /// A pause makes room that tells nothing about the link.
    pub(crate) fn note_pause(&mut self) {
        (self.filled, self.probe) = (true, None);
    }

    pub(crate) fn ends_round(&self, sent_at: Time) -> bool {
        sent_at >= self.round_start
    }

    /// Returns a standing delay that a probe has shown to be no queue: a real one would have grown.
    pub(crate) fn end_round(&mut self, now: Time, round: Round) -> Option<Duration> {
        if self.filled || round.suspicious {
            self.boost = 0.0;
        } else if round.used {
            self.boost = (self.boost * 2.0).max(round.shortfall * REGAIN).clamp(BOOST.0, BOOST.1);
        }
        (self.rounds, self.round_start, self.filled) = (self.rounds + 1, now, false);
        if self.rounds.is_multiple_of(PROBE.0) {
            self.probe = round.explicable.map(|queue| (queue, queue));
        }
        self.probe.take_if(|_| round.suspicious);
        let (before, peak) = self.probe.take_if(|_| self.rounds % PROBE.0 == PROBE_JUDGED)?;
        (peak < before + round.rtt.mul_f64(PROBE.1 / 2.0)).then_some(before)
    }
}
