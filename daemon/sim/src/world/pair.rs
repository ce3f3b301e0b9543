//! A running tunnel: its two hosts, and the sockets and NATs between them and the links.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ctcp_proto::{Dial, Event, Packet, Route, SocketId, Time};

use super::host::Host;
use super::wire::{Label, Wire};
use crate::buffer::Buffer;
use crate::link::{NEVER, Nat};
use crate::{Action, Rng, Side, Tunnel};

const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 4885);
const FIRST_PORT: u16 = 40_000;

/// The client's socket on one uplink.
struct Socket {
    id: SocketId,
    /// What the uplink's NAT maps it to, and until when.
    port: u16,
    mapped_until: Time,
    plugged: bool,
}

/// What waits for a frozen host, in its sockets and its TUN device. Both hold more than a stall brings.
enum Input {
    Datagram(Label, Buffer),
    Packet { bytes: Buffer, mss: u16 },
}

pub struct Pair {
    number: usize,
    tunnel: Tunnel,
    pub hosts: [Host; 2],
    sockets: Vec<Socket>,
    opened: u32,
    /// By side.
    frozen_until: [Time; 2],
    backlogs: [Vec<Input>; 2],
    rng: Rng,
}

impl Pair {
    pub fn new(number: usize, tunnel: &Tunnel, seed: u64) -> Pair {
        let mut rng = Rng::new(seed);
        let hosts = Side::BOTH.map(|side| Host::new(Time::ZERO, side, tunnel, rng.bits()));
        let opened = tunnel.uplinks.len() as u32;
        let sockets = (0..opened)
            .map(|id| Socket { id: SocketId(id), port: FIRST_PORT, mapped_until: NEVER, plugged: true })
            .collect();
        let mut pair = Pair {
            number,
            tunnel: tunnel.clone(),
            hosts,
            sockets,
            opened,
            frozen_until: [Time::ZERO; 2],
            backlogs: Default::default(),
            rng,
        };
        pair.dial(Time::ZERO);
        pair
    }

    /// Gives one end a packet to carry.
    pub fn send(&mut self, now: Time, from: Side, packet: Packet<'_>) {
        if now < self.frozen_until[from as usize] {
            let input = Input::Packet { bytes: Buffer::new(packet.bytes), mss: packet.mss };
            return self.backlogs[from as usize].push(input);
        }
        self.hosts[from as usize].feed(now, |endpoint, clock| endpoint.handle_packet(clock, packet));
    }

