//! The sockets over which one peer is dialled: one for each uplink and address family.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::survey::{Binding, Survey, Uplink};
use super::usage::Usage;
use crate::linux::error::Error;
use crate::linux::netlink::Family;
use crate::linux::udp::{self, Sockets};
use crate::protocol::{Dial, MAX_PATHS, Mode, Route, SocketId};

#[derive(Default)]
pub struct Dialer {
    legs: BTreeMap<(String, Family), Leg>,
    dials: Vec<Dial>,
}

struct Leg {
    socket: SocketId,
    binding: Binding,
}

/// What a [`Dialer`] works with.
pub struct Surroundings<'a> {
    pub survey: &'a Survey,
    pub uplinks: &'a [Uplink],
    pub usage: &'a mut Usage,
    pub sockets: &'a mut Sockets,
    pub errors: Vec<Error>,
}

impl Dialer {
    /// Brings the sockets in line with the uplinks. Returns the dials if they have changed.
    pub fn update(&mut self, targets: &[SocketAddr], around: &mut Surroundings<'_>) -> Option<&[Dial]> {
        let mut old = std::mem::take(&mut self.legs);
        let mut dials = Vec::new();
        for (uplink, mode) in self.shortlist(targets, around) {
            let mut routes = Vec::new();
            for &target in targets {
                let Some(binding) = around.survey.binding(&uplink.name, target.ip()) else { continue };
                let key = (uplink.name.clone(), Family::of(target.ip()));
                if !self.legs.contains_key(&key) {
                    let fits = old.get(&key).is_some_and(|leg| leg.binding == binding);
                    let leg = if fits { old.remove(&key) } else { Leg::open(&uplink.name, binding, around) };
                    self.legs.extend(leg.map(|leg| (key.clone(), leg)));
                }
                let remote = udp::without_scope(target);
                routes.extend(self.legs.get(&key).map(|leg| Route {
                    socket: leg.socket,
                    local: None,
                    remote,
                }));
            }
            dials.push(Dial { interface: uplink.name.clone(), mode, routes });
        }
        old.into_values().for_each(|leg| around.sockets.close(leg.socket));
        let changed = std::mem::replace(&mut self.dials, dials) != self.dials;
        changed.then_some(&self.dials)
    }

    /// The uplinks that concern this peer; if they are too many, the most useful.
    fn shortlist<'a>(&self, targets: &[SocketAddr], around: &Surroundings<'a>) -> Vec<(&'a Uplink, Mode)> {
        let mut ranked = Vec::new();
        for uplink in around.uplinks {
            let usable =
                targets.iter().any(|target| around.survey.binding(&uplink.name, target.ip()).is_some());
            let dialled = self.dials.iter().any(|dial| dial.interface == uplink.name);
            let mode = if around.usage.is_spent(&uplink.name) { Mode::Off } else { uplink.mode };
            if usable || dialled || uplink.wished {
                ranked.push(((!usable, mode, !dialled), uplink));
            }
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        ranked.truncate(MAX_PATHS);
        ranked.sort_by_key(|(_, uplink)| &uplink.name);
        ranked.into_iter().map(|((_, mode, _), uplink)| (uplink, mode)).collect()
    }

    /// Closes the sockets on `interface`, so that the next update gives it new source ports.
    pub fn hang_up(&mut self, interface: &str, sockets: &mut Sockets) {
        for family in Family::BOTH {
            if let Some(leg) = self.legs.remove(&(interface.to_owned(), family)) {
                sockets.close(leg.socket);
            }
        }
    }

    /// Closes every socket, and tells whether there were any dials.
    pub fn close(&mut self, sockets: &mut Sockets) -> bool {
        let Dialer { legs, dials } = std::mem::take(self);
        legs.into_values().for_each(|leg| sockets.close(leg.socket));
        !dials.is_empty()
    }
}

impl Leg {
    fn open(interface: &str, binding: Binding, around: &mut Surroundings<'_>) -> Option<Leg> {
        let meter = around.usage.meter(interface);
        match around.sockets.dial(binding.to_interface.then_some(interface), binding.source, meter) {
            Ok(socket) => Some(Leg { socket, binding }),
            Err(cause) => {
                let remedy = "check CAP_NET_ADMIN, CAP_NET_RAW and the limit on open files";
                around.errors.push(Error::cannot(
                    format_args!("open a socket on {interface}"),
                    cause,
                    remedy,
                ));
                None
            }
        }
    }
}
