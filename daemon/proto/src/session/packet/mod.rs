//! Reading and editing the headers of inner packets.

mod header;
#[cfg(test)]
pub(crate) mod samples;
mod tcp;
mod too_big;

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4HeaderSlice, LaxIpSlice};
pub(crate) use header::{
    ACK, CWR, ECE, Ecn, FIN, Header, PSH, RST, SYN, TIMESTAMP_SPACE, Template, Timestamps,
};
pub(crate) use tcp::{Segment, SynOptions, precedes};
pub(crate) use too_big::TooBig;

use super::random::mix;

const IPV4_HEADER: usize = 20;
const IPV6_HEADER: usize = 40;

/// Where the fields that are edited lie in them.
const IPV4_LENGTH: usize = 2;
const IPV4_IDENTIFICATION: usize = 4;
const IPV4_CHECKSUM: usize = 10;
const IPV6_LENGTH: usize = 4;

/// One direction of a conversation: a keyed hash of its addresses, its protocol and its ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct FlowId(u64);

impl FlowId {
    /// The same for any two packets of a flow, and unrelated otherwise.
    pub(crate) fn bucket(self, buckets: usize) -> usize {
        (self.0 % buckets as u64) as usize
    }
}

/// Names flows in a way that their senders cannot predict, and so cannot make collide.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FlowHasher(u64);

impl FlowHasher {
    pub(crate) fn new(key: u64) -> FlowHasher {
        FlowHasher(key)
    }

    /// All that is not IP is one flow.
    pub(crate) fn flow(self, packet: &[u8]) -> FlowId {
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else { return FlowId::default() };
        let payload = ip.payload();
        let has_ports =
            [IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP, IpNumber::UDP_LITE].contains(&payload.ip_number);
        // Only the first fragment has ports, and all fragments must stay together.
        let ports = payload.payload.first_chunk().filter(|_| has_ports && !payload.fragmented);
        let (source, destination) = addresses(packet);
        self.hash(source, destination, payload.ip_number, ports.map_or(0, |ports| u32::from_be_bytes(*ports)))
    }

    /// The same as [`flow`](Self::flow), for a packet that has been parsed already.
    pub(crate) fn tcp_flow(self, segment: &Segment) -> FlowId {
        let (source, destination) = addresses(segment.packet());
        self.hash(source, destination, IpNumber::TCP, segment.ports())
    }

    /// The flow that `segment` acknowledges.
    pub(crate) fn reverse_flow(self, segment: &Segment) -> FlowId {
        let (source, destination) = addresses(segment.packet());
        self.hash(destination, source, IpNumber::TCP, segment.ports().rotate_left(u16::BITS))
    }

    fn hash(self, source: &[u8], destination: &[u8], protocol: IpNumber, ports: u32) -> FlowId {
        let words = source.as_chunks().0.iter().zip(destination.as_chunks().0);
        let words = words.map(|(from, to)| join(u32::from_be_bytes(*from), u32::from_be_bytes(*to)));
        let words = words.chain([join(protocol.0.into(), ports)]);
        FlowId(words.fold(self.0, |hash, word| mix(hash ^ word, self.0)))
    }
}

fn join(high: u32, low: u32) -> u64 {
    u64::from(high) << u32::BITS | u64::from(low)
}

/// The source and the destination of a packet with a whole IP header.
fn addresses(packet: &[u8]) -> (&[u8], &[u8]) {
    if is_ipv4(packet) { packet[12..20].split_at(4) } else { packet[8..IPV6_HEADER].split_at(16) }
}

fn is_ipv4(packet: &[u8]) -> bool {
    packet.first().is_some_and(|byte| byte >> 4 == 4)
}

fn word(packet: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([packet[at], packet[at + 1]])
}

/// The checksum for a TCP header at `header_at` whose own is blank. Zero if its own is right.
fn transport_checksum(packet: &[u8], header_at: usize) -> u16 {
    let (source, destination) = addresses(packet);
    let len = (packet.len() - header_at) as u16;
    let pseudo_header = Sum16BitWords::new().add_slice(source).add_slice(destination);
    let pseudo_header = pseudo_header.add_2bytes([0, IpNumber::TCP.0]).add_2bytes(len.to_be_bytes());
    pseudo_header.add_slice(&packet[header_at..]).ones_complement().to_be()
}

/// Replaces the word at `at`, and adjusts the checksum that covers it (RFC 1624, equation 3).
fn replace_word(packet: &mut [u8], at: usize, value: u16, checksum_at: usize) {
    let sum = u32::from(!word(packet, checksum_at)) + u32::from(!word(packet, at)) + u32::from(value);
    let sum = (sum & 0xffff) + (sum >> 16);
    packet[at..at + 2].copy_from_slice(&value.to_be_bytes());
    packet[checksum_at..checksum_at + 2].copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
}

/// Sets Congestion Experienced, if the packet's sender understands it.
pub(crate) fn mark_congestion(packet: &mut [u8]) -> bool {
    const CE: u8 = 0b11;
    match packet.first().map(|byte| byte >> 4) {
        Some(4) if Ipv4HeaderSlice::from_slice(packet).is_ok() && packet[1] & CE != 0 => {
            replace_word(packet, 0, word(packet, 0) | u16::from(CE), IPV4_CHECKSUM);
            true
        }
        Some(6) if packet.len() >= IPV6_HEADER && packet[1] & CE << 4 != 0 => {
            packet[1] |= CE << 4;
            true
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests;
