//! Endpoints joined by a network that delays, loses and records their datagrams.
//!
//! Node 0 is the server. Each node takes calls on socket 0, and dials from sockets 1 and up.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ctcp_proto::crypto::{Entropy, PrivateKey};
use ctcp_proto::status::PeerStatus;
use ctcp_proto::*;

use super::packets;

pub const SERVER: usize = 0;
pub const CLIENT: usize = 1;

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub fn key(node: usize) -> PrivateKey {
    PrivateKey::from_bytes([node as u8 + 1; 32])
}

pub fn inside(node: usize) -> IpAddr {
    [10, 77, 0, node as u8 + 1].into()
}

pub fn outside(node: usize, socket: u32) -> SocketAddr {
    ([192, 0, 2, node as u8], socket as u16).into()
}

/// Sockets from this number up are streams.
pub const STREAMS: u32 = 400;

pub fn socket(number: u32) -> SocketId {
    SocketId::new(if number < STREAMS { Carrier::Udp } else { Carrier::Tcp }, number)
}

/// How other nodes know `node`.
pub fn settings(node: usize) -> PeerSettings {
    PeerSettings {
        name: format!("node{node}"),
        public_key: key(node).public(),
        preshared_key: None,
        allowed_ips: vec![inside(node).into()],
        tuning: Tuning::default(),
    }
}

pub fn uplink(socket: u32, mode: Mode, to: usize) -> Dial {
    let route = Route { socket: SocketId(socket), local: None, remote: outside(to, 0) };
    Dial { interface: format!("up{socket}"), mode, routes: vec![route] }
}

#[derive(Clone, Debug)]
pub struct Sent {
    pub at: Time,
    pub node: usize,
    pub route: Route,
    pub bytes: Vec<u8>,
}

impl Sent {
    pub fn source(&self) -> SocketAddr {
        outside(self.node, self.route.socket.0)
    }
}

pub struct Node {
    pub endpoint: Endpoint,
    pub peers: BTreeMap<usize, PeerId>,
    pub delivered: Vec<Vec<u8>>,
    /// The [`Packet::mss`] of each, until `take_delivered`.
    segment_sizes: Vec<u16>,
    pub events: Vec<(Time, Event)>,
    /// A sleeping node takes no datagrams and runs no timers.
    pub asleep: bool,
}

pub struct World {
    pub now: Time,
    pub nodes: Vec<Node>,
    /// One way.
    pub delay: Duration,
    pub loss: f64,
    /// Says which datagrams vanish.
    pub filter: Box<dyn FnMut(&Sent) -> bool>,
    /// Every datagram sent, whatever became of it.
    pub log: Vec<Sent>,
    /// Arrival times with positions in the log.
    flying: BTreeSet<(Time, usize)>,
    entropy: Entropy,
    buffer: Vec<u8>,
    serial: u32,
}

impl World {
    /// A server and its clients, which know each other and have no uplinks yet.
    pub fn new(clients: usize, seed: u8) -> World {
        let mut world = World {
            now: Time::ZERO + seconds(1000),
            nodes: Vec::new(),
            delay: ms(10),
            loss: 0.0,
            filter: Box::new(|_| false),
            log: Vec::new(),
            flying: Default::default(),
            entropy: Entropy::new([seed; 32]),
            buffer: vec![0; MAX_BATCH],
            serial: 0,
        };
        world.nodes = (0..=clients).map(|node| world.boot(node, clients)).collect();
        world
    }

    /// The same, a second after each client has been given an uplink.
    pub fn connected(clients: usize) -> World {
        let mut world = World::new(clients, 0);
        (1..=clients).for_each(|client| world.dial(client, SERVER));
        world.run(seconds(1));
        world
    }

    fn boot(&mut self, node: usize, clients: usize) -> Node {
        let mut endpoint = Endpoint::new(key(node), Limits::default(), *self.entropy.secret());
        let known = if node == SERVER { 1..=clients } else { SERVER..=SERVER };
        let peers = known.map(|peer| (peer, endpoint.set_peer(self.now, settings(peer)))).collect();
        Node {
            endpoint,
            peers,
            delivered: Vec::new(),
            segment_sizes: Vec::new(),
            events: Vec::new(),
            asleep: false,
        }
    }

