//! The sockets over which one peer is dialled: one for each uplink and address family, and its fallbacks.

mod fallbacks;

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::topology::{Binding, Topology, Uplink};
use super::usage::Usage;
use crate::config::{self, PeerAddress};
use crate::linux::error::Error;
use crate::linux::names::Names;
use crate::linux::netlink::Family;
use crate::linux::sockets::Sockets;
use crate::linux::udp;
use crate::protocol::{Dial, Endpoint, Link, MAX_PATHS, Mode, PeerId, Route, SocketId, Time};
use fallbacks::Fallbacks;

#[derive(Default)]
pub struct Dialer {
    sockets: BTreeMap<(String, Family), BoundSocket>,
    fallbacks: Fallbacks,
    /// What the protocol was last told.
    links: Vec<Link>,
    dials: Vec<Dial>,
}

struct BoundSocket {
    socket: SocketId,
    binding: Binding,
}

/// What a [`Dialer`] works with.
pub struct DialContext<'a> {
    pub(super) topology: &'a Topology,
    pub(super) uplinks: &'a [Uplink],
    pub(super) names: &'a Names,
    pub(super) usage: &'a mut Usage,
    pub(super) sockets: &'a mut Sockets,
    pub(super) errors: Vec<Error>,
}

impl DialContext<'_> {
    /// The addresses of `hosts` that `interface` has a route to, best first.
    fn reachable(&self, interface: &str, hosts: &[PeerAddress]) -> Vec<(SocketAddr, Binding)> {
        let bind =
            |to: SocketAddr| Some((udp::without_scope(to), self.topology.binding(interface, to.ip())?));
        self.names.targets(interface, hosts).into_iter().filter_map(bind).collect()
    }
}

impl Dialer {
    /// Takes in the peer's fallbacks. [`Dialer::update`] must follow.
    pub fn configure(&mut self, peer: &config::Peer) {
        self.fallbacks.configure(peer);
    }

    /// Brings the sockets in line with the uplinks, and tells the protocol what has changed.
    pub fn update(
        &mut self,
        now: Time,
        (id, peer): (PeerId, &config::Peer),
        context: &mut DialContext<'_>,
        endpoint: &mut Endpoint,
    ) {
        let uplinks = self.candidates(&peer.endpoints, context);
        let streams = self.fallbacks.update(id, &uplinks, context);
        let mut old = std::mem::take(&mut self.sockets);
        let (mut links, mut dials) = (Vec::new(), Vec::new());
        for ((uplink, mode), streams) in uplinks.into_iter().zip(streams) {
            let interface = &uplink.name;
            let mut routes = self.udp_routes(interface, &peer.endpoints, &mut old, context);
            routes.extend(streams);
            dials.push(Dial { interface: interface.clone(), mode, routes });
            links.push(Link {
                interface: interface.clone(),
                mtu: context.topology.mtu(interface),
                keepalive: peer.keepalive,
                metered: uplink.cap.is_some(),
            });
        }
        old.into_values().for_each(|bound| context.sockets.close(bound.socket));
        if std::mem::replace(&mut self.links, links) != self.links {
            endpoint.set_links(now, id, &self.links);
        }
        if std::mem::replace(&mut self.dials, dials) != self.dials {
            log::debug!("{} is dialled over {:?}", peer.name, self.dials);
            endpoint.set_dials(now, id, &self.dials);
        }
    }

    /// Takes back from `old` the sockets that still fit, and opens the others.
    fn udp_routes(
        &mut self,
        interface: &str,
        endpoints: &[PeerAddress],
        old: &mut BTreeMap<(String, Family), BoundSocket>,
        context: &mut DialContext<'_>,
    ) -> Vec<Route> {
        let mut routes = Vec::new();
        for (remote, binding) in context.reachable(interface, endpoints) {
            let key = (interface.to_owned(), Family::of(remote.ip()));
            if !self.sockets.contains_key(&key) {
                let fits = old.get(&key).is_some_and(|bound| bound.binding == binding);
                let bound =
                    if fits { old.remove(&key) } else { BoundSocket::open(interface, binding, context) };
                self.sockets.extend(bound.map(|bound| (key.clone(), bound)));
            }
            routes.extend(self.sockets.get(&key).map(|bound| Route {
                socket: bound.socket,
                local: None,
                remote,
            }));
        }
        routes
    }

    /// The uplinks that concern this peer; if they are too many, the most useful.
    fn candidates<'a>(
        &self,
        endpoints: &[PeerAddress],
        context: &DialContext<'a>,
    ) -> Vec<(&'a Uplink, Mode)> {
        let mut ranked = Vec::new();
        for uplink in context.uplinks {
            let usable = !context.reachable(&uplink.name, endpoints).is_empty()
                || self.fallbacks.are_within_reach(uplink, context);
            let dialled = self.dials.iter().any(|dial| dial.interface == uplink.name);
            let mode = if context.usage.is_capped(&uplink.name) { Mode::Off } else { uplink.mode };
            if usable || dialled || uplink.explicit {
                ranked.push(((!usable, mode, !dialled), uplink));
            }
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.truncate(MAX_PATHS);
        ranked.sort_by_key(|(_, uplink)| &uplink.name);
        ranked.into_iter().map(|((_, mode, _), uplink)| (uplink, mode)).collect()
    }

    /// Closes the UDP sockets on `interface`, so that the next update gives it new source ports.
    pub fn close_uplink(&mut self, interface: &str, sockets: &mut Sockets) {
        for family in Family::BOTH {
            if let Some(bound) = self.sockets.remove(&(interface.to_owned(), family)) {
                sockets.close(bound.socket);
            }
        }
    }

    /// Closes every socket, and tells whether there were any dials.
    pub fn close(&mut self, sockets: &mut Sockets) -> bool {
        let Dialer { sockets: own, mut fallbacks, dials, .. } = std::mem::take(self);
        fallbacks.close(sockets);
        own.into_values().for_each(|bound| sockets.close(bound.socket));
        !dials.is_empty()
    }
}

impl BoundSocket {
    fn open(interface: &str, binding: Binding, context: &mut DialContext<'_>) -> Option<BoundSocket> {
        let meter = context.usage.meter(interface);
        match context.sockets.udp.dial(binding.to_interface.then_some(interface), binding.source, meter) {
            Ok(socket) => Some(BoundSocket { socket, binding }),
            Err(cause) => {
                let remedy = "check CAP_NET_ADMIN, CAP_NET_RAW and the limit on open files";
                context.errors.push(Error::cannot(
                    format_args!("open a socket on {interface}"),
                    cause,
                    remedy,
                ));
                None
            }
        }
    }
}
