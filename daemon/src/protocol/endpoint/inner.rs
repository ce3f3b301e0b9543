//! Checks that an inner packet is what its headers say.

use std::net::IpAddr;

use etherparse::{IpNumber, IpSlice, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice};

use crate::protocol::Packet;

/// The most packets that one offloaded packet may stand for: 64 KB at the least segment size that
/// Linux negotiates. Somebody has to split it, and a peer must not make that arbitrarily costly.
const MAX_SEGMENTS: usize = 2048;

pub struct Addresses {
    pub source: IpAddr,
    pub destination: IpAddr,
}

/// `None` unless this is one whole IP packet, and TCP if it is offloaded.
pub fn check(packet: Packet<'_>) -> Option<Addresses> {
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
