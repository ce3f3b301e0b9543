//! Tells congestion from random loss where there is no queue to tell it: at policers and shallow buffers.
//!
//! When loss has risen and stays, it sends only as fast as got through, and looks again. Loss that
//! goes away was congestion, and the rate gets a ceiling. Loss that stays is random, and is ignored
//! from then on. Only such a trial raises the share that counts as random, so congestion cannot
//! creep into it.

use std::time::Duration;

use super::epoch::{Epoch, Epochs, Tally};
use crate::session::congestion::AckEvent;
use crate::{Rate, Time};

/// Loss must be this far above the random share, plus two standard deviations, to be suspect.
const MARGIN: f64 = 0.008;

/// From this far above it, the controller stops speeding up until a trial has been held.
const ALARM: f64 = 0.04;

/// Suspect epochs in a row that call for a trial. A fade or a burst is over sooner.
const SUSPECTS: usize = 3;

/// Until a trial, a path counts as having lost none of this many datagrams.
const PRESUMED_CLEAN: f64 = 200.0;

/// Loss has leapt if it rose by the first share, or is above the second.
const LEAP: (f64, f64) = (0.05, 0.4);

/// A trial slows down to this share of the rate, or less.
const TRIAL_RATE: f64 = 0.87;

/// A trial waits for this many epochs at most to be sure that a loss in bursts has gone.
const LONGEST_TRIAL: usize = 6;

/// While a queue stands, loss that stays is tried this many times more before it counts as random.
const CROWDED_TRIALS: usize = 3;

/// Random loss above this is put on trial again this often, in case a verdict was wrong.
const RETRIAL: (f64, Duration) = (0.03, Duration::from_secs(15));

/// Few links lose more than this for long, so such loss is tried again much sooner.
const EARLY_RETRIAL: (f64, Duration) = (0.35, Duration::from_secs(1));

/// A ceiling starts at this share of what got through, which leaves a loss-based flow room to grow.
const HEADROOM: f64 = 0.97;

/// It rises by the first share in the first clean epoch, and by the factor more in each next one,
/// up to the last share.
const LIFT: (f64, f64, f64) = (0.002, 1.5, 0.25);

#[derive(Clone, Copy, Debug)]
struct Trial {
    /// The loss that raised the suspicion, and the share of it that was random before.
    before: Tally,
    random: f64,
    /// The loss since slowing down.
    after: Tally,
    epochs: usize,
    /// Trials in a row before this one.
    earlier: usize,
}

pub(crate) struct Ceiling {
    epochs: Epochs,
    rate: Option<Rate>,
    lift: f64,
    random: Tally,
    /// The loss of late, for following the random share down.
    lately: Tally,
    /// The newest is first.
    recent: [Epoch; SUSPECTS + 2],
    suspicious: bool,
    suspects: usize,
    trial: Option<Trial>,
    tried_at: Time,
    leapt: bool,
    certain: bool,
}

impl Ceiling {
    pub(crate) fn new(now: Time) -> Ceiling {
        Ceiling {
            epochs: Epochs::default(),
            rate: None,
            lift: 0.0,
            random: Tally::clean(PRESUMED_CLEAN),
            lately: Tally::default(),
            recent: Default::default(),
            suspicious: false,
            suspects: 0,
            trial: None,
            tried_at: now,
            leapt: false,
            certain: false,
        }
    }

    /// Whether the last trial left no doubt.
    pub(crate) fn is_certain(&self) -> bool {
        self.certain
    }

    /// The loss that is no reason to back off in a contest: light loss may well be the rival's doing.
    pub(crate) fn usual_loss(&self) -> f64 {
        let untried = self.lately.loss() > RETRIAL.0 && self.rate.is_none();
        self.random.loss().max(if untried { self.lately.loss().min(LEAP.0) } else { 0.0 })
    }

    /// A queue has built without loss, so delay can take over again.
    pub(crate) fn release(&mut self) {
        if self.is_proven() && self.suspects == 0 && self.lift > LIFT.0 * 5.0 {
            self.rate = None;
        }
    }

    /// Whether there is much loss that has not been shown to be random.
    pub(crate) fn is_suspicious(&self) -> bool {
        self.suspicious
    }

    /// Whether the last epoch lost far more than those before, or more than a link plausibly does.
    pub(crate) fn loss_has_leapt(&self) -> bool {
        self.leapt
    }

    pub(crate) fn rate(&self) -> Option<Rate> {
        self.rate
    }

    /// Whether congestion has been shown, and not just suspected.
    pub(crate) fn is_proven(&self) -> bool {
        self.rate.is_some() && self.trial.is_none()
    }

    pub(crate) fn is_trying(&self) -> bool {
        self.trial.is_some()
    }

    pub(crate) fn random_loss(&self) -> f64 {
        self.random.loss()
    }

