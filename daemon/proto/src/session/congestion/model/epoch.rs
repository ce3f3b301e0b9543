//! Stretches of datagrams that are long enough to measure loss on.

use std::time::Duration;

use super::allowance::Allowance;
use super::bursts::Bursts;
use super::params::*;
use crate::session::congestion::AckEvent;
use crate::{Rate, Time};

/// Datagrams, those of them that were lost, and the runs that the lost ones fell into.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    count: f64,
    lost: f64,
    bursts: f64,
}

impl Tally {
    pub(super) fn clean(count: f64) -> Tally {
        Tally { count, ..Tally::default() }
    }

    pub(super) fn of(ack: &AckEvent) -> Tally {
        Tally {
            count: (ack.arrived + ack.lost).into(),
            lost: f64::from(ack.lost) - f64::from(ack.late),
            bursts: ack.bursts.into(),
        }
    }

    pub(super) fn count(self) -> f64 {
        self.count
    }

    pub(super) fn loss(self) -> f64 {
        (self.lost / self.count.max(1.0)).clamp(0.0, MAX_LOSS)
    }

    pub(super) fn add(&mut self, other: Tally) {
        self.blend(other, 1.0);
    }

    /// Adds `other` to the share `kept` of this.
    pub(super) fn blend(&mut self, other: Tally, kept: f64) {
        *self = Tally {
            count: self.count * kept + other.count,
            lost: self.lost * kept + other.lost,
            bursts: self.bursts * kept + other.bursts,
        };
    }

    /// Whether this holds enough datagrams for `other`'s loss, were it still there, to have shown.
    pub(super) fn would_show(self, other: Tally) -> bool {
        self.count * other.bursts >= MISSING_BURSTS * other.count
    }

    /// How many datagrams that takes.
    pub(super) fn shows_within(self) -> f64 {
        MISSING_BURSTS * self.count / self.bursts
    }

    /// By how much this loss is above `usual`, less what chance explains: a test of two proportions.
    pub(super) fn excess(self, usual: Tally) -> f64 {
        let (count, usual_count) = (self.count.max(1.0), usual.count.max(1.0));
        let pooled = (self.loss() * count + usual.loss() * usual_count) / (count + usual_count);
        // Losses in geometric runs of mean length r vary 2r - 1 times as much as single ones. Chance alone
        // makes runs of 1 / (1 - p).
        let run = (self.lost + usual.lost) / (self.bursts + usual.bursts).max(1.0) * (1.0 - pooled);
        let variance =
            (run + run - 1.0).max(1.0) * pooled * (1.0 - pooled) * (1.0 / count + 1.0 / usual_count);
        self.loss() - usual.loss() - LOSS_DEVIATIONS * variance.sqrt()
    }
}

/// The rates are those within its bursts, if the flow sent little besides.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Epoch {
    pub(super) tally: Tally,
    pub(super) sent: Rate,
    pub(super) delivered: Rate,
}

/// Where the present epoch began, and what it has gathered.
#[derive(Clone, Copy, Debug)]
struct Open {
    sent_at: Time,
    arrived_at: Time,
    sent_total: u64,
    delivered: u64,
    tally: Tally,
    bursts: Bursts,
}

/// How an epoch is taken.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Terms {
    pub(super) rtt: Duration,
    /// So many datagrams will do, if none is lost.
    pub(super) enough: Option<f64>,
    /// So many in a row without loss are an epoch by themselves, whatever came before them.
    pub(super) clean_run: Option<f64>,
    /// What bursts are judged by. In startup they are not, since they pass as they are.
    pub(super) allowance: Option<Allowance>,
}

#[derive(Default)]
pub(super) struct Epochs {
    /// Datagrams sent before this do not count.
    from: Time,
    open: Option<Open>,
    /// The part of it since the last loss, while a clean run is looked for.
    run: Option<Open>,
}

impl Epochs {
    pub(super) fn restart(&mut self, now: Time) {
        *self = Epochs { from: now, ..Epochs::default() };
    }

    /// The epoch that `ack` completes, if any.
    pub(super) fn gather(
        &mut self,
        ack: &AckEvent,
        Terms { rtt, enough, clean_run, allowance }: Terms,
    ) -> Option<Epoch> {
        self.run.take_if(|_| ack.lost > 0);
        for open in self.open.iter_mut().chain(&mut self.run) {
            open.tally.add(Tally::of(ack));
            open.delivered += ack.arrived_bytes;
        }
        let sample = ack.sample.filter(|sample| sample.sent_at >= self.from)?;
        let (sent_at, arrived_at) = (sample.sent_at, sample.sent_at + sample.one_way);
        let next = Open {
            sent_at,
            arrived_at,
            sent_total: sample.sent_total,
            delivered: 0,
            tally: Tally::default(),
            bursts: Bursts::after(&sample),
        };
        if let Some(count) = clean_run {
            let run = self.run.get_or_insert(next);
            if run.tally.count >= count && sent_at - run.sent_at >= rtt {
                self.open = self.run.take();
            }
        }
        let open = self.open.get_or_insert(next);
        allowance.into_iter().for_each(|allowance| open.bursts.record(&sample, allowance));
        let open = *open;
        let span = sent_at - open.sent_at;
        let reaches = |time: Duration, count: f64| span >= rtt.max(time) && open.tally.count >= count;
        let complete = reaches(EPOCH_TIME, EPOCH_DATAGRAMS)
            || reaches(SLOW_EPOCH_TIME, SLOW_EPOCH_DATAGRAMS)
            || enough.is_some_and(|count| open.tally.lost <= 0.0 && reaches(Duration::ZERO, count));
        if !complete {
            return None;
        }
        self.open = Some(next);
        self.run = None;
        let (tally, bytes) = (open.tally, sample.sent_total.saturating_sub(open.sent_total) as f64);
        let mean = Rate::of(bytes, span);
        let app_limited = allowance.is_some_and(|allowance| allowance.is_app_limited(mean));
        let (sent, delivered) = match open.bursts.rate(bytes).filter(|_| app_limited) {
            Some(sent) => (sent, sent * (1.0 - tally.loss())),
            None => (mean, Rate::of(open.delivered as f64, (arrived_at - open.arrived_at).max(span))),
        };
        Some(Epoch { tally, sent, delivered })
    }
}
