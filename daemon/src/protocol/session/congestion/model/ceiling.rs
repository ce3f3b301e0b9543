//! Tells congestion from random loss where there is no queue to tell it: at policers and shallow buffers.
//!
//! When loss rises and goodput does not, it slows down and looks again. Loss that goes away was
//! congestion, and the rate gets a ceiling. Loss that stays is random, and is ignored from then on.

use std::time::Duration;

use crate::protocol::session::congestion::{DATAGRAM, Progress};
use crate::protocol::{Rate, Time};

/// An epoch lasts a round trip and at least this long, and holds this many datagrams. On a slow
/// link fewer must do after a time.
const EPOCH: (Duration, u32) = (Duration::from_millis(20), 100);
const SLOW_EPOCH: (Duration, u32) = (Duration::from_secs(1), 20);

/// Loss must be this far above the random loss, plus two standard deviations, to be suspect.
const MARGIN: f64 = 0.015;

/// A trial slows down to this share of the rate, or less.
const TRIAL_RATE: f64 = 0.87;

/// Random loss above this is put on trial now and then, in case it has crept up by congestion.
const RETRIAL: (f64, Duration) = (0.04, Duration::from_secs(15));

/// The ceiling rises by this share in the first clean epoch, and by this factor more in each next one.
const LIFT: (f64, f64) = (0.004, 1.35);

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    count: f64,
    lost: f64,
}

impl Tally {
    fn loss(self) -> f64 {
        (self.lost / self.count.max(1.0)).clamp(0.0, 0.9)
    }

