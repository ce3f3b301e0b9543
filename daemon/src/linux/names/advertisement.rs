//! Asking an uplink's router for its advertisement.
//!
//! The kernel tells of the options only as they arrive, and not at all where NetworkManager reads them instead.

use std::io;
use std::net::{IpAddr, Ipv6Addr, UdpSocket};
use std::time::Instant;

use ipnet::Ipv6Net;
use socket2::{Protocol, Type};

use super::Access;
use super::nat64::Prefix;
use crate::linux::deadline::read_by;

// From RFC 4861.
const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);
const HOP_LIMIT: u32 = 255;
/// The kernel fills in the checksum.
const SOLICITATION: [u8; 8] = [133, 0, 0, 0, 0, 0, 0, 0];
const ADVERTISEMENT: u8 = 134;
const HEADER_BYTES: usize = 16;
/// An option's length is in these units.
const OPTION_UNIT: usize = 8;

/// RFC 8106
const RDNSS: u8 = 25;
/// RFC 8781, and the lengths that the codes in its three low bits stand for.
const PREF64: u8 = 38;
const PREF64_LENGTHS: [u8; 6] = [96, 64, 56, 48, 40, 32];

/// An Ethernet frame holds no more, and an advertisement is never fragmented.
const MAX_BYTES: usize = 1500;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Advertisement {
    pub prefixes: Vec<Prefix>,
    pub name_servers: Vec<IpAddr>,
}

/// A solicitation that has been sent. `UdpSocket` serves for any socket that sends whole messages.
pub struct Solicitation(UdpSocket);

impl Solicitation {
    pub fn send(access: &Access) -> io::Result<Solicitation> {
        let socket = access.socket(ALL_ROUTERS.into(), Type::RAW, Protocol::ICMPV6)?;
        socket.set_multicast_hops_v6(HOP_LIMIT)?;
        let socket = UdpSocket::from(socket);
        socket.send_to(&SOLICITATION, (ALL_ROUTERS, 0))?;
        Ok(Solicitation(socket))
    }

    /// The first advertisement with something to tell. Routers forward nothing from a link-local address.
    pub fn answer(&self, until: Instant) -> Option<Advertisement> {
        let mut buffer = [0; MAX_BYTES];
        loop {
            let (len, from) = read_by(&self.0, until, |socket| socket.recv_from(&mut buffer)).ok()?;
            let advertisement = parse(&buffer[..len]).filter(|it| *it != Advertisement::default());
            if advertisement.is_some() && matches!(from.ip(), IpAddr::V6(ip) if ip.is_unicast_link_local()) {
                return advertisement;
            }
        }
    }
}

/// An option with a lifetime of zero withdraws what it names.
pub fn parse(message: &[u8]) -> Option<Advertisement> {
    let mut rest = message.get(HEADER_BYTES..).filter(|_| message[0] == ADVERTISEMENT)?;
    let mut found = Advertisement::default();
    while let [_, units, ..] = *rest {
        let (option, after) =
            rest.split_at_checked(usize::from(units) * OPTION_UNIT).filter(|_| units > 0)?;
        rest = after;
        match *option {
            [PREF64, 2, high, low, ref bits @ ..] if (high, low >> 3) != (0, 0) => {
                let mut octets = [0; 16];
                octets[..bits.len()].copy_from_slice(bits);
                let length = PREF64_LENGTHS.get(usize::from(low & 0b111));
                found
                    .prefixes
                    .extend(length.and_then(|it| Prefix::new(Ipv6Net::new_assert(octets.into(), *it))));
            }
            [RDNSS, _, _, _, a, b, c, d, ref servers @ ..] if [a, b, c, d] != [0; 4] => {
                found.name_servers.extend(servers.as_chunks::<16>().0.iter().map(|it| IpAddr::from(*it)));
            }
            _ => {}
        }
    }
    Some(found)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn message(options: &[&[u8]]) -> Vec<u8> {
        [&[ADVERTISEMENT][..], &[0; 15], &options.concat()].concat()
    }

    fn pref64(lifetime_and_code: u16) -> Vec<u8> {
        [&[PREF64, 2][..], &lifetime_and_code.to_be_bytes(), &[0x20, 1, 0xd, 0xb8], &[0; 8]].concat()
    }

    #[test]
    fn live_prefixes_and_servers_are_read_and_withdrawn_ones_are_not() {
        let server: Ipv6Addr = "fe80::53".parse().unwrap();
        let rdnss = |lifetime| [&[RDNSS, 3, 0, 0, 0, 0, 0, lifetime][..], &server.octets()].concat();
        let options = [pref64(600 | 2), pref64(1), pref64(600 | 6), rdnss(0), rdnss(9)];
        let found = parse(&message(&options.each_ref().map(Vec::as_slice))).unwrap();
        assert_eq!(found.prefixes, [Prefix::new("2001:db8::/56".parse().unwrap()).unwrap()]);
        assert_eq!(found.name_servers, [server]);
        assert_eq!(parse(&message(&[&[PREF64, 0, 0, 8]])), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn no_options_yield_more_than_they_hold(
            bytes in prop::collection::vec(prop::sample::select(vec![0, 1, 2, 3, PREF64, RDNSS, 255]), 0..80),
        ) {
            let found = parse(&message(&[&bytes])).unwrap_or_default();
            prop_assert!(found.prefixes.len() + found.name_servers.len() <= bytes.len() / 16);
        }
    }
}
