//! Builds the IPv4 packets of one flow, and checks each one that arrives.

use std::net::Ipv4Addr;
use std::ops::Range;
use std::sync::LazyLock;

use ctcp_proto::{MAX_PACKET, Packet};

use crate::{Rng, Side};

pub(crate) const IP_HEADER: usize = 20;
pub(crate) const UDP_HEADER: usize = 8;
const TCP: u8 = 6;
const UDP: u8 = 17;

/// The server's port, less this, is the flow's number.
const FIRST_SERVER_PORT: u16 = 5000;
const FIRST_CLIENT_PORT: u16 = 32_768;

/// Payloads are cut from a pattern whose period divides 2^32, so that sequence numbers may wrap.
const PERIOD: usize = 1 << 18;
static PATTERN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut rng = Rng::new(0);
    let period: Vec<u8> = (0..PERIOD / 8).flat_map(|_| rng.bits().to_le_bytes()).collect();
    [&period, &period[..MAX_PACKET]].concat()
});

pub(crate) fn inner_address(side: Side) -> Ipv4Addr {
    Ipv4Addr::new(10, 77, 0, 2 - side as u8)
}

/// The number of the flow that a packet for `to` belongs to.
pub(crate) fn flow_of(packet: Packet<'_>, to: Side) -> usize {
    usize::from(port(packet.bytes, to, Side::Server).wrapping_sub(FIRST_SERVER_PORT))
}

fn port(packet: &[u8], to: Side, of: Side) -> u16 {
    word(packet, IP_HEADER + if of == to { 2 } else { 0 })
}

/// Packets that flows have sent and the world has yet to carry off.
#[derive(Default)]
pub(crate) struct Outbox {
    bytes: Vec<u8>,
    packets: Vec<(usize, Side, u16, Range<usize>)>,
}

impl Outbox {
    /// Hands over each packet with its flow and its sender.
    pub fn drain(&mut self, mut carry: impl FnMut(usize, Side, Packet<'_>)) {
        for (flow, from, mss, range) in self.packets.drain(..) {
            carry(flow, from, Packet { bytes: &self.bytes[range], mss });
        }
        self.bytes.clear();
    }
}

/// The part of the pattern that a packet carries after its headers.
#[derive(Clone, Copy, Default)]
pub(crate) struct Payload {
    pub offset: u32,
    pub len: usize,
    /// As in [`Packet::mss`].
    pub mss: u16,
}

impl Payload {
    fn segments(self) -> u64 {
        if self.mss == 0 { 1 } else { self.len.div_ceil(self.mss.into()).max(1) as u64 }
    }
}

/// One pair of ports. Its packets are numbered in the IP identification field, as Linux does.
pub(crate) struct Channel {
    flow: usize,
    client_port: u16,
    protocol: u8,
    /// Whether packets must arrive once and in order, as a tunnel promises and a bare link does not.
    ordered: bool,
    /// By sender.
    sent: [u64; 2],
    expected: [u64; 2],
}

impl Channel {
    pub fn tcp(flow: usize, connection: u16, ordered: bool) -> Channel {
        let client_port = FIRST_CLIENT_PORT | connection;
        Channel { flow, client_port, protocol: TCP, ordered, sent: [0; 2], expected: [0; 2] }
    }

    pub fn udp(flow: usize, connection: u16, ordered: bool) -> Channel {
        Channel { protocol: UDP, ..Channel::tcp(flow, connection, ordered) }
    }

    /// `header` is a TCP header with blank ports and checksum, or the start of a UDP payload.
    pub fn send(&mut self, outbox: &mut Outbox, from: Side, header: &[u8], payload: Payload) {
        let start = outbox.bytes.len();
        outbox.bytes.extend_from_slice(&[0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, self.protocol, 0, 0]);
        outbox.bytes.extend_from_slice(&inner_address(from).octets());
        outbox.bytes.extend_from_slice(&inner_address(from.other()).octets());
        outbox.bytes.resize(start + self.header_at(), 0);
        outbox.bytes.extend_from_slice(header);
        outbox.bytes.extend_from_slice(self.pattern(payload));
        outbox.packets.push((self.flow, from, payload.mss, start..outbox.bytes.len()));

        let packet = &mut outbox.bytes[start..];
        let len = packet.len();
        let ports = [self.client_port, FIRST_SERVER_PORT + self.flow as u16];
        put(packet, 2, len as u16);
        put(packet, 4, self.sent[from as usize] as u16);
        put(packet, 10, !sum(&packet[..IP_HEADER], 0));
        put(packet, IP_HEADER, ports[from as usize]);
        put(packet, IP_HEADER + 2, ports[from.other() as usize]);
        if self.protocol == UDP {
            put(packet, IP_HEADER + 4, (len - IP_HEADER) as u16);
        }
        if payload.mss == 0 {
            put(packet, IP_HEADER + if self.protocol == UDP { 6 } else { 16 }, !transport_sum(packet));
        }
        self.sent[from as usize] += payload.segments();
    }

