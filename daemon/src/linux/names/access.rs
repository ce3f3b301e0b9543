//! One uplink's network, as a background job sees it: its name servers, and sockets that lead out by it.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;

use ipnet::IpNet;
use socket2::{Domain, Protocol, Socket, Type};

use super::{Host, direct};
use crate::linux::netlink::{Family, Link, raw_name};
use crate::linux::resolv_conf::{self, RESOLV_CONF, RESOLVED_UPSTREAMS};
use crate::linux::udp::FWMARK;
use crate::linux::uplinks::Topology;

/// Behind a local stub, or once `dns` has taken the first over, the real servers are in the others.
const RESOLV_CONFS: [&str; 3] = [RESOLV_CONF, RESOLVED_UPSTREAMS, "/run/NetworkManager/no-stub-resolv.conf"];

/// Where openresolv and Debian's resolvconf keep one such file for each interface.
const RESOLVCONF_DIRECTORIES: [&str; 2] = ["/run/resolvconf/interfaces", "/run/resolvconf/interface"];

/// Bounds the sockets and the datagrams of one lookup.
const MAX_SERVERS: usize = 8;

/// RFC 7335
const CLAT_ADDRESSES: IpNet = IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(192, 0, 0, 0)), 29);

#[derive(Clone)]
pub struct Access {
    interface: String,
    host: Arc<Surroundings>,
    /// The name servers in its router's advertisement.
    advertised: Vec<IpAddr>,
}

/// What all uplinks share.
#[derive(Default)]
pub struct Surroundings {
    pub topology: Topology,
    /// The name servers from before `dns` was applied.
    pub original: BTreeSet<IpAddr>,
    /// Those of `dns`.
    pub behind_tunnel: Vec<IpAddr>,
}

impl Access {
    pub fn new(interface: &str, host: &Arc<Surroundings>) -> Access {
        Access { interface: interface.to_owned(), host: Arc::clone(host), advertised: Vec::new() }
    }

    pub fn with_servers(self, advertised: &[IpAddr]) -> Access {
        Access { advertised: advertised.to_vec(), ..self }
    }

    pub fn reaches(&self, address: IpAddr) -> bool {
        self.host.topology.binding(&self.interface, address).is_some()
    }

    pub fn gateways(&self) -> impl Iterator<Item = IpAddr> {
        let routes = Family::BOTH.map(|it| self.host.topology.network.default_route(self.link()?.index, it));
        routes.into_iter().filter_map(|route| route?.gateway)
    }

    /// Whether `address` is a gateway, or in a subnet, of this uplink.
    pub fn is_neighbour(&self, address: IpAddr) -> bool {
        self.link().is_some_and(|link| is_on(link, address)) || self.gateways().any(|it| it == address)
    }

    /// Whether the host translates IPv4 for itself, which shows that some uplink has a NAT64.
    pub fn is_beside_clat(&self) -> bool {
        let mut addresses = self.host.topology.network.links.iter().flat_map(|link| &link.addresses);
        addresses.any(|own| CLAT_ADDRESSES.contains(&own.addr()))
    }

    fn link(&self) -> Option<&Link> {
        self.host.topology.network.link_named(&self.interface)
    }

    /// Reads files. They seldom tell which link a server belongs to, so only another link's router is left out.
    pub fn name_servers(&self) -> Vec<IpAddr> {
        let Surroundings { topology, original, behind_tunnel } = &*self.host;
        let is_ours = |server: &IpAddr| {
            let is_anothers = topology.network.routes.iter().any(|route| route.gateway == Some(*server))
                || topology.device().is_some_and(|tunnel| is_on(tunnel, *server));
            !topology.network.is_local(*server)
                && (self.is_neighbour(*server) || !is_anothers)
                && self.reaches(*server)
        };
        let mut known: BTreeSet<IpAddr> = configured_servers();
        known.retain(|server| is_ours(server) && !behind_tunnel.contains(server));
        if known.is_empty() {
            // A public resolver in `dns` can be reached without the tunnel too.
            known.extend(original.iter().chain(behind_tunnel));
        }
        // The routers of homes, hotspots and modems nearly all answer DNS themselves.
        known.extend(self.gateways().chain(self.advertised.iter().copied()));
        let mut servers: Vec<IpAddr> = known.into_iter().filter(is_ours).collect();
        servers.sort_by_key(|server| !self.is_neighbour(*server));
        servers.truncate(MAX_SERVERS);
        servers
    }

    /// The addresses of `host` that this uplink reaches, on its own name servers' word. Blocks.
    pub fn resolve(&self, host: &Host) -> Vec<IpAddr> {
        let mut addresses = match host {
            Host::Ip(address) => vec![*address],
            Host::Name(name) => direct::look_up(self, name, &Family::BOTH),
        };
        addresses.retain(|address| self.reaches(*address));
        addresses
    }

    /// A blocking socket for `target`, which neither the full tunnel nor the kill switch stops.
    pub fn socket(&self, target: IpAddr, kind: Type, protocol: Protocol) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(SocketAddr::new(target, 0)), kind, Some(protocol))?;
        socket.set_mark(FWMARK)?;
        socket.bind_device(Some(&raw_name(&self.interface)))?;
        if !target.is_multicast() {
            let binding = self.host.topology.binding(&self.interface, target);
            let source = binding.ok_or(ErrorKind::NetworkUnreachable)?.source;
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        Ok(socket)
    }
}

fn is_on(link: &Link, address: IpAddr) -> bool {
    link.addresses.iter().any(|own| own.contains(&address))
}

pub fn configured_servers() -> BTreeSet<IpAddr> {
    let per_interface = RESOLVCONF_DIRECTORIES.iter().flat_map(std::fs::read_dir).flatten().flatten();
    let files = RESOLV_CONFS.iter().map(PathBuf::from).chain(per_interface.map(|entry| entry.path()));
    files.flat_map(|file| resolv_conf::parse_with_former(&resolv_conf::read(&file))).collect()
}
