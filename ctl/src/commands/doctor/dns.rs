//! Whether the host's DNS queries go through the tunnel.

use std::net::{IpAddr, Ipv4Addr};

use ctcp_api::control::{InterfaceStatus, Status};
use ipnet::IpNet;

use super::Level::{self, Problem, Warning};
use super::machine::output_of;
use super::{Finding, allowed_ips, probe};
use crate::view::units;

/// Where systemd-resolved takes queries.
const RESOLVED: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 0, 53));

#[derive(Debug, PartialEq)]
struct Resolver {
    address: IpAddr,
    /// The interface that its queries are bound to. Without one they follow the routes.
    interface: Option<String>,
}

/// `wanted` is the file's `dns`. A tunnel that carries only some networks has no claim on DNS without it.
pub fn examine(status: &Status, wanted: &[IpAddr], is_connected: bool) -> Option<Finding> {
    let own = &status.interface;
    let carried = IpNet::aggregate(&status.peers.iter().flat_map(allowed_ips).collect());
    let is_full = carried.iter().any(|network| network.prefix_len() == 0);
    if wanted.is_empty() && !is_full {
        return None;
    }
    let resolvers = in_use();
    let first = resolvers.first()?;
    if first.address.is_loopback() {
        let message = format!(
            "names go to a resolver on this host, {}, whose own queries are not checked",
            first.address
        );
        return Some(Finding::new(Level::Ok, "dns", message));
    }
    let is_meant = |resolver: &&Resolver| !is_full && wanted.contains(&resolver.address);
    let outside: Vec<_> = resolvers.iter().filter(|it| !is_meant(it) && !is_inside(it, own)).collect();
    if !outside.is_empty() {
        return Some(leak(own, wanted, units::list(outside.iter().map(|resolver| resolver.address))));
    }
    let inside: Vec<_> = resolvers.iter().filter(|it| is_inside(it, own)).map(|it| it.address).collect();
    let names = units::list(&inside);
    let is_silent = |address: &IpAddr| matches!(probe::resolver_replies(&own.name, *address), Ok(false));
    match inside.is_empty() || !is_connected {
        true => None,
        false if inside.iter().all(is_silent) => Some(
            Finding::new(Warning, "dns", format!("DNS goes through the tunnel to {names}, and gets no reply")).remedy(
                "on the server, set serve_dns = true and let its firewall admit the tunnel (ufw allow in on ctcp0); \
                 or name another resolver in `dns`",
            ),
        ),
        false => Some(Finding::new(Level::Ok, "dns", format!("DNS goes through the tunnel, to {names}"))),
    }
}

fn leak(own: &InterfaceStatus, wanted: &[IpAddr], resolvers: String) -> Finding {
    let effect = if own.kill_switch { ", where the kill switch stops it" } else { "" };
    let message = format!("DNS goes around the tunnel, to {resolvers}{effect}");
    match wanted {
        [] => Finding::new(if own.kill_switch { Problem } else { Warning }, "dns", message)
            .remedy("set `dns` in [interface] to the server's address in the tunnel, and reload"),
        _ => Finding::new(Problem, "dns", message).remedy(
            "`dns` has not taken effect, or is routed elsewhere: see the daemon's log, and what else manages \
             /etc/resolv.conf",
        ),
    }
}

fn is_inside(resolver: &Resolver, own: &InterfaceStatus) -> bool {
    match &resolver.interface {
        Some(interface) => *interface == own.name,
        None => probe::source_for(resolver.address)
            .is_some_and(|source| own.addresses.iter().any(|it| it.addr() == source)),
    }
}

/// Those that get a query for an ordinary name. The C library asks the first of resolv.conf, and the
/// others only when that fails.
fn in_use() -> Vec<Resolver> {
    let text = std::fs::read_to_string("/etc/resolv.conf").unwrap_or_default();
    let first =
        text.lines().find_map(|line| address(line.strip_prefix("nameserver")?.split_whitespace().next()?));
    let resolvectl = |command| output_of("resolvectl", &[command]);
    if first == Some(RESOLVED)
        && let Some(servers) = resolvectl("dns")
    {
        return of_resolved(&servers, &resolvectl("domain").unwrap_or_default());
    }
    first.map(|address| Resolver { address, interface: None }).into_iter().collect()
}

/// systemd-resolved asks the links that claim the root domain, or else all of them.
fn of_resolved(servers: &str, domains: &str) -> Vec<Resolver> {
    let claims_root = |link| per_link(domains).contains(&(link, "~."));
    let mut servers = per_link(servers);
    if servers.iter().any(|(link, _)| claims_root(*link)) {
        servers.retain(|(link, _)| claims_root(*link));
    }
    let resolver = |(link, server): (Option<&str>, &str)| {
        Some(Resolver { address: address(server)?, interface: link.map(str::to_owned) })
    };
    servers.into_iter().filter_map(resolver).collect()
}

/// The values in `resolvectl`'s lines, such as "Link 2 (wlan0): a b", each with its link. Long lines wrap.
fn per_link(listing: &str) -> Vec<(Option<&str>, &str)> {
    let mut link = None;
    let mut values = Vec::new();
    for line in listing.lines() {
        let rest = match line.split_once(':').filter(|_| !line.starts_with(' ')) {
            Some((label, rest)) => {
                link = label.split(['(', ')']).nth(1);
                rest
            }
            None => line,
        };
        values.extend(rest.split_whitespace().map(|value| (link, value)));
    }
    values
}

/// Without the scope, the port and the TLS name that may follow it.
fn address(server: &str) -> Option<IpAddr> {
    let server = server.split(['%', '#']).next()?;
    server.parse().ok().or_else(|| Some(server.parse::<std::net::SocketAddr>().ok()?.ip()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resolved_asks_every_link_unless_one_claims_the_root() {
        let servers = "Global: 192.0.2.9:853#name\nLink 2 (wlan0): 192.168.1.1\n    fe80::1%2\nLink 5 (ctcp0): 10.77.0.1\n";
        let asked = |domains| {
            let shown = |it: Resolver| format!("{} {}", it.address, it.interface.unwrap_or_default());
            of_resolved(servers, domains).into_iter().map(shown).collect::<Vec<_>>()
        };
        assert_eq!(asked("Global:\nLink 2 (wlan0): lan\nLink 5 (ctcp0): ~.\n"), ["10.77.0.1 ctcp0"]);
        assert_eq!(
            asked("Global:\nLink 2 (wlan0): lan\nLink 3 (eth0): ~.\n"),
            ["192.0.2.9 ", "192.168.1.1 wlan0", "fe80::1 wlan0", "10.77.0.1 ctcp0"]
        );
    }
}
