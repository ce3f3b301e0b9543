//! The default controller. It paces at the rate that the bottleneck serves, corrected so as to hold a few
//! milliseconds of queue on the way out. `docs/congestion.md` specifies it.
//!
//! Delay is its signal, so random loss does not slow it. Two experiments cover the links where delay misleads:
//! the loss probe for loss that grows with the rate, and the drain probe for a queue that is not ours.
//!
//! An ack passes through [`Model::handle_ack`]'s steps in the order in which they stand here.

mod bandwidth;
mod bottleneck;
mod competition;
mod cubic;
mod drain;
mod epoch;
mod growth;
mod jitter;
mod loss;
mod loss_probe;
mod params;
mod queue;
mod rate_limit;
mod sampler;
mod state;
mod target;
#[cfg(test)]
mod tests;

use std::time::Duration;

use self::bottleneck::{Bottleneck, Conditions};
use self::competition::Competition;
use self::drain::{DrainProbe, Finding};
use self::growth::{Growth, Round};
use self::loss::LossMonitor;
use self::loss_probe::Verdict;
use self::params::*;
use self::sampler::RateSample;
use self::state::{Event, State};
use super::{AckEvent, Sample};
use crate::session::delay::DelayEstimator;
use crate::{Rate, Time};

pub(crate) struct Model {
    state: State,
    bottleneck: Bottleneck,
    loss: LossMonitor,
    growth: Growth,
    /// Runs in every state.
    drain: DrainProbe,
    /// The last competition, while its rival may only have backed off.
    past_competition: Option<Competition>,
    /// The average rate that is permitted, and the bytes that may be under way.
    allowed: Rate,
    window: usize,
}

impl Model {
    pub(crate) fn new(now: Time, delay: &DelayEstimator) -> Model {
        let mut model = Model {
            state: State::Startup,
            bottleneck: Bottleneck::new(now, delay.rtt()),
            loss: LossMonitor::new(now),
            growth: Growth::new(now),
            drain: DrainProbe::new(now),
            past_competition: None,
            allowed: Rate::ZERO,
            window: 0,
        };
        model.steer(delay.rtt());
        model
    }

    pub(crate) fn handle_ack(&mut self, ack: &AckEvent, delay: &DelayEstimator) {
        self.bottleneck.count(ack);
        self.watch_loss(ack, delay.rtt());
        if let Some(sample) = &ack.sample {
            self.watch_delay(ack.now, sample, delay);
        }
        self.steer(delay.rtt());
    }

    fn watch_loss(&mut self, ack: &AckEvent, rtt: Duration) {
        let (now, mut overflowed) = (ack.now, false);
        let event = match &mut self.state {
            State::Startup | State::Cruise => {
                let epoch = self.loss.gather(ack, rtt, false);
                epoch.and_then(|epoch| self.loss.assess(now, epoch, self.allowed, rtt, None))
            }
            State::RateLimited(limit) => {
                let epoch = self.loss.gather(ack, rtt, limit.is_rising_fastest());
                epoch.and_then(|epoch| self.loss.assess(now, epoch, self.allowed, rtt, Some(limit)))
            }
            State::LossProbe { probe, .. } => self.loss.gather(ack, rtt, false).and_then(|epoch| {
                let verdict = probe.judge(epoch, self.bottleneck.has_queue());
                overflowed = matches!(verdict, Verdict::Congestion { certain: true, .. });
                self.loss.conclude(now, epoch, verdict)
            }),
            State::Competitive { competition, limit } => {
                competition.handle_ack(ack, rtt, self.loss.excused(limit.is_some()));
                None
            }
        };
        if let Some(event) = event {
            self.transition(event);
            self.loss.restart_epoch(now);
        }
        if self.loss.has_jumped() {
            self.transition(Event::PipeFilled);
        }
        if let Some(limit) = self.state.proven_limit() {
            self.bottleneck.handle_limit(limit.rate());
        }
        if overflowed {
            self.bottleneck.handle_overflow(now);
        }
    }

