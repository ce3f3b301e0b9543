//! An experiment that tells congestion from random loss: send only as fast as got through, and look again.

use super::allowance::is_app_limited;
use super::epoch::{Epoch, Tally};
use super::params::*;
use crate::Rate;

#[derive(Clone, Copy, Debug)]
pub(super) struct LossProbe {
    rate: Rate,
    /// The loss that raised the suspicion, and the share of it that was known to be random.
    before: Tally,
    random: Tally,
    /// The loss since slowing down, and the epochs that it covers.
    after: Tally,
    epochs: usize,
    step: Step,
    /// Whether there was a limit already, which this probe would confirm.
    limited: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    /// It checks loss that has been found random before.
    Routine,
    First,
    /// It follows on from other probes, one of which may have `relieved` much of the loss beyond doubt.
    Repeated {
        relieved: bool,
    },
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Verdict {
    Pending,
    /// The loss went away, but for what is left. The rate is `confirmed` if that is so for the second time in a
    /// row, beyond chance. The verdict is `certain` then, or if much went.
    Congestion {
        left: Tally,
        certain: bool,
        confirmed: Option<Rate>,
    },
    /// The loss stayed.
    Random(Tally),
    /// It stayed, which does not show that the limit from before is needless.
    RandomUnderLimit(Tally),
    /// A part went, and this stayed.
    Both(Tally),
    /// It may go, or the rest of it may, at a lower rate still.
    Repeat(LossProbe),
}

impl LossProbe {
    /// Tests the loss of `suspects`, newest first, beyond the share that is known to be `random`.
    pub(super) fn new(suspects: &[Epoch], random: Tally, limited: bool) -> LossProbe {
        let mut before = Tally::default();
        suspects.iter().for_each(|epoch| before.add(epoch.tally));
        // The oldest suspect may be from before the trouble in part.
        let (newest, middle) = (suspects[0], suspects[suspects.len() / 2]);
        let delivered = newest.delivered.max(middle.delivered);
        let rate =
            (delivered * (PROBE_OF_DELIVERED / (1.0 - random.loss()))).min(newest.sent * PROBE_OF_SENT);
        LossProbe { rate, before, random, after: Tally::default(), epochs: 0, step: Step::First, limited }
    }

    /// Tests all the loss of `recent` epochs afresh.
    pub(super) fn routine(recent: &[Epoch]) -> LossProbe {
        LossProbe { step: Step::Routine, ..LossProbe::new(recent, Tally::clean(PRESUMED_CLEAN), false) }
    }

    pub(super) fn rate(&self) -> Rate {
        self.rate
    }

    /// How many more datagrams, if none is lost, would show that the loss has gone.
    pub(super) fn datagrams_needed(&self) -> f64 {
        (self.before.shows_within() - self.after.count()).max(SHORT_EPOCH_DATAGRAMS)
    }

    pub(super) fn judge(&mut self, epoch: Epoch) -> Verdict {
        self.after.add(epoch.tally);
        self.epochs += 1;
        let LossProbe { before, after, random, step, .. } = *self;
        let repeated = matches!(step, Step::Repeated { .. });
        let relieved = step == Step::Repeated { relieved: true };

        // Each repeat is another chance of a fluke, so it must show more.
        let halved =
            after.loss() < before.loss().midpoint(random.loss()) && (!repeated || before.excess(after) > 0.0);
        let none_left = after.excess(random) <= 0.0;
        let shown = relieved || after.would_show(before);
        let mut all = before;
        all.add(after);
        let doubtful = after.loss().max(all.loss()) > DOUBTFUL_LOSS;
        if halved && none_left && !shown && self.epochs < MAX_PROBE_EPOCHS {
            Verdict::Pending
        } else if halved && none_left {
            let relief = before.excess(after);
            let confirmed = (relief > SUSPECT_LOSS && self.limited).then_some(self.rate);
            let certain = relief > ALARMING_LOSS || confirmed.is_some();
            Verdict::Congestion { left: after, certain, confirmed }
        } else if relieved && none_left {
            Verdict::Congestion { left: after, certain: true, confirmed: None }
        } else if halved {
            self.repeat(epoch, relieved || before.excess(after) > ALARMING_LOSS)
        } else if step == Step::First && doubtful && !none_left {
            self.repeat(epoch, false)
        } else {
            match (relieved, self.limited) {
                (true, _) => Verdict::Both(all),
                (false, true) => Verdict::RandomUnderLimit(all),
                (false, false) => Verdict::Random(all),
            }
        }
    }

    fn repeat(&self, epoch: Epoch, relieved: bool) -> Verdict {
        // To follow a flow that sent less than it might would all but stop the path, and the probe with it.
        let epoch = match is_app_limited(epoch.sent, self.rate) {
            true => Epoch { sent: self.rate, delivered: self.rate * (1.0 - epoch.tally.loss()), ..epoch },
            false => epoch,
        };
        let slower = LossProbe::new(&[epoch], self.random, self.limited);
        Verdict::Repeat(LossProbe { step: Step::Repeated { relieved }, ..slower })
    }
}
