//! The default controller. It paces at the rate that the bottleneck serves, corrected so as to hold a few
//! milliseconds of queue on the way out. `docs/congestion.md` specifies it.
//!
//! Delay is its signal, so random loss does not slow it. Two experiments cover the links where delay misleads:
//! the loss probe for loss that grows with the rate, and the drain probe for a queue that is not ours.
//!
//! An ack passes through [`Model::handle_ack`]'s steps in the order in which they stand here.

mod allowance;
mod bandwidth;
mod bottleneck;
mod bursts;
mod competition;
mod cubic;
mod drain;
mod epoch;
mod growth;
mod jitter;
mod jitter_probe;
mod loss;
mod loss_probe;
mod params;
mod queue;
mod rate_limit;
mod sampler;
mod stalls;
mod state;
mod target;
#[cfg(test)]
mod tests;
mod volatility;

use std::time::Duration;

use self::allowance::Allowance;
use self::bottleneck::{Bottleneck, Conditions, OwnDoing};
use self::competition::Competition;
use self::drain::{DrainProbe, Finding};
use self::epoch::Terms;
use self::growth::{Growth, Round};
use self::jitter_probe::{JitterProbe, Level};
use self::loss::LossMonitor;
use self::loss_probe::Verdict;
use self::params::*;
use self::sampler::RateSample;
use self::state::{Event, State};
use super::{AckEvent, CatchUp, Sample};
use crate::session::delay::DelayEstimator;
use crate::{Rate, Time};

pub(crate) struct Model {
    state: State,
    bottleneck: Bottleneck,
    loss: LossMonitor,
    growth: Growth,
    jitter_probe: JitterProbe,
    /// Runs in every state.
    drain: DrainProbe,
    /// The last competition, while its rival may only have backed off.
    past_competition: Option<Competition>,

    allowance: Allowance,
}

impl Model {
    pub(crate) fn new(now: Time, delay: &DelayEstimator) -> Model {
        let mut model = Model {
            state: State::Startup,
            bottleneck: Bottleneck::new(now, delay.rtt()),
            loss: LossMonitor::new(now),
            growth: Growth::new(now),
            jitter_probe: JitterProbe::new(),
            drain: DrainProbe::new(now),
            past_competition: None,
            allowance: Allowance::default(),
        };
        model.steer(delay);
        model
    }

    /// Lowers the first estimate, which startup goes on from.
    pub(crate) fn expect_at_most(&mut self, rate: Rate, delay: &DelayEstimator) {
        self.bottleneck.handle_limit(rate);
        self.steer(delay);
    }

    pub(crate) fn handle_ack(&mut self, ack: &AckEvent, delay: &DelayEstimator) {
        self.bottleneck.count(ack);
        self.watch_loss(ack, delay.rtt());
        if let Some(sample) = &ack.sample {
            self.watch_delay(ack.now, sample, delay);
        }
        self.steer(delay);
    }

