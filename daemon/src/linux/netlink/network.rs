//! A snapshot of the host's links, addresses and routes.

use std::cmp::Reverse;
use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use netlink_packet_route::link::{InfoData, InfoKind, InfoPortKind, InfoVxlan, LinkInfo};
use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkLayerType, LinkMessage};
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteType, RouteVia};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage as Message};

use super::nexthops::{Hop, Nexthops};
use super::{Family, Netlink};

pub const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;

/// Marks routes and rules as ours; no routing daemon is registered under this number.
pub const PROTOCOL: u8 = 85;

/// The kernel's own limit on devices stacked on one another.
const MAX_NESTING: usize = 8;

#[derive(Clone, Debug, Default)]
pub struct Network {
    pub links: Vec<Link>,
    /// The unicast routes of every table, one for each next hop.
    pub routes: Vec<Route>,
    /// The copies that tunnels have made of the default routes among those. They say nothing about a link.
    pub return_routes: Vec<Route>,
    /// Whether an IPv4 default route uses a nexthop object. A socket that is bound to a link finds no route of a
    /// higher metric then: the kernel stops at the object, even if that leads to another link.
    pub hides_default_routes: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Link {
    pub index: u32,
    pub name: String,
    pub kind: LinkKind,
    /// Administratively.
    pub up: bool,
    pub carrier: bool,
    pub mtu: u32,
    pub is_bridge: bool,
    pub is_bridge_port: bool,
    /// Whether it has an address with a lifetime, as those from DHCP and router advertisements have.
    pub is_leased: bool,
    /// The link that this one sends through, where the kernel knows.
    pub lower: Option<u32>,
    /// Those that can be used: none that is tentative or a duplicate.
    pub addresses: Vec<IpNet>,
    /// Those among them that the kernel takes as a source only if the host has no other.
    pub deprecated: Vec<IpAddr>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LinkKind {
    #[default]
    Ordinary,
    Loopback,
    /// It wraps packets in packets, which are routed again.
    Tunnel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Route {
    pub destination: IpNet,
    pub link: u32,
    pub gateway: Option<IpAddr>,
    /// The source address that it asks for.
    pub source: Option<IpAddr>,
    pub table: u32,
    pub metric: u32,
    /// Who installed it.
    pub protocol: u8,
}

impl Route {
    /// VPNs override a default route with two halves of it, which count as one too.
    pub fn is_default(&self) -> bool {
        self.destination.prefix_len() <= 1
    }
}

impl Network {
    pub fn read(netlink: &mut Netlink) -> io::Result<Network> {
        let mut network = Network::default();
        let mut indirect = Vec::new();
        for request in [
            Message::GetLink(LinkMessage::default()),
            Message::GetAddress(AddressMessage::default()),
            Message::GetRoute(RouteMessage::default()),
        ] {
            netlink.dump(request, |item| match item {
                Message::NewLink(link) => network.links.push(parse_link(&link)),
                Message::NewAddress(address) => network.add_address(&address),
                Message::NewRoute(route) => {
                    let Some((route, hops, object)) = parse_route(&route) else { return };
                    network.hides_default_routes |=
                        object.is_some() && route.destination == Family::V4.default_route();
                    indirect.extend(object.filter(|_| hops.is_empty()).map(|id| (route, id)));
                    network.add_routes(route, hops);
                }
                _ => {}
            })?;
        }
        if !indirect.is_empty() {
            let nexthops = Nexthops::read(netlink)?;
            indirect.into_iter().for_each(|(route, id)| network.add_routes(route, nexthops.hops(id)));
        }
        // A VLAN on a tunnel is as much of a tunnel.
        let on_tunnel = |link| network.stack(link).any(|link| link.kind == LinkKind::Tunnel);
        let tunnels: Vec<bool> = network.links.iter().map(on_tunnel).collect();
        for (link, _) in network.links.iter_mut().zip(tunnels).filter(|(_, tunnel)| *tunnel) {
            link.kind = LinkKind::Tunnel;
        }
        let is_ordinary =
            |index| network.links.iter().any(|it| it.index == index && it.kind == LinkKind::Ordinary);
        let copies = network.routes.extract_if(.., |route| {
            route.protocol == PROTOCOL && route.table != MAIN_TABLE && is_ordinary(route.link)
        });
        network.return_routes = copies.collect();
        Ok(network)
    }

    pub fn link(&self, index: u32) -> Option<&Link> {
        self.links.iter().find(|link| link.index == index)
    }

    pub fn link_named(&self, name: &str) -> Option<&Link> {
        self.links.iter().find(|link| link.name == name)
    }

    /// Whether `link` is `base`, or is known to send through it.
    pub fn rests_on(&self, link: &Link, base: u32) -> bool {
        self.stack(link).any(|link| link.index == base)
    }

    /// The link, the one that it sends through, and so on.
    fn stack<'a>(&'a self, link: &'a Link) -> impl Iterator<Item = &'a Link> {
        std::iter::successors(Some(link), |link| self.link(link.lower?)).take(MAX_NESTING)
    }

    pub fn has_default_route(&self, link: u32) -> bool {
        self.routes.iter().any(|route| route.link == link && route.is_default())
    }

    /// Whether `address` is this host's own.
    pub fn is_local(&self, address: IpAddr) -> bool {
        address.is_loopback()
            || self.links.iter().flat_map(|link| &link.addresses).any(|own| own.addr() == address)
    }

    /// The route to `address` that the kernel would prefer among those that `allowed` accepts.
    pub fn best_route(&self, address: IpAddr, allowed: impl Fn(&Route) -> bool) -> Option<&Route> {
        let fitting =
            self.routes.iter().filter(|route| route.destination.contains(&address) && allowed(route));
        fitting.min_by_key(|route| {
            (route.table != MAIN_TABLE, Reverse(route.destination.prefix_len()), route.metric)
        })
    }

    /// A link's own default route for `family`.
    pub fn default_route(&self, link: u32, family: Family) -> Option<&Route> {
        self.best_route(family.unspecified(), |route| {
            route.link == link && route.destination.prefix_len() == 0
        })
    }

    fn add_routes(&mut self, route: Route, hops: impl IntoIterator<Item = Hop>) {
        self.routes.extend(hops.into_iter().map(|(link, gateway)| Route { link, gateway, ..route }));
    }

    fn add_address(&mut self, message: &AddressMessage) {
        let flags = message.header.flags;
        let tentative =
            flags.contains(AddressHeaderFlags::Tentative) && !flags.contains(AddressHeaderFlags::Optimistic);
        // On a point-to-point link `Address` is the far end, and `Local` is ours.
        let address = message.attributes.iter().fold(None, |found, attribute| match attribute {
            AddressAttribute::Local(address) => Some(*address),
            AddressAttribute::Address(address) => found.or(Some(*address)),
            _ => found,
        });
        let link = self.links.iter_mut().find(|link| link.index == message.header.index);
        if let (Some(link), Some(address), false) = (link, address, tentative) {
            link.addresses.extend(IpNet::new(address, message.header.prefix_len));
            link.deprecated.extend(flags.contains(AddressHeaderFlags::Deprecated).then_some(address));
            link.is_leased |= !flags.contains(AddressHeaderFlags::Permanent);
        }
    }
}

fn parse_link(message: &LinkMessage) -> Link {
    let flags = message.header.flags;
    let mut link = Link {
        index: message.header.index,
        up: flags.contains(LinkFlags::Up),
        carrier: flags.contains(LinkFlags::LowerUp) && !flags.contains(LinkFlags::Dormant),
        kind: if flags.contains(LinkFlags::Loopback) { LinkKind::Loopback } else { LinkKind::Ordinary },
        ..Link::default()
    };
    let mut lower_is_elsewhere = false;
    for attribute in &message.attributes {
        match attribute {
            LinkAttribute::IfName(name) => link.name.clone_from(name),
            LinkAttribute::Mtu(mtu) => link.mtu = *mtu,
            LinkAttribute::Link(lower) => link.lower = Some(*lower),
            LinkAttribute::LinkNetNsId(_) => lower_is_elsewhere = true,
            LinkAttribute::LinkInfo(infos) => {
                infos.iter().for_each(|info| read_info(&mut link, info, message.header.link_layer_type));
            }
            _ => {}
        }
    }
    if lower_is_elsewhere {
        // Its packets leave by another namespace, so they cannot come back through this tunnel.
        link.lower = None;
        link.kind = LinkKind::Ordinary;
    }
    link
}

fn read_info(link: &mut Link, info: &LinkInfo, layer: LinkLayerType) {
    use InfoKind::*;
    match info {
        // A TAP device is an Ethernet card as far as anybody can tell; a TUN device is a VPN.
        LinkInfo::Kind(Tun) if layer == LinkLayerType::Ether => {}
        LinkInfo::Kind(
            Tun | Wireguard | Vxlan | Geneve | BareUdp | IpIp | Ip6Tnl | SitTun | GreTun | GreTun6 | GreTap
            | GreTap6 | Vti | Vti6 | Xfrm,
        ) => link.kind = LinkKind::Tunnel,
        LinkInfo::Kind(Bridge) => link.is_bridge = true,
        LinkInfo::PortKind(InfoPortKind::Bridge) => link.is_bridge_port = true,
        LinkInfo::Kind(Other(kind)) if kind.starts_with("ovpn") => link.kind = LinkKind::Tunnel,
        LinkInfo::Data(InfoData::Vxlan(options)) => {
            for option in options {
                if let InfoVxlan::Link(lower) = option {
                    link.lower = Some(*lower);
                }
            }
        }
        _ => {}
    }
}

/// The route without a link, its hops as far as they are listed, and the id of its nexthop object.
fn parse_route(message: &RouteMessage) -> Option<(Route, Vec<Hop>, Option<u32>)> {
    let header = &message.header;
    let family = match (header.kind, header.address_family) {
        (RouteType::Unicast, AddressFamily::Inet) => Family::V4,
        (RouteType::Unicast, AddressFamily::Inet6) => Family::V6,
        _ => return None,
    };
    let (mut destination, mut table, mut metric) = (family.unspecified(), u32::from(header.table), 0);
    let (mut hops, mut object, mut source) = (Vec::new(), None, None);
    for attribute in &message.attributes {
        match attribute {
            RouteAttribute::Destination(address) => destination = ip(address)?,
            RouteAttribute::Table(number) => table = *number,
            RouteAttribute::Priority(priority) => metric = *priority,
            RouteAttribute::PrefSource(address) => source = ip(address),
            RouteAttribute::NhId(id) => object = Some(*id),
            RouteAttribute::Oif(link) => hops.push((*link, gateway(&message.attributes))),
            RouteAttribute::MultiPath(each) => {
                hops.extend(each.iter().map(|hop| (hop.interface_index, gateway(&hop.attributes))));
            }
            _ => {}
        }
    }
    let destination = IpNet::new(destination, header.destination_prefix_length).ok()?;
    let protocol = header.protocol.into();
    let route = Route { destination, link: 0, gateway: None, source, table, metric, protocol };
    Some((route, hops, object))
}

fn gateway(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(address) => ip(address),
        RouteAttribute::Via(RouteVia::Inet6(address)) => Some((*address).into()),
        _ => None,
    })
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
