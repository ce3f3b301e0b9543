//! An experiment that tells congestion from random loss: send only as fast as got through, and look again.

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
    /// Whether it follows on from another probe.
    repeated: bool,
    /// Whether there was a limit already, which this probe would confirm.
    limited: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Verdict {
    Pending,
    /// The loss went away, but for what is left. It is `certain` if chance cannot explain that, and
    /// the rate is `confirmed` if that is so for the second time in a row.
    Congestion {
        left: Tally,
        certain: bool,
        confirmed: Option<Rate>,
    },
    /// The loss stayed.
    Random(Tally),
    /// Half of it went, and the rest may go too.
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
        LossProbe { rate, before, random, after: Tally::default(), epochs: 0, repeated: false, limited }
    }

    pub(super) fn rate(&self) -> Rate {
        self.rate
    }

    pub(super) fn judge(&mut self, epoch: Epoch) -> Verdict {
        self.after.add(epoch.tally);
        self.epochs += 1;
        let LossProbe { before, after, random, repeated, .. } = *self;

        // Each repeat is another chance of a fluke, so it must show more.
        let halved =
            after.loss() < before.loss().midpoint(random.loss()) && (!repeated || before.excess(after) > 0.0);
        let gone = halved && after.excess(random) <= 0.0;
        if gone && !after.would_show(before) && self.epochs < MAX_PROBE_EPOCHS {
            Verdict::Pending
        } else if gone {
            let certain = before.excess(after) > SUSPECT_LOSS;
            Verdict::Congestion {
                left: after,
                certain,
                confirmed: (certain && self.limited).then_some(self.rate),
            }
        } else if halved {
            let slower = LossProbe::new(&[epoch], random, self.limited);
            Verdict::Repeat(LossProbe { repeated: true, ..slower })
        } else {
            let mut all = before;
            all.add(after);
            Verdict::Random(all)
        }
    }
}
