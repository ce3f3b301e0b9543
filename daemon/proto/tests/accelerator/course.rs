//! Pairs of hosts, each behind a link of its own at one end of a tunnel.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ctcp_proto::crypto::{Entropy, PresharedKey};
use ctcp_proto::status::AcceleratorStatus;
use ctcp_proto::{Entry, Packet, PeerSettings, TcpMode, Time};
use etherparse::IpEcn;

use crate::host::{Application, Host, Offer, State};
use crate::segment::{Segment, announced_mtu};
use crate::support::world::{CLIENT, SERVER, World, ms, seconds, settings};

pub const MODERN: Offer = Offer { sack: true, timestamps: true, ecn: false, scale: Some(7), mss: 1460 };
pub const READER: Application = Application { written: 0, closed: false, reading: true, buffer: 100_000 };

const FIRST_PORT: u16 = 1024;

/// The link between a host and its end of the tunnel, in both directions.
#[derive(Clone, Copy, Debug)]
pub struct Edge {
    pub delay: Duration,
    /// Shares of the packets.
    pub loss: f64,
    pub reordering: f64,
    pub duplication: f64,
    pub marking: f64,
    /// Of those from the host.
    pub damage: f64,
    /// For packets to the host, and whether ICMP tells of it.
    pub mtu: u16,
    pub tells_mtu: bool,
}

pub const CLEAN: Edge = Edge {
    delay: Duration::from_millis(2),
    loss: 0.0,
    reordering: 0.0,
    duplication: 0.0,
    marking: 0.0,
    damage: 0.0,
    mtu: 1500,
    tells_mtu: true,
};

enum Transit {
    ToHost(Segment),
    ToTunnel(Vec<u8>),
}

pub struct Course {
    pub world: World,
    /// All three are by node.
    pub edges: [Edge; 2],
    pub pairs: Vec<[Host; 2]>,
    pub modes: [TcpMode; 2],
    /// The segments that have entered the tunnel, and left it.
    pub entered: Vec<Segment>,
    pub left: Vec<Segment>,
    pub entropy: Entropy,
    ipv6: bool,
    preshared_key: Option<PresharedKey>,
    /// By arrival and number, with the node whose edge it is.
    transit: BTreeMap<(Time, u64), (usize, Transit)>,
    serial: u64,
}

impl Course {
    pub fn new(seed: u8, ipv6: bool, mode: TcpMode) -> Course {
        let mut course = Course {
            world: World::new(1, seed),
            edges: [CLEAN; 2],
            pairs: Vec::new(),
            modes: [mode; 2],
            entered: Vec::new(),
            left: Vec::new(),
            entropy: Entropy::new([seed; 32]),
            ipv6,
            preshared_key: None,
            transit: BTreeMap::new(),
            serial: 0,
        };
        course.world.delay = ms(30);
        [SERVER, CLIENT].into_iter().for_each(|node| course.configure(node));
        course.world.run(seconds(1));
        course
    }

    /// One connection over which the server sends `bytes`, and then closes.
    pub fn download(bytes: u64) -> Course {
        let mut course = Course::new(0, false, TcpMode::Accelerate);
        course.connect([MODERN; 2], [Application { written: bytes, closed: true, ..READER }, READER]);
        course
    }

    fn configure(&mut self, node: usize) {
        let mut peer =
            PeerSettings { allowed_ips: vec![self.address(1 - node).into()], ..settings(1 - node) };
        peer.preshared_key = self.preshared_key.clone();
        peer.tuning.apply(Entry::Tcp(self.modes[node]));
        self.world.set_peer(node, peer);
        self.world.act(node, |endpoint, _| endpoint.pace_delivery(&[]));
        if node == CLIENT {
            self.world.dial(CLIENT, SERVER);
        }
    }

    pub fn address(&self, node: usize) -> IpAddr {
        let last = node as u8 + 1;
        if self.ipv6 { [0xfd00, 0, 0, 0, 0, 0, 0, last.into()].into() } else { [10, 77, 0, last].into() }
    }

    /// The client's host opens it. The server's sequence numbers soon wrap, and the client's or its timestamps.
    pub fn connect(&mut self, offers: [Offer; 2], applications: [Application; 2]) -> usize {
        let ports = [80, FIRST_PORT + self.pairs.len() as u16];
        let ends = [SERVER, CLIENT].map(|node| SocketAddr::new(self.address(node), ports[node]));
        let mut pair = [SERVER, CLIENT].map(|node| {
            let first = u32::MAX - (self.entropy.number() % 50_000) as u32;
            let first = if node == SERVER { first } else { first - 1_001_000 * u32::from(ports[CLIENT] % 2) };
            Host::new(ends[node], ends[1 - node], first, offers[node], applications[node])
        });
        pair[CLIENT].connect(self.world.now);
        self.pairs.push(pair);
        self.pairs.len() - 1
    }

    /// The host of the first connection.
    pub fn host(&mut self, node: usize) -> &mut Host {
        &mut self.pairs[0][node]
    }

    pub fn status(&self, node: usize) -> AcceleratorStatus {
        self.world.status(node, 1 - node).accelerator
    }

    pub fn has_failed(&self) -> [bool; 2] {
        self.pairs[0].each_ref().map(|host| host.state == State::Failed)
    }

    pub fn kill(&mut self, node: usize) {
        self.world.restart(node);
        self.configure(node);
    }

    /// Both daemons run on, and make a new session.
    pub fn end_session(&mut self) {
        let key = PresharedKey::from_bytes(*self.entropy.secret());
        self.preshared_key = Some(key);
        [SERVER, CLIENT].into_iter().for_each(|node| self.configure(node));
    }

