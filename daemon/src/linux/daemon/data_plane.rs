//! The path of a packet: between the TUN device, the protocol and the sockets.

use std::collections::{BTreeMap, HashMap};
use std::io::ErrorKind;
use std::net::IpAddr;

use mio::Registry;
use ring::rand::{SystemRandom, generate};

use crate::config::Interface;
use crate::linux::clock;
use crate::linux::error::Error;
use crate::linux::sockets::Sockets;
use crate::linux::token::Source;
use crate::linux::tun::{self, Tun, Unreachables};
use crate::linux::uplinks::Topology;
use crate::protocol::{Carrier, DropReason, Endpoint, MAX_BATCH, Packet, SocketId, Time};

/// What one source may bring in before the others and the sender get their turn. Each is some 100 µs
/// of work: long enough to fill GSO batches, too short for a flood to delay anything noticeably.
const DATAGRAMS_PER_TURN: usize = 128;
const PACKETS_PER_TURN: usize = 128;
const PACKET_BYTES_PER_TURN: usize = 512 << 10;

/// No ack leaves while the sockets have their turn, so a longer one keeps a fast peer waiting.
const DATAGRAM_BYTES_PER_TURN: usize = 92 << 10;

/// Twice what a turn can read from the device, so that the queue inside drains faster than it fills.
const SENT_BYTES_PER_TURN: usize = 2 * PACKET_BYTES_PER_TURN;
const TRANSMITS_PER_TURN: usize = 2 * PACKETS_PER_TURN;

/// Clients whose way back is remembered. Past this the cache starts afresh.
const MAX_CACHED_ROUTES: usize = 16_384;

pub struct DataPlane {
    endpoint: Endpoint,
    tun: Tun,
    tun_ready: bool,
    unreachables: Unreachables,
    sockets: Sockets,
    /// By their port.
    listeners: BTreeMap<(Carrier, u16), Vec<SocketId>>,
    /// One packet from the device, or one batch for a socket.
    buffer: Vec<u8>,
    /// What [`Topology::egress_override`] has said of the clients of the listeners; zero for "none".
    route_cache: HashMap<IpAddr, u32>,
}

/// Another program has deleted the TUN device.
pub struct DeviceLost;

impl DataPlane {
    pub fn new(interface: &Interface, tun: Tun, registry: &Registry) -> Result<DataPlane, Error> {
        Source::Tun.watch(registry, &tun)?;
        Ok(DataPlane {
            endpoint: new_endpoint(interface)?,
            tun,
            tun_ready: false,
            unreachables: Unreachables::default(),
            sockets: Sockets::new(registry, interface.offload)?,
            listeners: BTreeMap::new(),
            buffer: vec![0; tun::READ_BUFFER.max(MAX_BATCH)],
            route_cache: HashMap::new(),
        })
    }

    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub fn endpoint_mut(&mut self) -> &mut Endpoint {
        &mut self.endpoint
    }

    /// For dialling, which opens sockets and tells the protocol of them.
    pub fn endpoint_and_sockets(&mut self) -> (&mut Endpoint, &mut Sockets) {
        (&mut self.endpoint, &mut self.sockets)
    }

    pub fn has_offload(&self) -> bool {
        self.tun.has_offload()
    }

    /// Listens on the ports of `interface`, and returns the former listeners for closing. A failure changes nothing.
    pub fn listen(&mut self, interface: &Interface) -> Result<Vec<SocketId>, Error> {
        let ports = [(Carrier::Udp, interface.listen_port), (Carrier::Tcp, interface.listen_tcp_port)];
        let wanted: Vec<_> = ports.into_iter().filter_map(|(carrier, port)| Some((carrier, port?))).collect();
        let mut opened = BTreeMap::new();
        for &(carrier, port) in wanted.iter().filter(|key| !self.listeners.contains_key(key)) {
            match self.sockets.listen(carrier, port) {
                Ok(listeners) => opened.insert((carrier, port), listeners),
                Err(error) => {
                    opened.into_values().flatten().for_each(|listener| self.sockets.close(listener));
                    return Err(error);
                }
            };
        }
        self.listeners.append(&mut opened);
        Ok(self
            .listeners
            .extract_if(.., |key, _| !wanted.contains(key))
            .flat_map(|(_, former)| former)
            .collect())
    }

    pub fn close_sockets(&mut self, sockets: Vec<SocketId>) {
        sockets.into_iter().for_each(|socket| self.sockets.close(socket));
    }

    pub fn flush_route_cache(&mut self) {
        self.route_cache.clear();
    }

    /// Notes that the device or a socket may have work.
    pub fn mark_ready(&mut self, source: Source) {
        match source {
            Source::Tun => self.tun_ready = true,
            Source::Socket(socket) => self.sockets.mark_ready(socket),
            Source::Timer | Source::Housekeeping => {}
        }
    }

    /// When [`DataPlane::handle_timers`] is next due. Valid once [`DataPlane::transmit`] has sent all.
    pub fn poll_timeout(&mut self) -> Option<Time> {
        clock::earliest([self.endpoint.poll_timeout(), self.sockets.tcp.poll_timeout()])
    }

