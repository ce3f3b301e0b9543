//! The name servers that the host would use if there were no tunnel.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::PathBuf;

use crate::linux::resolv_conf::{self, RESOLV_CONF, RESOLVED_UPSTREAMS};
use crate::linux::uplinks::{Topology, Uplink};

/// Behind a local stub, or once `dns` has taken the first over, the real servers are in the others.
const RESOLV_CONFS: [&str; 3] = [RESOLV_CONF, RESOLVED_UPSTREAMS, "/run/NetworkManager/no-stub-resolv.conf"];

/// Where openresolv and Debian's resolvconf keep one such file for each interface.
const RESOLVCONF_DIRECTORIES: [&str; 2] = ["/run/resolvconf/interfaces", "/run/resolvconf/interface"];

/// Bounds the sockets and the datagrams of one lookup.
const MAX_SERVERS: usize = 16;

/// A name server, and the uplink over which to ask it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    pub address: IpAddr,
    pub interface: String,
    pub source: IpAddr,
}

/// All that a background lookup needs in order to find the servers, which takes reading files.
#[derive(Clone, Default)]
pub struct NameServers {
    /// Those from before `dns` was applied.
    original: BTreeSet<IpAddr>,
    behind_tunnel: Vec<IpAddr>,
    topology: Topology,
    uplinks: Vec<String>,
}

impl NameServers {
    /// To be called before the tunnel touches the resolver.
    pub fn remember() -> NameServers {
        NameServers { original: configured(), ..NameServers::default() }
    }

    pub fn follow<'a>(
        &mut self,
        topology: &Topology,
        uplinks: impl Iterator<Item = &'a Uplink>,
        dns: &[IpAddr],
    ) {
        self.topology = topology.clone();
        self.uplinks = uplinks.map(|uplink| uplink.name.clone()).collect();
        self.behind_tunnel = dns.to_vec();
    }

    pub(super) fn list(&self) -> Vec<Server> {
        let network = &self.topology.network;
        let outside = |all: &BTreeSet<IpAddr>| -> Vec<IpAddr> {
            all.iter()
                .filter(|ip| !network.is_local(**ip) && !self.behind_tunnel.contains(ip))
                .copied()
                .collect()
        };
        let mut known = outside(&configured());
        if known.is_empty() {
            // The routers of homes, hotspots and modems nearly all answer DNS themselves. A public
            // resolver in `dns` can be reached without the tunnel too.
            let gateways =
                network.routes.iter().filter(|route| route.is_default()).filter_map(|route| route.gateway);
            known = outside(&self.original.iter().copied().chain(gateways).collect());
            known.extend(&self.behind_tunnel);
        }
        let pairs =
            known.iter().flat_map(|address| self.uplinks.iter().map(move |interface| (*address, interface)));
        let reachable = pairs.filter_map(|(address, interface)| {
            let source = self.topology.binding(interface, address)?.source;
            Some(Server { address, interface: interface.clone(), source })
        });
        reachable.take(MAX_SERVERS).collect()
    }
}

fn configured() -> BTreeSet<IpAddr> {
    let per_interface = RESOLVCONF_DIRECTORIES.iter().flat_map(std::fs::read_dir).flatten().flatten();
    let files = RESOLV_CONFS.iter().map(PathBuf::from).chain(per_interface.map(|entry| entry.path()));
    files.flat_map(|file| resolv_conf::parse_with_former(&resolv_conf::read(&file))).collect()
}
