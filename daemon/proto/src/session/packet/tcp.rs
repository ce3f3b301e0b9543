//! A TCP segment in an inner packet.

use std::net::IpAddr;
use std::ops::Range;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice};

use super::{IPV4_CHECKSUM, IPV6_HEADER, is_ipv4, replace_word, word};

/// Where the fields that are edited lie in their headers.
const IPV4_LENGTH: usize = 2;
const IPV4_IDENTIFICATION: usize = 4;
const IPV6_LENGTH: usize = 4;
const SEQUENCE: usize = 4;
const FLAGS: usize = 13;
const WINDOW: usize = 14;
const CHECKSUM: usize = 16;

const FIN: u8 = 0x01;
const PSH: u8 = 0x08;
const CWR: u8 = 0x80;

/// The kinds of option.
const END: u8 = 0;
const NO_OPERATION: u8 = 1;
const MSS: u8 = 2;
const WINDOW_SCALE: u8 = 3;
const SACK: u8 = 5;
const MD5_SIGNATURE: u8 = 19;
const AUTHENTICATION: u8 = 29;
const MULTIPATH: u8 = 30;

/// Compares sequence numbers.
pub(crate) fn precedes(a: u32, b: u32) -> bool {
    (a.wrapping_sub(b) as i32) < 0
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SynOptions {
    pub mss: Option<u16>,
    pub window_scale: Option<u8>,
    /// Whether the window is not ours to change: a signature covers it, or subflows share it.
    pub window_protected: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Segment<'a> {
    packet: &'a [u8],
    header: TcpHeaderSlice<'a>,
    header_at: usize,
}

impl<'a> Segment<'a> {
    /// `None` unless TCP follows the IP header at once: not in a fragment, nor under IPsec's AH.
    pub(crate) fn parse(packet: &'a [u8]) -> Option<Segment<'a>> {
        let header_at = if is_ipv4(packet) {
            let ip = Ipv4HeaderSlice::from_slice(packet).ok()?;
            let whole = !ip.is_fragmenting_payload() && usize::from(ip.total_len()) == packet.len();
            (whole && ip.protocol() == IpNumber::TCP).then(|| ip.slice().len())?
        } else {
            let ip = Ipv6HeaderSlice::from_slice(packet).ok()?;
            let whole = IPV6_HEADER + usize::from(ip.payload_length()) == packet.len();
            (whole && ip.next_header() == IpNumber::TCP).then_some(IPV6_HEADER)?
        };
        Some(Segment { packet, header: TcpHeaderSlice::from_slice(&packet[header_at..]).ok()?, header_at })
    }

    pub(crate) fn packet(&self) -> &'a [u8] {
        self.packet
    }

    pub(crate) fn header(&self) -> &TcpHeaderSlice<'a> {
        &self.header
    }

    pub(crate) fn payload(&self) -> &'a [u8] {
        &self.packet[self.header_at + self.header.slice().len()..]
    }

    /// The sequence number after its data.
    pub(crate) fn end(&self) -> u32 {
        self.header.sequence_number().wrapping_add(self.payload().len() as u32)
    }

    pub(super) fn ports(&self) -> u32 {
        u32::from(self.header.source_port()) << u16::BITS | u32::from(self.header.destination_port())
    }

    pub(crate) fn is_for(&self, address: IpAddr) -> bool {
        let (_, destination) = super::addresses(self.packet);
        match address {
            IpAddr::V4(address) => destination == address.octets(),
            IpAddr::V6(address) => destination == address.octets(),
        }
    }

    /// The kind and the value of each option, up to one that is malformed. Unlike etherparse's iterator, it
    /// goes on past a kind that it does not know.
    fn options(&self) -> impl Iterator<Item = (u8, &[u8])> {
        let mut rest = self.header.options();
        std::iter::from_fn(move || {
            while let [NO_OPERATION, after @ ..] = rest {
                rest = after;
            }
            let [kind, len, ..] = *rest else { return None };
            let value = rest.get(2..usize::from(len)).filter(|_| kind != END)?;
            rest = &rest[usize::from(len)..];
            Some((kind, value))
        })
    }

    pub(crate) fn syn_options(&self) -> SynOptions {
        let mut options = SynOptions::default();
        for option in self.options() {
            match option {
                (MSS, &[high, low]) => options.mss = Some(u16::from_be_bytes([high, low])),
                (WINDOW_SCALE, &[shift]) => options.window_scale = Some(shift),
                (MD5_SIGNATURE | AUTHENTICATION | MULTIPATH, _) => options.window_protected = true,
                _ => {}
            }
        }
        options
    }

    pub(crate) fn has_sack(&self) -> bool {
        self.options().any(|(kind, _)| kind == SACK)
    }

    /// Copies the packet to `out`, with another value in its window field.
    pub(crate) fn write_with_window(&self, window: u16, out: &mut Vec<u8>) {
        self.packet.clone_into(out);
        replace_word(out, self.header_at + WINDOW, window, self.header_at + CHECKSUM);
    }

    /// Copies an offloaded packet to `out` with only `part` of its payload, which starts at a multiple of `mss`.
    /// The copy is offloaded too, so its TCP checksum means nothing.
    pub(crate) fn write_part(&self, part: Range<usize>, mss: usize, out: &mut Vec<u8>) {
        let payload = self.payload();
        self.packet[..self.packet.len() - payload.len()].clone_into(out);
        out.extend_from_slice(&payload[part.clone()]);
        let len = out.len();
        if is_ipv4(out) {
            let identification = word(out, IPV4_IDENTIFICATION).wrapping_add((part.start / mss) as u16);
            replace_word(out, IPV4_IDENTIFICATION, identification, IPV4_CHECKSUM);
            replace_word(out, IPV4_LENGTH, len as u16, IPV4_CHECKSUM);
        } else {
            out[IPV6_LENGTH..][..2].copy_from_slice(&((len - IPV6_HEADER) as u16).to_be_bytes());
        }
        let header = &mut out[self.header_at..];
        let sequence = self.header.sequence_number().wrapping_add(part.start as u32);
        header[SEQUENCE..][..4].copy_from_slice(&sequence.to_be_bytes());
        if part.start > 0 {
            header[FLAGS] &= !CWR;
        }
        if part.end < payload.len() {
            header[FLAGS] &= !(FIN | PSH);
        }
    }
}
