//! Whether packets can get from the tunnel to where they are going.

use ctcp_api::control::{Host, Network, Status};
use ipnet::IpNet;

use super::Level::{self, Problem, Warning};
use super::{Finding, allowed_ips};
use crate::local_networks::{is_routable, overlap};
use crate::view::units;

pub fn examine(status: &Status, host: &Host) -> Vec<Finding> {
    let own = &status.interface;
    let allowed: Vec<_> = status.peers.iter().flat_map(allowed_ips).collect();
    let mut findings = Vec::new();
    if host.tunnel_down {
        let finding = Finding::new(
            Problem,
            "device",
            format!("{} is down, so no packet enters or leaves it", own.name),
        );
        findings.push(finding.remedy(format!("ip link set {} up", own.name)));
    }
    if let Some(routes) = units::first_few(stray_routes(&host.tunnel_routes, &own.addresses, &allowed)) {
        let message = format!("a route on {} leads outside every peer's allowed_ips: {routes}", own.name);
        findings.push(Finding::new(Problem, "routes", message).remedy(
            "add it to the allowed_ips of the peer that it is behind and reload, or delete the route",
        ));
    }
    findings.extend(forwarding(status, host));
    findings.extend(overlaps(&own.addresses, allowed.into_iter(), &host.networks));
    findings
}

/// The routes into the tunnel that no peer takes in whole, but for the tunnel's own subnets.
fn stray_routes(routes: &[IpNet], own: &[IpNet], allowed: &[IpNet]) -> Vec<IpNet> {
    let known = own.iter().map(IpNet::trunc).chain(allowed.iter().copied()).collect();
    let covered = IpNet::aggregate(&known);
    let is_stray = |route: &IpNet| {
        let is_local = route.prefix_len() > 0 && (!is_routable(route.addr()) || route.addr().is_multicast());
        !is_local && !covered.iter().any(|network| network.contains(route))
    };
    routes.iter().copied().filter(is_stray).collect()
}

/// Whether this host is meant to forward its peers' packets. On a client, forwarding is on for containers' sake.
pub fn is_router(status: &Status, host: &Host) -> bool {
    let own = &status.interface;
    own.masquerade || own.listen_port.is_some() && (host.ipv4_forwarding || host.ipv6_forwarding)
}

fn forwarding(status: &Status, host: &Host) -> Vec<Finding> {
    let own = &status.interface;
    let families = [
        ("IPv4", true, host.ipv4_forwarding, "net.ipv4.ip_forward"),
        ("IPv6", false, host.ipv6_forwarding, "net.ipv6.conf.all.forwarding"),
    ];
    let in_use = |ipv4| own.addresses.iter().any(|address| address.addr().is_ipv4() == ipv4);
    let serves = own.masquerade || own.listen_port.is_some();
    let judge = |(family, _, on, sysctl)| {
        let off = format!("{family} forwarding is off, so peers reach this host and nothing behind it");
        match (on, own.masquerade) {
            (true, _) => Finding::new(Level::Ok, "forwarding", format!("{family} forwarding is on")),
            (false, true) => Finding::new(Problem, "forwarding", off).remedy(format!("sysctl -w {sysctl}=1")),
            // A tunnel between two hosts needs no more.
            (false, false) => Finding::new(Level::Ok, "forwarding", off)
                .remedy(format!("set masquerade = true, or to route without NAT, sysctl -w {sysctl}=1")),
        }
    };
    families.into_iter().filter(|(_, ipv4, ..)| serves && in_use(*ipv4)).map(judge).collect()
}

/// Where the tunnel's own subnets, or the networks routed into it, collide with a local network.
pub fn overlaps(own: &[IpNet], routed: impl Iterator<Item = IpNet>, local: &[Network]) -> Vec<Finding> {
    /// Anything wider stands for "everything else", which a local network is meant to be cut out of.
    const WIDEST: u8 = 8;
    let routed: Vec<_> = routed.filter(|network| network.prefix_len() >= WIDEST).collect();
    let mut findings = Vec::new();
    for network in local.iter().filter(|network| is_routable(network.address.addr())) {
        let theirs = format!("the subnet {} of {}", network.address.trunc(), network.interface);
        if let Some(subnet) = own.iter().find(|subnet| overlap(subnet, &network.address)) {
            let message = format!("the tunnel's subnet {} overlaps {theirs}", subnet.trunc());
            findings.push(
                Finding::new(Problem, "overlap", message)
                    .remedy("give `address` another subnet, on both ends"),
            );
        } else if let Some(route) = routed.iter().find(|route| overlap(route, &network.address)) {
            let message =
                format!("{route} in allowed_ips overlaps {theirs}, so one hides a part of the other");
            findings.push(
                Finding::new(Warning, "overlap", message).remedy("choose which wins with overlap = \"local\" or \"tunnel\", narrow allowed_ips, or renumber one"),
            );
        }
    }
    if findings.is_empty() {
        findings.push(Finding::new(
            Level::Ok,
            "overlap",
            "the tunnel's addresses are clear of the local networks",
        ));
    }
    findings
}
