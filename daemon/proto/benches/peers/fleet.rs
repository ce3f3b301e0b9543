//! A server and many clients, a tick apart on links without loss or limit.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::{Duration, Instant};

use ctcp_proto::crypto::{Entropy, PrivateKey};
use ctcp_proto::*;

use crate::HEAP;

pub const TICK: Duration = Duration::from_micros(250);
pub const SERVER: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 0, 0, 1));

pub fn address(client: usize) -> IpAddr {
    Ipv4Addr::from_bits(0x0a01_0000 + client as u32).into()
}

/// A client's number serves as its port.
fn route(client: usize) -> Route {
    Route { socket: SocketId(0), local: None, remote: SocketAddr::from(([192, 0, 2, 1], client as u16)) }
}

/// What the server has used.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    pub time: Duration,
    pub allocations: usize,
}

impl Cost {
    fn of<T>(&mut self, call: impl FnOnce() -> T) -> T {
        let calls = || HEAP.stats().allocations + HEAP.stats().reallocations;
        let (before, start) = (calls(), Instant::now());
        let result = call();
        self.time += start.elapsed();
        self.allocations += calls() - before;
        result
    }
}

pub struct Client {
    endpoint: Endpoint,
    inbox: Vec<Vec<u8>>,
    pub received: u64,
    /// How long the server had worked in the tick when it last had a datagram for this client.
    pub served_after: Duration,
}

pub struct Fleet {
    now: Time,
    pub server: Endpoint,
    inbox: Vec<(usize, Vec<u8>)>,
    pub received: u64,
    pub cost: Cost,
    pub clients: Vec<Client>,
    buffer: Vec<u8>,
}

impl Fleet {
    /// Returns once every client has a session.
    pub fn new(size: usize) -> Fleet {
        let (mut entropy, now) = (Entropy::new([0; 32]), Time::ZERO + TICK);
        let mut endpoint = |address: IpAddr| {
            let key = PrivateKey::from_bytes(*entropy.secret());
            let (name, public_key, allowed_ips) = (address.to_string(), key.public(), vec![address.into()]);
            let settings = PeerSettings {
                name,
                public_key,
                preshared_key: None,
                allowed_ips,
                tuning: Tuning::default(),
            };
            (Endpoint::new(key, Limits::default(), *entropy.secret()), settings)
        };
        let (mut server, known_as) = endpoint(SERVER);
        let clients = (0..size).map(|client| {
            let (mut endpoint, settings) = endpoint(address(client));
            server.set_peer(now, settings);
            let peer = endpoint.set_peer(now, known_as.clone());
            endpoint.set_dials(
                now,
                peer,
                &[Dial { interface: "up".into(), mode: Mode::Bond, routes: vec![route(0)] }],
            );
            Client { endpoint, inbox: Vec::new(), received: 0, served_after: Duration::ZERO }
        });
        let (clients, buffer) = (clients.collect(), vec![0; MAX_BATCH]);
        let mut fleet =
            Fleet { now, server, inbox: Vec::new(), received: 0, cost: Cost::default(), clients, buffer };
        let mut connected = 0;
        while connected < size {
            fleet.tick(&[], &[]);
            let events = std::iter::from_fn(|| fleet.server.poll_event());
            connected += events.filter(|event| matches!(event, Event::Connected(_))).count();
        }
        fleet
    }

    pub fn age(&self) -> Duration {
        self.now - Time::ZERO
    }

    pub fn idle(&mut self, span: Duration) {
        (0..span.as_nanos() / TICK.as_nanos()).for_each(|_| self.tick(&[], &[]));
    }

    /// The server is offered the packets `down`, and the clients named the packets `up`.
    pub fn tick(&mut self, down: &[&[u8]], up: &[(usize, &[u8])]) {
        self.now += TICK;
        self.serve(down);
        up.iter()
            .for_each(|(n, packet)| self.clients[*n].endpoint.handle_packet(self.now, Packet::plain(packet)));
        for (n, Client { endpoint, inbox, received, .. }) in self.clients.iter_mut().enumerate() {
            for mut datagram in inbox.drain(..) {
                endpoint.handle_datagram(self.now, route(0), &mut datagram, &mut |_| *received += 1);
            }
            endpoint.handle_timeout(self.now);
            while let Some(transmit) = endpoint.poll_transmit(self.now, &mut self.buffer) {
                self.inbox.extend(
                    self.buffer[..transmit.len].chunks(transmit.stride).map(|bytes| (n, bytes.to_vec())),
                );
            }
        }
    }

    fn serve(&mut self, down: &[&[u8]]) {
        let Fleet { now, ref mut server, ref mut cost, ref mut buffer, ref mut received, .. } = *self;
        let before = cost.time;
        cost.of(|| {
            for (client, datagram) in &mut self.inbox {
                server.handle_datagram(now, route(*client), datagram, &mut |_| *received += 1);
            }
            down.iter().for_each(|packet| server.handle_packet(now, Packet::plain(packet)));
            server.handle_timeout(now);
        });
        self.inbox.clear();
        while let Some(transmit) = cost.of(|| server.poll_transmit(now, buffer)) {
            let client = &mut self.clients[usize::from(transmit.route.remote.port())];
            client.inbox.extend(buffer[..transmit.len].chunks(transmit.stride).map(<[u8]>::to_vec));
            client.served_after = cost.time - before;
        }
    }
}
