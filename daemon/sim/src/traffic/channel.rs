//! Builds the IPv4 packets of one flow, and checks each one that arrives.

use std::net::Ipv4Addr;
use std::ops::Range;
use std::sync::LazyLock;

use ctcp_proto::{MAX_PACKET, Packet};

use super::ip::{self, IDENTIFICATION, IP_HEADER, TCP, UDP, UDP_HEADER, put, word};
use crate::{Carrier, Flow, Rng, Scenario, Side};

/// The address of a host beyond the server.
pub(crate) const ORIGIN: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 2);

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

/// Which of its flow's connections it belongs to.
pub(super) fn connection_of(packet: Packet<'_>, to: Side) -> usize {
    usize::from(port(packet.bytes, to, Side::Client).wrapping_sub(FIRST_CLIENT_PORT))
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

/// What all the packets of a flow have in common.
#[derive(Clone, Copy)]
pub(crate) struct Wiring {
    flow: usize,
    /// By side.
    addresses: [Ipv4Addr; 2],
    /// Whether packets must arrive once and in order, as a tunnel promises and a bare link does not.
    ordered: bool,
}

impl Wiring {
    pub fn new(number: usize, flow: &Flow, scenario: &Scenario) -> Wiring {
        let mut wiring = Wiring::direct(number);
        // An accelerator cuts and numbers segments afresh.
        wiring.ordered = matches!(flow.carrier, Carrier::Tunnel(tunnel) if !scenario.may_accelerate(tunnel));
        if let Some(link) = scenario.origin_of(flow) {
            wiring.addresses[Side::Server as usize] = ORIGIN;
            wiring.ordered &=
                [&link.up, &link.down].iter().all(|model| model.reorder + model.duplicate == 0.0);
        }
        wiring
    }

    /// Between the two ends of a tunnel.
    pub fn direct(flow: usize) -> Wiring {
        Wiring { flow, addresses: Side::BOTH.map(inner_address), ordered: true }
    }
}

/// One pair of ports. Its packets are numbered in the IP identification field, as Linux does.
pub(crate) struct Channel {
    wiring: Wiring,
    client_port: u16,
    protocol: u8,
    /// By sender.
    sent: [u64; 2],
    expected: [u64; 2],
}

impl Channel {
    pub fn tcp(wiring: Wiring, connection: u16) -> Channel {
        let client_port = FIRST_CLIENT_PORT.checked_add(connection).expect("a flow has run out of ports");
        Channel { wiring, client_port, protocol: TCP, sent: [1; 2], expected: [1; 2] }
    }

    pub fn udp(wiring: Wiring, connection: u16) -> Channel {
        Channel { protocol: UDP, ..Channel::tcp(wiring, connection) }
    }

    /// `header` is a TCP header with blank ports and checksum, or the start of a UDP payload.
    pub fn send(&mut self, outbox: &mut Outbox, from: Side, header: &[u8], payload: Payload) {
        let start = outbox.bytes.len();
        outbox.bytes.extend_from_slice(&[0x45, 0, 0, 0, 0, 0, 0x40, 0, 64, self.protocol, 0, 0]);
        outbox.bytes.extend_from_slice(&self.wiring.addresses[from as usize].octets());
        outbox.bytes.extend_from_slice(&self.wiring.addresses[from.other() as usize].octets());
        outbox.bytes.resize(start + self.header_at(), 0);
        outbox.bytes.extend_from_slice(header);
        outbox.bytes.extend_from_slice(self.pattern(payload));
        outbox.packets.push((self.wiring.flow, from, payload.mss, start..outbox.bytes.len()));

        let packet = &mut outbox.bytes[start..];
        let ports = [self.client_port, FIRST_SERVER_PORT + self.wiring.flow as u16];
        put(packet, IDENTIFICATION, self.sent[from as usize] as u16);
        put(packet, IP_HEADER, ports[from as usize]);
        put(packet, IP_HEADER + 2, ports[from.other() as usize]);
        ip::finish(packet, payload.mss == 0);
        self.sent[from as usize] += payload.segments();
    }

    /// The header, as given to `send`, and all after it. A tunnel may have changed a TCP header, such as its
    /// window, if it mended the checksum.
    pub fn open<'a>(&self, to: Side, packet: Packet<'a>) -> &'a [u8] {
        let flow = self.wiring.flow;
        assert!(
            ip::is_intact(packet),
            "flow {flow}: a packet reached the {to:?} with a bad length or checksum"
        );
        &packet.bytes[self.header_at()..]
    }

    /// Panics unless the packet ends in `payload` and, in a tunnel, is newer than all before it.
    /// A packet that the tunnel makes or sends again itself has the number zero, and may come at any time.
    pub fn check(&mut self, to: Side, packet: Packet<'_>, payload: Payload) {
        let flow = self.wiring.flow;
        assert!(
            packet.bytes.ends_with(self.pattern(payload)),
            "flow {flow}: a payload for the {to:?} changed"
        );
        let number = word(packet.bytes, IDENTIFICATION);
        if self.wiring.ordered && number != 0 {
            let from = to.other() as usize;
            let expected = self.expected[from] as u16;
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
        &PATTERN[(payload.offset as usize + self.wiring.flow * 7919) % PERIOD..][..payload.len]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends three packets, spoils them, and delivers those that `order` names.
    fn deliver(order: &[usize], spoil: impl Fn(&mut [u8])) {
        let (mut channel, mut outbox, mut packets) =
            (Channel::udp(Wiring::direct(0), 0), Outbox::default(), Vec::new());
        let payload = Payload { offset: 0, len: 101, mss: 0 };
        (0..3).for_each(|_| channel.send(&mut outbox, Side::Client, &[], payload));
        outbox.drain(|_, _, packet| packets.push(packet.bytes.to_vec()));
        for &number in order {
            spoil(&mut packets[number]);
            let packet = Packet::plain(&packets[number]);
            assert_eq!(channel.open(Side::Server, packet).len(), 101);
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
