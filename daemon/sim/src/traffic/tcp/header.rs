//! TCP headers and their options, laid out as Linux does.

use std::ops::Range;

pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x04;
pub const ACK: u8 = 0x10;

/// As many as fit beside the timestamps.
pub const MAX_SACKS: usize = 3;
pub const MAX_HEADER: usize = 60;
/// What the timestamp option and its padding take from each segment.
pub const TIMESTAMP_SPACE: u16 = 12;

const FIXED: usize = 20;

const END: u8 = 0;
const NOP: u8 = 1;
const MSS: u8 = 2;
const WINDOW_SCALE: u8 = 3;
const SACK_PERMITTED: u8 = 4;
const SACK: u8 = 5;
const TIMESTAMPS: u8 = 8;

/// What a SYN announces, beside SACK and timestamps.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Offer {
    pub mss: u16,
    pub window_scale: u8,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Header {
    pub flags: u8,
    pub seq: u32,
    pub ack: u32,
    /// As on the wire: scaled, except in a SYN.
    pub window: u16,
    pub stamp: u32,
    pub echo: u32,
    /// Empty ranges are unused.
    pub sacks: [Range<u32>; MAX_SACKS],
    /// In a SYN only.
    pub offer: Offer,
}

impl Header {
    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    pub fn write<'a>(&self, out: &'a mut [u8; MAX_HEADER]) -> &'a [u8] {
        let mut len = FIXED;
        let mut append = |bytes: &[u8]| {
            out[len..len + bytes.len()].copy_from_slice(bytes);
            len += bytes.len();
        };
        if self.has(SYN) {
            let [high, low] = self.offer.mss.to_be_bytes();
            append(&[MSS, 4, high, low, SACK_PERMITTED, 2, TIMESTAMPS, 10]);
        } else {
            append(&[NOP, NOP, TIMESTAMPS, 10]);
        }
        append(&self.stamp.to_be_bytes());
        append(&self.echo.to_be_bytes());
        if self.has(SYN) {
            append(&[NOP, WINDOW_SCALE, 3, self.offer.window_scale]);
        }
        let sacks = self.sacks.iter().filter(|sack| sack.start != sack.end);
        if let count @ 1.. = sacks.clone().count() {
            append(&[NOP, NOP, SACK, 2 + 8 * count as u8]);
            sacks.flat_map(|sack| [sack.start, sack.end]).for_each(|edge| append(&edge.to_be_bytes()));
        }
        out[4..8].copy_from_slice(&self.seq.to_be_bytes());
        out[8..12].copy_from_slice(&self.ack.to_be_bytes());
        out[12] = (len as u8 / 4) << 4;
        out[13] = self.flags;
        out[14..16].copy_from_slice(&self.window.to_be_bytes());
        &out[..len]
    }

    /// A header, and the length of the payload after it. A tunnel may have written it, so the options
    /// may come in any order.
    pub fn read(bytes: &[u8]) -> (Header, usize) {
        let len = usize::from(bytes[12] >> 4) * 4;
        let mut header = Header {
            flags: bytes[13],
            seq: long(&bytes[4..]),
            ack: long(&bytes[8..]),
            window: u16::from_be_bytes([bytes[14], bytes[15]]),
            ..Header::default()
        };
        let mut options = &bytes[FIXED..len];
        loop {
            options = match *options {
                [] | [END, ..] => return (header, bytes.len() - len),
                [NOP, ..] => &options[1..],
                [kind, size @ 2..=u8::MAX, ..] if usize::from(size) <= options.len() => {
                    let (option, rest) = options.split_at(size.into());
                    header.read_option(kind, &option[2..]);
                    rest
                }
                _ => panic!("a TCP header has malformed options: {options:?}"),
            };
        }
    }

    fn read_option(&mut self, kind: u8, value: &[u8]) {
        match kind {
            MSS => self.offer.mss = u16::from_be_bytes([value[0], value[1]]),
            WINDOW_SCALE => self.offer.window_scale = value[0],
            TIMESTAMPS => {
                self.stamp = long(value);
                self.echo = long(&value[4..]);
            }
            SACK => {
                for (sack, block) in self.sacks.iter_mut().zip(value.chunks_exact(8)) {
                    *sack = long(block)..long(&block[4..]);
                }
            }
            _ => {}
        }
    }
}

fn long(bytes: &[u8]) -> u32 {
    u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]])
}

#[cfg(test)]
mod tests {
    use etherparse::TcpOptionElement::{self, *};
    use etherparse::{SlicedPacket, TransportSlice};

    use super::*;
    use crate::Side;
    use crate::traffic::channel::{Channel, Outbox, Payload, Wiring};

    /// The options that another parser finds, once it has agreed on the rest.
    fn options(header: Header) -> Vec<TcpOptionElement> {
        let (mut outbox, mut bytes) = (Outbox::default(), Vec::new());
        let payload = Payload { offset: 0, len: 33, mss: 0 };
        let mut channel = Channel::tcp(Wiring::direct(0), 0);
        channel.send(&mut outbox, Side::Client, header.write(&mut [0; MAX_HEADER]), payload);
        outbox.drain(|_, _, packet| bytes = packet.bytes.to_vec());

        let Some(TransportSlice::Tcp(tcp)) = SlicedPacket::from_ip(&bytes).unwrap().transport else {
            panic!()
        };
        assert_eq!((tcp.acknowledgment_number(), tcp.window_size()), (header.ack, header.window));
        assert_eq!(tcp.calc_checksum_ipv4([10, 77, 0, 2], [10, 77, 0, 1]), Ok(tcp.checksum()));
        assert_eq!(Header::read(tcp.slice()), (header, 33));
        tcp.options_iterator().map(Result::unwrap).filter(|option| *option != Noop).collect()
    }

    #[test]
    fn another_parser_reads_an_acknowledgement() {
        let sacks = [5..6, 7..8, 0..0];
        let header = Header { flags: ACK, ack: 2, window: 9, stamp: 3, echo: 4, sacks, ..Header::default() };
        assert_eq!(
            options(header),
            [Timestamp(3, 4), SelectiveAcknowledgement((5, 6), [Some((7, 8)), None, None])]
        );
    }

    #[test]
    fn another_parser_reads_a_syn() {
        let offer = Offer { mss: 1460, window_scale: 7 };
        assert_eq!(
            options(Header { flags: SYN, stamp: 3, offer, ..Header::default() }),
            [MaximumSegmentSize(1460), SelectiveAcknowledgementPermitted, Timestamp(3, 0), WindowScale(7)]
        );
    }
}
