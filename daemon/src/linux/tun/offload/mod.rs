//! Between the kernel's virtio header and the protocol's [`Packet`].
//!
//! No offset or length crosses the tunnel. All of them are derived here from the packet itself.

use std::io;

use etherparse::checksum::Sum16BitWords;
use etherparse::{NetSlice, SlicedPacket, TransportSlice};

use crate::protocol::Packet;

/// `struct virtio_net_hdr`: flags, gso_type, then hdr_len, gso_size, csum_start and csum_offset.
pub const VIRTIO_HEADER: usize = 10;
const NEEDS_CSUM: u8 = 1;
const GSO_NONE: u8 = 0;
const GSO_TCPV4: u8 = 1;
const GSO_TCPV6: u8 = 4;
const GSO_ECN: u8 = 0x80;

/// The most packets that an offloaded one may stand for. The device is told the same, so only a
/// peer that wants 64 KB cut into single bytes meets the limit; it gets longer pieces.
pub const MAX_PIECES: usize = 128;

/// A smaller MSS is raised to this, the least that Linux lets a socket ask for. It keeps a peer from having
/// one datagram cut into a packet for every few bytes.
const MIN_MSS: usize = 88;

const IPV6_HEADER: usize = 40;
const TCP_SEQUENCE: usize = 4;
const TCP_FLAGS: usize = 13;
const TCP_CHECKSUM: usize = 16;
const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const CWR: u8 = 0x80;

/// Takes the virtio header off what the kernel handed over, and finishes a checksum that it left to us.
pub fn unwrap(frame: &mut [u8]) -> Option<Packet<'_>> {
    let (header, bytes) = frame.split_first_chunk_mut::<VIRTIO_HEADER>()?;
    let field = |at: usize| u16::from_ne_bytes([header[at], header[at + 1]]);
    match header[1] & !GSO_ECN {
        GSO_TCPV4 | GSO_TCPV6 if field(4) > 0 => return Some(Packet { bytes, mss: field(4) }),
        GSO_NONE => {}
        _ => return None,
    }
    if header[0] & NEEDS_CSUM != 0 {
        let (covered, at) = (bytes.get_mut(usize::from(field(6))..)?, usize::from(field(8)));
        // The field already holds the sum of the pseudo-header. To UDP, zero would mean "no checksum".
        let sum = Sum16BitWords::new().add_slice(covered).to_ones_complement_with_no_zero();
        covered.get_mut(at..at + 2)?.copy_from_slice(&sum.to_ne_bytes());
    }
    Some(Packet::plain(bytes))
}

/// A TCP packet from a peer that stands for several.
pub struct Offloaded<'a> {
    /// IP and TCP.
    headers: &'a [u8],
    payload: &'a [u8],
    tcp_at: usize,
    ipv4: bool,
    mss: usize,
}

