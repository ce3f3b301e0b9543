//! Checks that an inner packet is what its headers say.

use std::net::IpAddr;

use etherparse::{IpNumber, IpSlice, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice};

use crate::Packet;

/// The most packets that one offloaded packet may stand for: 64 KB at the least segment size that
/// Linux negotiates. Somebody has to split it, and a peer must not make that arbitrarily costly.
const MAX_SEGMENTS: usize = 2048;

pub(crate) struct Addresses {
    pub source: IpAddr,
    pub destination: IpAddr,
}

impl Addresses {
    /// Whether this is what a kernel says on any IPv6 interface, such as a multicast listener's report.
    /// A peer whose `allowed_ips` leave its source out is not spoofing.
    pub(crate) fn is_link_announcement(&self) -> bool {
        let IpAddr::V6(source) = self.source else { return false };
        self.destination.is_multicast() && (source.is_unspecified() || source.is_unicast_link_local())
    }
}

/// `None` unless this is one whole IP packet, and TCP if it is offloaded.
pub(crate) fn check(packet: Packet<'_>) -> Option<Addresses> {
    let (length, source, destination) = if packet.bytes.first()? >> 4 == 4 {
        let header = Ipv4HeaderSlice::from_slice(packet.bytes).ok()?;
        (usize::from(header.total_len()), header.source_addr().into(), header.destination_addr().into())
    } else {
        let header = Ipv6HeaderSlice::from_slice(packet.bytes).ok()?;
        let length = header.slice().len() + usize::from(header.payload_length());
        (length, header.source_addr().into(), header.destination_addr().into())
    };
    let valid = length == packet.bytes.len() && (packet.mss == 0 || can_be_split(packet));
    valid.then_some(Addresses { source, destination })
}

fn can_be_split(packet: Packet<'_>) -> bool {
    IpSlice::from_slice(packet.bytes).is_ok_and(|ip| {
        let tcp = ip.payload();
        tcp.ip_number == IpNumber::TCP
            && !tcp.fragmented
            && TcpHeaderSlice::from_slice(tcp.payload).is_ok()
            && tcp.payload.len() <= MAX_SEGMENTS * usize::from(packet.mss)
    })
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    fn packet(ipv6: bool, tcp: bool) -> Vec<u8> {
        let ip = if ipv6 {
            PacketBuilder::ipv6([1; 16], [2; 16], 9)
        } else {
            PacketBuilder::ipv4([1; 4], [2; 4], 9)
        };
        let (mut bytes, payload) = (Vec::new(), [0; 30_000]);
        match tcp {
            true => ip.tcp(1, 2, 3, 4).write(&mut bytes, &payload).unwrap(),
            false => ip.udp(1, 2).write(&mut bytes, &payload).unwrap(),
        }
        bytes
    }

    fn passes(bytes: &[u8], mss: u16) -> bool {
        check(Packet { bytes, mss }).is_some()
    }

    #[test]
    fn a_packet_must_be_ip_and_as_long_as_it_says() {
        for whole in [packet(false, false), packet(true, false)] {
            assert!(passes(&whole, 0));
            assert!([0, 1, 19, 39, whole.len() - 1].iter().all(|length| !passes(&whole[..*length], 0)));
            assert!(!passes(&[&whole[..], &[0]].concat(), 0));
            assert!([0x55, 0x44].iter().all(|first| !passes(&[&[*first], &whole[1..]].concat(), 0)));
        }
    }

    #[test]
    fn only_unfragmented_tcp_may_be_offloaded_and_not_in_crumbs() {
        for ipv6 in [false, true] {
            assert!(passes(&packet(ipv6, true), 1400));
            assert!(!passes(&packet(ipv6, true), 1));
            assert!(!passes(&packet(ipv6, false), 1400));
        }
        let mut fragment = packet(false, true);
        fragment[6] = 0x20;
        assert!(passes(&fragment, 0) && !passes(&fragment, 1400));
    }
}
