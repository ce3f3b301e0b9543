//! What every tunnel gets: no cleartext at its addresses, answers by the way they came, and DNS kept inside.

use std::net::SocketAddr;

use ipnet::IpNet;

use super::policy::NEIGHBOUR_DISCOVERY;
use super::syntax::{Chain, header, links, set};
use super::{Inputs, portal};
use crate::linux::host::prefixes::PrefixSet;
use crate::linux::host::routing::{CHECK_FLAG, RETURN_MASK};
use crate::linux::host::zones::Zone;
use crate::linux::netlink::Family;
use crate::linux::udp::FWMARK;

/// Ahead of connection tracking (-200), of any NAT, and of every reverse-path check, which start at -300.
const FIRST: i32 = -310;
/// After the mangle tables (-150), so that their marks win, and before destination NAT (-100).
pub const AFTER_MANGLE: i32 = -140;
/// After the owner's own destination NAT, which wins by coming first.
const AFTER_DNAT: i32 = -90;
/// After firewalld's reverse-path check (10), and still before the routing decision.
const LAST: i32 = 110;

/// The full ruleset, and then lesser ones that need fewer of the kernel's modules.
pub fn rulesets(inputs: &Inputs<'_>) -> Vec<String> {
    let essential = tunnel_addresses(inputs) + &dns_leaks(inputs);
    let usual = essential.clone() + &tunnel_sources(inputs) + &return_paths(inputs);
    let full = usual.clone() + &dns_relay(inputs, true) + &check_flags(inputs);
    let mut rulesets =
        vec![full.clone() + &portal::chains(inputs), full, usual + &dns_relay(inputs, false), essential];
    rulesets.dedup();
    rulesets
}

/// Linux takes a packet for any of its addresses from any link.
fn tunnel_addresses(inputs: &Inputs<'_>) -> String {
    let outside = || inputs.zones.links(Zone::Outside);
    // The owner may have given an uplink the tunnel's address. A DHCP server that does so gains nothing.
    let shared = |own: &IpNet| {
        outside()
            .filter(|link| !link.is_leased)
            .flat_map(|link| &link.addresses)
            .any(|it| it.addr() == own.addr())
    };
    let own: PrefixSet =
        inputs.plan.addresses.iter().filter(|own| !shared(own)).map(|own| IpNet::from(own.addr())).collect();
    let mut chain = Chain::new("tunnel_addresses", format_args!("filter hook prerouting priority {FIRST}"));
    if let Some(outside) = links(outside()) {
        chain.rule_by_address(&format!("iif {outside}"), "daddr", &own, "drop");
    }
    chain.finish()
}

/// What a strict reverse-path filter would do for the tunnel, in both families.
fn tunnel_sources(inputs: &Inputs<'_>) -> String {
    let Inputs { config, zones, plan, .. } = inputs;
    let exempt = links(zones.links(Zone::Own).chain(zones.links(Zone::Trusted)));

    let mut input = Chain::new("tunnel_sources", "filter hook input priority 0");
    input.rule_with(&exempt, "iif @ accept");
    // A peer's outer address, or an uplink's router, may lie in a network that is routed through the tunnel.
    if let Some(port) = config.interface.listen_port {
        input.rule(format_args!("udp dport {port} accept"));
    }
    if let Some(port) = config.interface.listen_tcp_port {
        input.rule(format_args!("tcp dport {port} accept"));
    }
    if config.peers.iter().any(|peer| !peer.endpoints.is_empty()) {
        input.rule("ct direction reply accept");
    }
    input.rule("meta nfproto ipv4 udp sport 67 udp dport 68 accept");
    input.rule(format_args!("{NEIGHBOUR_DISCOVERY} accept"));
    input.rule_by_address("", "saddr", &plan.tunnel_sources, "drop");

    let mut forward = Chain::new("tunnel_sources_forwarded", "filter hook forward priority 0");
    forward.rule_with(&exempt, "iif @ accept");
    forward.rule_by_address("", "saddr", &plan.tunnel_sources, "drop");
    // The peer would accept these sources, or this host would masquerade them.
    if let Some(outside) = links(zones.links(Zone::Outside)) {
        let start = format!("iif {outside} oifname \"{}\"", config.interface.name);
        forward.rule_by_address(&start, "saddr", &plan.inside, "drop");
    }
    input.finish() + &forward.finish()
}

