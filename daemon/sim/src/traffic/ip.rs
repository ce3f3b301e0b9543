//! Lengths, checksums and segmentation of the flows' IPv4 packets.

use ctcp_proto::{MAX_DATAGRAM, Packet};

pub(crate) const IP_HEADER: usize = 20;
pub(crate) const UDP_HEADER: usize = 8;
pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;

/// Offsets in a packet.
const LENGTH: usize = 2;
pub(super) const IDENTIFICATION: usize = 4;
const PROTOCOL: usize = 9;
const HEADER_CHECKSUM: usize = 10;
const ADDRESSES: usize = 12;
const UDP_LENGTH: usize = IP_HEADER + 4;
const UDP_CHECKSUM: usize = IP_HEADER + 6;
const TCP_SEQ: usize = IP_HEADER + 4;
const TCP_DATA_OFFSET: usize = IP_HEADER + 12;
const TCP_CHECKSUM: usize = IP_HEADER + 16;

const MTU: usize = MAX_DATAGRAM + IP_HEADER + UDP_HEADER;

/// Fills in the lengths and the IP checksum, and the transport's checksum if it is `wanted`.
pub(super) fn finish(packet: &mut [u8], wanted: bool) {
    let udp = packet[PROTOCOL] == UDP;
    put(packet, LENGTH, packet.len() as u16);
    put(packet, HEADER_CHECKSUM, 0);
    put(packet, HEADER_CHECKSUM, !sum(&packet[..IP_HEADER], 0));
    if udp {
        put(packet, UDP_LENGTH, (packet.len() - IP_HEADER) as u16);
    }
    if wanted {
        let checksum = if udp { UDP_CHECKSUM } else { TCP_CHECKSUM };
        put(packet, checksum, 0);
        put(packet, checksum, !transport_sum(packet));
    }
}

/// Whether the length and the checksums are right. An offloaded packet has no TCP checksum.
pub(super) fn is_intact(packet: Packet<'_>) -> bool {
    let bytes = packet.bytes;
    usize::from(word(bytes, LENGTH)) == bytes.len()
        && sum(&bytes[..IP_HEADER], 0) == u16::MAX
        && (packet.mss != 0 || transport_sum(bytes) == u16::MAX)
}

/// Cuts an offloaded packet into ordinary ones, as a network card does.
pub(crate) fn segment(packet: Packet<'_>, mut send: impl FnMut(&[u8])) {
    if packet.mss == 0 {
        return send(packet.bytes);
    }
    let (headers, payload) =
        packet.bytes.split_at(IP_HEADER + usize::from(packet.bytes[TCP_DATA_OFFSET] >> 4) * 4);
    let mut seq = u32::from(word(headers, TCP_SEQ)) << 16 | u32::from(word(headers, TCP_SEQ + 2));
    let mut identification = word(headers, IDENTIFICATION);
    let mut buffer = [0; MTU];
    for piece in payload.chunks(packet.mss.into()) {
        let segment = &mut buffer[..headers.len() + piece.len()];
        segment[..headers.len()].copy_from_slice(headers);
        segment[headers.len()..].copy_from_slice(piece);
        segment[TCP_SEQ..][..4].copy_from_slice(&seq.to_be_bytes());
        put(segment, IDENTIFICATION, identification);
        finish(segment, true);
        send(segment);
        seq = seq.wrapping_add(piece.len() as u32);
        // A packet without a number has segments without one.
        identification = identification.wrapping_add(u16::from(word(headers, IDENTIFICATION) != 0));
    }
}

pub(super) fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub(super) fn put(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The addresses of the pseudo-header lie right before the transport header.
fn transport_sum(packet: &[u8]) -> u16 {
    sum(&packet[ADDRESSES..], u16::from(packet[PROTOCOL]) + (packet.len() - IP_HEADER) as u16)
}

/// The ones' complement sum of RFC 1071.
fn sum(bytes: &[u8], start: u16) -> u16 {
    let (words, rest) = bytes.as_chunks::<8>();
    let mut last = [0; 8];
    last[..rest.len()].copy_from_slice(rest);
    let mut total = u128::from(start.swap_bytes()) + u128::from(u64::from_le_bytes(last));
    for word in words {
        total = total.wrapping_add(u64::from_le_bytes(*word).into());
    }
    while total > 0xffff {
        total = (total >> 16) + (total & 0xffff);
    }
    (total as u16).swap_bytes()
}