    /// Lets a host that has its processor back read what has waited.
    pub fn thaw(&mut self, now: Time, side: Side, deliver: &mut dyn FnMut(Packet<'_>)) {
        if self.backlogs[side as usize].is_empty() || now < self.frozen_until[side as usize] {
            return;
        }
        for input in std::mem::take(&mut self.backlogs[side as usize]) {
            match input {
                Input::Datagram(label, bytes) => self.receive(now, side, label, bytes, deliver),
                Input::Packet { bytes, mss } => self.send(now, side, Packet { bytes: &bytes, mss }),
            }
        }
    }

    pub fn receive(
        &mut self,
        now: Time,
        to: Side,
        label: Label,
        mut datagram: Buffer,
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        if now < self.frozen_until[to as usize] {
            return self.backlogs[to as usize].push(Input::Datagram(label, datagram));
        }
        let socket = &self.sockets[label.uplink];
        let route = match to {
            Side::Client if !socket.plugged || socket.port != label.port || socket.mapped_until < now => {
                return;
            }
            Side::Client => socket.route(),
            Side::Server => {
                let remote = (Ipv4Addr::new(198, 51, 100, label.uplink as u8), label.port).into();
                Route { socket: SocketId(0), local: Some(SERVER.ip()), remote }
            }
        };
        self.hosts[to as usize]
            .feed(now, |endpoint, clock| endpoint.handle_datagram(clock, route, &mut datagram, deliver));
    }

    /// Lets one host act, and puts what it sends on the links.
    pub fn drain(
        &mut self,
        now: Time,
        from: Side,
        buffer: &mut [u8],
        wires: &mut [[Wire; 2]],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        self.hosts[from as usize].drain(now, buffer, deliver, |transmit, bytes| {
            let Some((uplink, mut port)) = exit(&self.sockets, from, transmit.route) else { return };
            let wire = &mut wires[self.tunnel.uplinks[uplink].link][from as usize];
            if let (Side::Client, Some(nat)) = (from, wire.nat()) {
                port = self.sockets[uplink].renew_mapping(now, nat);
            }
            for datagram in bytes.chunks(transmit.stride) {
                wire.send(
                    now,
                    Some(Label { tunnel: self.number, uplink, port }),
                    transmit.priority,
                    datagram,
                );
            }
        });
        while let Some(event) = self.hosts[from as usize].poll_event() {
            if let Event::Silent { interface, .. } = event
                && let Some(uplink) =
                    (0..self.sockets.len()).find(|uplink| interface_name(*uplink) == interface)
            {
                self.reopen(uplink);
                self.dial(now);
            }
        }
    }

    pub fn apply(&mut self, now: Time, action: &Action) {
        match *action {
            Action::Tune(side, setting) => self.hosts[side as usize].tune(now, setting),
            Action::SetMode(uplink, mode) => {
                self.tunnel.uplinks[uplink].mode = mode;
                self.dial(now);
            }
            Action::Unplug(uplink) | Action::Plug(uplink) => {
                self.reopen(uplink);
                self.sockets[uplink].plugged = matches!(action, Action::Plug(_));
                self.dial(now);
            }
            Action::Rebind(uplink) => self.sockets[uplink].port += 1,
            Action::Restart(side) => {
                self.hosts[side as usize] = Host::new(now, side, &self.tunnel, self.rng.bits());
                if side == Side::Client {
                    (0..self.sockets.len()).for_each(|uplink| self.reopen(uplink));
                    self.dial(now);
                }
            }
            Action::Stall(side, seconds) => {
                self.hosts[side as usize].stall_until(now + Duration::from_secs_f64(seconds))
            }
            Action::Freeze(side, seconds) => {
                let until = now + Duration::from_secs_f64(seconds);
                self.frozen_until[side as usize] = until;
                self.hosts[side as usize].freeze_until(until);
            }
            Action::Suspend(side, seconds) => {
                self.hosts[side as usize].suspend_until(now + Duration::from_secs_f64(seconds))
            }
            Action::Relink(..) => unreachable!("links belong to the world"),
        }
    }

    fn reopen(&mut self, uplink: usize) {
        let socket = &mut self.sockets[uplink];
        socket.id = SocketId(self.opened);
        socket.port += 1;
        self.opened += 1;
    }

    fn dial(&mut self, now: Time) {
        let dial = |(uplink, socket): (usize, &Socket)| Dial {
            interface: interface_name(uplink),
            mode: self.tunnel.uplinks[uplink].mode,
            routes: socket.plugged.then(|| socket.route()).into_iter().collect(),
        };
        let dials: Vec<Dial> = self.sockets.iter().enumerate().map(dial).collect();
        self.hosts[Side::Client as usize].set_dials(now, &dials);
    }
}

impl Socket {
    /// Returns the port.
    fn renew_mapping(&mut self, now: Time, nat: Nat) -> u16 {
        self.port += u16::from(self.mapped_until < now && !nat.keeps_port);
        self.mapped_until = now + nat.timeout;
        self.port
    }

    fn route(&self) -> Route {
        Route { socket: self.id, local: None, remote: SERVER }
    }
}

fn interface_name(uplink: usize) -> String {
    format!("up{uplink}")
}

/// The uplink that a route leads over, and the client's port on it. `None` for a closed socket.
fn exit(sockets: &[Socket], from: Side, route: Route) -> Option<(usize, u16)> {
    match (from, route.remote) {
        (Side::Client, _) => {
            let uplink = sockets.iter().position(|socket| socket.plugged && socket.id == route.socket)?;
            Some((uplink, sockets[uplink].port))
        }
        (Side::Server, SocketAddr::V4(remote)) => Some((remote.ip().octets()[3].into(), remote.port())),
        (Side::Server, remote) => panic!("the server sends to {remote}, where no client ever was"),
    }
}
