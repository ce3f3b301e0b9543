//! TCP headers as values, and the packets that are made from them.

use etherparse::checksum::Sum16BitWords;

use super::tcp::{NO_OPERATION, SACK, TIMESTAMPS};
use super::{IPV4_CHECKSUM, IPV4_HEADER, IPV4_IDENTIFICATION, IPV4_LENGTH, IPV6_HEADER, IPV6_LENGTH};
use super::{Segment, is_ipv4, transport_checksum, word};
use crate::Packet;

pub(crate) const FIN: u8 = 0x01;
pub(crate) const SYN: u8 = 0x02;
pub(crate) const RST: u8 = 0x04;
pub(crate) const PSH: u8 = 0x08;
pub(crate) const ACK: u8 = 0x10;
pub(crate) const ECE: u8 = 0x40;
pub(crate) const CWR: u8 = 0x80;

const FIXED_HEADER: usize = 20;
pub(super) const CHECKSUM: usize = 16;

/// What timestamps take of a segment, with their padding.
pub(crate) const TIMESTAMP_SPACE: usize = 12;

/// As many blocks as fit in a header. With timestamps it is one fewer.
pub(crate) type Sacks = [Option<(u32, u32)>; 4];

/// The two low bits of the IP header's traffic class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ecn {
    NotCapable = 0b00,
    Ect1 = 0b01,
    Ect0 = 0b10,
    CongestionExperienced = 0b11,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Timestamps {
    pub value: u32,
    pub echo: u32,
}

/// All that a segment says after the handshake, but for its ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub flags: u8,
    pub sequence: u32,
    pub ack: u32,
    pub window: u16,
    pub timestamps: Option<Timestamps>,
    pub sacks: Sacks,
}

impl Header {
    pub(crate) fn has(&self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    /// Appends it with a blank checksum.
    fn write(&self, ports: u32, out: &mut Vec<u8>) {
        let room = self.sacks.len() - usize::from(self.timestamps.is_some());
        let sacks = self.sacks.iter().flatten().take(room);
        let sack_len = 8 * sacks.clone().count();
        let options =
            self.timestamps.map_or(0, |_| TIMESTAMP_SPACE) + if sack_len > 0 { 4 + sack_len } else { 0 };
        out.extend([ports, self.sequence, self.ack].map(u32::to_be_bytes).as_flattened());
        out.extend([(((FIXED_HEADER + options) / 4) << 4) as u8, self.flags]);
        out.extend(self.window.to_be_bytes());
        out.extend([0; 4]);
        if let Some(Timestamps { value, echo }) = self.timestamps {
            out.extend([NO_OPERATION, NO_OPERATION, TIMESTAMPS, 10]);
            out.extend([value, echo].map(u32::to_be_bytes).as_flattened());
        }
        if sack_len > 0 {
            out.extend([NO_OPERATION, NO_OPERATION, SACK, 2 + sack_len as u8]);
            sacks.for_each(|&(start, end)| out.extend([start, end].map(u32::to_be_bytes).as_flattened()));
        }
    }
}

/// The IP header and the ports of one direction of a connection.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Template {
    ip: [u8; IPV6_HEADER],
    ports: u32,
}

impl Template {
    /// `segment` has no IP options.
    pub(crate) fn of(segment: &Segment) -> Template {
        let ip = *segment.packet().first_chunk().expect("the two headers of IPv4 are as long as IPv6's one");
        Template { ip, ports: segment.ports() }
    }

    /// For the other direction.
    pub(crate) fn reversed(mut self) -> Template {
        let addresses = if is_ipv4(&self.ip) { &mut self.ip[12..IPV4_HEADER] } else { &mut self.ip[8..] };
        addresses.rotate_left(addresses.len() / 2);
        Template { ports: self.ports.rotate_left(u16::BITS), ..self }
    }

    /// Takes over the class of service, which a host may change in mid-connection.
    pub(crate) fn set_traffic_class(&mut self, segment: &Segment) {
        let class = if is_ipv4(&self.ip) { 1..2 } else { 0..4 };
        self.ip[class.clone()].copy_from_slice(&segment.packet()[class]);
    }

    fn ip(&self) -> &[u8] {
        &self.ip[..if is_ipv4(&self.ip) { IPV4_HEADER } else { IPV6_HEADER }]
    }

    /// The length of both headers, without options.
    pub(crate) fn overhead(&self) -> usize {
        self.ip().len() + FIXED_HEADER
    }

    pub(crate) fn with_ecn(mut self, ecn: Ecn) -> Template {
        let shift = if is_ipv4(&self.ip) { 0 } else { 4 };
        self.ip[1] = self.ip[1] & !(0b11 << shift) | (ecn as u8) << shift;
        self
    }

    /// Moves IPv4's identification past `packets`, so that their fragments cannot be confused.
    pub(crate) fn advance(&mut self, packets: usize) {
        if is_ipv4(&self.ip) {
            let identification = word(&self.ip, IPV4_IDENTIFICATION).wrapping_add(packets as u16);
            put(&mut self.ip, IPV4_IDENTIFICATION, identification);
        }
    }

    /// Makes a packet in `out`, whose payload `fill` appends. `mss` is as in [`Packet`].
    pub(crate) fn write<'a>(
        &self,
        header: &Header,
        mss: u16,
        fill: impl FnOnce(&mut Vec<u8>),
        out: &'a mut Vec<u8>,
    ) -> Packet<'a> {
        let header_at = self.ip().len();
        self.ip().clone_into(out);
        header.write(self.ports, out);
        fill(out);
        let len = out.len();
        if is_ipv4(out) {
            put(out, IPV4_LENGTH, len as u16);
            put(out, IPV4_CHECKSUM, 0);
            let sum = Sum16BitWords::new().add_slice(&out[..header_at]).ones_complement();
            put(out, IPV4_CHECKSUM, sum.to_be());
        } else {
            put(out, IPV6_LENGTH, (len - header_at) as u16);
        }
        if mss == 0 {
            let sum = transport_checksum(out, header_at);
            put(out, header_at + CHECKSUM, sum);
        }
        Packet { bytes: out, mss }
    }
}

fn put(packet: &mut [u8], at: usize, value: u16) {
    packet[at..at + 2].copy_from_slice(&value.to_be_bytes());
}
