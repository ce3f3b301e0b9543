//! The applications at both ends, which speak in real IPv4 packets.

pub(crate) mod channel;
mod congestion;
mod connections;
pub(crate) mod ip;
mod live;
mod meter;
mod socket;
mod stream;
mod tcp;
mod transfer;

use std::time::Duration;

use ctcp_proto::{Packet, Time};

use self::channel::{Channel, Outbox, Wiring};
use self::ip::{IP_HEADER, UDP_HEADER};
use self::live::Camera;
use self::socket::{DEFAULT_BUFFER, Socket};
use self::stream::{Pace, Stream};
use self::tcp::{Plan, SEND_BUFFER};
use self::transfer::Transfer;
use crate::link::at_secs;
use crate::report::{FlowReport, FlowSample};
use crate::{Flow, Load, Scenario, Side, Transport};

/// 20 ms of G.711 with its RTP header.
const CALL_PAYLOAD: usize = 172;
const FLOOD_PAYLOAD: usize = 1400;
/// A receiver of live video asks for room for many frames.
const LIVE_BUFFER: usize = 8 << 20;

/// Both ends of a running flow.
pub(crate) struct Source {
    application: Application,
    /// By side. TCP has its window instead, and a flood, which measures the tunnel alone, has none.
    sockets: Vec<Socket>,
}

enum Application {
    Transfer(Box<Transfer>),
    Stream(Box<Stream>),
    Camera(Box<Camera>),
}

impl Source {
    pub fn new(number: usize, flow: &Flow, scenario: &Scenario) -> Source {
        let buffer = match flow.load {
            Load::Call { .. } => Some(DEFAULT_BUFFER),
            Load::Live(_) => Some(LIVE_BUFFER),
            Load::Flood { .. } => None,
            _ => (flow.transport == Transport::Quic).then_some(DEFAULT_BUFFER),
        };
        Source {
            application: Application::new(Wiring::new(number, flow, scenario), flow, scenario),
            sockets: buffer.into_iter().flat_map(|size| Side::BOTH.map(|_| Socket::new(size))).collect(),
        }
    }

    /// When to `poll`. `NEVER` once the flow is over.
    pub fn deadline(&self) -> Time {
        self.sockets.iter().map(Socket::deadline).fold(self.application.deadline(), Time::min)
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        for (socket, side) in self.sockets.iter_mut().zip(Side::BOTH) {
            if let Some(packet) = socket.read(now) {
                self.application.handle_packet(now, side, Packet::plain(&packet), outbox);
            }
        }
        if self.application.deadline() <= now {
            self.application.poll(now, outbox);
        }
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        match self.sockets.get_mut(to as usize) {
            Some(socket) => socket.push(now, packet.bytes),
            None => self.application.handle_packet(now, to, packet, outbox),
        }
    }

    pub fn sample(&self) -> FlowSample {
        let sample = match &self.application {
            Application::Transfer(transfer) => transfer.sample(),
            Application::Stream(stream) => stream.sample(),
            Application::Camera(camera) => FlowSample { bytes: camera.received(), ..FlowSample::default() },
        };
        FlowSample { overflows: self.sockets.iter().map(Socket::overflows).sum(), ..sample }
    }

    pub fn report(self) -> FlowReport {
        match self.application {
            Application::Transfer(transfer) => transfer.report(),
            Application::Stream(stream) => stream.report(),
            Application::Camera(camera) => camera.report(),
        }
    }
}

impl Application {
    fn new(wiring: Wiring, flow: &Flow, scenario: &Scenario) -> Application {
        let active = at_secs(flow.active.start)..at_secs(flow.active.end.min(scenario.seconds));
        let measured = active.start.max(at_secs(scenario.warmup))..active.end;
        let Flow { transport, from, read_rate, .. } = *flow;
        let pace = match flow.load {
            Load::Call { interval } => Pace { from: Side::BOTH.to_vec(), size: CALL_PAYLOAD, interval },
            Load::Flood { rate } => {
                let interval = rate.time_for((IP_HEADER + UDP_HEADER + FLOOD_PAYLOAD) as f64);
                Pace { from: vec![from], size: FLOOD_PAYLOAD, interval }
            }
            Load::Live(live) => {
                let camera = Camera::new(live, from, Channel::udp(wiring, 0), active.start, measured);
                return Application::Camera(Box::new(camera));
            }
            load => {
                let plan =
                    Plan { wiring, transport, from, bytes: u64::MAX, send_buffer: SEND_BUFFER, read_rate };
                return Application::Transfer(Box::new(Transfer::new(plan, load, active, measured)));
            }
        };
        assert!(pace.interval > Duration::ZERO, "a flow needs time between its packets");
        Application::Stream(Box::new(Stream::new(pace, Channel::udp(wiring, 0), active.start, measured)))
    }

    fn deadline(&self) -> Time {
        match self {
            Application::Transfer(transfer) => transfer.deadline(),
            Application::Stream(stream) => stream.deadline(),
            Application::Camera(camera) => camera.deadline(),
        }
    }

    fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        match self {
            Application::Transfer(transfer) => transfer.poll(now, outbox),
            Application::Stream(stream) => stream.poll(now, outbox),
            Application::Camera(camera) => camera.poll(now, outbox),
        }
    }

    fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        match self {
            Application::Transfer(transfer) => transfer.handle_packet(now, to, packet, outbox),
            Application::Stream(stream) => stream.handle_packet(now, to, packet),
            Application::Camera(camera) => camera.handle_packet(now, to, packet),
        }
    }
}
