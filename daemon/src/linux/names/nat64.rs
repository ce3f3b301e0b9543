//! NAT64: finding an uplink's prefix, and the IPv6 address under it that stands for an IPv4 one.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};

use ipnet::{Ipv4Net, Ipv6Net};

use super::advertisement::{Advertisement, Solicitation};
use super::{Access, direct};
use crate::linux::netlink::Family;

/// RFC 7050: a name that has only these two addresses, so that any IPv6 address for it is made up by DNS64.
const PROBE_NAME: &str = "ipv4only.arpa";
const PROBE_ADDRESSES: [Ipv4Addr; 2] = [Ipv4Addr::new(192, 0, 0, 170), Ipv4Addr::new(192, 0, 0, 171)];

/// RFC 6052: the lengths that a prefix may have, and the byte that an embedded address leaves out.
const LENGTHS: [u8; 6] = [96, 64, 56, 48, 40, 32];
const RESERVED_BYTE: usize = 8;

/// A router may put its answer off by half a second, and a radio may have to wake up.
const ROUTER_WAIT: Duration = Duration::from_secs(1);

/// Each costs a handshake for each IPv4 address. A network has two while it moves from one to the other.
const MAX_PREFIXES: usize = 2;

/// RFC 6598: what carriers number their customers from.
const SHARED_SPACE: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(100, 64, 0, 0), 10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Prefix(Ipv6Net);

impl Prefix {
    pub const WELL_KNOWN: Prefix =
        Prefix(Ipv6Net::new_assert(Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0), 96));

    /// `None` unless what lies under it can be routed.
    pub fn new(prefix: Ipv6Net) -> Option<Prefix> {
        let first = prefix.network();
        let is_special = first.is_multicast() || first.is_unicast_link_local() || first.segments()[0] == 0;
        (!is_special).then_some(Prefix(prefix.trunc()))
    }

    /// What to try on a network that names no prefix. The well-known one should serve only public
    /// addresses, but a CLAT would send any there.
    pub fn guess(address: Ipv4Addr, is_beside_clat: bool) -> Option<Prefix> {
        let is_local = address.is_private() || address.is_loopback() || address.is_link_local();
        (is_beside_clat || !is_local && !SHARED_SPACE.contains(&address)).then_some(Prefix::WELL_KNOWN)
    }

    pub fn network(self) -> Ipv6Net {
        self.0
    }

    pub fn embed(self, address: Ipv4Addr) -> IpAddr {
        let mut octets = self.0.addr().octets();
        self.positions().into_iter().zip(address.octets()).for_each(|(at, octet)| octets[at] = octet);
        octets.into()
    }

    pub fn extract(self, address: IpAddr) -> Option<Ipv4Addr> {
        let IpAddr::V6(outer) = address else { return None };
        let inner = Ipv4Addr::from(self.positions().map(|at| outer.octets()[at]));
        (self.embed(inner) == address).then_some(inner)
    }

    fn positions(self) -> [usize; 4] {
        let first = usize::from(self.0.prefix_len() / 8);
        std::array::from_fn(|n| first + n + usize::from((first..=first + n).contains(&RESERVED_BYTE)))
    }

    /// The prefix of an address that DNS64 has made for [`PROBE_NAME`].
    fn of_probe(address: IpAddr) -> Option<Prefix> {
        let IpAddr::V6(outer) = address else { return None };
        let mut prefixes = LENGTHS.into_iter().filter_map(|len| Prefix::new(Ipv6Net::new_assert(outer, len)));
        prefixes.find(|prefix| prefix.extract(address).is_some_and(|inner| PROBE_ADDRESSES.contains(&inner)))
    }
}

/// Asks the name servers, and if they name no prefix, waits for the router. Blocks for up to four seconds.
pub fn discover(access: Access) -> Advertisement {
    let ask = |access: &Access| -> Vec<Prefix> {
        direct::look_up(access, PROBE_NAME, &[Family::V6]).into_iter().filter_map(Prefix::of_probe).collect()
    };
    let solicitation = Solicitation::send(&access);
    let from_dns = ask(&access);
    // What has come by now is read in any case, since a resolver of the user's may know another network's NAT64.
    let wait = if from_dns.is_empty() { ROUTER_WAIT } else { Duration::from_millis(1) };
    let mut found = solicitation.ok().and_then(|it| it.answer(Instant::now() + wait)).unwrap_or_default();
    found.prefixes.extend(from_dns);
    if found.prefixes.is_empty() && !found.name_servers.is_empty() {
        found.prefixes = ask(&access.with_servers(&found.name_servers));
    }
    found.prefixes.dedup();
    found.prefixes.truncate(MAX_PREFIXES);
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_embedded_at_each_length_around_the_reserved_byte() {
        let address = Ipv4Addr::new(0xc6, 0x33, 0x64, 0x07);
        for (prefix, expected) in [
            ("2001:db8::/32", "2001:db8:c633:6407::"),
            ("2001:db8:a00::/40", "2001:db8:ac6:3364:7::"),
            ("2001:db8:a::/48", "2001:db8:a:c633:64:700::"),
            ("2001:db8:a:b00::/56", "2001:db8:a:bc6:33:6407::"),
            ("2001:db8:a:b::/64", "2001:db8:a:b:c6:3364:700:0"),
            ("64:ff9b::/96", "64:ff9b::c633:6407"),
        ] {
            let prefix = Prefix::new(prefix.parse().unwrap()).unwrap();
            assert_eq!(prefix.embed(address).to_string(), expected);
            assert_eq!(prefix.extract(prefix.embed(address)), Some(address));
            assert_eq!(Prefix::of_probe(prefix.embed(PROBE_ADDRESSES[1])), Some(prefix));
        }
    }

    #[test]
    fn a_portals_answer_or_a_mapped_address_is_no_prefix() {
        for answer in ["2001:db8::1", "::ffff:192.0.0.170", "fe80::c000:aa", "192.0.0.170"] {
            assert_eq!(Prefix::of_probe(answer.parse().unwrap()), None, "{answer}");
        }
    }
}
