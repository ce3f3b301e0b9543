//! BBR version 1 as in Linux.

use std::time::Duration;

use ctcp_proto::Time;

use super::policing::Policing;
use super::{Delivery, Feedback, Phase, Window};

const STARTUP_GAIN: f64 = 2.885;
const CWND_GAIN: f64 = 2.0;
const CYCLE: [f64; 8] = [1.25, 0.75, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0];
const PACING_MARGIN: f64 = 0.99;
/// Startup ends after this many rounds that fail to grow the rate by the factor.
const FULL_BW_ROUNDS: u32 = 3;
const FULL_BW_GROWTH: f64 = 1.25;
const FILTER_ROUNDS: usize = 10;
const MIN_RTT_LIFE: Duration = Duration::from_secs(10);
const PROBE_RTT_TIME: Duration = Duration::from_millis(200);
const MIN_CWND: u64 = 4;
/// The allowance for bunched acknowledgements is worth no more than this at the path's rate.
const MAX_AGGREGATION: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq)]
enum State {
    Startup,
    Drain,
    ProbeBw { step: usize, since: Time },
    ProbeRtt { until: Option<Time> },
}

/// Rates count segments a second.
pub struct Bbr {
    state: State,
    /// For each recent round, the best rate and the most segments acknowledged ahead of it.
    rates: [f64; FILTER_ROUNDS],
    extra_acked: [f64; FILTER_ROUNDS],
    round: usize,
    round_end: u64,
    /// Samples that begin below this count of deliveries show the probing of the RTT, not the path.
    app_limited_until: u64,
    min_rtt: (Duration, Time),
    /// The rate to beat in startup, and for how many rounds it has stood.
    full_bw: (f64, u32),
    /// Since when acknowledgements have run ahead of the rate, and how many came.
    ack_epoch: (Time, f64),
    policing: Policing,
    pacing: f64,
    saved_cwnd: u64,
    phase: Phase,
    conserving: bool,
}

impl Bbr {
    pub fn new(now: Time, handshake: Duration) -> Bbr {
        Bbr {
            state: State::Startup,
            rates: [0.0; FILTER_ROUNDS],
            extra_acked: [0.0; FILTER_ROUNDS],
            round: 0,
            round_end: 0,
            app_limited_until: 0,
            min_rtt: (handshake, now),
            full_bw: (0.0, 0),
            ack_epoch: (now, 0.0),
            policing: Policing::default(),
            pacing: STARTUP_GAIN * Window::INITIAL.cwnd as f64 / handshake.as_secs_f64(),
            saved_cwnd: 0,
            phase: Phase::Open,
            conserving: false,
        }
    }

    pub fn pacing(&self) -> f64 {
        self.pacing
    }

    pub fn save_window(&mut self, cwnd: u64) {
        let reduced = self.phase != Phase::Open || matches!(self.state, State::ProbeRtt { .. });
        self.saved_cwnd = if reduced { self.saved_cwnd.max(cwnd) } else { cwnd };
    }

    pub fn observe(&mut self, feedback: &Feedback, window: &mut Window) {
        let Some(delivery) = &feedback.delivery else { return };
        let round = self.round;
        self.sample_rate(delivery);
        self.policing.observe(feedback.now, self.round != round, delivery.segments.end, feedback.lost);
        self.sample_aggregation(feedback, window.cwnd);
        self.step(feedback, window);
        self.sample_rtt(feedback, window.cwnd);
        if matches!(self.state, State::ProbeRtt { .. }) {
            self.app_limited_until = delivery.segments.end + feedback.in_flight + 1;
        }
        let pacing = self.rate() * self.gain() * PACING_MARGIN;
        self.pacing = if self.filled_pipe() { pacing } else { self.pacing.max(pacing) };
        window.cwnd = self.window(feedback, window.cwnd, delivery.segments.end);
    }

    fn rate(&self) -> f64 {
        self.policing.rate.unwrap_or_else(|| self.rates.into_iter().fold(1.0, f64::max))
    }

    fn filled_pipe(&self) -> bool {
        self.full_bw.1 >= FULL_BW_ROUNDS
    }

    fn gain(&self) -> f64 {
        match self.state {
            State::Startup => STARTUP_GAIN,
            State::Drain => 1.0 / STARTUP_GAIN,
            State::ProbeBw { step, .. } if self.policing.rate.is_none() => CYCLE[step],
            State::ProbeBw { .. } | State::ProbeRtt { .. } => 1.0,
        }
    }

    /// The segments in flight that give `gain` times the rate, with room for offloading at both ends.
    fn flight_for(&self, gain: f64, feedback: &Feedback) -> u64 {
        (gain * self.rate() * self.min_rtt.0.as_secs_f64()).ceil() as u64 + 3 * feedback.burst
    }

