//! A path's counters, and its line in `status`.

use std::time::Duration;

use super::meter::{Loss, Meter};
use super::{Cargo, Path};
use crate::status::{PathState, PathStatus};
use crate::{Mode, Time};

#[derive(Clone, Debug, Default)]
pub(crate) struct Counters {
    tx: Meter,
    repair: Meter,
    rx: Meter,
    rx_loss: Loss,
    datagrams: u64,
    pub lost: u64,
    pub recovered: u64,
}

impl Counters {
    pub(super) fn sent(&mut self, now: Time, len: usize, cargo: Option<Cargo>) {
        let repair = matches!(cargo, Some(Cargo::Symbol(_, symbol)) if symbol.seed != 0);
        self.tx.add(now, len);
        self.repair.add(now, if repair { len } else { 0 });
        self.datagrams += 1;
    }

    /// `skipped` is the number of datagrams that this one overtook, or -1 if it is one of those.
    pub(crate) fn received(&mut self, now: Time, len: usize, skipped: i64) {
        // A longer gap is an outage, which would mask the loss rate for a long time.
        const LONGEST_GAP: i64 = 32;
        self.rx.add(now, len);
        self.rx_loss.record(now, 1, skipped.min(LONGEST_GAP));
    }
}

impl Path {
    /// `in_use` says whether its mode lets it carry traffic now.
    pub(crate) fn state(&self, now: Time, in_use: bool) -> PathState {
        match self.health.trouble(now) {
            _ if self.name.is_empty() => PathState::Probing,
            _ if self.mode == Mode::Off => PathState::Off,
            _ if !self.up => PathState::Down,
            Some(trouble) => trouble,
            None if in_use || self.mode == Mode::Bond => PathState::Active,
            None => PathState::Standby,
        }
    }

    pub(crate) fn status(&self, now: Time, in_use: bool) -> PathStatus {
        let counters = &self.counters;
        let ms = |span: Duration| if self.delay.is_measured() { span.as_secs_f64() * 1e3 } else { 0.0 };
        let tx = counters.tx.rate(now);
        PathStatus {
            interface: self.name.clone(),
            state: self.state(now, in_use),
            mode: self.mode,
            remote: self.address.route().map(|route| route.remote),
            rtt_ms: ms(self.delay.own_rtt()),
            min_rtt_ms: ms(self.delay.min_rtt()),
            queue_ms: ms(self.controller.queue(&self.delay)),
            loss: self.loss.share(),
            rx_loss: counters.rx_loss.share(),
            capacity_mbit: self.controller.capacity().mbit(),
            congestion_state: self.controller.state_name().to_owned(),
            tx_mbit: tx.mbit(),
            rx_mbit: counters.rx.rate(now).mbit(),
            window_bytes: self.controller.window() as u64,
            in_flight_bytes: self.flight.bytes() as u64,
            repair: counters.repair.rate(now).bytes_per_sec() / tx.bytes_per_sec().max(1.0),
            mtu: self.mtu.size(),
            tx_bytes: counters.tx.total(),
            rx_bytes: counters.rx.total(),
            tx_repair_bytes: counters.repair.total(),
            tx_datagrams: counters.datagrams,
            lost_datagrams: counters.lost,
            recovered: counters.recovered,
        }
    }
}
