//! The sockets over which one peer is dialled: one for each uplink and address family.

use std::collections::BTreeMap;

use super::topology::{Binding, Topology, Uplink};
use super::usage::Usage;
use crate::config::PeerAddress;
use crate::linux::error::Error;
use crate::linux::names::Names;
use crate::linux::netlink::Family;
use crate::linux::udp::{self, Sockets};
use crate::protocol::{Dial, MAX_PATHS, Mode, Route, SocketId};

#[derive(Default)]
pub struct Dialer {
    sockets: BTreeMap<(String, Family), BoundSocket>,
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

impl Dialer {
    /// Brings the sockets in line with the uplinks. Returns the dials if they have changed.
    pub fn update(&mut self, endpoints: &[PeerAddress], context: &mut DialContext<'_>) -> Option<&[Dial]> {
        let mut old = std::mem::take(&mut self.sockets);
        let mut dials = Vec::new();
        for (uplink, mode) in self.candidates(endpoints, context) {
            let mut routes = Vec::new();
            for target in context.names.targets(&uplink.name, endpoints) {
                let Some(binding) = context.topology.binding(&uplink.name, target.ip()) else { continue };
                let key = (uplink.name.clone(), Family::of(target.ip()));
                if !self.sockets.contains_key(&key) {
                    let fits = old.get(&key).is_some_and(|bound| bound.binding == binding);
                    let bound = if fits {
                        old.remove(&key)
                    } else {
                        BoundSocket::open(&uplink.name, binding, context)
                    };
                    self.sockets.extend(bound.map(|bound| (key.clone(), bound)));
                }
                let remote = udp::without_scope(target);
                routes.extend(self.sockets.get(&key).map(|bound| Route {
                    socket: bound.socket,
                    local: None,
                    remote,
                }));
            }
            dials.push(Dial { interface: uplink.name.clone(), mode, routes });
        }
        old.into_values().for_each(|bound| context.sockets.close(bound.socket));
        let changed = std::mem::replace(&mut self.dials, dials) != self.dials;
        changed.then_some(&self.dials)
    }

    /// The uplinks that concern this peer; if they are too many, the most useful.
    fn candidates<'a>(
        &self,
        endpoints: &[PeerAddress],
        context: &DialContext<'a>,
    ) -> Vec<(&'a Uplink, Mode)> {
        let mut ranked = Vec::new();
        for uplink in context.uplinks {
            let targets = context.names.targets(&uplink.name, endpoints);
            let usable =
                targets.iter().any(|target| context.topology.binding(&uplink.name, target.ip()).is_some());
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

    /// Closes the sockets on `interface`, so that the next update gives it new source ports.
    pub fn close_uplink(&mut self, interface: &str, sockets: &mut Sockets) {
        for family in Family::BOTH {
            if let Some(bound) = self.sockets.remove(&(interface.to_owned(), family)) {
                sockets.close(bound.socket);
            }
        }
    }

    /// Closes every socket, and tells whether there were any dials.
    pub fn close(&mut self, sockets: &mut Sockets) -> bool {
        let Dialer { sockets: own, dials } = std::mem::take(self);
        own.into_values().for_each(|bound| sockets.close(bound.socket));
        !dials.is_empty()
    }
}

impl BoundSocket {
    fn open(interface: &str, binding: Binding, context: &mut DialContext<'_>) -> Option<BoundSocket> {
        let meter = context.usage.meter(interface);
        match context.sockets.dial(binding.to_interface.then_some(interface), binding.source, meter) {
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