    fn watch_delay(&mut self, now: Time, sample: &Sample, delay: &DelayEstimator) {
        let conditions = Conditions {
            allowed: self.allowed,
            filled_pipe: self.state.filled_pipe(),
            random_loss: self.loss.random(),
            rival: self.last_competition().is_some(),
            drain: &self.drain,
        };
        let Some(reading) = self.bottleneck.measure(now, sample, delay, conditions) else { return };
        if reading.just_filled {
            self.transition(Event::PipeFilled);
        }
        if let Some(rates) = reading.rates {
            self.grow(now, sample, rates, reading.min_rtt);
        }
        self.probe_queue(now, sample, delay.rtt(), reading.min_rtt);
    }

    fn grow(&mut self, now: Time, sample: &Sample, rates: RateSample, min_rtt: Duration) {
        let bottleneck = &self.bottleneck;
        self.growth.record_queue(bottleneck.queue(), bottleneck.queue_exceeds(FULL_QUEUE));
        if self.drain.is_running() {
            self.growth.spoil_round();
        }
        if !self.growth.is_round_over(sample.sent_at) {
            return;
        }
        let round = Round {
            app_limited: rates.sent < bottleneck.bandwidth() * USES_ESTIMATE_FROM,
            shortfall: bottleneck.recent_max().bytes_per_sec() / bottleneck.bandwidth().bytes_per_sec() - 1.0,
            alarmed: self.loss.is_alarmed(),
            maybe_jitter: bottleneck.maybe_jitter(),
            rtt: min_rtt,
        };
        let slack_limit = self.state.proven_limit().is_some_and(|limit| limit.is_slack());
        if slack_limit && self.loss.is_clear() && bottleneck.queue() >= bottleneck.target() {
            self.transition(Event::QueueWithoutLoss);
        }
        let jitter_floor = self.growth.end_round(now, round);
        self.bottleneck.end_round(min_rtt, jitter_floor, self.drain.is_running());
        // Under a limit the queue is short by design, and says nothing new of the buffer.
        if self.state.max_rate().is_none() {
            self.bottleneck.decay_peak();
        }
    }

    fn probe_queue(&mut self, now: Time, sample: &Sample, rtt: Duration, min_rtt: Duration) {
        let rival = self.last_competition().is_some();
        self.past_competition.take_if(|past| past.is_stale(now));
        match self.state.competition() {
            Some(competition) if !competition.is_check_due(now) => return,
            Some(_) if !self.drain.has_residual() => self.drain.presume_residual(),
            _ => {}
        }
        let seen = self.bottleneck.observe(now, rtt, rival);
        let Some(finding) = self.drain.observe(&seen, sample) else { return };
        match finding {
            Finding::Rival => return self.compete(now, rtt, rtt.min(min_rtt + seen.queue)),
            Finding::LongerPath(by) => self.bottleneck.handle_longer_path(now, by),
            Finding::Ours => self.bottleneck.handle_own_queue(),
            Finding::Gone => {}
        }
        if let Some(&competition) = self.state.competition() {
            self.past_competition = Some(competition);
            self.transition(Event::RivalGone);
            // The rival may only have backed off just then.
            if self.bottleneck.queue() > self.bottleneck.target() {
                self.drain.presume_residual();
            }
        }
    }

    /// `loaded_rtt` is the round trip with the queue that was found.
    fn compete(&mut self, now: Time, rtt: Duration, loaded_rtt: Duration) {
        let competition = match self.last_competition() {
            Some(last) => last.renewed(now, rtt),
            None => {
                let rate = self.bottleneck.recent_max().min(self.bottleneck.bandwidth() * MAX_RECLAIM);
                Competition::new(now, rtt, rate.bytes_in(loaded_rtt) * FIRST_WINDOW_SHARE)
            }
        };
        self.transition(Event::RivalFound(competition));
    }

