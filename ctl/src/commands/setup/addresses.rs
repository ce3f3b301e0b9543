//! Chooses addresses: the tunnel's subnets, a client's place in them, and the server's public endpoint.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ctcp_api::config::{Config, PeerAddress};
use ctcp_api::control::Network;
use ipnet::IpNet;

use crate::commands::random;
use crate::failure::{Failure, Outcome};
use crate::local_networks::{is_private, overlap};

/// The first address of a 10.77.N.0/24 that this host is not on, and of a random /64 (RFC 4193).
pub fn for_server(local: &[Network]) -> Outcome<Vec<IpNet>> {
    let mut subnets = (0..=255).map(|n| IpNet::new_assert(Ipv4Addr::new(10, 77, n, 1).into(), 24));
    let v4 = subnets.find(|subnet| !local.iter().any(|network| overlap(subnet, &network.address)));
    let v4 =
        v4.ok_or_else(|| Failure::new("this host is on 10.77.0.0/16: choose a subnet with --address"))?;
    let [a, b, c, d, e] = random().map_err(Failure::new)?;
    let v6 = Ipv6Addr::from([0xfd, a, b, c, d, e, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
    let has_ipv6 =
        std::fs::read("/proc/sys/net/ipv6/conf/default/disable_ipv6").is_ok_and(|flag| flag == b"0\n");
    Ok([v4].into_iter().chain(has_ipv6.then(|| IpNet::new_assert(v6.into(), 64))).collect())
}

/// The lowest free address in one of the server's subnets of each family, with that subnet's length.
pub fn for_client(server: &Config) -> Outcome<Vec<IpNet>> {
    let own = &server.interface.addresses;
    let mut taken: Vec<IpNet> = own.iter().map(|address| address.addr().into()).collect();
    taken.extend(server.peers.iter().flat_map(|peer| &peer.allowed_ips));
    let mut chosen = Vec::new();
    for ipv4 in [true, false] {
        let subnets: Vec<_> = own.iter().filter(|subnet| subnet.addr().is_ipv4() == ipv4).collect();
        let Some(first) = subnets.first() else { continue };
        chosen.push(subnets.iter().find_map(|subnet| lowest_free(subnet, &taken)).ok_or_else(|| {
            Failure::new(format!(
                "{first} has no free address: remove a peer, or give `address` a shorter prefix"
            ))
        })?);
    }
    match chosen.is_empty() {
        true => Err(Failure::new("the server has no subnet to pick from: set address = [\"10.77.0.1/24\"]")),
        false => Ok(chosen),
    }
}

/// Steps over whole networks, so the time does not depend on how large they are.
fn lowest_free(subnet: &IpNet, taken: &[IpNet]) -> Option<IpNet> {
    let number = |address| match address {
        IpAddr::V4(address) => u128::from(address.to_bits()),
        IpAddr::V6(address) => address.to_bits(),
    };
    // A wider network, such as an upstream peer's default route, yields to a single address.
    let mut inside: Vec<_> = taken.iter().filter(|network| subnet.contains(*network)).collect();
    inside.sort();
    let mut free = number(subnet.network()).checked_add(1)?;
    for network in inside {
        if number(network.network()) <= free {
            free = free.max(number(network.broadcast()).checked_add(1)?);
        }
    }
    let address: IpAddr = match subnet {
        IpNet::V4(_) => Ipv4Addr::from_bits(free as u32).into(),
        IpNet::V6(_) => Ipv6Addr::from_bits(free).into(),
    };
    (free < number(subnet.broadcast())).then(|| IpNet::new_assert(address, subnet.prefix_len()))
}

/// Reads `--endpoint`, where the port may be left out.
pub fn endpoints(texts: &[String], port: u16) -> Outcome<Vec<PeerAddress>> {
    let parse = |text: &String| {
        let whole = match text.trim_matches(['[', ']']).parse::<IpAddr>() {
            Ok(address) => SocketAddr::new(address, port).to_string(),
            Err(_) if text.contains(':') => text.clone(),
            Err(_) => format!("{text}:{port}"),
        };
        whole.parse().map_err(|remedy| Failure::new(format!("--endpoint cannot be {text:?}: {remedy}")))
    };
    texts.iter().map(parse).collect()
}

/// This host's likeliest address in each family, and a warning if clients may not reach it.
pub fn guess_endpoints(local: &[Network], port: u16, warnings: &mut Vec<String>) -> Vec<PeerAddress> {
    let best = |ipv4| {
        let addresses = local.iter().map(|network| network.address.addr());
        addresses.filter(|address| address.is_ipv4() == ipv4).min_by_key(|address| is_private(*address))
    };
    let (v4, v6) = (best(true), best(false));
    let guesses: Vec<_> = v4.into_iter().chain(v6.filter(|v6| v4.is_none() || !is_private(*v6))).collect();
    if let Some(address) = guesses.iter().find(|address| is_private(**address)) {
        warnings.push(format!(
            "clients are told to dial {address}, which is private: behind NAT, set public_endpoint to the public address"
        ));
    }
    guesses.into_iter().map(|address| PeerAddress::Ip(SocketAddr::new(address, port))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pick(subnet: &str, taken: &[&str]) -> Option<String> {
        let taken: Vec<_> = taken.iter().map(|network| network.parse().unwrap()).collect();
        lowest_free(&subnet.parse().unwrap(), &taken).map(|address| address.to_string())
    }

    #[test]
    fn a_client_gets_the_lowest_address_that_nobody_has() {
        let taken = ["10.0.0.4/32", "10.0.0.1/32", "10.0.0.2/32", "0.0.0.0/0", "fd00::/65"];
        assert_eq!(pick("10.0.0.1/24", &taken).unwrap(), "10.0.0.3/24");
        assert_eq!(pick("fd00::1/64", &taken).unwrap(), "fd00::8000:0:0:0/64");
    }

    #[test]
    fn the_broadcast_address_is_never_given_out() {
        assert_eq!(pick("10.0.0.1/30", &["10.0.0.1/32", "10.0.0.2/32"]), None);
        assert_eq!(pick("255.255.255.255/32", &[]), None);
    }

    #[test]
    fn a_public_address_is_preferred_and_a_private_one_is_warned_of() {
        let guess = |addresses: &[&str]| {
            let network =
                |address: &&str| Network { interface: "eth0".into(), address: address.parse().unwrap() };
            let mut warnings = Vec::new();
            let found = guess_endpoints(&addresses.iter().map(network).collect::<Vec<_>>(), 1, &mut warnings);
            (crate::view::units::list(found), warnings.len())
        };
        assert_eq!(guess(&["10.0.0.5/8", "192.0.2.1/24", "fd00::1/64"]), ("192.0.2.1:1".into(), 0));
        assert_eq!(guess(&["10.0.0.5/8", "2001:db8::1/64"]), ("10.0.0.5:1, [2001:db8::1]:1".into(), 1));
    }
}