    fn watch_loss(&mut self, ack: &AckEvent, rtt: Duration) {
        let (now, mut overflowed) = (ack.now, false);
        if ack.lost > 0 && self.state.filled_pipe() {
            self.bottleneck.handle_loss(now, rtt);
        }
        let terms =
            Terms { rtt, allowance: self.state.filled_pipe().then_some(self.allowance), ..Terms::default() };
        let event = match &mut self.state {
            State::Startup | State::Cruise => {
                let epoch = self.loss.gather(ack, terms);
                epoch.and_then(|epoch| self.loss.assess(now, epoch, self.allowance, rtt, None))
            }
            State::RateLimited(limit) => {
                let enough = limit.is_rising_fastest().then_some(SHORT_EPOCH_DATAGRAMS);
                let epoch = self.loss.gather(ack, Terms { enough, ..terms });
                let event =
                    epoch.and_then(|epoch| self.loss.assess(now, epoch, self.allowance, rtt, Some(limit)));
                overflowed = matches!(event, Some(Event::LossWasCongestion(_))) && !limit.is_tentative();
                event
            }
            State::LossProbe { probe, .. } => {
                let needed = probe.datagrams_needed();
                let terms =
                    Terms { enough: Some(needed), clean_run: Some(needed * CLEAN_RUN_MARGIN), ..terms };
                let epoch = self.loss.gather(ack, terms);
                epoch.and_then(|epoch| {
                    let verdict = probe.judge(epoch);
                    overflowed = match verdict {
                        Verdict::Congestion { certain, .. } => certain,
                        // Others may have taken up what the probe gave way.
                        Verdict::Random(all) | Verdict::RandomUnderLimit(all) => {
                            all.loss() > HEAVY_LOSS && self.bottleneck.is_near_peak()
                        }
                        Verdict::Both(_) => true,
                        Verdict::Pending | Verdict::Repeat(_) => false,
                    };
                    self.loss.conclude(now, epoch, verdict)
                })
            }
            State::Competitive { competition, .. } => {
                let sent = Rate::of(ack.in_flight as f64 + ack.arrived_bytes as f64, rtt);
                competition.handle_ack(ack, rtt, self.loss.random(), self.allowance.is_app_limited(sent));
                None
            }
        };
        if let Some(event) = event {
            if matches!(event, Event::LossWasCongestion(_)) {
                self.bottleneck.handle_congestion(now);
            }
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
            let was_shallow = self.bottleneck.is_shallow();
            self.bottleneck.handle_overflow(now);
            if self.bottleneck.is_shallow() && !was_shallow {
                self.jitter_probe.forget_failures();
            }
        }
    }