    /// Why the fallbacks that are being tried do not connect.
    pub fn fallback_failures(&self) -> Vec<String> {
        self.sockets.tcp.failures(clock::now())
    }

    /// Whether the device or a socket may have more to read.
    pub fn has_input(&self) -> bool {
        self.tun_ready || self.sockets.udp.any_ready() || self.sockets.tcp.any_ready()
    }

    /// Sockets to device. Tells whether anything came.
    pub fn receive(&mut self) -> bool {
        let DataPlane { sockets, endpoint, tun, tun_ready, .. } = self;
        let (mut datagrams, mut bytes) = (0, 0);
        while sockets.udp.any_ready() && datagrams < DATAGRAMS_PER_TURN && bytes < DATAGRAM_BYTES_PER_TURN {
            // Read after the datagrams are in hand. An earlier time would make them seem to have
            // come faster than the path allows, and every later one seem to have queued.
            let mut arrived = None;
            datagrams += sockets.udp.receive(DATAGRAM_BYTES_PER_TURN - bytes, |route, datagram| {
                bytes += datagram.len();
                let now = *arrived.get_or_insert_with(clock::now);
                endpoint.handle_datagram(now, route, datagram, &mut |packet| deliver(tun, tun_ready, packet));
            });
        }
        let streams = sockets.tcp.any_ready();
        if streams {
            sockets.tcp.serve(endpoint, &mut |packet| deliver(tun, tun_ready, packet));
        }
        datagrams > 0 || streams
    }

    /// Runs the protocol's timers, which may release packets to the device.
    pub fn handle_timers(&mut self, now: Time) {
        let DataPlane { sockets, endpoint, tun, tun_ready, .. } = self;
        sockets.tcp.handle_timeout(now, endpoint);
        endpoint.handle_timers(now, &mut |packet| deliver(tun, tun_ready, packet));
    }

    /// Device to queues. Tells whether anything came.
    pub fn read_tun(&mut self, now: Time) -> Result<bool, DeviceLost> {
        let mut packets = 0;
        let mut bytes = 0;
        while self.tun_ready && packets < PACKETS_PER_TURN && bytes < PACKET_BYTES_PER_TURN {
            match self.tun.read(&mut self.buffer) {
                Ok(Some(packet)) => {
                    bytes += packet.bytes.len();
                    if self.endpoint.try_handle_packet(now, packet) == Err(DropReason::NoPeer)
                        && let Some(error) = self.unreachables.answer(now, packet.bytes)
                    {
                        let _ = self.tun.write(Packet::plain(error));
                    }
                }
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => self.tun_ready = false,
                Err(cause) if cause.raw_os_error() == Some(libc::EBADFD) => return Err(DeviceLost),
                Ok(None) | Err(_) => log::debug!("the device handed over a packet that cannot be used"),
            }
            packets += 1;
        }
        Ok(bytes > 0)
    }

    /// Queues to sockets. Tells whether all that was due has been sent.
    pub fn transmit(&mut self, now: Time, topology: &Topology) -> bool {
        let mut transmits = 0;
        let mut bytes = 0;
        while transmits < TRANSMITS_PER_TURN && bytes < SENT_BYTES_PER_TURN {
            let Some(transmit) = self.endpoint.poll_transmit(now, &mut self.buffer) else { return true };
            let route = transmit.route;
            if route.socket.carrier().is_stream() {
                self.sockets.tcp.send(now, &transmit, &self.buffer, &mut self.endpoint);
            } else {
                let interface =
                    if route.local.is_some() { self.egress(route.remote.ip(), topology) } else { 0 };
                self.sockets.udp.send(&transmit, &self.buffer, interface);
            }
            transmits += 1;
            bytes += transmit.len;
        }
        false
    }

    /// Tells every peer that this end is going away.
    pub fn close_sessions(&mut self, now: Time, topology: &Topology) {
        self.endpoint.close(now);
        while !self.transmit(now, topology) {}
    }

    fn egress(&mut self, remote: IpAddr, topology: &Topology) -> u32 {
        if self.route_cache.len() == MAX_CACHED_ROUTES {
            self.route_cache.clear();
        }
        *self.route_cache.entry(remote).or_insert_with(|| topology.egress_override(remote).unwrap_or(0))
    }
}

fn deliver(tun: &mut Tun, tun_ready: &mut bool, packet: Packet<'_>) {
    // The kernel's TCP answers within the write, and its ACK can share a datagram with ours.
    *tun_ready = true;
    if let Err(cause) = tun.write(packet) {
        log::debug!("the device refused a packet of {} bytes: {cause}", packet.bytes.len());
    }
}

pub fn new_endpoint(interface: &Interface) -> Result<Endpoint, Error> {
    let seed = kernel_entropy().ok_or_else(|| {
        Error::cannot("get random numbers", "getrandom failed", "allow that call in the sandbox")
    })?;
    let mut endpoint = Endpoint::new(interface.private_key.clone(), interface.limits, seed);
    endpoint.set_entropy_source(kernel_entropy);
    Ok(endpoint)
}

fn kernel_entropy() -> Option<[u8; 32]> {
    Some(generate(&SystemRandom::new()).ok()?.expose())
}
