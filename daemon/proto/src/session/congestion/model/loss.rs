//! Watches the loss, epoch by epoch, for congestion that shows no queue: a policer, or a shallow buffer.
//!
//! When loss has risen and stays, a [`LossProbe`] finds its cause. The share that counts as random follows the
//! loss only while that is under what the last probe showed, so congestion cannot creep into it.

use std::time::Duration;

use super::allowance::Allowance;
use super::epoch::{Epoch, Epochs, Tally, Terms};
use super::loss_probe::{LossProbe, Verdict};
use super::params::*;
use super::rate_limit::RateLimit;
use super::state::Event;
use crate::session::congestion::AckEvent;
use crate::{Rate, Time};

pub(super) struct LossMonitor {
    epochs: Epochs,
    /// The newest is first.
    kept: [Epoch; KEPT_EPOCHS],
    random: Tally,
    /// That share, as the last probe left it.
    shown: f64,
    recent: Tally,
    /// Epochs in a row that lost more than is random.
    suspects: usize,
    alarmed: bool,
    jumped: bool,
    probed_at: Time,
    /// Where the last limits started, newest first.
    last_limits: [Option<Rate>; KEPT_LIMITS],
}

impl LossMonitor {
    pub(super) fn new(now: Time) -> LossMonitor {
        LossMonitor {
            epochs: Epochs::default(),
            kept: Default::default(),
            random: Tally::clean(PRESUMED_CLEAN),
            shown: 0.0,
            recent: Tally::default(),
            suspects: 0,
            alarmed: false,
            jumped: false,
            probed_at: now,
            last_limits: [None; KEPT_LIMITS],
        }
    }

    /// The share of loss that has been shown to be random.
    pub(super) fn random(&self) -> f64 {
        self.random.loss()
    }

    /// Whether the last epoch lost no more than is random.
    pub(super) fn is_clear(&self) -> bool {
        self.suspects == 0
    }

    /// Whether there is much loss that has not been shown to be random.
    pub(super) fn is_alarmed(&self) -> bool {
        self.alarmed
    }

    /// Whether the last epoch lost far more than those before, or more than a link plausibly does.
    pub(super) fn has_jumped(&self) -> bool {
        self.jumped
    }

    /// The epoch that `ack` completes, if any.
    pub(super) fn gather(&mut self, ack: &AckEvent, terms: Terms) -> Option<Epoch> {
        self.epochs.gather(ack, terms)
    }

    /// The rate changes now: the next epoch begins with what is sent at the new one.
    pub(super) fn restart_epoch(&mut self, now: Time) {
        self.epochs.restart(now);
    }

    /// Takes in an epoch outside a probe.
    pub(super) fn assess(
        &mut self,
        now: Time,
        epoch: Epoch,
        allowance: Allowance,
        rtt: Duration,
        limit: Option<&mut RateLimit>,
    ) -> Option<Event> {
        // A flow that is app-limited has not met a limit, and must not be slowed for a test.
        let app_limited = allowance.is_app_limited(epoch.sent);
        let implausible = epoch.tally.loss() > IMPLAUSIBLE_LOSS;
        if self.random() == 0.0 {
            self.random = Tally::clean(PRESUMED_CLEAN.max(epoch.tally.count() * PRESUMED_CLEAN_EPOCHS));
        }
        self.keep(epoch);
        self.jumped = epoch.tally.excess(self.recent) > LOSS_JUMP || implausible;
        self.recent.blend(epoch.tally, RECENT_LOSS_KEPT);
        let excess = epoch.tally.excess(self.random);
        self.alarmed = excess > ALARMING_LOSS;
        if excess <= SUSPECT_LOSS {
            self.accept(epoch, limit, app_limited);
            return (!app_limited && self.is_reprobe_due(now, rtt))
                .then(|| Event::LossSuspected(LossProbe::routine(&self.kept[..SUSPECT_EPOCHS])));
        }
        self.suspects += 1;
        let same_limit = self.suspects == 1 && epoch.delivered > self.best_delivered() * SAME_LIMIT;
        match limit {
            _ if app_limited => None,
            // This loss may be none of our doing, and to set the limit back for it again and again has no end.
            Some(limit) if same_limit && limit.should_pass(epoch.sent) => Some(self.probe(self.random, true)),
            // Sending more brought no more through, as happens each time that a limit rises too far.
            // One epoch of light loss far under the limit is more likely chance.
            Some(limit) if same_limit && (self.alarmed || limit.binds(epoch.sent)) => {
                Some(self.impose(RateLimit::under(epoch.delivered, self.random())))
            }
            _ => (self.suspects >= SUSPECT_EPOCHS).then(|| self.probe(self.random, limit.is_some())),
        }
    }

    /// Takes in an epoch of a probe, and its verdict.
    pub(super) fn conclude(&mut self, now: Time, epoch: Epoch, verdict: Verdict) -> Option<Event> {
        self.keep(epoch);
        let event = match verdict {
            Verdict::Pending => return None,
            Verdict::Repeat(probe) => Event::LossSuspected(probe),
            Verdict::Random(all) => {
                self.random = all;
                Event::LossWasRandom
            }
            Verdict::Both(random) | Verdict::RandomUnderLimit(random) => {
                self.random = random;
                self.impose(self.tentative_limit())
            }
            Verdict::Congestion { left, confirmed, .. } => {
                if self.random.excess(left) > 0.0 {
                    self.random = left;
                }
                self.impose(confirmed.map_or(self.tentative_limit(), RateLimit::at))
            }
        };
        self.shown = self.random();
        self.recent = self.random;
        self.suspects = 0;
        self.alarmed = false;
        self.probed_at = now;
        Some(event)
    }

    /// The epoch lost no more than is random.
    fn accept(&mut self, epoch: Epoch, limit: Option<&mut RateLimit>, app_limited: bool) {
        self.suspects = 0;
        if self.recent.loss() < self.shown {
            self.random.blend(epoch.tally, RANDOM_LOSS_KEPT);
        }
        if let Some(limit) = limit.filter(|_| !app_limited) {
            limit.raise();
        }
    }

    fn is_reprobe_due(&self, now: Time, rtt: Duration) -> bool {
        self.random() > REPROBE_LOSS && now - self.probed_at > REPROBE_INTERVAL.max(rtt * REPROBE_ROUNDS)
    }

    fn probe(&self, random: Tally, limited: bool) -> Event {
        Event::LossSuspected(LossProbe::new(&self.kept[..SUSPECT_EPOCHS], random, limited))
    }

    fn impose(&mut self, limit: RateLimit) -> Event {
        let imposed = self.last_limits.into_iter().flatten().fold(limit, RateLimit::after);
        self.last_limits.rotate_right(1);
        self.last_limits[0] = Some(limit.rate());
        Event::LossWasCongestion(imposed)
    }

    fn tentative_limit(&self) -> RateLimit {
        RateLimit::under(self.best_delivered(), self.random()).tentative()
    }

    fn keep(&mut self, epoch: Epoch) {
        self.kept.rotate_right(1);
        self.kept[0] = epoch;
    }

    fn best_delivered(&self) -> Rate {
        self.kept.iter().fold(Rate::ZERO, |best, epoch| best.max(epoch.delivered))
    }
}