/// A packet bears its link's mark for as long as reverse-path checks look at it. A connection that it
/// opens keeps the mark, for the answers. Marks that another program has set are left alone.
fn return_paths(inputs: &Inputs<'_>) -> String {
    let mut mark = Chain::new("mark_arrivals", format_args!("filter hook prerouting priority {FIRST}"));
    let mut track =
        Chain::new("mark_connections", format_args!("filter hook prerouting priority {AFTER_MANGLE}"));
    let mut unmark = Chain::new("unmark_arrivals", format_args!("filter hook prerouting priority {LAST}"));
    let mut answer = Chain::new("mark_answers", format_args!("route hook output priority {AFTER_MANGLE}"));
    let full_tunnel = Family::BOTH.into_iter().any(|family| inputs.plan.is_full_tunnel(family));
    for path in &inputs.plan.return_paths {
        let (link, value) = (path.link, path.mark());
        mark.rule(format_args!("iif {link} meta mark 0 meta mark set {value:#x}"));
        unmark.rule(format_args!(
            "iif {link} meta mark & {RETURN_MASK:#x} == {value:#x} meta mark set meta mark & {:#x}",
            !RETURN_MASK
        ));
        if full_tunnel && !inputs.config.interface.kill_switch {
            track.rule(format_args!("iif {link} ct state new ct mark 0 ct mark set {value:#x}"));
            let restore =
                format!("ct direction reply ct mark {value:#x} meta mark 0 meta mark set {value:#x}");
            track.rule(&restore);
            answer.rule(&restore);
        }
    }
    [mark, track, unmark, answer].map(Chain::finish).concat()
}

/// Flags the IPv6 packets that a reverse-path check must pass on any kernel: those for the daemon's own sockets, and
/// the answers that come through a full tunnel.
fn check_flags(inputs: &Inputs<'_>) -> String {
    let mut flag =
        Chain::new("flag_for_checks", format_args!("filter hook prerouting priority {AFTER_DNAT}"));
    let mut unflag =
        Chain::new("unflag_after_checks", format_args!("filter hook prerouting priority {}", LAST - 1));
    let mut add = |arrival: String, condition: &str, mark: u32| {
        let flagged = mark | CHECK_FLAG;
        flag.rule(format_args!(
            "{arrival} meta nfproto ipv6 meta mark {mark:#x} {condition} meta mark set {flagged:#x}"
        ));
        unflag.rule(format_args!("{arrival} meta mark {flagged:#x} meta mark set {mark:#x}"));
    };
    for path in &inputs.plan.return_paths {
        add(format!("iif {}", path.link), &format!("socket mark {FWMARK:#x}"), path.mark());
    }
    if inputs.plan.is_full_tunnel(Family::V6) {
        add(format!("iifname \"{}\"", inputs.config.interface.name), "ct direction reply", 0);
    }
    flag.finish() + &unflag.finish()
}

/// A full tunnel leaves the local network reachable, and with it the router's name server, which resolvers
/// fall back on, or use for the search domains that the router hands out.
fn dns_leaks(inputs: &Inputs<'_>) -> String {
    let servers = &inputs.config.interface.dns;
    let mut chain = Chain::new("dns_leaks", "filter hook output priority 0");
    if !servers.is_empty() && Family::BOTH.into_iter().any(|family| inputs.plan.is_full_tunnel(family)) {
        chain.rule(format_args!("meta mark {FWMARK:#x} accept"));
        portal::exemption(inputs).into_iter().for_each(|rule| chain.rule(rule));
        chain.rule_by_address(
            "",
            "daddr",
            &servers.iter().map(|server| IpNet::from(*server)).collect(),
            "accept",
        );
        let outside = links(inputs.zones.links(Zone::Outside));
        chain.rule_with(&outside, "oif @ meta l4proto { tcp, udp } th dport { 53, 853 } reject");
    }
    chain.finish()
}

/// The relay does not take port 53 itself, which would keep a name server of the owner's from starting.
fn dns_relay(inputs: &Inputs<'_>, defer_to_sockets: bool) -> String {
    let interface = &inputs.config.interface;
    let mut chain = Chain::new("dns_relay", format_args!("nat hook prerouting priority {AFTER_DNAT}"));
    for listener in inputs.dns_relay {
        let family = Family::of(listener.address);
        let ip = header(family);
        let own = set(interface.addresses.iter().map(IpNet::addr).filter(|own| Family::of(*own) == family));
        for (transport, port) in [("udp", listener.udp_port), ("tcp", listener.tcp_port)] {
            let query = format!("iifname \"{}\" {ip} daddr @ {transport} dport 53", interface.name);
            if defer_to_sockets {
                // This matches only if a socket would take the packet.
                chain.rule_with(&own, &format!("{query} socket transparent 0 accept"));
            }
            chain.rule_with(
                &own,
                &format!("{query} dnat {ip} to {}", SocketAddr::new(listener.address, port)),
            );
        }
    }
    chain.finish()
}
