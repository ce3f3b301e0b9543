//! The addresses of this host.

use std::net::IpAddr;

use ctcp_api::control::Network;
use ipnet::IpNet;
use nix::net::if_::InterfaceFlags;
use nix::sys::socket::SockaddrStorage;

/// The addresses of the interfaces that are up, but for `tunnel`.
pub fn list(tunnel: &str) -> Vec<Network> {
    let entries = nix::ifaddrs::getifaddrs().into_iter().flatten();
    entries
        .filter(|entry| entry.flags.contains(InterfaceFlags::IFF_UP) && entry.interface_name != tunnel)
        .filter_map(|entry| {
            let address = IpNet::with_netmask(ip(entry.address?)?, ip(entry.netmask?)?).ok()?;
            Some(Network { interface: entry.interface_name, address })
        })
        .filter(|network| is_routable(network.address.addr()))
        .collect()
}

/// Whether `interface` is here, with one of `addresses`.
pub fn has_any(interface: &str, addresses: &[IpNet]) -> bool {
    let entries = nix::ifaddrs::getifaddrs().into_iter().flatten();
    let mut found =
        entries.filter(|entry| entry.interface_name == interface).filter_map(|entry| ip(entry.address?));
    found.any(|found| addresses.iter().any(|address| address.addr() == found))
}

fn ip(address: SockaddrStorage) -> Option<IpAddr> {
    let v4 = address.as_sockaddr_in().map(|address| address.ip().into());
    v4.or_else(|| address.as_sockaddr_in6().map(|address| address.ip().into()))
}

pub fn is_routable(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !address.is_loopback() && !address.is_link_local(),
        IpAddr::V6(address) => !address.is_loopback() && !address.is_unicast_link_local(),
    }
}

/// Whether the Internet cannot reach `address`: a private one, or one behind a carrier's NAT.
pub fn is_private(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_private() || matches!(address.octets(), [100, 64..128, ..]),
        IpAddr::V6(address) => address.is_unique_local(),
    }
}

pub fn overlap(a: &IpNet, b: &IpNet) -> bool {
    a.contains(&b.addr()) || b.contains(&a.addr())
}
