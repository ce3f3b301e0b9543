//! Where traffic should go, given the configuration and the network that the host is on.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use crate::config::{Config, Overlap, PeerAddress, Routes};
use crate::linux::host::Opening;
use crate::linux::host::prefixes::PrefixSet;
use crate::linux::host::zones::{Zone, Zones};
use crate::linux::netlink::{Family, LinkKind, MAIN_TABLE, Route};
use crate::linux::uplinks::Topology;

/// The bits of a packet's or a connection's mark that name a return path: the top byte, which Kubernetes,
/// Tailscale and wg-quick leave alone. Its top bit is always set, and never is in the tunnel's own mark.
pub const RETURN_MASK: u32 = 0xff00_0000;
pub const RETURN_FLAG: u32 = 0x8000_0000;
/// Set only while a reverse-path check looks at the packet, this bit passes over the rules that suppress default routes.
/// The IPv6 check of some kernels (7.3 is one) ignores that suppression, and would find the best default route for all.
pub const CHECK_FLAG: u32 = 0x0080_0000;
/// As many as the top byte's other seven bits can number.
pub const RETURN_IDS: u32 = 128;

/// Links with a return path: twice as many as a peer can be dialled over. Each costs a table and some rules.
const MAX_RETURN_PATHS: usize = 16;

/// A public subnet that is broader than these is no local network, but a grab for other people's addresses.
const BROADEST_V4_SUBNET: u8 = 16;
const BROADEST_V6_SUBNET: u8 = 48;

/// Who installs routes at the network's bidding: RTPROT_RA and RTPROT_DHCP.
const PUSHING_PROTOCOLS: [u8; 2] = [9, 16];

/// RTPROT_KERNEL, which is also the label of a prefix that the kernel takes from an advertisement by itself.
const KERNEL_PROTOCOL: u8 = 2;

/// Link-local and multicast addresses, which mean nothing beyond their link.
const LINK_SCOPED: [&str; 4] = ["169.254.0.0/16", "224.0.0.0/4", "fe80::/10", "ff00::/8"];

#[derive(Debug, Default)]
pub struct Plan {
    pub addresses: Vec<IpNet>,
    /// Routes through the tunnel, one for each entry of `allowed_ips` that needs one.
    pub destinations: BTreeSet<IpNet>,
    /// What goes through the tunnel although the main table has another link for it.
    pub overrides: PrefixSet,
    pub return_paths: Vec<ReturnPath>,
    /// Sources that can honestly come only out of the tunnel.
    pub tunnel_sources: PrefixSet,
    /// What lies behind the links of [`Zone::Inside`].
    pub inside: PrefixSet,
}

/// The way back by one link, for what came in by it: a mark, which leads to a copy of its default routes.
#[derive(Debug)]
pub struct ReturnPath {
    pub link: u32,
    /// The link's name, if the tunnel's own IPv4 datagrams need the copy too, as the original is hidden from them.
    pub hidden: Option<String>,
    /// Whether connections to a captive portal take it too.
    pub is_opened: bool,
    /// Below [`RETURN_IDS`].
    pub id: u32,
    pub gateways: Vec<(Family, Option<IpAddr>)>,
}

impl ReturnPath {
    pub fn mark(&self) -> u32 {
        RETURN_FLAG | self.id << RETURN_MASK.trailing_zeros()
    }
}

/// Who stands behind a route of the main table that leads to another link.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Owner,
    /// The subnet of an outside link.
    OutsideSubnet,
    /// DHCP or a router advertisement, which anybody on that network can send.
    Pushed,
}

impl Plan {
    pub fn new(config: &Config, topology: &Topology, zones: &Zones<'_>, opening: Option<&Opening>) -> Plan {
        let interface = &config.interface;
        let main = || {
            topology
                .network
                .routes
                .iter()
                .filter(|it| it.table == MAIN_TABLE && it.destination.prefix_len() > 0)
        };
        let private = PrefixSet::private();
        let others: Vec<(&Route, Origin)> =
            main().filter_map(|route| Some((route, origin(route, zones, &private)?))).collect();
        let from = |wanted| {
            others.iter().filter(move |(_, origin)| *origin == wanted).map(|(route, _)| route.destination)
        };

        // The kernel makes the route to an address's own subnet.
        let subnets: PrefixSet = interface
            .addresses
            .iter()
            .filter(|own| own.prefix_len() < own.max_prefix_len())
            .map(IpNet::trunc)
            .collect();
        let mut plan = Plan { addresses: interface.addresses.clone(), ..Plan::default() };
        let mut return_families = Vec::new();
        if interface.routes == Routes::Auto {
            let left_local: PrefixSet =
                from(Origin::OutsideSubnet).filter(|_| interface.overlap == Overlap::Local).collect();
            let allowed = config.peers.iter().flat_map(|peer| &peer.allowed_ips).copied();
            plan.destinations =
                allowed.filter(|net| !subnets.covers(*net) && !left_local.covers(*net)).collect();
            plan.overrides = plan.overrides(&subnets, interface.overlap, &others);
            return_families = plan.return_families(config, topology);
        }
        plan.return_paths = return_paths(topology, &return_families, opening);

        let routed = main().filter(|route| route.link == topology.tunnel).map(|route| route.destination);
        let claimed = subnets.iter().chain(plan.destinations.iter().copied()).chain(routed);
        // Two halves of a default route say as little about a source as the whole does.
        let claimed: PrefixSet = claimed.filter(|net| net.prefix_len() > 1).collect();
        let elsewhere =
            others.iter().map(|(route, _)| route.destination).filter(|net| !plan.overrides.covers(*net));
        plan.tunnel_sources = claimed.without(elsewhere.chain(PrefixSet::parse(&LINK_SCOPED).iter()));
        let is_inside = |route: &Route| zones.find(route.link).is_some_and(|(_, zone)| zone == Zone::Inside);
        let inside = others
            .iter()
            .filter(|(route, origin)| *origin == Origin::Owner && is_inside(route) && !route.is_default());
        plan.inside = inside.map(|(route, _)| route.destination).collect();
        plan
    }