    /// `allowed` is the rate that the controller permits, and `queued` whether a queue stands.
    pub(crate) fn handle_ack(&mut self, event: &AckEvent, rtt: Duration, allowed: Rate, queued: bool) {
        let Some(epoch) = self.epochs.gather(event, rtt, self.is_proven() && self.lift >= LIFT.2) else {
            return;
        };
        let best = self.best();
        self.recent.rotate_right(1);
        self.recent[0] = epoch;
        if let Some(mut trial) = self.trial.take() {
            trial.after.add(epoch.tally, 1.0);
            trial.epochs += 1;
            return self.judge(event.now, trial, queued);
        }
        // A flow that is light or still growing has not met a limit, and must not be slowed for a test.
        let pressing = epoch.sent > allowed * if epoch.tally.loss() > LEAP.1 { 0.25 } else { 0.7 }
            && epoch.delivered < best * 1.15;
        self.leapt = epoch.tally.excess(self.lately) > LEAP.0 || epoch.tally.loss() > LEAP.1;
        self.lately.add(epoch.tally, 0.8);
        if epoch.tally.excess(self.random) > MARGIN {
            self.suspicious = epoch.tally.excess(self.random) > ALARM;
            self.suspects = if epoch.sent > allowed * 0.25 { self.suspects + 1 } else { 0 };
            if pressing {
                self.suspect(event.now, epoch);
            }
        } else {
            self.clear(event.now, epoch, pressing, rtt);
        }
    }

    /// The epoch lost no more than is random.
    fn clear(&mut self, now: Time, epoch: Epoch, pressing: bool, rtt: Duration) {
        (self.suspicious, self.suspects) = (false, 0);
        // Just under a new ceiling, or below what was shown before, the loss is not congestion.
        if self.rate.is_some() && self.lift < LIFT.0 * 3.0 || self.lately.loss() < self.random.loss() {
            self.random.add(epoch.tally, 0.9);
        }
        if let Some(rate) = self.rate.as_mut().filter(|rate| epoch.sent > **rate * 0.8) {
            *rate = *rate * (1.0 + self.lift);
            self.lift = (self.lift * LIFT.1).min(LIFT.2);
        }
        let due = if self.random.loss() > EARLY_RETRIAL.0 {
            EARLY_RETRIAL.1.max(rtt * 20)
        } else {
            RETRIAL.1.max(rtt * 100)
        };
        if pressing && self.random.loss() > RETRIAL.0 && now - self.tried_at > due {
            self.try_slower(now, SUSPECTS, 0.0);
        }
    }

    /// The most that has got through of late.
    fn best(&self) -> Rate {
        self.recent.iter().fold(Rate::ZERO, |best, epoch| best.max(epoch.delivered))
    }

    fn suspect(&mut self, now: Time, epoch: Epoch) {
        // Sending more brought no more through, as happens each time that a ceiling rises too far.
        if self.rate.is_some() && self.suspects == 1 && epoch.delivered > self.best() * 0.9 {
            self.cap(now, epoch.delivered * (HEADROOM / (1.0 - self.random.loss())));
        } else if self.suspects >= SUSPECTS {
            self.try_slower(now, SUSPECTS, self.random.loss());
        }
    }

    /// Tests whether the loss of the last `epochs` beyond `random` is congestion.
    fn try_slower(&mut self, now: Time, epochs: usize, random: f64) {
        let mut before = Tally::default();
        self.recent[..epochs].iter().for_each(|epoch| before.add(epoch.tally, 1.0));
        // The oldest suspect may be from before the trouble in part.
        let delivered = self.recent[0].delivered.max(self.recent[epochs / 2].delivered);
        self.trial = Some(Trial { before, random, after: Tally::default(), epochs: 0, earlier: 0 });
        self.cap(now, (delivered * (0.95 / (1.0 - random))).min(self.recent[0].sent * TRIAL_RATE));
    }

    fn judge(&mut self, now: Time, trial: Trial, queued: bool) {
        let Trial { before, after, random, .. } = trial;
        // Each further trial is another chance of a fluke, so it must show more.
        let gone = after.loss() < before.loss().midpoint(random)
            && (trial.earlier == 0 || before.excess(after) > 0.0);
        if gone && !after.would_show(before) && trial.epochs < LONGEST_TRIAL {
            self.trial = Some(trial);
            return;
        }
        (self.tried_at, self.suspicious, self.suspects) = (now, false, 0);
        if gone {
            self.certain = before.excess(after) > MARGIN;
            if after.loss() < self.random.loss() || after.excess(self.random) > 0.0 {
                self.random = after;
            }
            self.cap(now, self.best() * (HEADROOM / (1.0 - self.random.loss())));
            // The loss may just have ended by itself, so the ceiling must prove itself at once.
            self.lift = LIFT.2;
        } else if before.excess(after) > 0.0 || queued && trial.earlier < CROWDED_TRIALS {
            // Some of it went and the rest may go too, or somebody else keeps the buffer full.
            self.try_slower(now, 1, random);
            self.trial = self.trial.map(|next| Trial {
                before: if queued { before } else { next.before },
                earlier: trial.earlier + 1,
                ..next
            });
        } else {
            self.random = before;
            self.random.add(after, 1.0);
            self.rate = None;
            self.epochs.restart(now);
        }
        self.lately = self.random;
    }

    fn cap(&mut self, now: Time, rate: Rate) {
        (self.rate, self.lift) = (Some(rate), LIFT.0);
        self.epochs.restart(now);
    }
}
