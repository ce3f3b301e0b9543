//! What the host's network offers: which interfaces are uplinks, and what each can reach.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::rules::{Choice, Rules};
use crate::config::DataCap;
use crate::linux::netlink::{Family, Link, LinkKind, MAIN_TABLE, Network, Route};
use crate::protocol::Mode;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uplink {
    /// The interface, which need not exist.
    pub name: String,
    pub mode: Mode,
    pub cap: Option<DataCap>,
    /// Whether the user asked for it.
    pub explicit: bool,
}

/// All that a socket on an uplink depends on. When any of it changes, the path is a new one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Binding {
    link: u32,
    addresses: BTreeSet<IpAddr>,
    gateway: Option<IpAddr>,
    /// False for loopback, where the kernel would refuse this host's other addresses to a bound socket.
    pub to_interface: bool,
    /// Unspecified, unless the kernel would choose badly, or only a rule on the source leads to the route's table.
    pub source: IpAddr,
}

/// The network that an uplink is on, as far as the host can tell one from another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attachment {
    link: u32,
    subnets: BTreeSet<IpNet>,
    /// For each family that has a default route.
    gateways: Vec<(Family, Option<IpAddr>)>,
}

impl Attachment {
    pub fn has_default_route(&self) -> bool {
        !self.gateways.is_empty()
    }

    /// Whether it leads to the IPv6 internet, and to the IPv4 one by translation at best.
    pub fn lacks_ipv4(&self) -> bool {
        let routes = |family| self.gateways.iter().any(|(it, _)| *it == family);
        let is_makeshift = |net: &IpNet| matches!(net.addr(), IpAddr::V4(it) if it.is_link_local());
        routes(Family::V6)
            && (!routes(Family::V4) || self.subnets.iter().filter(|it| it.addr().is_ipv4()).all(is_makeshift))
    }
}

/// The network as seen from the tunnel.
#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub network: Network,
    /// The index of the tunnel's own device.
    pub tunnel: u32,
}

impl Topology {
    /// The tunnel's own device, unless another program has deleted it.
    pub fn device(&self) -> Option<&Link> {
        self.network.link(self.tunnel)
    }

    /// The links that have a default route, other than tunnels.
    pub fn default_links(&self) -> impl Iterator<Item = &Link> {
        let ordinary = self.network.links.iter().filter(|link| link.kind == LinkKind::Ordinary);
        ordinary.filter(|link| self.network.has_default_route(link.index))
    }

    /// The uplinks for reaching `targets`. One of `before` stays for as long as its interface exists.
    /// `has_nat64` tells whether one of them reaches IPv4 addresses that way.
    pub fn select(
        &self,
        rules: &Rules,
        targets: &BTreeSet<IpAddr>,
        before: &[Uplink],
        has_nat64: bool,
    ) -> Vec<Uplink> {
        let needed: BTreeSet<u32> =
            targets.iter().flat_map(|target| self.needed_links(*target, has_nat64)).collect();
        let mut uplinks = Vec::new();
        for link in self.network.links.iter().filter(|link| !self.network.rests_on(link, self.tunnel)) {
            let needed = needed.contains(&link.index);
            let implied = (needed && link.kind == LinkKind::Loopback).then(Choice::default);
            let Some(choice) = rules.choice(&link.name).or(implied) else { continue };
            // Another VPN, whose packets could go anywhere, or a container's bridge must be asked for by name.
            let named = choice.pattern.is_some_and(|pattern| !pattern.as_str().starts_with(['*', '?']));
            let fits = named
                || link.kind == LinkKind::Ordinary
                    && (self.network.has_default_route(link.index)
                        || before.iter().any(|uplink| {
                            uplink.name == link.name && uplink.explicit == choice.pattern.is_some()
                        }));
            if fits || needed {
                uplinks.push(Uplink::new(&link.name, choice));
            }
        }
        for (pattern, choice) in rules.patterns().filter(|(pattern, _)| pattern.is_exact()) {
            let name = pattern.as_str();
            if self.network.link_named(name).is_none() && uplinks.iter().all(|uplink| uplink.name != name) {
                uplinks.push(Uplink::new(name, choice));
            }
        }
        uplinks.sort_by(|a, b| a.name.cmp(&b.name));
        uplinks
    }

    /// The links that `target` needs, whatever the usual choice: loopback, the one with a route of its own
    /// to it, or other tunnels if nothing else leads there, as with DS-Lite.
    fn needed_links(&self, target: IpAddr, has_nat64: bool) -> Vec<u32> {
        let network = &self.network;
        if network.is_local(target) {
            let loopback = network.links.iter().filter(|link| link.kind == LinkKind::Loopback);
            return loopback.map(|link| link.index).collect();
        }
        if let Some(route) = network.best_route(target, |route| !route.is_default() && self.leads_out(route))
        {
            return vec![route.link];
        }
        // A CLAT's packets are routed afresh, without our mark, and so into a full tunnel.
        if has_nat64 && target.is_ipv4() {
            return Vec::new();
        }
        let routes = network
            .routes
            .iter()
            .filter(|route| route.destination.contains(&target) && self.leads_out(route));
        let links: Vec<&Link> = routes.filter_map(|route| network.link(route.link)).collect();
        let only_tunnels = links.iter().all(|link| link.kind == LinkKind::Tunnel);
        links.iter().filter(|_| only_tunnels).map(|link| link.index).collect()
    }

    /// A tunnel that is younger than ours may have been built on it.
    fn leads_out(&self, route: &Route) -> bool {
        self.network.link(route.link).is_some_and(|link| {
            !self.network.rests_on(link, self.tunnel)
                && (link.kind != LinkKind::Tunnel || link.index < self.tunnel)
        })
    }

