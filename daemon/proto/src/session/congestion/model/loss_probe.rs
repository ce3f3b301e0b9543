//! An experiment that tells congestion from random loss: send only as fast as got through, and look again.

use super::epoch::{Epoch, Tally};
use super::params::*;
use crate::Rate;

#[derive(Clone, Copy, Debug)]
pub(super) struct LossProbe {
    rate: Rate,
    /// The loss that raised the suspicion, and the share of it that was known to be random.
    before: Tally,
    random: f64,
    /// The loss since slowing down, and the epochs that it covers.
    after: Tally,
    epochs: usize,
    /// Probes in a row before this one.
    repeats: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Verdict {
    Pending,
    /// The loss went away, but for what is left. It is `certain` if chance cannot explain that.
    Congestion {
        left: Tally,
        certain: bool,
    },
    /// The loss stayed.
    Random(Tally),
    /// Some of it went and the rest may go too, or somebody else keeps the buffer full.
    Repeat(LossProbe),
}

impl LossProbe {
    /// Tests the loss of `suspects`, newest first, beyond the share that is known to be `random`.
    pub(super) fn new(suspects: &[Epoch], random: f64) -> LossProbe {
        let mut before = Tally::default();
        suspects.iter().for_each(|epoch| before.add(epoch.tally));
        // The oldest suspect may be from before the trouble in part.
        let (newest, middle) = (suspects[0], suspects[suspects.len() / 2]);
        let delivered = newest.delivered.max(middle.delivered);
        let rate = (delivered * (PROBE_OF_DELIVERED / (1.0 - random))).min(newest.sent * PROBE_OF_SENT);
        LossProbe { rate, before, random, after: Tally::default(), epochs: 0, repeats: 0 }
    }

    pub(super) fn rate(&self) -> Rate {
        self.rate
    }

    /// `queued` says whether a queue stands.
    pub(super) fn judge(&mut self, epoch: Epoch, queued: bool) -> Verdict {
        self.after.add(epoch.tally);
        self.epochs += 1;
        let LossProbe { before, after, random, repeats, .. } = *self;
        let fell = before.excess(after) > 0.0;
        // Each repeat is another chance of a fluke, so it must show more.
        let gone = after.loss() < before.loss().midpoint(random) && (repeats == 0 || fell);
        if gone && !after.would_show(before) && self.epochs < MAX_PROBE_EPOCHS {
            Verdict::Pending
        } else if gone {
            Verdict::Congestion { left: after, certain: before.excess(after) > SUSPECT_LOSS }
        } else if fell || queued && repeats < CROWDED_PROBES {
            let slower = LossProbe::new(&[epoch], random);
            let before = if queued { before } else { slower.before };
            Verdict::Repeat(LossProbe { before, repeats: repeats + 1, ..slower })
        } else {
            let mut all = before;
            all.add(after);
            Verdict::Random(all)
        }
    }
}
