//! A path's counters, for `status`.

use super::SentFrame;
use super::meter::{Loss, Meter};
use crate::Time;
use crate::session::congestion::AckEvent;
use crate::status::PathStatus;

/// A longer gap in the packet numbers is an outage, which would mask the loss rate for a long time.
const LONGEST_GAP: u64 = 32;

#[derive(Clone, Debug, Default)]
pub(super) struct Counters {
    tx: Meter,
    repair: Meter,
    rx: Meter,
    rx_loss: Loss,
    datagrams: u64,
    lost: u64,
    recovered: u64,
}

impl Counters {
    pub(super) fn record_sent(&mut self, now: Time, len: usize, frame: Option<SentFrame>) {
        let repair = matches!(frame, Some(SentFrame::Symbol(_, symbol)) if symbol.seed != 0);
        self.tx.add(now, len);
        self.repair.add(now, if repair { len } else { 0 });
        self.datagrams += 1;
    }

    pub(super) fn record_losses(&mut self, event: &AckEvent) {
        self.lost = (self.lost + u64::from(event.lost)).saturating_sub(event.late.into());
    }

    /// `overtook` is the number of datagrams that this one overtook, or `None` if it is one of those.
    pub(super) fn record_received(&mut self, now: Time, len: usize, overtook: Option<u64>) {
        self.rx.add(now, len);
        self.rx_loss.record(now, 1, overtook.map_or(-1, |gap| gap.min(LONGEST_GAP) as i64));
    }

    pub(super) fn record_recovered(&mut self, segments: u64) {
        self.recovered += segments;
    }

    /// The share of datagrams lost on the way in.
    pub(super) fn rx_loss(&self) -> f64 {
        self.rx_loss.share()
    }

    /// Adds another path's totals to these.
    pub(super) fn absorb(&mut self, other: &Counters) {
        self.tx.absorb(&other.tx);
        self.repair.absorb(&other.repair);
        self.rx.absorb(&other.rx);
        self.datagrams += other.datagrams;
        self.lost += other.lost;
        self.recovered += other.recovered;
    }

    pub(super) fn report(&self, now: Time, status: &mut PathStatus) {
        let tx = self.tx.rate(now);
        status.rx_loss = self.rx_loss.share();
        status.tx_mbit = tx.mbit();
        status.rx_mbit = self.rx.rate(now).mbit();
        status.repair = self.repair.rate(now).bytes_per_sec() / tx.bytes_per_sec().max(1.0);
        status.tx_bytes = self.tx.total();
        status.rx_bytes = self.rx.total();
        status.tx_repair_bytes = self.repair.total();
        status.tx_datagrams = self.datagrams;
        status.lost_datagrams = self.lost;
        status.recovered = self.recovered;
    }
}
