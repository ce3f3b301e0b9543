//! Whose network each link leads to.

use crate::config::Interface;
use crate::linux::netlink::{Link, LinkKind};
use crate::linux::uplinks::{Topology, Uplink};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Zone {
    /// Loopback and the tunnel itself.
    Own,
    /// Named in `trusted_interfaces`.
    Trusted,
    /// Strangers': an uplink, or any link with a default route.
    Outside,
    /// The owner's: a network behind this host, containers, another VPN.
    Inside,
}

pub struct Zones<'a>(Vec<(&'a Link, Zone)>);

impl<'a> Zones<'a> {
    /// `uplinks` are those that this end dials over.
    pub fn new(interface: &Interface, topology: &'a Topology, uplinks: &[Uplink]) -> Zones<'a> {
        let defaults: Vec<u32> = topology.default_links().map(|link| link.index).collect();
        // With no default route, there is no telling which link a listener's peers come by.
        let any_may_be_outside =
            defaults.is_empty() && interface.listen_port.or(interface.listen_tcp_port).is_some();
        let zone = |link: &Link| {
            if link.kind == LinkKind::Loopback || topology.network.rests_on(link, topology.tunnel) {
                Zone::Own
            } else if interface.trusted_interfaces.iter().any(|pattern| pattern.matches(&link.name)) {
                Zone::Trusted
            } else if defaults.contains(&link.index)
                || uplinks.iter().any(|uplink| uplink.name == link.name)
                || (any_may_be_outside && link.kind == LinkKind::Ordinary)
            {
                Zone::Outside
            } else {
                Zone::Inside
            }
        };
        // A bridge's ports hand their packets to the bridge, and come and go with every container.
        let links = topology.network.links.iter().filter(|link| !link.is_bridge_port);
        Zones(links.map(|link| (link, zone(link))).collect())
    }

    pub fn links(&self, zone: Zone) -> impl Iterator<Item = &'a Link> {
        self.0.iter().filter(move |(_, other)| *other == zone).map(|(link, _)| *link)
    }

    pub fn find(&self, index: u32) -> Option<(&'a Link, Zone)> {
        self.0.iter().copied().find(|(link, _)| link.index == index)
    }
}
