//! One peer's fallbacks: a line for each uplink and each address that it may reach them at.

use std::collections::HashMap;
use std::net::SocketAddr;

use super::DialContext;
use crate::config::{self, Fallback};
use crate::linux::sockets::Sockets;
use crate::linux::tcp::{Target, Trust};
use crate::linux::uplinks::topology::{Binding, Uplink};
use crate::protocol::{Mode, PeerId, Route, SocketId};

/// On each uplink, shared evenly by the fallbacks. Each costs a connection when UDP fails.
const MAX_LINES: usize = 4;

#[derive(Default)]
pub struct Fallbacks {
    configured: Vec<Fallback>,
    trust: Option<Trust>,
    lines: HashMap<(String, Fallback, SocketAddr), (SocketId, Binding)>,
}

impl Fallbacks {
    /// Reads the authorities afresh, for the connections to come.
    pub fn configure(&mut self, peer: &config::Peer) {
        self.configured.clone_from(&peer.fallbacks);
        let uses_tls = peer.fallbacks.iter().any(|fallback| matches!(fallback, Fallback::Wss { .. }));
        self.trust = uses_tls.then(|| Trust::load(peer.fallback_ca.as_deref()));
    }

    /// Whether `uplink` has a route to any of them.
    pub fn are_within_reach(&self, uplink: &Uplink, context: &DialContext<'_>) -> bool {
        self.configured.iter().any(|fallback| !reachable(fallback, uplink, context).is_empty())
    }

    /// Fits the lines to `uplinks`, and returns the routes of each.
    pub fn update(
        &mut self,
        peer: PeerId,
        uplinks: &[(&Uplink, Mode)],
        context: &mut DialContext<'_>,
    ) -> Vec<Vec<Route>> {
        let mut old = std::mem::take(&mut self.lines);
        let mut routes = vec![Vec::new(); uplinks.len()];
        // An uplink that is off loses its lines, since a connection would go on retransmitting.
        for ((uplink, mode), routes) in
            uplinks.iter().zip(&mut routes).filter(|((_, mode), _)| *mode != Mode::Off)
        {
            for fallback in &self.configured {
                let share = MAX_LINES / self.configured.len();
                for (remote, binding) in reachable(fallback, uplink, context).into_iter().take(share) {
                    let key = (uplink.name.clone(), fallback.clone(), remote);
                    let fits = old.get(&key).is_some_and(|(_, bound)| *bound == binding);
                    let kept = fits.then(|| old.remove(&key)).flatten().map(|(socket, _)| socket);
                    let target = Target {
                        peer,
                        fallback: fallback.clone(),
                        trust: self.trust.clone(),
                        remote,
                        uplink: uplink.name.clone(),
                        to_interface: binding.to_interface,
                        source: binding.source,
                        meter: context.usage.meter(&uplink.name),
                        metered: uplink.cap.is_some() || *mode != Mode::Bond,
                    };
                    let socket = context.sockets.tcp.dial(kept, target);
                    self.lines.insert(key, (socket, binding));
                    routes.push(Route { socket, local: None, remote });
                }
            }
        }
        old.into_values().for_each(|(socket, _)| context.sockets.close(socket));
        routes
    }

    pub fn close(&mut self, sockets: &mut Sockets) {
        self.lines.drain().for_each(|(_, (socket, _))| sockets.close(socket));
    }
}

fn reachable(fallback: &Fallback, uplink: &Uplink, context: &DialContext<'_>) -> Vec<(SocketAddr, Binding)> {
    context.reachable(&uplink.name, std::slice::from_ref(fallback.address()))
}
