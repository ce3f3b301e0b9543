//! The opening for a captive portal. A new connection that fits it gets the mark of the uplink's return path, which
//! routes it out by that uplink, and which the kill switch lets by.

use std::time::UNIX_EPOCH;

use ipnet::IpNet;

use super::Inputs;
use super::guard::AFTER_MANGLE;
use super::syntax::{Chain, links, protocol, set};
use crate::linux::host::Opening;
use crate::linux::host::prefixes::PrefixSet;
use crate::linux::host::routing::ReturnPath;
use crate::linux::host::zones::Zone;
use crate::linux::netlink::Family;

/// The rule with which a filter lets the opening's packets by.
pub fn exemption(inputs: &Inputs<'_>) -> Option<String> {
    way_out(inputs).map(|(_, path)| format!("meta mark {:#x} accept", path.mark()))
}

fn way_out<'a>(inputs: &Inputs<'a>) -> Option<(&'a Opening, &'a ReturnPath)> {
    let path = inputs.plan.return_paths.iter().find(|path| path.is_opened)?;
    Some((inputs.opening?, path))
}

pub fn chains(inputs: &Inputs<'_>) -> String {
    let Some((opening, path)) = way_out(inputs) else { return String::new() };
    let (link, mark) = (path.link, path.mark());
    let expires = opening.expires.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs() + 1;
    // Connections from before stay in the tunnel.
    let new = "ct state new ct mark 0";
    let claim = format!("ct mark set {mark:#x}");

    let mut route = Chain::new("portal", format_args!("route hook output priority {AFTER_MANGLE}"));
    route.rule("meta mark != 0 accept");
    route.rule(format_args!("meta time >= {expires} accept"));
    for unrouted in Family::BOTH.into_iter().filter(|family| path.gateways.iter().all(|(it, _)| it != family))
    {
        route.rule(format_args!("meta nfproto {} accept", protocol(unrouted)));
    }
    for host in &opening.hosts {
        let (addresses, ports) =
            (host.addresses.iter().copied().map(IpNet::from).collect(), set(&host.ports));
        route.rule_by_address(
            &format!("{new} tcp dport {}", ports.unwrap_or_default()),
            "daddr",
            &addresses,
            &claim,
        );
    }
    if opening.all {
        // What has a route of its own into the tunnel, or to a network behind this host, keeps to that.
        let kept = inputs.plan.tunnel_sources.iter().chain(inputs.plan.inside.iter()).collect();
        route.rule_by_address("ct mark 0", "daddr", &kept, "accept");
        for ports in ["tcp dport { 53, 80, 443 }", "udp dport 53"] {
            route.rule(format_args!("{new} oifname != \"lo\" {ports} {claim}"));
        }
        let addresses = inputs.zones.find(link).into_iter().flat_map(|(link, _)| &link.addresses);
        let (private, subnets) = (PrefixSet::private(), addresses.map(IpNet::trunc));
        let subnets = subnets.filter(|subnet| private.covers(*subnet)).collect();
        route.rule_by_address(&format!("{new} meta l4proto tcp"), "daddr", &subnets, &claim);
    }
    route.rule(format_args!("ct direction original ct mark {mark:#x} meta mark set {mark:#x}"));

    // The source was chosen before the mark, and is the tunnel's.
    let mut nat = Chain::new("portal_source", "nat hook postrouting priority 100");
    nat.rule(format_args!("meta mark {mark:#x} oif {link} masquerade"));

    // The main table's routes outrank the mark, and may lead to another link.
    let mut stray = Chain::new("portal_strays", "filter hook postrouting priority 0");
    let others = links(inputs.zones.links(Zone::Outside).filter(|other| other.index != link));
    stray.rule_with(&others, &format!("meta mark {mark:#x} ct direction original oif @ drop"));
    [route, nat, stray].map(Chain::finish).concat()
}
