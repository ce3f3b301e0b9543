//! Whether a path that answers is of any use. One that is not is *degraded*, and gives way to a lesser mode.

use std::time::Duration;

use crate::Time;

/// A path is judged in epochs of at least this long and this many datagrams.
const EPOCH: Duration = Duration::from_secs(1);
const EPOCH_DATAGRAMS: u32 = 16;

/// So many in a row change the judgement. One alone may hold an outage, or the overshoot of a start.
const EPOCHS: u8 = 2;

/// From here on, repairs are mostly lost in turn and acks come in fits, or a call is impossible.
const DEGRADED: Limits = Limits { loss: 0.5, rtt: Duration::from_millis(1500) };
/// Well below that, so that a path on the edge does not flap.
pub(super) const RECOVERED: Limits = Limits { loss: 0.35, rtt: Duration::from_secs(1) };

/// A path may pass pings and fail under load. So it stays degraded for this long at least, and for twice as long
/// as before, up to the second figure, if it had recovered for less than the third.
const FIRST_HOLD: Duration = Duration::from_secs(4);
const LONGEST_HOLD: Duration = Duration::from_secs(128);
const RELAPSE_WITHIN: Duration = Duration::from_secs(30);

pub(super) struct Limits {
    pub loss: f64,
    rtt: Duration,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Quality {
    degraded: bool,
    changed_at: Time,
    hold: Duration,
    /// Epochs in a row that speak against the present judgement.
    contrary: u8,
    epoch_since: Time,
    arrived: u32,
    lost: u32,
}

impl Quality {
    pub(super) fn is_degraded(&self) -> bool {
        self.degraded
    }

    /// `late` datagrams were counted as lost before.
    pub(super) fn record(&mut self, now: Time, (arrived, lost, late): (u32, u32, u32), rtt: Duration) {
        self.arrived += arrived + late;
        self.lost = (self.lost + lost).saturating_sub(late);
        let total = self.arrived + self.lost;
        if now - self.epoch_since < EPOCH || total < EPOCH_DATAGRAMS {
            return;
        }
        let limits = if self.degraded { RECOVERED } else { DEGRADED };
        let bad = f64::from(self.lost) >= f64::from(total) * limits.loss || rtt >= limits.rtt;
        let contrary = if bad == self.degraded { 0 } else { EPOCHS.min(self.contrary + 1) };
        *self = Quality { contrary, epoch_since: now, arrived: 0, lost: 0, ..*self };
        let lasted = now - self.changed_at;
        if contrary < EPOCHS || self.degraded && lasted < self.hold {
            return;
        }
        if bad {
            let doubled = if lasted < RELAPSE_WITHIN { self.hold * 2 } else { Duration::ZERO };
            self.hold = doubled.clamp(FIRST_HOLD, LONGEST_HOLD);
        }
        *self = Quality { degraded: bad, changed_at: now, contrary: 0, ..*self };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds at which the judgement changes. `link` gets the second and the judgement, and gives the
    /// percentage lost and the round trip in milliseconds.
    fn changes(link: impl Fn(u64, bool) -> (u32, u64)) -> Vec<u64> {
        let mut quality = Quality::default();
        let changed = |second: &u64| {
            let before = quality.is_degraded();
            let (lost, rtt) = link(*second, before);
            let now = Time::ZERO + Duration::from_secs(*second);
            quality.record(now, (100 - lost, lost, 0), Duration::from_millis(rtt));
            quality.is_degraded() != before
        };
        (1..60).filter(changed).collect()
    }

    #[test]
    fn it_takes_two_bad_epochs_in_a_row() {
        assert_eq!(changes(|_, _| (49, 1499)), []);
        assert_eq!(changes(|second, _| (second as u32 % 2 * 100, 20)), []);
        assert_eq!(changes(|_, _| (50, 20)), [2]);
        assert_eq!(changes(|_, _| (0, 1500)), [2]);
    }

    #[test]
    fn recovery_takes_a_clear_improvement() {
        for (after, expected) in [((35, 20), &[2][..]), ((0, 1000), &[2]), ((34, 999), &[2, 11])] {
            assert_eq!(changes(|second, _| if second < 10 { (70, 20) } else { after }), expected);
        }
    }

    #[test]
    fn a_path_that_fails_only_under_load_is_tried_ever_more_seldom() {
        assert_eq!(changes(|_, degraded| (if degraded { 0 } else { 70 }, 20)), [2, 6, 8, 16, 18, 34, 36]);
    }
}
