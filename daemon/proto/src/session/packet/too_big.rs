//! ICMP's word that a TCP segment was too big for a link.

use std::net::SocketAddr;

use etherparse::{IpNumber, IpSlice, LaxIpSlice};

/// The type and code in ICMP, and the type in ICMPv6.
const FRAGMENTATION_NEEDED: [u8; 2] = [3, 4];
const PACKET_TOO_BIG: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TooBig {
    /// Those of the segment that it quotes.
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub sequence: u32,
    pub mtu: usize,
}

impl TooBig {
    pub(crate) fn parse(packet: &[u8]) -> Option<TooBig> {
        let ip = IpSlice::from_slice(packet).ok()?;
        let (icmp, quote) = ip.payload().payload.split_first_chunk::<8>()?;
        let too_big = match ip.payload_ip_number() {
            IpNumber::ICMP => icmp.starts_with(&FRAGMENTATION_NEEDED),
            IpNumber::IPV6_ICMP => icmp[0] == PACKET_TOO_BIG,
            _ => false,
        };
        let (quoted, _) = LaxIpSlice::from_slice(quote).ok().filter(|_| too_big)?;
        let tcp = Some(quoted.payload()).filter(|payload| payload.ip_number == IpNumber::TCP)?;
        let &[a, b, c, d, ref sequence @ ..] = tcp.payload.first_chunk::<8>()?;
        Some(TooBig {
            source: (quoted.source_addr(), u16::from_be_bytes([a, b])).into(),
            destination: (quoted.destination_addr(), u16::from_be_bytes([c, d])).into(),
            sequence: u32::from_be_bytes(*sequence),
            // IPv6 has two more bytes for it, which no link that needs telling of would use.
            mtu: u16::from_be_bytes([icmp[6], icmp[7]]).into(),
        })
    }
}