    fn watch_delay(&mut self, now: Time, sample: &Sample, delay: &DelayEstimator) {
        let conditions = Conditions {
            allowance: self.allowance,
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
        // A full buffer keeps its delay too, so what it drops must not count as having come through.
        let passed = rates.served.min(rates.delivered * (1.0 / (1.0 - self.loss.random())));
        let level = Level { queue: bottleneck.queue(), rate: passed };
        self.jitter_probe.record(level);
        if self.drain.is_running() || bottleneck.is_full(now) {
            self.growth.stop();
        }
        if self.drain.is_running() || self.loss.is_alarmed() {
            self.jitter_probe.cancel();
        }
        if !self.growth.is_round_over(sample.sent_at - bottleneck.lag()) {
            return;
        }
        let round = Round {
            app_limited: self.allowance.is_app_limited(rates.sent),
            shortfall: bottleneck.recent_max().bytes_per_sec() / bottleneck.bandwidth().bytes_per_sec() - 1.0,
            alarmed: self.loss.is_alarmed(),
        };
        self.growth.end_round(now, round);
        let own = OwnDoing {
            delay: self.drain.is_running() || self.jitter_probe.is_running(),
            rate: matches!(self.state, State::LossProbe { .. } | State::Competitive { .. }),
        };
        let doubtful = bottleneck.maybe_jitter().filter(|_| !round.app_limited);
        let jitter_floor = self.jitter_probe.end_round(doubtful, min_rtt, bottleneck.variation());
        let outgrown = self.jitter_probe.end_startup_round(level).filter(|_| !self.state.filled_pipe());
        let jitter_floor = jitter_floor.or(outgrown.filter(|floor| *floor > bottleneck.target()));
        let slack_limit = self.state.proven_limit().is_some_and(|limit| limit.is_slack());
        if slack_limit && self.loss.is_clear() && bottleneck.queue() >= bottleneck.target() {
            self.transition(Event::QueueWithoutLoss);
        }
        self.bottleneck.end_round(min_rtt, jitter_floor, own);
        // Under a limit the queue is short by design, and says nothing new of the buffer.
        if self.state.max_rate().is_none() {
            self.bottleneck.decay_peak();
        }
    }

    fn probe_queue(&mut self, now: Time, sample: &Sample, rtt: Duration, min_rtt: Duration) {
        self.past_competition.take_if(|past| past.is_stale(now));
        let rival_in_doubt = match &mut self.state {
            State::Competitive { competition, .. } => {
                competition.record_queue(self.bottleneck.queue());
                // A rival that leaves the queue empty has gone, or was never there.
                let queued = self.bottleneck.queue() > EMPTY_QUEUE.of(self.bottleneck.target());
                if queued && !competition.is_check_due(now) {
                    return;
                }
                true
            }
            // The target grows as we yield, so the queue of a rival that is back may never seem long.
            _ => self.past_competition.is_some() && !self.drain.is_running() && self.bottleneck.has_yielded(),
        };
        if rival_in_doubt && !self.drain.has_residual() {
            self.drain.presume_residual();
        }
        let dropping = match self.state.competition() {
            Some(competition) => competition.is_dropping(now, rtt),
            None => self.loss.is_alarmed() || self.state.max_rate().is_some(),
        };
        let seen = self.bottleneck.observe(now, rtt, dropping, self.jitter_probe.is_running());
        let Some(finding) = self.drain.observe(&seen, sample) else { return };
        match finding {
            Finding::Rival => match self.state.competition() {
                // Jitter moves the delay after a pause by chance. The jitter probe must tell.
                None if self.bottleneck.maybe_jitter().is_some() => return,
                Some(competition) if competition.is_needless(self.bottleneck.target()) => {}
                _ => return self.compete(now, rtt, rtt.min(min_rtt + seen.queue)),
            },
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
    fn steer(&mut self, delay: &DelayEstimator) {
        let rtt = delay.rtt();
        if let Some(competition) = self.state.competition() {
            let window = competition.window().max(MIN_WINDOW) as f64;
            self.allowance = Allowance::new(Rate::of(window, rtt), window, rtt);
            return;
        }
        let rate = self.limited(self.bottleneck.bandwidth() * self.gain(rtt));
        // The second bound is quicker to forget a backlog that has cleared.
        let flight_time =
            self.bottleneck.flight_time(rtt).min(delay.ack_latency() + self.bottleneck.target());
        let window = |backed: Rate| backed.bytes_in(flight_time) * WINDOW_GAIN;
        // The window bounds the queue that builds before a stall or an overshoot is known, so after startup it
        // follows the estimate and not the gain.
        let window = match self.state.filled_pipe() {
            true => window(self.capacity() * (1.0 + self.jitter_probe.extra_window())),
            false => window(rate).min(self.bottleneck.startup_window()),
        };
        self.allowance = Allowance::new(rate, window, delay.ack_latency());
    }

    fn gain(&self, rtt: Duration) -> f64 {
        if !self.state.filled_pipe() {
            return STARTUP_GAIN;
        }
        let (queue, target) = (self.bottleneck.queue().as_secs_f64(), self.bottleneck.target().as_secs_f64());
        let loop_delay = self.bottleneck.loop_delay(rtt).as_secs_f64();
        let convergence = (loop_delay * CONVERGENCE_ROUNDS).max(target * CONVERGENCE_TARGETS);
        let least = if self.drain.has_residual() { 1.0 } else { MIN_GAIN };
        let extra = self.growth.extra_gain().max(self.jitter_probe.extra_gain());
        (1.0 + extra + (target - queue) / convergence).max(least)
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
        self.allowance.window()
    }

    pub(crate) fn pacing_rate(&self) -> Rate {
        let gain = match self.state {
            State::Startup => STARTUP_BURST_GAIN,
            State::Competitive { .. } => CUBIC_PACING_GAIN,
            _ => 1.0,
        };
        self.allowance.rate() * gain
    }

    pub(crate) fn capacity(&self) -> Rate {
        self.limited(self.bottleneck.bandwidth())
    }

    pub(crate) fn queue(&self) -> Duration {
        self.bottleneck.queue()
    }

    pub(crate) fn handle_stall(&mut self, now: Time, stall: Duration) -> CatchUp {
        let refill = self.bottleneck.handle_stall(now, stall);
        // Cubic's window bounds what it makes up for, as it does for the rival.
        let time = if self.state.competition().is_some() { stall } else { refill };
        CatchUp { time, max_rate: self.state.max_rate() }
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
