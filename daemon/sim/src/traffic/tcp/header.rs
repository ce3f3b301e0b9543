//! TCP headers with the timestamp and SACK options, laid out as Linux does.

use std::ops::Range;

pub const SYN: u8 = 0x02;
pub const ACK: u8 = 0x10;

/// As many as fit beside the timestamps.
pub const MAX_SACKS: usize = 3;
pub const MAX_HEADER: usize = 60;

const BASE: usize = 32;
const TIMESTAMP_OPTION: [u8; 4] = [1, 1, 8, 10];
/// Never the limit: Linux grows the receive window ahead of the sender.
const WINDOW: u16 = 0xf000;

#[derive(Clone, Default)]
pub struct Header {
    pub flags: u8,
    pub seq: u32,
    pub ack: u32,
    pub stamp: u32,
    pub echo: u32,
    /// Empty ranges are unused.
    pub sacks: [Range<u32>; MAX_SACKS],
}

impl Header {
    pub fn write<'a>(&self, out: &'a mut [u8; MAX_HEADER]) -> &'a [u8] {
        let mut len = BASE;
        for sack in self.sacks.iter().filter(|sack| sack.start != sack.end) {
            len = len.max(BASE + 4) + 8;
            out[BASE..BASE + 4].copy_from_slice(&[1, 1, 5, (len - BASE - 2) as u8]);
            out[len - 8..len - 4].copy_from_slice(&sack.start.to_be_bytes());
            out[len - 4..len].copy_from_slice(&sack.end.to_be_bytes());
        }
        for (at, value) in [(4, self.seq), (8, self.ack), (24, self.stamp), (28, self.echo)] {
            out[at..at + 4].copy_from_slice(&value.to_be_bytes());
        }
        out[12] = (len as u8 / 4) << 4;
        out[13] = self.flags;
        out[14..16].copy_from_slice(&WINDOW.to_be_bytes());
        out[20..24].copy_from_slice(&TIMESTAMP_OPTION);
        &out[..len]
    }

    /// What `write` wrote, and the length of the payload after it.
    pub fn read(bytes: &[u8]) -> (Header, usize) {
        let len = usize::from(bytes[12] >> 4) * 4;
        let long = |at: usize| u32::from_be_bytes([bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]]);
        let sacks = std::array::from_fn(|block| match BASE + 4 + 8 * block {
            at if at < len => long(at)..long(at + 4),
            _ => 0..0,
        });
        let header =
            Header { flags: bytes[13], seq: long(4), ack: long(8), stamp: long(24), echo: long(28), sacks };
        (header, bytes.len() - len)
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{SlicedPacket, TcpOptionElement, TransportSlice};

    use super::*;
    use crate::Side;
    use crate::traffic::channel::{Channel, Outbox, Payload};

    #[test]
    fn another_parser_reads_the_options_and_agrees_on_the_checksum() {
        let header = Header { flags: ACK, seq: 1, ack: 2, stamp: 3, echo: 4, sacks: [5..6, 7..8, 0..0] };
        let (mut outbox, mut bytes) = (Outbox::default(), Vec::new());
        let payload = Payload { offset: 0, len: 33, mss: 0 };
        Channel::tcp(0, 0, true).send(&mut outbox, Side::Client, header.write(&mut [0; MAX_HEADER]), payload);
        outbox.drain(|_, _, packet| bytes = packet.bytes.to_vec());

        let Some(TransportSlice::Tcp(tcp)) = SlicedPacket::from_ip(&bytes).unwrap().transport else {
            panic!()
        };
        let options: Vec<_> =
            tcp.options_iterator().flatten().filter(|o| *o != TcpOptionElement::Noop).collect();
        let sacks = TcpOptionElement::SelectiveAcknowledgement((5, 6), [Some((7, 8)), None, None]);
        assert_eq!(options, [TcpOptionElement::Timestamp(3, 4), sacks]);
        assert_eq!((tcp.ack(), tcp.acknowledgment_number()), (true, 2));
        assert_eq!(tcp.calc_checksum_ipv4([10, 77, 0, 2], [10, 77, 0, 1]), Ok(tcp.checksum()));
    }
}
