//! A TCP segment in an inner packet.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice};

use super::header::{CHECKSUM, CWR, Ecn, FIN, Header, PSH, Timestamps};
use super::{IPV4_CHECKSUM, IPV4_HEADER, IPV4_IDENTIFICATION, IPV4_LENGTH, IPV6_HEADER, IPV6_LENGTH};
use super::{addresses, is_ipv4, replace_word, transport_checksum, word};

/// Where fields lie in the header.
const SEQUENCE: usize = 4;
const RESERVED: usize = 12;
const FLAGS: usize = 13;
const WINDOW: usize = 14;

/// The kinds of option.
const END: u8 = 0;
pub(super) const NO_OPERATION: u8 = 1;
const MSS: u8 = 2;
const WINDOW_SCALE: u8 = 3;
const SACK_PERMITTED: u8 = 4;
pub(super) const SACK: u8 = 5;
pub(super) const TIMESTAMPS: u8 = 8;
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
    pub sack_permitted: bool,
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

    pub(crate) fn source(&self) -> SocketAddr {
        (ip_address(addresses(self.packet).0), self.header.source_port()).into()
    }

    pub(crate) fn destination(&self) -> SocketAddr {
        (ip_address(addresses(self.packet).1), self.header.destination_port()).into()
    }

    pub(crate) fn flags(&self) -> u8 {
        self.header.slice()[FLAGS]
    }

    pub(crate) fn ecn(&self) -> Ecn {
        let bits = if is_ipv4(self.packet) { self.packet[1] } else { self.packet[1] >> 4 };
        [Ecn::NotCapable, Ecn::Ect1, Ecn::Ect0, Ecn::CongestionExperienced][usize::from(bits & 0b11)]
    }

    /// Means nothing for an offloaded packet.
    pub(crate) fn has_valid_checksum(&self) -> bool {
        transport_checksum(self.packet, self.header_at) == 0
    }

    /// Whether [`read`](Self::read) and [`syn_options`](Self::syn_options) miss nothing: it has no other
    /// options in either header, no urgent data, and no reserved bits.
    pub(crate) fn is_ordinary(&self) -> bool {
        let known = |(kind, _)| matches!(kind, MSS | WINDOW_SCALE | SACK_PERMITTED | SACK | TIMESTAMPS);
        [IPV4_HEADER, IPV6_HEADER][usize::from(!is_ipv4(self.packet))] == self.header_at
            && self.header.slice()[RESERVED] & 0x0f == 0
            && !self.header.urg()
            && self.options().all(known)
    }

    pub(crate) fn read(&self) -> Header {
        let mut header = Header {
            flags: self.flags(),
            sequence: self.header.sequence_number(),
            ack: self.header.acknowledgment_number(),
            window: self.header.window_size(),
            ..Header::default()
        };
        for (kind, value) in self.options() {
            let numbers = value.as_chunks().0.as_chunks::<2>().0.iter();
            let mut pairs = numbers.map(|[a, b]| (u32::from_be_bytes(*a), u32::from_be_bytes(*b)));
            match kind {
                TIMESTAMPS => {
                    header.timestamps = pairs.next().map(|(value, echo)| Timestamps { value, echo })
                }
                SACK => header.sacks = std::array::from_fn(|_| pairs.next()),
                _ => {}
            }
        }
        header
    }

    pub(crate) fn is_for(&self, address: IpAddr) -> bool {
        let (_, destination) = addresses(self.packet);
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
                (SACK_PERMITTED, []) => options.sack_permitted = true,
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

fn ip_address(bytes: &[u8]) -> IpAddr {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    ipv4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from)).expect("an address has one of two lengths")
}