    /// The header, as given to `send`, and all after it. `None` for a packet of an earlier connection.
    pub fn open<'a>(&self, to: Side, packet: Packet<'a>) -> Option<&'a [u8]> {
        let bytes = packet.bytes;
        let intact = usize::from(word(bytes, 2)) == bytes.len()
            && sum(&bytes[..IP_HEADER], 0) == u16::MAX
            && (packet.mss != 0 || transport_sum(bytes) == u16::MAX);
        assert!(intact, "flow {}: a packet reached the {to:?} with a bad length or checksum", self.flow);
        (port(bytes, to, Side::Client) == self.client_port).then(|| &bytes[self.header_at()..])
    }

    /// Panics unless the packet ends in `payload` and, in a tunnel, is newer than all before it.
    pub fn check(&mut self, to: Side, packet: Packet<'_>, payload: Payload) {
        let flow = self.flow;
        assert!(
            packet.bytes.ends_with(self.pattern(payload)),
            "flow {flow}: a payload for the {to:?} changed"
        );
        if self.ordered {
            let from = to.other() as usize;
            let (number, expected) = (word(packet.bytes, 4), self.expected[from] as u16);
            self.expected[from] += u64::from(number.wrapping_sub(expected)) + payload.segments();
            assert!(
                self.expected[from] <= self.sent[from],
                "flow {flow}: packet {number} reached the {to:?} twice or out of order: {expected} was next"
            );
        }
    }

    fn header_at(&self) -> usize {
        IP_HEADER + if self.protocol == UDP { UDP_HEADER } else { 0 }
    }

    fn pattern(&self, payload: Payload) -> &'static [u8] {
        &PATTERN[(payload.offset as usize + self.flow * 7919) % PERIOD..][..payload.len]
    }
}

fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

fn put(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}

/// The addresses of the pseudo-header lie right before the transport header.
fn transport_sum(packet: &[u8]) -> u16 {
    sum(&packet[12..], u16::from(packet[9]) + (packet.len() - IP_HEADER) as u16)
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends three packets, spoils them, and delivers those that `order` names.
    fn deliver(order: &[usize], spoil: impl Fn(&mut [u8])) {
        let (mut channel, mut outbox, mut packets) =
            (Channel::udp(0, 0, true), Outbox::default(), Vec::new());
        let payload = Payload { offset: 0, len: 101, mss: 0 };
        (0..3).for_each(|_| channel.send(&mut outbox, Side::Client, &[], payload));
        outbox.drain(|_, _, packet| packets.push(packet.bytes.to_vec()));
        for &number in order {
            spoil(&mut packets[number]);
            let packet = Packet::plain(&packets[number]);
            assert_eq!(channel.open(Side::Server, packet).map(<[u8]>::len), Some(101));
            channel.check(Side::Server, packet, payload);
        }
    }

    #[test]
    fn a_gap_passes_the_check() {
        deliver(&[0, 2], |_| ());
    }

    #[test]
    #[should_panic(expected = "twice or out of order")]
    fn a_duplicate_is_caught() {
        deliver(&[0, 0], |_| ());
    }

    #[test]
    #[should_panic(expected = "twice or out of order")]
    fn reordering_is_caught() {
        deliver(&[1, 0], |_| ());
    }

    #[test]
    #[should_panic(expected = "bad length or checksum")]
    fn a_flipped_bit_is_caught() {
        deliver(&[0], |packet| packet[77] ^= 4);
    }

    #[test]
    #[should_panic(expected = "payload for the Server changed")]
    fn damage_that_a_checksum_misses_is_caught() {
        deliver(&[0], |packet| packet.swap(70, 72));
    }
}