    /// Without a Close frame.
    pub fn restart(&mut self, node: usize) {
        self.nodes[node] = self.boot(node, self.nodes.len() - 1);
    }

    /// Calls `node`'s endpoint, and sends whatever it then has to send.
    pub fn act<T>(&mut self, node: usize, act: impl FnOnce(&mut Endpoint, Time) -> T) -> T {
        let Node { endpoint, events, .. } = &mut self.nodes[node];
        let result = act(endpoint, self.now);
        while let Some(transmit) = endpoint.poll_transmit(self.now, &mut self.buffer) {
            for bytes in self.buffer[..transmit.len].chunks(transmit.stride) {
                let sent = Sent { at: self.now, node, route: transmit.route, bytes: bytes.to_vec() };
                if !(self.filter)(&sent) && (self.loss == 0.0 || self.entropy.fraction() >= self.loss) {
                    self.flying.insert((self.now + self.delay, self.log.len()));
                }
                self.log.push(sent);
            }
        }
        events.extend(std::iter::from_fn(|| endpoint.poll_event()).map(|event| (self.now, event)));
        result
    }

    pub fn id(&self, node: usize, peer: usize) -> PeerId {
        self.nodes[node].peers[&peer]
    }

    pub fn set_dials(&mut self, node: usize, peer: usize, dials: &[Dial]) {
        let peer = self.id(node, peer);
        self.act(node, |endpoint, now| endpoint.set_dials(now, peer, dials));
    }

    pub fn dial(&mut self, node: usize, peer: usize) {
        self.set_dials(node, peer, &[uplink(1, Mode::Bond, peer)]);
    }

    pub fn set_peer(&mut self, node: usize, settings: PeerSettings) -> PeerId {
        self.act(node, |endpoint, now| endpoint.set_peer(now, settings))
    }

    pub fn offer(&mut self, node: usize, packet: &[u8]) {
        self.act(node, |endpoint, now| endpoint.handle_packet(now, Packet::plain(packet)));
    }

    /// Offers a packet like no other, and returns it.
    pub fn send(&mut self, from: usize, to: usize) -> Vec<u8> {
        self.serial += 1;
        let packet = packets::udp(inside(from), inside(to), 1, &self.serial.to_be_bytes());
        self.offer(from, &packet);
        packet
    }

    /// Hands a datagram to whichever node has the address `to`.
    pub fn inject(&mut self, from: SocketAddr, to: SocketAddr, datagram: &[u8]) {
        let awake = |node: &usize| outside(*node, 0).ip() == to.ip() && !self.nodes[*node].asleep;
        let Some(node) = (0..self.nodes.len()).find(awake) else { return };
        let route = Route { socket: socket(to.port().into()), local: None, remote: from };
        self.deliver(node, |endpoint, now, keep| {
            endpoint.handle_datagram(now, route, &mut datagram.to_vec(), keep)
        });
    }