    fn sample_rate(&mut self, Delivery { segments, span }: &Delivery) {
        if *span < self.min_rtt.0 || segments.start < self.app_limited_until {
            return;
        }
        let new_round = segments.start >= self.round_end;
        if new_round {
            self.round = (self.round + 1) % FILTER_ROUNDS;
            self.round_end = segments.end;
            self.rates[self.round] = 0.0;
            self.extra_acked[self.round] = 0.0;
            self.conserving = false;
        }
        let rate = (segments.end - segments.start) as f64 / span.as_secs_f64();
        self.rates[self.round] = self.rates[self.round].max(rate);
        if new_round && !self.filled_pipe() {
            let (full_bw, rounds) = self.full_bw;
            self.full_bw = if self.rate() >= full_bw * FULL_BW_GROWTH {
                (self.rate(), 0)
            } else {
                (full_bw, rounds + 1)
            };
        }
    }

    fn sample_aggregation(&mut self, feedback: &Feedback, cwnd: u64) {
        let mut expected = self.rate() * (feedback.now - self.ack_epoch.0).as_secs_f64();
        if self.ack_epoch.1 <= expected {
            self.ack_epoch = (feedback.now, 0.0);
            expected = 0.0;
        }
        self.ack_epoch.1 += feedback.acked as f64;
        self.extra_acked[self.round] =
            self.extra_acked[self.round].max((self.ack_epoch.1 - expected).min(cwnd as f64));
    }

    fn sample_rtt(&mut self, feedback: &Feedback, cwnd: u64) {
        let expired = feedback.now - self.min_rtt.1 > MIN_RTT_LIFE;
        if let Some(rtt) = feedback.rtt.filter(|rtt| expired || *rtt < self.min_rtt.0) {
            self.min_rtt = (rtt, feedback.now);
        }
        if expired && !matches!(self.state, State::ProbeRtt { .. }) {
            self.save_window(cwnd);
            self.state = State::ProbeRtt { until: None };
        }
    }

    fn step(&mut self, feedback: &Feedback, window: &mut Window) {
        let (now, flight) = (feedback.now, feedback.flight_before);
        // Linux starts the cycle at a random step other than the draining one.
        let probe_bw = State::ProbeBw { step: (2 + now.as_nanos() as usize % 7) % CYCLE.len(), since: now };
        self.state = match self.state {
            State::Startup if self.filled_pipe() => State::Drain,
            State::Drain if feedback.in_flight <= self.flight_for(1.0, feedback) => probe_bw,
            State::ProbeBw { step, since } => {
                let lasted = now - since > self.min_rtt.0;
                let done = match step {
                    0 => lasted && (feedback.lost > 0 || flight >= self.flight_for(CYCLE[0], feedback)),
                    1 => lasted || flight <= self.flight_for(1.0, feedback),
                    _ => lasted,
                };
                if done { State::ProbeBw { step: (step + 1) % CYCLE.len(), since: now } } else { self.state }
            }
            State::ProbeRtt { until: None } if feedback.in_flight <= MIN_CWND => {
                State::ProbeRtt { until: Some(now + PROBE_RTT_TIME.max(self.min_rtt.0)) }
            }
            State::ProbeRtt { until: Some(until) } if now >= until => {
                self.min_rtt.1 = now;
                window.cwnd = window.cwnd.max(self.saved_cwnd);
                if self.filled_pipe() { probe_bw } else { State::Startup }
            }
            state => state,
        };
    }

    fn window(&mut self, feedback: &Feedback, cwnd: u64, delivered: u64) -> u64 {
        let mut cwnd = cwnd.saturating_sub(feedback.lost).max(1);
        let conserved = feedback.in_flight + feedback.acked;
        match (std::mem::replace(&mut self.phase, feedback.phase), feedback.phase) {
            (Phase::Open, Phase::Recovery) => {
                cwnd = conserved;
                self.conserving = true;
                self.round_end = delivered;
            }
            (Phase::Recovery | Phase::Timeout, Phase::Open) => {
                cwnd = cwnd.max(self.saved_cwnd);
                self.conserving = false;
            }
            _ => {}
        }
        if self.conserving {
            cwnd = cwnd.max(conserved);
        } else if self.filled_pipe() {
            let extra = self
                .extra_acked
                .into_iter()
                .fold(0.0, f64::max)
                .min(self.rate() * MAX_AGGREGATION.as_secs_f64());
            cwnd = (cwnd + feedback.acked)
                .min(self.flight_for(CWND_GAIN, feedback) + extra as u64)
                .max(MIN_CWND);
        } else if cwnd < self.flight_for(STARTUP_GAIN, feedback) || delivered < Window::INITIAL.cwnd {
            cwnd += feedback.acked;
        }
        if matches!(self.state, State::ProbeRtt { .. }) { cwnd.min(MIN_CWND) } else { cwnd }
    }
}