impl<'a> Offloaded<'a> {
    /// `None` for anything but one whole TCP packet.
    pub fn parse(packet: Packet<'a>) -> Option<Offloaded<'a>> {
        let sliced = SlicedPacket::from_ip(packet.bytes).ok()?;
        let Some(TransportSlice::Tcp(tcp)) = sliced.transport else { return None };
        let (ipv4, len) = match sliced.net? {
            NetSlice::Ipv4(ip) if ip.extensions().is_empty() => (true, usize::from(ip.header().total_len())),
            NetSlice::Ipv6(ip) => (false, IPV6_HEADER + usize::from(ip.header().payload_length())),
            _ => return None,
        };
        if len != packet.bytes.len() {
            return None;
        }
        let (headers, payload) = packet.bytes.split_at(len - tcp.payload().len());
        let mss = usize::from(packet.mss).max(payload.len().div_ceil(MAX_PIECES)).max(MIN_MSS);
        Some(Offloaded { headers, payload, tcp_at: len - tcp.slice().len(), ipv4, mss })
    }

    /// Calls `write` once: with a virtio header and the headers, and with the payload.
    pub fn write_whole(
        &self,
        scratch: &mut Vec<u8>,
        mut write: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let ecn = if self.headers[self.tcp_at + TCP_FLAGS] & CWR != 0 { GSO_ECN } else { 0 };
        let (gso_type, gso_size) = match (self.payload.len() > self.mss, self.ipv4) {
            (false, _) => (GSO_NONE, 0),
            (true, true) => (GSO_TCPV4 | ecn, self.mss),
            (true, false) => (GSO_TCPV6 | ecn, self.mss),
        };
        scratch.clear();
        scratch.extend([NEEDS_CSUM, gso_type]);
        for field in [self.headers.len(), gso_size, self.tcp_at, TCP_CHECKSUM] {
            scratch.extend(u16::try_from(field).map_err(|_| io::ErrorKind::InvalidData)?.to_ne_bytes());
        }
        scratch.extend_from_slice(self.headers);
        let headers = &mut scratch[VIRTIO_HEADER..];
        self.finish_ip(headers, self.payload.len());
        let partial = !self.pseudo_header(self.payload.len()).ones_complement();
        put(headers, self.tcp_at + TCP_CHECKSUM, partial.to_ne_bytes());
        write(scratch, self.payload)
    }

    /// Calls `write` with the headers and the payload of each packet that this one stands for.
    pub fn write_pieces(
        &self,
        headers: &mut Vec<u8>,
        mut write: impl FnMut(&[u8], &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let pieces = self.payload.len().div_ceil(self.mss).max(1);
        for index in 0..pieces {
            let offset = index * self.mss;
            let payload = &self.payload[offset..self.payload.len().min(offset + self.mss)];
            headers.clear();
            headers.extend_from_slice(self.headers);
            if self.ipv4 {
                let id = u16::from_be_bytes([headers[4], headers[5]]);
                put(headers, 4, id.wrapping_add(index as u16).to_be_bytes());
            }
            self.finish_ip(headers, payload.len());

            let tcp = &mut headers[self.tcp_at..];
            let sequence = u32::from_be_bytes(std::array::from_fn(|byte| tcp[TCP_SEQUENCE + byte]));
            put(tcp, TCP_SEQUENCE, sequence.wrapping_add(offset as u32).to_be_bytes());
            if index > 0 {
                tcp[TCP_FLAGS] &= !CWR;
            }
            if index + 1 < pieces {
                tcp[TCP_FLAGS] &= !(FIN | PSH);
            }
            put(tcp, TCP_CHECKSUM, [0; 2]);
            let sum = self.pseudo_header(payload.len()).add_slice(tcp).add_slice(payload);
            put(tcp, TCP_CHECKSUM, sum.ones_complement().to_ne_bytes());
            write(headers, payload)?;
        }
        Ok(())
    }

    /// Sets the length, and the checksum, which an ECN mark on the way may have spoilt.
    fn finish_ip(&self, headers: &mut [u8], payload: usize) {
        let len = headers.len() + payload;
        if self.ipv4 {
            put(headers, 2, (len as u16).to_be_bytes());
            put(headers, 10, [0; 2]);
            let sum = Sum16BitWords::new().add_slice(&headers[..self.tcp_at]);
            put(headers, 10, sum.ones_complement().to_ne_bytes());
        } else {
            put(headers, 4, ((len - IPV6_HEADER) as u16).to_be_bytes());
        }
    }

    fn pseudo_header(&self, payload: usize) -> Sum16BitWords {
        let addresses = if self.ipv4 { &self.headers[12..20] } else { &self.headers[8..IPV6_HEADER] };
        let tcp_len = (self.headers.len() - self.tcp_at + payload) as u16;
        let protocol = [0, libc::IPPROTO_TCP as u8];
        Sum16BitWords::new().add_slice(addresses).add_2bytes(protocol).add_2bytes(tcp_len.to_be_bytes())
    }
}

fn put<const N: usize>(bytes: &mut [u8], at: usize, value: [u8; N]) {
    bytes[at..at + N].copy_from_slice(&value);
}

#[cfg(test)]
mod tests;
