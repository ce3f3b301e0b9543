//! Stretches of datagrams that are long enough to measure loss on.

use std::time::Duration;

use crate::session::congestion::AckEvent;
use crate::{Rate, Time};

/// An epoch lasts a round trip, and one of these: a time, and a number of datagrams. On a slow link
/// fewer datagrams must do.
const ENOUGH: [(Duration, f64); 2] = [(Duration::from_millis(30), 100.0), (Duration::from_secs(1), 25.0)];

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    count: f64,
    lost: f64,
    bursts: f64,
}

impl Tally {
    pub(crate) fn clean(count: f64) -> Tally {
        Tally { count, ..Tally::default() }
    }

    pub(crate) fn loss(self) -> f64 {
        (self.lost / self.count.max(1.0)).clamp(0.0, 0.95)
    }

    /// Adds `other` to the share `kept` of this.
    pub(crate) fn add(&mut self, other: Tally, kept: f64) {
        *self = Tally {
            count: self.count * kept + other.count,
            lost: self.lost * kept + other.lost,
            bursts: self.bursts * kept + other.bursts,
        };
    }

    /// Whether this holds enough datagrams for `other`'s loss, were it still there, to have shown.
    pub(crate) fn would_show(self, other: Tally) -> bool {
        const BURSTS: f64 = 5.0;
        self.count * other.bursts >= BURSTS * other.count
    }

    /// By how much this loss is above `usual`, less two standard deviations.
    pub(crate) fn excess(self, usual: Tally) -> f64 {
        let counts = (self.count.max(1.0), usual.count.max(1.0));
        let pooled = (self.loss() * counts.0 + usual.loss() * counts.1) / (counts.0 + counts.1);
        // Losses that come in runs vary more than as many single ones. Chance alone makes runs of 1/(1-p).
        let run = (self.lost + usual.lost) / (self.bursts + usual.bursts).max(1.0) * (1.0 - pooled);
        let variance =
            (2.0 * run - 1.0).max(1.0) * pooled * (1.0 - pooled) * (1.0 / counts.0 + 1.0 / counts.1);
        self.loss() - usual.loss() - 2.0 * variance.sqrt()
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Epoch {
    pub tally: Tally,
    pub sent: Rate,
    pub delivered: Rate,
}

#[derive(Clone, Copy, Debug)]
struct Open {
    sent_at: Time,
    arrived_at: Time,
    sent_total: u64,
    delivered: u64,
    tally: Tally,
}

#[derive(Default)]
pub(crate) struct Epochs {
    /// Datagrams sent before this do not count.
    from: Time,
    open: Option<Open>,
}

impl Epochs {
    /// The rate changes now: the next epoch begins with what is sent at the new one.
    pub(crate) fn restart(&mut self, now: Time) {
        *self = Epochs { from: now, open: None };
    }

    /// The epoch that this progress completes, if any. In a `hurry` a short one will do if it lost nothing.
    pub(crate) fn gather(&mut self, event: &AckEvent, rtt: Duration, hurry: bool) -> Option<Epoch> {
        if let Some(open) = &mut self.open {
            let lost = f64::from(event.lost) - f64::from(event.late);
            open.tally.add(
                Tally { count: (event.arrived + event.lost).into(), lost, bursts: event.bursts.into() },
                1.0,
            );
            open.delivered += event.arrived_bytes;
        }
        let sample = event.sample.filter(|sample| sample.sent_at >= self.from)?;
        let (sent_at, arrived_at) = (sample.sent_at, sample.sent_at + sample.one_way);
        let next = Open {
            sent_at,
            arrived_at,
            sent_total: sample.sent_total,
            delivered: 0,
            tally: Tally::default(),
        };
        let open = *self.open.get_or_insert(next);
        let span = sent_at - open.sent_at;
        let clean = hurry && span >= rtt && open.tally.count >= ENOUGH[1].1 && open.tally.lost <= 0.0;
        if !clean && !ENOUGH.iter().any(|(time, count)| span >= rtt.max(*time) && open.tally.count >= *count)
        {
            return None;
        }
        self.open = Some(next);
        Some(Epoch {
            tally: open.tally,
            sent: Rate::of(sample.sent_total.saturating_sub(open.sent_total) as f64, span),
            delivered: Rate::of(open.delivered as f64, (arrived_at - open.arrived_at).max(span)),
        })
    }
}
