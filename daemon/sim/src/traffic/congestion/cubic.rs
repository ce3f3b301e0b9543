//! Cubic (RFC 9438) and HyStart, with the constants and shortcuts of Linux.

use std::time::Duration;

use ctcp_proto::Time;

use super::{Feedback, Window};

const C: f64 = 0.4;
const BETA: f64 = 0.7;
/// Windows of acknowledgements for each segment that the Reno estimate gains: (1 + β) / 3(1 - β).
const RENO_WINDOWS_PER_SEGMENT: f64 = 1.875;
/// Until the first loss the window grows by at least a twentieth in each round trip.
const FIRST_EPOCH_ACKS_PER_SEGMENT: u64 = 20;
/// Delays are ignored for this long after a reduction.
const DELAY_BLACKOUT: Duration = Duration::from_secs(1);

const HYSTART_LOW_WINDOW: u64 = 16;
const HYSTART_SAMPLES: u32 = 8;
/// Acknowledgements further apart than this end a train.
const TRAIN_GAP: Duration = Duration::from_millis(2);
const MAX_TRAIN_ALLOWANCE: Duration = Duration::from_millis(1);
/// Bounds on the rise in delay, an eighth of the least, that ends slow start.
const DELAY_RISE: (Duration, Duration) = (Duration::from_millis(4), Duration::from_millis(16));

#[derive(Default)]
pub struct Cubic {
    paced: bool,
    /// The window at the last loss; zero before it.
    w_max: f64,
    min_rtt: Option<Duration>,
    epoch: Option<Epoch>,
    round: Option<Round>,
    left_slow_start: bool,
}

struct Epoch {
    start: Time,
    plateau: f64,
    /// Seconds from the start to the plateau.
    k: f64,
    reno: f64,
}

/// One round trip of slow start.
struct Round {
    start: Time,
    end: u64,
    train_end: Time,
    min_rtt: Duration,
    samples: u32,
}

impl Cubic {
    pub fn new(paced: bool) -> Cubic {
        Cubic { paced, ..Cubic::default() }
    }

    pub fn reset(&mut self) {
        *self = Cubic::new(self.paced);
    }

    pub fn observe(&mut self, feedback: &Feedback, window: &mut Window) {
        let blackout = self.epoch.as_ref().is_some_and(|epoch| feedback.now - epoch.start < DELAY_BLACKOUT);
        let Some(rtt) = feedback.rtt.filter(|_| !blackout) else { return };
        let min_rtt = *self.min_rtt.insert(self.min_rtt.map_or(rtt, |min| min.min(rtt)));
        if self.left_slow_start || !window.in_slow_start() {
            return;
        }
        let (now, outstanding) = (feedback.now, &feedback.outstanding);
        self.round.take_if(|round| outstanding.start > round.end);
        let fresh = Round { start: now, end: outstanding.end, train_end: now, min_rtt: rtt, samples: 0 };
        let round = self.round.get_or_insert(fresh);
        if window.cwnd < HYSTART_LOW_WINDOW {
            return;
        }
        if now - round.train_end <= TRAIN_GAP {
            round.train_end = now;
        }
        round.min_rtt = round.min_rtt.min(rtt);
        round.samples += 1;
        let full_train =
            (min_rtt + feedback.burst_delay.min(MAX_TRAIN_ALLOWANCE)) / if self.paced { 1 } else { 2 };
        let delayed = round.min_rtt > min_rtt + (min_rtt / 8).clamp(DELAY_RISE.0, DELAY_RISE.1);
        if round.train_end - round.start > full_train || round.samples > HYSTART_SAMPLES && delayed {
            self.left_slow_start = true;
            window.ssthresh = window.cwnd;
        }
    }

    /// How many acknowledgements buy one more segment of window.
    pub fn acks_per_segment(&mut self, now: Time, acked: u64, cwnd: u64) -> u64 {
        let window = cwnd as f64;
        let plateau = self.w_max.max(window);
        let fresh = || Epoch { start: now, plateau, k: ((plateau - window) / C).cbrt(), reno: window };
        let epoch = self.epoch.get_or_insert_with(fresh);
        epoch.reno += acked as f64 / (window * RENO_WINDOWS_PER_SEGMENT);
        let t = (now - epoch.start + self.min_rtt.unwrap_or_default()).as_secs_f64();
        let target = (epoch.plateau + (C * (t - epoch.k).powi(3)).trunc()).max(epoch.reno) as u64;
        let acks_per_segment = if target > cwnd { cwnd / (target - cwnd) } else { 100 * cwnd };
        acks_per_segment.clamp(2, if self.w_max == 0.0 { FIRST_EPOCH_ACKS_PER_SEGMENT } else { u64::MAX })
    }

    /// Returns the new `ssthresh`.
    pub fn back_off(&mut self, cwnd: u64) -> u64 {
        let window = cwnd as f64;
        self.epoch = None;
        // Fast convergence: a flow that is losing ground gives way further.
        self.w_max = if window < self.w_max { (window * (1.0 + BETA) / 2.0).floor() } else { window };
        (window * BETA) as u64
    }
}
