//! The applications at both ends, which speak in real IPv4 packets.

pub(crate) mod channel;
mod congestion;
mod meter;
mod stream;
mod tcp;
mod transfer;

use std::time::Duration;

use ctcp_proto::{Packet, Time};

use self::channel::{Channel, IP_HEADER, Outbox, UDP_HEADER};
use self::stream::{Pace, Stream};
use self::tcp::Plan;
use self::transfer::Transfer;
use crate::link::at_secs;
use crate::report::{FlowReport, FlowSample};
use crate::{Carrier, Flow, Load, Scenario, Side};

/// 20 ms of G.711 with its RTP header.
const CALL_PAYLOAD: usize = 172;
const FLOOD_PAYLOAD: usize = 1400;

/// Both ends of a running flow.
pub(crate) enum Source {
    Transfer(Box<Transfer>),
    Stream(Box<Stream>),
}

impl Source {
    pub fn new(number: usize, flow: &Flow, scenario: &Scenario) -> Source {
        let active = at_secs(flow.active.start)..at_secs(flow.active.end.min(scenario.seconds));
        let measured = active.start.max(at_secs(scenario.warmup))..active.end;
        let tunnelled = matches!(flow.carrier, Carrier::Tunnel(_));
        let pace = match flow.load {
            Load::Call { interval } => Pace { from: Side::BOTH.to_vec(), size: CALL_PAYLOAD, interval },
            Load::Flood { rate } => {
                let interval = rate.time_for((IP_HEADER + UDP_HEADER + FLOOD_PAYLOAD) as f64);
                Pace { from: vec![flow.from], size: FLOOD_PAYLOAD, interval }
            }
            load => {
                let plan = Plan {
                    flow: number,
                    transport: flow.transport,
                    from: flow.from,
                    bytes: u64::MAX,
                    tunnelled,
                };
                return Source::Transfer(Box::new(Transfer::new(plan, load, active, measured)));
            }
        };
        assert!(pace.interval > Duration::ZERO, "flow {number} needs time between its packets");
        Source::Stream(Box::new(Stream::new(
            pace,
            Channel::udp(number, 0, tunnelled),
            active.start,
            measured,
        )))
    }

    /// When to `poll`. `NEVER` once the flow is over.
    pub fn deadline(&self) -> Time {
        match self {
            Source::Transfer(transfer) => transfer.deadline(),
            Source::Stream(stream) => stream.deadline(),
        }
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        match self {
            Source::Transfer(transfer) => transfer.poll(now, outbox),
            Source::Stream(stream) => stream.poll(now, outbox),
        }
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        match self {
            Source::Transfer(transfer) => transfer.handle_packet(now, to, packet, outbox),
            Source::Stream(stream) => stream.handle_packet(now, to, packet),
        }
    }

    pub fn sample(&self) -> FlowSample {
        match self {
            Source::Transfer(transfer) => transfer.sample(),
            Source::Stream(stream) => stream.sample(),
        }
    }

    pub fn report(self) -> FlowReport {
        match self {
            Source::Transfer(transfer) => transfer.report(),
            Source::Stream(stream) => stream.report(),
        }
    }
}