    pub fn is_full_tunnel(&self, family: Family) -> bool {
        self.destinations.contains(&family.default_route())
    }

    /// Neither a pushed route nor an outside subnet may draw off what belongs in the tunnel.
    fn overrides(&self, subnets: &PrefixSet, overlap: Overlap, others: &[(&Route, Origin)]) -> PrefixSet {
        let claims = || subnets.iter().chain(self.destinations.iter().copied());
        let firm: PrefixSet = match overlap {
            Overlap::Tunnel => claims().filter(|net| net.prefix_len() > 1).collect(),
            Overlap::Metric | Overlap::Local => subnets.clone(),
        };
        let (mut taken, mut honoured, mut pushed) = (Vec::new(), Vec::new(), Vec::new());
        for &(route, origin) in others {
            match origin {
                Origin::Pushed => pushed.push(route.destination),
                Origin::OutsideSubnet if firm.covers(route.destination) => taken.push(route.destination),
                Origin::OutsideSubnet | Origin::Owner => honoured.push(route.destination),
            }
        }
        // A pushed route stands if the traffic would have gone around the tunnel without it.
        let link_scoped = PrefixSet::parse(&LINK_SCOPED);
        let diverts =
            |net: &IpNet| longest_match(claims(), net) > longest_match(honoured.iter().copied(), net);
        taken.extend(pushed.into_iter().filter(|net| !link_scoped.covers(*net) && diverts(net)));
        PrefixSet::from_iter(taken).without(honoured.into_iter().chain(link_scoped.iter()))
    }

    /// Under a full tunnel, answers need a way around it. And firewalld drops an IPv6 packet unless the route
    /// back to its source leads to the link that it came by, which would leave a dialler one uplink at most.
    fn return_families(&self, config: &Config, topology: &Topology) -> Vec<Family> {
        let mut endpoints = config.peers.iter().flat_map(|peer| peer.addresses());
        let may_translate = topology.ipv6_only_links().next().is_some();
        let may_dial_v6 = endpoints.any(|endpoint| {
            may_translate || !matches!(endpoint, PeerAddress::Ip(address) if address.is_ipv4())
        });
        let v6_links = topology
            .default_links()
            .filter_map(|link| topology.network.default_route(link.index, Family::V6));
        let bonds_v6 = may_dial_v6 && v6_links.count() > 1;
        let dials = config.peers.iter().any(|peer| !peer.endpoints.is_empty());
        let needed = [dials && topology.network.hides_default_routes, bonds_v6];
        let families = Family::BOTH.into_iter().zip(needed);
        families
            .filter(|(family, needed)| *needed || self.is_full_tunnel(*family))
            .map(|(it, _)| it)
            .collect()
    }
}

/// `None` for a route through the tunnel or loopback.
fn origin(route: &Route, zones: &Zones<'_>, private: &PrefixSet) -> Option<Origin> {
    let (link, zone) = zones.find(route.link).filter(|(_, zone)| *zone != Zone::Own)?;
    let destination = route.destination;
    let is_subnet =
        route.gateway.is_none() && link.addresses.iter().any(|own| destination.contains(&own.addr()));
    let broadest = if destination.addr().is_ipv4() { BROADEST_V4_SUBNET } else { BROADEST_V6_SUBNET };
    Some(match is_subnet {
        _ if zone == Zone::Trusted || link.kind == LinkKind::Tunnel => Origin::Owner,
        true if destination.prefix_len() < broadest && !private.covers(destination) => Origin::Pushed,
        true if zone == Zone::Outside => Origin::OutsideSubnet,
        false if PUSHING_PROTOCOLS.contains(&route.protocol) => Origin::Pushed,
        false
            if route.protocol == KERNEL_PROTOCOL && zone == Zone::Outside && destination.addr().is_ipv6() =>
        {
            Origin::Pushed
        }
        _ => Origin::Owner,
    })
}

/// A number below `limit` that is the same in every run and every release.
pub fn hash_name(name: &str, limit: u32) -> u32 {
    name.bytes().fold(0, |hash, byte| (hash * 31 + u32::from(byte)) % limit)
}

fn longest_match(prefixes: impl Iterator<Item = IpNet>, net: &IpNet) -> Option<u8> {
    prefixes.filter(|prefix| prefix.contains(net)).map(|prefix| prefix.prefix_len()).max()
}

fn return_paths(topology: &Topology, families: &[Family], opening: Option<&Opening>) -> Vec<ReturnPath> {
    let mut paths: Vec<ReturnPath> = Vec::new();
    for link in topology.default_links().take(MAX_RETURN_PATHS) {
        let gateway = |&family| Some((family, topology.network.default_route(link.index, family)?.gateway));
        let is_opened = opening.is_some_and(|opening| opening.interface == link.name);
        let families = if is_opened { &Family::BOTH } else { families };
        let gateways = families.iter().filter_map(gateway).collect();
        // By the link's name, so that the marks of connections stay right when other links come and go.
        let mut id = hash_name(&link.name, RETURN_IDS);
        while paths.iter().any(|path| path.id == id) {
            id = (id + 1) % RETURN_IDS;
        }
        let hidden = topology.network.hides_default_routes.then(|| link.name.clone());
        paths.push(ReturnPath { link: link.index, hidden, is_opened, id, gateways });
    }
    paths.retain(|path| !path.gateways.is_empty());
    paths
}
