//! What a running daemon's report says about the tunnel's health.

use ctcpd::control::{Host, Network, Status, UplinkState};
use ctcpd::protocol::status::{PathState, PathStatus, PeerState, PeerStatus};
use ctcpd::protocol::{DropReason, Mode};
use ipnet::IpNet;

use super::Finding;
use super::Level::{self, Problem, Warning};
use crate::local_networks::{is_routable, overlap};
use crate::view::{paths, units};

/// A server has many peers in the same state: a few names stand for them.
const NAMES_SHOWN: usize = 5;

pub fn examine(status: &Status, host: &Host) -> Vec<Finding> {
    let routed =
        status.peers.iter().flat_map(|peer| &peer.allowed_ips).filter_map(|network| network.parse().ok());
    let mut findings: Vec<_> =
        host.problems.iter().map(|problem| Finding::new(Problem, "host", problem)).collect();
    findings.extend(uplinks(status, host));
    findings.extend(lookups(host));
    findings.extend(handshakes(status, host));
    for peer in &status.peers {
        findings.extend(peer.paths.iter().filter_map(|it| path(peer, it)));
        findings.extend(spoofing(peer));
    }
    findings.extend(forwarding(status, host));
    findings.extend(overlaps(&status.interface.addresses, routed, &host.networks));
    findings
}

fn uplinks(status: &Status, host: &Host) -> Vec<Finding> {
    if host.lookups.is_empty() {
        return Vec::new();
    }
    let usable =
        status.uplinks.iter().filter(|uplink| uplink.state == UplinkState::Up && uplink.mode != Mode::Off);
    let mut findings = vec![match names(usable.map(|uplink| &uplink.interface)) {
        Some(names) => Finding::new(Level::Ok, "uplink", format!("usable uplinks: {names}")),
        None => Finding::new(Problem, "uplink", "no uplink is usable")
            .remedy("connect to a network that gives a default route, and check `ctcpctl uplink`"),
    }];
    for uplink in status.uplinks.iter().filter(|uplink| uplink.mode != Mode::Off) {
        let (cause, remedy) = match uplink.state {
            UplinkState::Up => continue,
            UplinkState::Down => {
                ("has no link, address or route", "connect it; `ip route` must show it a default")
            }
            UplinkState::Absent => ("does not exist", "plug it in, or correct its name from `ip link`"),
            UplinkState::Capped => {
                ("has used up its data cap", "wait for reset_day, or raise data_cap and reload")
            }
        };
        findings.push(
            Finding::new(Warning, "uplink", format!("uplink {} {cause}", uplink.interface)).remedy(remedy),
        );
    }
    findings
}

fn lookups(host: &Host) -> impl Iterator<Item = Finding> {
    host.lookups.iter().filter(|lookup| lookup.addresses.is_empty()).map(|lookup| {
        let has_other =
            host.lookups.iter().any(|other| other.peer == lookup.peer && !other.addresses.is_empty());
        let message = format!("the endpoint {} of {} does not resolve", lookup.endpoint, lookup.peer);
        Finding::new(if has_other { Warning } else { Problem }, "endpoint", message)
            .remedy("check the name and this host's resolver, or give the address instead")
    })
}

fn handshakes(status: &Status, host: &Host) -> Vec<Finding> {
    let endpoints = |peer: &PeerStatus| {
        names(host.lookups.iter().filter(|lookup| lookup.peer == peer.name).map(|lookup| &lookup.endpoint))
    };
    let (connected, others): (Vec<_>, Vec<_>) =
        status.peers.iter().partition(|peer| peer.state == PeerState::Connected);
    let mut findings = Vec::new();
    if status.peers.is_empty() {
        findings
            .push(Finding::new(Warning, "handshake", "there are no peers").remedy("ctcpctl peer add NAME"));
    }
    if let Some(names) = names(connected.iter().map(|peer| &peer.name)) {
        findings.push(Finding::new(Level::Ok, "handshake", format!("connected to {names}")));
    }
    for (peer, endpoints) in others.iter().filter_map(|peer| Some((peer, endpoints(peer)?))) {
        findings.push(Finding::new(Problem, "handshake", format!("no handshake with {} at {endpoints}", peer.name)).remedy(
            "check that ctcpd runs there, that no firewall has its UDP port blocked, that each end has the \
             other's public_key, and that preshared_key is the same",
        ));
    }
    if let Some(names) = names(others.iter().filter(|peer| endpoints(peer).is_none()).map(|peer| &peer.name))
    {
        findings.push(Finding::new(Warning, "handshake", format!("no handshake from {names}")).remedy(
            match status.interface.listen_port {
                Some(port) => {
                    format!("if it is switched on, check its keys and that UDP port {port} is open here")
                }
                None => "give that peer an endpoint, or this end a listen_port".into(),
            },
        ));
    }
    findings
}

fn path(peer: &PeerStatus, path: &PathStatus) -> Option<Finding> {
    let name = format!("path {} of {}", path.interface, peer.name);
    let remote = path.remote.map_or("the peer".into(), |remote| remote.to_string());
    match paths::blockage(path.state) {
        Some(blockage) => Some(Finding::new(Problem, "udp", format!("{name}: {blockage}")).remedy(format!(
            "let UDP to and from {remote} through the firewalls on it, log in to its captive portal, \
             or move the server to a port such as 443"
        ))),
        None if path.state == PathState::Silent => Some(
            Finding::new(Warning, "udp", format!("{name} is silent: its link is out, or UDP is blocked"))
                .remedy("check that link's signal and firewall"),
        ),
        None => None,
    }
}

fn spoofing(peer: &PeerStatus) -> Option<Finding> {
    let count = peer.drops.get(DropReason::Spoofed.name())?;
    let message = format!("{count} packets from {} had a source outside its allowed_ips", peer.name);
    Some(
        Finding::new(Warning, "allowed_ips", message)
            .remedy("if that network is behind it, add it to allowed_ips"),
    )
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
            (false, false) => Finding::new(Warning, "forwarding", off)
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
                Finding::new(Warning, "overlap", message).remedy("narrow allowed_ips, or renumber one"),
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

fn names<'a>(names: impl Iterator<Item = &'a String>) -> Option<String> {
    let names: Vec<_> = names.collect();
    match names.len() {
        0 => None,
        1..=NAMES_SHOWN => Some(units::list(names)),
        count => Some(format!("{} and {} more", units::list(&names[..NAMES_SHOWN]), count - NAMES_SHOWN)),
    }
}