    /// As `act`, for a call that may deliver packets.
    fn deliver(&mut self, node: usize, act: impl FnOnce(&mut Endpoint, Time, &mut dyn FnMut(Packet<'_>))) {
        let mut packets = Vec::new();
        self.act(node, |endpoint, now| {
            act(endpoint, now, &mut |it| packets.push((it.bytes.to_vec(), it.mss)))
        });
        for (bytes, mss) in packets {
            self.nodes[node].delivered.push(bytes);
            self.nodes[node].segment_sizes.push(mss);
        }
    }

    pub fn take_delivered(&mut self, node: usize) -> Vec<(Vec<u8>, u16)> {
        let Node { delivered, segment_sizes, .. } = &mut self.nodes[node];
        delivered.drain(..).zip(segment_sizes.drain(..)).collect()
    }

    /// The next arrival, or the next timer with its node.
    pub fn next_event(&mut self) -> Option<(Time, Option<usize>)> {
        let awake = self.nodes.iter_mut().enumerate().filter(|(_, node)| !node.asleep);
        let timers = awake.filter_map(|(n, node)| Some((node.endpoint.poll_timeout()?, Some(n))));
        timers.chain(self.flying.first().map(|(at, _)| (*at, None))).min()
    }

    pub fn run(&mut self, span: Duration) {
        /// No instant has this many timers and arrivals, unless a deadline never moves on.
        const SPINNING: u32 = 100_000;
        let (end, mut steps) = (self.now + span, 0);
        while let Some((at, timer)) = self.next_event().filter(|(at, _)| *at <= end) {
            steps = if at > self.now { 0 } else { steps + 1 };
            assert!(steps < SPINNING, "node {timer:?} spins at {at:?}");
            self.now = self.now.max(at);
            match timer {
                Some(node) => self.deliver(node, |endpoint, now, keep| endpoint.handle_timers(now, keep)),
                None => {
                    let sent = self.log[self.flying.pop_first().unwrap().1].clone();
                    self.inject(sent.source(), sent.route.remote, &sent.bytes);
                }
            }
        }
        self.now = end;
    }

    /// How long it takes until one of a stream of new packets gets from `from` to `to`.
    #[track_caller]
    pub fn time_to_reach(&mut self, from: usize, to: usize) -> Duration {
        let (start, mut sent) = (self.now, Vec::new());
        while !self.nodes[to].delivered.last().is_some_and(|last| sent.contains(last)) {
            assert!(self.now - start < seconds(30), "node {from} cannot reach node {to}");
            sent.push(self.send(from, to));
            self.run(ms(50));
        }
        self.now - start
    }

    /// Calls `step` between packets both ways, and asserts that all arrive, once and in order.
    #[track_caller]
    pub fn assert_lossless(&mut self, steps: usize, gap: Duration, mut step: impl FnMut(&mut World, usize)) {
        self.run(seconds(2));
        self.nodes.iter_mut().for_each(|node| node.delivered.clear());
        let mut sent = [Vec::new(), Vec::new()];
        for n in 0..steps {
            sent[SERVER].push(self.send(CLIENT, SERVER));
            sent[CLIENT].push(self.send(SERVER, CLIENT));
            step(self, n);
            self.run(gap);
        }
        self.run(seconds(3));
        for (node, sent) in self.nodes.iter().zip(sent) {
            assert!(node.delivered == sent, "{} of {steps} packets came", node.delivered.len());
        }
    }

    pub fn status(&self, node: usize, peer: usize) -> PeerStatus {
        self.nodes[node].endpoint.peer_status(self.now, self.id(node, peer)).unwrap()
    }

    /// At `node`, whichever peer they were counted for.
    pub fn drops(&self, node: usize, reason: DropReason) -> u64 {
        let peers = self.nodes[node].peers.values();
        let peers = peers.filter_map(|peer| self.nodes[node].endpoint.peer_status(self.now, *peer));
        let theirs: u64 = peers.filter_map(|status| status.drops.get(reason.name()).copied()).sum();
        theirs + self.nodes[node].endpoint.drops().get(reason)
    }

    /// How many sessions `node` has begun.
    pub fn sessions(&self, node: usize) -> usize {
        self.nodes[node].events.iter().filter(|(_, event)| matches!(event, Event::Connected(_))).count()
    }

    pub fn sent(&self, node: usize, kind: u8) -> Vec<Sent> {
        self.log.iter().filter(|sent| sent.node == node && sent.bytes[0] == kind).cloned().collect()
    }

    pub fn last(&self, node: usize, kind: u8) -> Vec<u8> {
        self.sent(node, kind).pop().expect("such a datagram was sent").bytes
    }

    pub fn bytes_to(&self, address: SocketAddr) -> usize {
        self.log.iter().filter(|sent| sent.route.remote == address).map(|sent| sent.bytes.len()).sum()
    }
}