    /// How to reach `target` over `interface`, if it can be done now.
    pub fn binding(&self, interface: &str, target: IpAddr) -> Option<Binding> {
        let link = self.network.link_named(interface).filter(|link| link.up && link.carrier)?;
        let source = Family::of(target).unspecified();
        let unbound = Binding {
            link: link.index,
            addresses: BTreeSet::new(),
            gateway: None,
            to_interface: false,
            source,
        };
        if link.kind == LinkKind::Loopback || self.network.is_local(target) {
            return (link.kind == LinkKind::Loopback && self.network.is_local(target)).then_some(unbound);
        }
        let route = self.network.best_route(target, |route| route.link == link.index)?;
        let own: BTreeSet<IpAddr> = sources(link, target).collect();
        let preferred = own.iter().find(|address| !link.deprecated.contains(address));
        let chosen = route.source.or(preferred.or(own.first()).copied());
        let chosen = chosen.or_else(|| self.borrowed_source(link, target))?;
        // With no good address on the link, the kernel takes one of another's, which may be the tunnel.
        let source = if route.table == MAIN_TABLE && preferred.is_some() { source } else { chosen };
        // The same for every target, so that a socket outlasts a change in their order.
        let gateway = self.network.default_route(link.index, Family::of(target)).unwrap_or(route).gateway;
        Some(Binding { addresses: own, gateway, to_interface: true, source, ..unbound })
    }

    /// For an unnumbered link: the nearest to `target` of the addresses on loopback and the host's own networks,
    /// or else the link-local one. Answers to another uplink's address would come back over that uplink.
    fn borrowed_source(&self, link: &Link, target: IpAddr) -> Option<IpAddr> {
        let lenders = self.network.links.iter().filter(|other| {
            other.up && other.kind != LinkKind::Tunnel && !self.network.has_default_route(other.index)
        });
        let addresses = lenders.flat_map(|other| sources(other, target).map(|address| (other.kind, address)));
        let nearest = addresses
            .filter(|(_, address)| !address.is_loopback() && !is_link_local_v6(*address))
            .min_by_key(|(kind, address)| (*kind != LinkKind::Loopback, distance(*address, target)));
        let link_local = || link.addresses.iter().map(IpNet::addr).find(|own| is_link_local_v6(*own));
        nearest.map(|(_, address)| address).or_else(|| link_local().filter(|_| target.is_ipv6()))
    }

    /// `None` unless `interface` is up.
    pub fn attachment(&self, interface: &str) -> Option<Attachment> {
        let link = self.network.link_named(interface).filter(|link| link.up && link.carrier)?;
        let gateway = |family: Family| {
            let is_default = |route: &Route| route.link == link.index && route.is_default();
            Some((family, self.network.best_route(family.unspecified(), is_default)?.gateway))
        };
        Some(Attachment {
            link: link.index,
            subnets: link.addresses.iter().map(IpNet::trunc).collect(),
            gateways: Family::BOTH.into_iter().filter_map(gateway).collect(),
        })
    }

    /// The links with a default route that have IPv4 by translation at best.
    pub fn ipv6_only_links(&self) -> impl Iterator<Item = &Link> {
        self.default_links().filter(|link| self.attachment(&link.name).is_some_and(|it| it.lacks_ipv4()))
    }

    /// The largest IP packet that `interface` takes.
    pub fn mtu(&self, interface: &str) -> Option<u16> {
        self.network.link_named(interface).map(|link| link.mtu.try_into().unwrap_or(u16::MAX))
    }

    /// Whether `interface` could carry traffic to the world at large, or to one of `targets`.
    pub fn is_usable(&self, interface: &str, targets: &BTreeSet<IpAddr>) -> bool {
        let anywhere = Family::BOTH.map(Family::unspecified);
        anywhere.iter().chain(targets).any(|target| self.binding(interface, *target).is_some())
    }

    /// The link to answer `remote` by, if the main table would send the answer into the tunnel.
    pub fn egress_override(&self, remote: IpAddr) -> Option<u32> {
        let usual = self.network.best_route(remote, |route| route.table == MAIN_TABLE)?;
        if usual.link != self.tunnel || self.network.is_local(remote) {
            return None;
        }
        let other =
            self.network.best_route(remote, |route| route.table == MAIN_TABLE && self.leads_out(route))?;
        Some(other.link)
    }
}

/// The addresses of `link` from which `target` could be dialled.
fn sources(link: &Link, target: IpAddr) -> impl Iterator<Item = IpAddr> {
    let scope = |address: IpAddr| (address.is_ipv4(), is_link_local_v6(address));
    link.addresses.iter().map(IpNet::addr).filter(move |address| scope(*address) == scope(target))
}

fn is_link_local_v6(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

/// The less, the longer the prefix that two addresses of one family share.
fn distance(first: IpAddr, second: IpAddr) -> u128 {
    let bits = |address| match address {
        IpAddr::V4(address) => u128::from(address.to_bits()),
        IpAddr::V6(address) => address.to_bits(),
    };
    bits(first) ^ bits(second)
}

impl Uplink {
    pub fn costs_money(&self) -> bool {
        self.mode != Mode::Bond || self.cap.is_some()
    }

    pub fn new(name: &str, choice: Choice<'_>) -> Uplink {
        Uplink {
            name: name.to_owned(),
            mode: choice.mode,
            cap: choice.cap,
            explicit: choice.pattern.is_some(),
        }
    }
}
