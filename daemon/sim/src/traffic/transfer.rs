//! Applications on a reliable transport: downloads without end, repeated fetches, pages, a video.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Packet, Time};

use super::channel::Outbox;
use super::connections::Connections;
use super::meter::{Playout, Silence};
use super::tcp::{Connection, Plan};
use crate::link::NEVER;
use crate::report::{FlowReport, FlowSample};
use crate::{Load, Side};

/// A fetch that takes longer is given up, and counts as this long.
const FETCH_TIMEOUT: Duration = Duration::from_secs(20);
/// A swarm opens its connections evenly over this time, each with a small send buffer.
const SWARM_RAMP: Duration = Duration::from_secs(3);
const SWARM_SEND_BUFFER: u64 = 64 << 10;

/// Something that is fetched again and again.
struct Fetch {
    /// The sizes of the downloads that are made at once, for each stage in turn.
    stages: Vec<Vec<u64>>,
    pause: Duration,
    /// When the one under way began, and how many of its stages have been opened.
    began: Time,
    opened: usize,
    times: Vec<Duration>,
}

pub struct Transfer {
    plan: Plan,
    stop: Time,
    connections: Connections,
    fetch: Option<Fetch>,
    playout: Option<Playout>,
    received: u64,
    silence: Silence,
}

impl Transfer {
    pub fn new(plan: Plan, load: Load, active: Range<Time>, measured: Range<Time>) -> Transfer {
        let mut transfer = Transfer {
            plan,
            stop: active.end,
            connections: Connections::default(),
            fetch: None,
            playout: None,
            received: 0,
            silence: Silence::new(&measured),
        };
        let start = active.start;
        match load {
            Load::Fetches { bytes } => transfer.repeat(start, vec![vec![bytes]], Duration::ZERO),
            Load::Files { bytes, pause } => transfer.repeat(start, vec![vec![bytes]], pause),
            Load::Pages => transfer.repeat(start, Load::PAGE.map(<[u64]>::to_vec).to_vec(), Load::PAGE_PAUSE),
            Load::Video { rate } => {
                let bytes = rate.bytes_in(active.end - start) as u64;
                transfer.playout = Some(Playout::new(rate, bytes));
                transfer.connections.open(start, Plan { bytes, ..plan });
            }
            Load::Swarm { connections } => {
                for start in (0..connections).map(|number| start + SWARM_RAMP * number / connections) {
                    transfer.connections.open(start, Plan { send_buffer: SWARM_SEND_BUFFER, ..plan });
                }
            }
            _ => transfer.connections.open(start, plan),
        }
        transfer
    }

    pub fn deadline(&self) -> Time {
        self.connections.deadline().min(self.gives_up_at())
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        if now >= self.gives_up_at() {
            self.connections.abort_unfinished(now, outbox);
            self.end_fetch(now);
        }
        self.connections.poll(now, outbox);
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        let fresh = self.connections.handle_packet(now, to, packet, outbox);
        if fresh == 0 {
            return;
        }
        self.received += fresh;
        self.silence.arrival(now);
        if let Some(playout) = &mut self.playout {
            playout.arrival(now, fresh);
        }
        if self.connections.are_finished() && !self.open_stage(now) {
            self.end_fetch(now);
        }
    }

    pub fn sample(&self) -> FlowSample {
        let sample = FlowSample { bytes: self.received, ..FlowSample::default() };
        self.connections.newest().and_then(Connection::sender).map_or(sample, |sender| FlowSample {
            cwnd: sender.cwnd(),
            rwnd: sender.rwnd(),
            rtt: sender.smoothed_rtt(),
            ..sample
        })
    }

    pub fn report(self) -> FlowReport {
        FlowReport {
            silence: self.silence.longest(),
            fetches: self.fetch.map(|fetch| fetch.times).unwrap_or_default(),
            underruns: self.playout.map_or(0, |playout| playout.underruns(self.stop)),
            ..FlowReport::default()
        }
    }

    /// A fetch that has begun is waited for, even past the end of the run.
    fn gives_up_at(&self) -> Time {
        match &self.fetch {
            _ if self.connections.are_finished() => NEVER,
            Some(fetch) => fetch.began + FETCH_TIMEOUT,
            None => self.stop,
        }
    }

    fn repeat(&mut self, start: Time, stages: Vec<Vec<u64>>, pause: Duration) {
        self.fetch = Some(Fetch { stages, pause, began: start, opened: 0, times: Vec::new() });
        self.open_stage(start);
    }

    /// Returns whether the fetch had another stage.
    fn open_stage(&mut self, start: Time) -> bool {
        let Some(fetch) = &mut self.fetch else { return false };
        let Some(sizes) = fetch.stages.get(fetch.opened) else { return false };
        sizes.iter().for_each(|&bytes| self.connections.open(start, Plan { bytes, ..self.plan }));
        fetch.opened += 1;
        true
    }

    fn end_fetch(&mut self, now: Time) {
        let Some(fetch) = &mut self.fetch else { return };
        fetch.times.push(now - fetch.began);
        let next = now + fetch.pause;
        if next < self.stop {
            fetch.began = next;
            fetch.opened = 0;
            self.open_stage(next);
        }
    }
}
