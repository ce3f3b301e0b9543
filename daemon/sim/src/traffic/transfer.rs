//! Applications on a reliable transport: a download without end, repeated fetches, a video.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Packet, Time};

use super::channel::Outbox;
use super::meter::{Playout, Silence};
use super::tcp::{Connection, Plan};
use crate::link::NEVER;
use crate::report::{FlowReport, FlowSample};
use crate::{Load, Side};

/// A fetch that takes longer is given up, and counts as this long.
const FETCH_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Transfer {
    plan: Plan,
    repeats: bool,
    stop: Time,
    connection: Option<Connection>,
    opened_at: Time,
    received: u64,
    silence: Silence,
    fetches: Vec<Duration>,
    playout: Option<Playout>,
}

impl Transfer {
    pub fn new(mut plan: Plan, load: Load, active: Range<Time>, measured: Range<Time>) -> Transfer {
        let mut playout = None;
        match load {
            Load::Fetches { bytes } => plan.bytes = bytes,
            Load::Video { rate } => {
                plan.bytes = rate.bytes_in(active.end - active.start) as u64;
                playout = Some(Playout::new(rate, plan.bytes));
            }
            _ => {}
        }
        Transfer {
            plan,
            repeats: matches!(load, Load::Fetches { .. }),
            stop: active.end,
            connection: Some(Connection::new(active.start, plan, 0)),
            opened_at: active.start,
            received: 0,
            silence: Silence::new(&measured),
            fetches: Vec::new(),
            playout,
        }
    }

    pub fn deadline(&self) -> Time {
        self.connection.as_ref().map_or(NEVER, |connection| connection.deadline().min(self.closes_at()))
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        if now >= self.closes_at() {
            self.close(now);
        }
        if let Some(connection) = &mut self.connection {
            connection.poll(now, outbox);
        }
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        let Some(connection) = &mut self.connection else { return };
        let before = connection.received();
        connection.handle_packet(now, to, packet, outbox);
        let received = connection.received();
        if received > before {
            self.received += received - before;
            self.silence.arrival(now);
            if let Some(playout) = &mut self.playout {
                playout.arrival(now, received - before);
            }
        }
        if received == self.plan.bytes {
            self.close(now);
        }
    }

    pub fn sample(&self) -> FlowSample {
        let (cwnd, rtt) = self.connection.as_ref().and_then(Connection::sender_state).unwrap_or_default();
        FlowSample { bytes: self.received, cwnd, rtt }
    }

    pub fn report(self) -> FlowReport {
        let underruns = self.playout.map_or(0, |playout| playout.underruns(self.stop));
        FlowReport {
            silence: self.silence.longest(),
            fetches: self.fetches,
            underruns,
            ..FlowReport::default()
        }
    }

    /// A fetch that has begun is waited for, even past the end of the run.
    fn closes_at(&self) -> Time {
        if self.repeats { self.opened_at + FETCH_TIMEOUT } else { self.stop }
    }

    fn close(&mut self, now: Time) {
        self.connection = None;
        if self.repeats {
            self.fetches.push(now - self.opened_at);
            self.opened_at = now;
            self.connection =
                (now < self.stop).then(|| Connection::new(now, self.plan, self.fetches.len() as u16));
        }
    }
}