    /// As the daemon does it. Returns how long the stop took.
    pub fn stop_and_start(&mut self, node: usize) -> Duration {
        let began = self.world.now;
        self.world.act(node, |endpoint, now| endpoint.stop_accelerating(now));
        while !self.world.act(node, |endpoint, now| endpoint.is_settled(now)) {
            assert!(self.world.now - began < seconds(10), "the stop hangs");
            self.run(ms(20));
        }
        self.world.act(node, |endpoint, now| endpoint.close(now));
        self.kill(node);
        self.world.now - began
    }

    pub fn run(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    /// Returns whether `done` came true within `span`.
    pub fn run_until(&mut self, span: Duration, done: impl Fn(&Course) -> bool) -> bool {
        let end = self.world.now + span;
        (0..self.pairs.len()).for_each(|pair| self.poll(pair));
        while !done(self) && self.world.now < end {
            let hosts = self.pairs.iter().flatten().filter_map(Host::deadline);
            let arrival = self.transit.first_key_value().map(|((at, _), _)| *at);
            let next =
                hosts.chain(arrival).chain(self.world.next_event().map(|(at, _)| at)).fold(end, Time::min);
            self.world.run(next - self.world.now);
            self.step();
        }
        done(self)
    }

    fn step(&mut self) {
        let now = self.world.now;
        for node in [SERVER, CLIENT] {
            for (bytes, mss) in self.world.take_delivered(node) {
                self.leave_tunnel(node, Packet { bytes: &bytes, mss });
            }
        }
        while let Some(entry) = self.transit.first_entry().filter(|entry| entry.key().0 <= now) {
            match entry.remove() {
                (node, _) if self.world.nodes[node].asleep => {}
                (node, Transit::ToTunnel(bytes)) => self.world.offer(node, &bytes),
                (node, Transit::ToHost(segment)) => {
                    let client = if node == CLIENT { segment.destination } else { segment.source };
                    let Some(pair) = client.port().checked_sub(FIRST_PORT).map(usize::from) else { continue };
                    self.pairs[pair][node].handle(now, &segment);
                    self.poll(pair);
                }
            }
        }
        for pair in 0..self.pairs.len() {
            if self.pairs[pair].iter().any(|host| host.deadline().is_some_and(|due| due <= now)) {
                self.poll(pair);
            }
        }
    }

    fn poll(&mut self, pair: usize) {
        for node in [SERVER, CLIENT] {
            for segment in self.pairs[pair][node].poll(self.world.now) {
                self.entered.push(segment.clone());
                self.carry(node, segment, |course, segment| {
                    let mut bytes = segment.to_bytes();
                    if course.happens(course.edges[node].damage) {
                        *bytes.last_mut().unwrap() ^= 0x10;
                    }
                    Transit::ToTunnel(bytes)
                });
            }
        }
        let [server, client] = &self.pairs[pair];
        for (sender, receiver) in [(server, client), (client, server)] {
            let written = sender.application.written;
            assert!(!receiver.saw_end() || receiver.received() == written, "a stream ended early");
            assert!(sender.acknowledged() <= written || receiver.saw_end(), "a FIN was acknowledged early");
        }
    }

    fn leave_tunnel(&mut self, node: usize, packet: Packet<'_>) {
        if let Some(mtu) = announced_mtu(packet.bytes) {
            self.pairs.iter_mut().for_each(|pair| pair[node].lower_mtu(mtu));
        }
        let edge = self.edges[node];
        for segment in Segment::split(packet, self.edges[1 - node].damage > 0.0) {
            self.left.push(segment.clone());
            if segment.len() <= edge.mtu.into() {
                self.carry(node, segment, |_, segment| Transit::ToHost(segment));
            } else if edge.tells_mtu {
                self.arrive(node, edge.delay, Transit::ToTunnel(segment.too_big(edge.mtu)));
            }
        }
    }

    fn carry(&mut self, node: usize, mut segment: Segment, wrap: impl Fn(&mut Course, Segment) -> Transit) {
        let edge = self.edges[node];
        if segment.ecn != IpEcn::ZERO && self.happens(edge.marking) {
            segment.ecn = IpEcn::THREE;
        }
        let copies = 1 + usize::from(self.happens(edge.duplication)) - usize::from(self.happens(edge.loss));
        for _ in 0..copies {
            let delay = edge.delay + if self.happens(edge.reordering) { ms(15) } else { Duration::ZERO };
            let transit = wrap(self, segment.clone());
            self.arrive(node, delay, transit);
        }
    }

    fn arrive(&mut self, node: usize, delay: Duration, transit: Transit) {
        self.serial += 1;
        self.transit.insert((self.world.now + delay, self.serial), (node, transit));
    }

    pub fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.entropy.fraction() < chance
    }

    /// Whether each host of every pair has all that the other wrote, and knows that the other has.
    pub fn is_complete(&self) -> bool {
        let has_all = |sender: &Host, receiver: &Host| {
            let Application { written, closed, .. } = sender.application;
            sender.acknowledged() == written + u64::from(closed) && receiver.received() == written
        };
        self.pairs.iter().all(|[a, b]| a.state == State::Open && has_all(a, b) && has_all(b, a))
    }

    #[track_caller]
    pub fn assert_completes(&mut self, within: Duration) {
        assert!(self.run_until(within, Course::is_complete), "{}", self.summary());
    }

    pub fn summary(&self) -> String {
        let host = |host: &Host| (host.state, host.application.written, host.acknowledged(), host.received());
        let hosts = self.pairs[0].each_ref().map(host);
        format!(
            "state, written, acknowledged, received: {hosts:?}; {:?}",
            [SERVER, CLIENT].map(|n| self.status(n))
        )
    }
}
