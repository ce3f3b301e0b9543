//! The kill switch and masquerading.

use ipnet::IpNet;

use super::syntax::{Chain, header, links, protocol, set};
use super::{Inputs, portal};
use crate::config::Exemption;
use crate::linux::host::prefixes::PrefixSet;
use crate::linux::host::zones::Zone;
use crate::linux::netlink::{Family, LinkKind};
use crate::linux::udp::FWMARK;

/// The chains by which other daemons, and `ctcpctl doctor`, know what a table does.
pub const KILL_SWITCH: &str = "kill_switch";
pub const MASQUERADE: &str = "masquerade_peers";

pub const NEIGHBOUR_DISCOVERY: &str =
    "icmpv6 type { nd-router-solicit, nd-router-advert, nd-neighbor-solicit, nd-neighbor-advert }";

/// How printers and the like are found: broadcast, link-scoped multicast (mDNS), SSDP and link-local addresses.
const DISCOVERY: [&str; 6] =
    ["255.255.255.255/32", "224.0.0.0/24", "239.255.255.250/32", "169.254.0.0/16", "fe80::/10", "ff02::/16"];

pub fn rulesets(inputs: &Inputs<'_>) -> Vec<String> {
    let interface = &inputs.config.interface;
    let kill_switch = interface.kill_switch.then(|| kill_switch(inputs));
    let masquerade = interface.masquerade.then(|| masquerade(inputs));
    kill_switch.into_iter().chain(masquerade).reduce(|first, second| first + &second).into_iter().collect()
}

/// Lets out the tunnel's own datagrams, and what an uplink needs in order to get and keep an address.
/// It names no interface but the tunnel, so it holds whatever becomes of the others after a crash.
fn kill_switch(inputs: &Inputs<'_>) -> String {
    let tunnel = &inputs.config.interface.name;
    let exempt = exempt_networks(inputs);

    let mut output = Chain::new(KILL_SWITCH, "filter hook output priority 0; policy drop");
    output.rule(format_args!("meta mark {FWMARK:#x} accept"));
    portal::exemption(inputs).into_iter().for_each(|rule| output.rule(rule));
    output.rule(format_args!("oifname {{ \"lo\", \"{tunnel}\" }} accept"));
    output.rule("meta nfproto ipv4 udp sport 68 udp dport 67 accept");
    output.rule("ip6 daddr { fe80::/10, ff02::1:2 } udp sport 546 udp dport 547 accept");
    output.rule(format_args!("{NEIGHBOUR_DISCOVERY} accept"));
    output.rule("icmpv6 type { mld-listener-report, mld2-listener-report } accept");
    output.rule_by_address("", "daddr", &exempt, "accept");
    output.rule("reject with icmpx type admin-prohibited");

    let mut forward = Chain::new("kill_switch_forwarded", "filter hook forward priority 0; policy drop");
    forward.rule(format_args!("iifname \"{tunnel}\" accept"));
    forward.rule(format_args!("oifname \"{tunnel}\" accept"));
    let local: PrefixSet = exempt.iter().chain(inputs.plan.inside.iter()).collect();
    for family in Family::BOTH {
        if let Some((exempt, local)) = set(exempt.of(family)).zip(set(local.of(family))) {
            let ip = header(family);
            forward.rule(format_args!("{ip} saddr {local} {ip} daddr {exempt} accept"));
            forward.rule(format_args!("{ip} saddr {exempt} {ip} daddr {local} accept"));
        }
    }
    output.finish() + &forward.finish()
}

fn exempt_networks(inputs: &Inputs<'_>) -> PrefixSet {
    let networks = |exemption: &Exemption| match *exemption {
        Exemption::Lan => local_subnets(inputs).chain(PrefixSet::parse(&DISCOVERY).iter()).collect(),
        Exemption::Containers => inputs.plan.inside.iter().collect(),
        Exemption::Network(network) => vec![network],
    };
    inputs.config.interface.kill_switch_allow.iter().flat_map(networks).collect()
}

/// Only private ones: a hotspot chooses its own subnet, and could choose that of a site that it wants to see.
fn local_subnets(inputs: &Inputs<'_>) -> impl Iterator<Item = IpNet> {
    let zones = inputs.zones;
    let wired = zones.links(Zone::Inside).filter(|link| link.kind == LinkKind::Ordinary && !link.is_bridge);
    let links = zones.links(Zone::Outside).chain(zones.links(Zone::Trusted)).chain(wired);
    let private = PrefixSet::private();
    links.flat_map(|link| &link.addresses).map(IpNet::trunc).filter(move |subnet| private.covers(*subnet))
}

fn masquerade(inputs: &Inputs<'_>) -> String {
    let Inputs { config, zones, forwarded_for_tunnels, .. } = inputs;
    let tunnel = &config.interface.name;
    let mut nat = Chain::new(MASQUERADE, "nat hook postrouting priority 100");
    nat.rule(format_args!("iifname \"{tunnel}\" oifname != \"{tunnel}\" masquerade"));

    let mut forward = Chain::new("masquerade_forwarded", "filter hook forward priority 0");
    forward.rule(format_args!("iifname \"{tunnel}\" accept"));
    forward.rule("ct state established,related accept");
    // A port that the owner forwards.
    forward.rule("ct status dnat accept");
    forward.rule_with(&links(zones.links(Zone::Outside)), &format!("iif @ oifname \"{tunnel}\" drop"));
    forward.rule(format_args!("oifname \"{tunnel}\" accept"));
    // With br_netfilter, what a bridge only switches passes this hook too.
    for bridge in zones.links(Zone::Outside).filter(|link| link.is_bridge) {
        forward.rule(format_args!("iif {0} oif {0} accept", bridge.index));
    }
    // Containers, virtual machines and other VPNs would have turned forwarding on themselves, had it been off.
    let wired = zones.links(Zone::Inside).filter(|link| link.kind == LinkKind::Ordinary && !link.is_bridge);
    let unrouted = links(zones.links(Zone::Outside).chain(wired));
    for &family in *forwarded_for_tunnels {
        forward.rule_with(&unrouted, &format!("meta nfproto {} iif @ drop", protocol(family)));
    }
    nat.finish() + &forward.finish()
}