    fn add(&mut self, other: Tally, kept: f64) {
        *self = Tally { count: self.count * kept + other.count, lost: self.lost * kept + other.lost };
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Epoch {
    tally: Tally,
    sent: Rate,
    delivered: Rate,
}

/// The epoch that is being gathered.
#[derive(Clone, Copy, Debug)]
struct Open {
    sent_at: Time,
    arrived_at: Time,
    sent_total: u64,
    delivered: u64,
    tally: Tally,
    calm: bool,
}

#[derive(Clone, Copy, Debug)]
struct Trial {
    /// What raised the suspicion.
    suspect: Epoch,
    /// The rate that would just avoid the loss, if it is congestion.
    fitting: Rate,
}

#[derive(Default)]
pub struct Ceiling {
    rate: Option<Rate>,
    lift: f64,
    random: Tally,
    /// Datagrams sent before this do not show the present rate.
    from: Time,
    open: Option<Open>,
    /// The newest is last.
    recent: [Epoch; 4],
    suspects: u32,
    trial: Option<Trial>,
    tried_at: Time,
}

impl Ceiling {
    pub fn rate(&self) -> Option<Rate> {
        self.rate
    }

    pub fn random_loss(&self) -> f64 {
        self.random.loss()
    }

    /// `calm` says that the queue is short.
    pub fn handle_progress(&mut self, progress: &Progress, rtt: Duration, calm: bool) {
        if progress.after_silence && progress.lost > progress.arrived * 8 {
            self.open = None;
        }
        if let Some(open) = &mut self.open {
            let (count, lost) =
                (progress.arrived + progress.lost, f64::from(progress.lost) - f64::from(progress.late));
            open.tally.add(Tally { count: count.into(), lost }, 1.0);
            open.delivered += progress.arrived_bytes;
            open.calm &= calm;
        }
        let Some(sample) = progress.sample.filter(|sample| sample.sent_at >= self.from) else { return };
        let arrived_at = sample.sent_at + sample.transit;
        let next = Open {
            sent_at: sample.sent_at,
            arrived_at,
            sent_total: sample.sent_total,
            delivered: 0,
            tally: Tally::default(),
            calm,
        };
        let open = *self.open.get_or_insert(next);
        let span = sample.sent_at - open.sent_at;
        if [EPOCH, SLOW_EPOCH]
            .iter()
            .any(|(least, count)| span >= rtt.max(*least) && open.tally.count >= f64::from(*count))
        {
            self.open = Some(next);
            let sent = Rate::of((sample.sent_total - open.sent_total) as f64, span);
            let delivered = Rate::of(open.delivered as f64, (arrived_at - open.arrived_at).max(span));
            self.review(progress.now, Epoch { tally: open.tally, sent, delivered }, open.calm, rtt);
        }
    }

    fn review(&mut self, now: Time, epoch: Epoch, calm: bool, rtt: Duration) {
        let best = self.recent.iter().fold(Rate::ZERO, |best, epoch| best.max(epoch.delivered));
        let before = self.recent[self.recent.len() - 1];
        self.recent.rotate_left(1);
        self.recent[self.recent.len() - 1] = epoch;
        if let Some(trial) = self.trial.take() {
            return self.judge(now, trial, epoch);
        }
        let random = self.random.loss();
        let deviation =
            (random * (1.0 - random) * (1.0 / epoch.tally.count + 1.0 / self.random.count.max(1.0))).sqrt();
        let excess = epoch.tally.loss() > random + MARGIN + 2.0 * deviation;
        self.suspects = if excess { self.suspects + 1 } else { 0 };
        let growing = epoch.delivered > best * 1.2;
        let fitting = best.max(epoch.delivered) * (1.0 / (1.0 - random));
        if !excess {
            self.random.add(epoch.tally, if calm { 0.9 } else { 1.0 });
            self.raise(epoch);
            if random > RETRIAL.0
                && now - self.tried_at > RETRIAL.1.max(rtt * 100)
                && !growing
                && is_loaded(epoch, rtt)
            {
                self.try_slower(now, epoch, epoch.delivered);
            }
        } else if !is_loaded(epoch, rtt) {
            self.random.add(epoch.tally, 0.9);
        } else if self.rate.is_some() && self.suspects == 1 {
            self.cap(now, fitting);
        } else if self.suspects >= 2 && !growing {
            let mut suspect = epoch;
            suspect.tally.add(before.tally, 1.0);
            self.try_slower(now, suspect, fitting);
        }
    }

    fn try_slower(&mut self, now: Time, suspect: Epoch, fitting: Rate) {
        self.trial = Some(Trial { suspect, fitting });
        self.cap(now, (fitting * 0.95).min(suspect.sent * TRIAL_RATE));
    }

    fn judge(&mut self, now: Time, trial: Trial, epoch: Epoch) {
        let (before, after) = (trial.suspect.tally.loss(), epoch.tally.loss());
        // Were it all congestion, as much would have got through as before.
        let explained = 1.0 - trial.suspect.delivered.bytes_per_sec() / epoch.sent.bytes_per_sec().max(1.0);
        let explained = explained.max(if self.suspects > 0 { self.random.loss() } else { 0.0 });
        (self.tried_at, self.suspects) = (now, 0);
        if after < before.midpoint(explained) {
            if after < self.random.loss() {
                self.random = epoch.tally;
            }
            self.cap(now, trial.fitting.max(trial.suspect.delivered * (1.0 / (1.0 - after))));
        } else {
            self.random = trial.suspect.tally;
            self.random.add(epoch.tally, 1.0);
            (self.rate, self.from, self.open) = (None, now, None);
        }
    }

    fn cap(&mut self, now: Time, rate: Rate) {
        (self.rate, self.lift, self.from, self.open) = (Some(rate), LIFT.0, now, None);
    }

    fn raise(&mut self, epoch: Epoch) {
        self.rate = self
            .rate
            .map(|rate| rate * (1.0 + self.lift))
            .filter(|rate| *rate < epoch.sent * 2.0 || self.lift < 0.25);
        self.lift = (self.lift * LIFT.1).min(0.25);
    }
}

/// A flow too light to fill any buffer cannot be the cause of its loss.
fn is_loaded(epoch: Epoch, _rtt: Duration) -> bool {
    epoch.sent.bytes_per_sec() > 0.0
        && epoch.tally.count > 0.0
        && epoch.sent > Rate::of(DATAGRAM as f64, Duration::from_millis(100))
}