    /// The control law.
    fn steer(&mut self, rtt: Duration) {
        if let Some(competition) = self.state.competition() {
            self.window = competition.window().max(MIN_WINDOW);
            self.allowed = Rate::of(self.window as f64, rtt);
            return;
        }
        self.allowed = self.limited(self.bottleneck.bandwidth() * self.gain(rtt)).max(MIN_RATE);
        // The window only matters when the path stalls or slows: it bounds the queue that builds before that
        // is known.
        let window =
            self.allowed.max(self.capacity()).bytes_in(self.bottleneck.flight_time(rtt)) * WINDOW_GAIN;
        self.window = (window as usize).max(MIN_WINDOW);
    }

    fn gain(&self, rtt: Duration) -> f64 {
        if !self.state.filled_pipe() {
            return STARTUP_GAIN;
        }
        let (queue, target) = (self.bottleneck.queue().as_secs_f64(), self.bottleneck.target().as_secs_f64());
        let convergence =
            (rtt.max(MIN_SAMPLE_SPAN).as_secs_f64() * CONVERGENCE_ROUNDS).max(target * CONVERGENCE_TARGETS);
        let least = if self.drain.has_residual() { 1.0 } else { MIN_GAIN };
        (1.0 + self.growth.extra_gain() + (target - queue) / convergence).max(least)
    }

    fn transition(&mut self, event: Event) {
        self.state = self.state.next(event);
    }

    fn limited(&self, rate: Rate) -> Rate {
        self.state.max_rate().map_or(rate, |most| most.min(rate))
    }

    fn last_competition(&self) -> Option<Competition> {
        self.state.competition().copied().or(self.past_competition)
    }
}

/// What the path asks of it.
impl Model {
    pub(crate) fn state_name(&self) -> &'static str {
        if self.drain.is_running() { "drain_probe" } else { self.state.name() }
    }

    pub(crate) fn window(&self) -> usize {
        self.window
    }

    pub(crate) fn pacing_rate(&self) -> Rate {
        match self.state {
            State::Startup => self.allowed * STARTUP_BURST_GAIN,
            State::Competitive { .. } => self.allowed * CUBIC_PACING_GAIN,
            _ => self.allowed,
        }
    }

    pub(crate) fn capacity(&self) -> Rate {
        self.limited(self.bottleneck.bandwidth())
    }

    pub(crate) fn queue(&self) -> Duration {
        self.bottleneck.queue()
    }

    pub(crate) fn drain_until(&self) -> Time {
        self.drain.paused_until()
    }

    pub(crate) fn take_drain_request(&mut self) -> bool {
        self.drain.take_invitation()
    }

    /// Drains along with another path, if the two may be keeping one queue long between them.
    pub(crate) fn join_drain(&mut self, now: Time) {
        if self.bottleneck.queue() > self.bottleneck.target() && self.state.filled_pipe() {
            if let State::Competitive { competition, .. } = &mut self.state {
                competition.check_now(now);
            }
            self.drain.join();
        }
    }

    pub(crate) fn in_startup(&self) -> bool {
        matches!(self.state, State::Startup)
    }

    pub(crate) fn filled_pipe(&self) -> bool {
        self.state.filled_pipe()
    }

    pub(crate) fn is_probing_loss(&self) -> bool {
        matches!(self.state, State::LossProbe { .. })
    }

    pub(crate) fn is_shallow(&self) -> bool {
        self.state.max_rate().is_some() || self.bottleneck.is_shallow()
    }

    pub(crate) fn queue_may_overflow(&self) -> bool {
        self.bottleneck.may_overflow(self.state.filled_pipe())
    }

    /// The most loss that is taken for random.
    pub(crate) fn random_loss(&self) -> f64 {
        match self.state {
            State::RateLimited(_) | State::Competitive { .. } => self.loss.random(),
            _ => (self.loss.random() * PROBED_LOSS_MARGIN).max(UNPROBED_LOSS),
        }
    }
}
