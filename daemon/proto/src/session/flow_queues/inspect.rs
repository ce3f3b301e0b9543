//! What the flow queues need to know of a packet, and the one change that they may make to it.

use etherparse::{IpNumber, Ipv4HeaderSlice, LaxIpSlice, TcpHeaderSlice, TcpOptionElement};

use crate::session::random::mix;

/// TCP payloads from this size up are part of a transfer, however slow it is so far.
const TRANSFER_PAYLOAD: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Facts {
    /// A keyed hash of the addresses, the protocol and the ports.
    pub flow: u64,
    pub transfer: bool,
    /// The sequence number and length of a TCP packet's data, if it has no flags that must be heard.
    pub data: Option<(u32, u32)>,
    /// What a TCP packet acknowledges, if it says nothing else.
    pub bare_ack: Option<BareAck>,
}

pub(crate) fn inspect(packet: &[u8], key: u64) -> Facts {
    let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else { return Facts::default() };
    let addresses = if ip.ipv4().is_some() { &packet[12..20] } else { &packet[8..40] };
    let payload = ip.payload();
    let has_ports =
        [IpNumber::TCP, IpNumber::UDP, IpNumber::SCTP, IpNumber::UDP_LITE].contains(&payload.ip_number);
    // Only the first fragment has ports, and all fragments must stay together.
    let ports = payload.payload.first_chunk().filter(|_| has_ports && !payload.fragmented);
    let transport =
        u64::from(payload.ip_number.0) << 32 | u64::from(ports.map_or(0, |p| u32::from_be_bytes(*p)));
    let words = addresses.as_chunks().0.iter().map(|word| u64::from_be_bytes(*word));
    let flow = words.chain([transport]).fold(key, |hash, word| mix(hash ^ word, key));
    let tcp = (payload.ip_number == IpNumber::TCP && !payload.fragmented).then_some(payload.payload);
    let Some(tcp) = tcp.and_then(|tcp| TcpHeaderSlice::from_slice(tcp).ok()) else {
        return Facts { flow, ..Facts::default() };
    };
    let data = payload.payload.len() - tcp.slice().len();
    let bare_ack = if data == 0 { BareAck::of(&tcp) } else { None };
    let plain = data > 0 && !(tcp.syn() || tcp.fin() || tcp.rst() || tcp.urg() || tcp.cwr());
    Facts {
        flow,
        transfer: data >= TRANSFER_PAYLOAD,
        data: plain.then(|| (tcp.sequence_number(), data as u32)),
        bare_ack,
    }
}

/// Compares TCP sequence numbers.
pub(crate) fn precedes(a: u32, b: u32) -> bool {
    (a.wrapping_sub(b) as i32) < 0
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BareAck {
    number: u32,
    /// Selective acknowledgements; a block that is not there is empty.
    blocks: [(u32, u32); 4],
}

impl BareAck {
    fn of(tcp: &TcpHeaderSlice) -> Option<BareAck> {
        const ONLY_ACK: u8 = 0x10;
        let number = tcp.acknowledgment_number();
        let mut blocks = [(number, number); 4];
        for option in tcp.options_iterator() {
            match option.ok()? {
                TcpOptionElement::Noop | TcpOptionElement::Timestamp(..) => {}
                // A block below the acknowledgement reports a duplicate, once only.
                TcpOptionElement::SelectiveAcknowledgement(first, rest) if precedes(number, first.0) => {
                    blocks = [Some(first), rest[0], rest[1], rest[2]]
                        .map(|block| block.unwrap_or((number, number)));
                }
                _ => return None,
            }
        }
        (tcp.slice()[13] == ONLY_ACK && !tcp.ns()).then_some(BareAck { number, blocks })
    }

    /// Whether this says all that `older` does, and more.
    pub(crate) fn covers(&self, older: &BareAck) -> bool {
        let within =
            |inner: (u32, u32), outer: (u32, u32)| !precedes(inner.0, outer.0) && !precedes(outer.1, inner.1);
        let covered = |block: &(u32, u32)| {
            !precedes(self.number, block.1) || self.blocks.iter().any(|own| within(*block, *own))
        };
        self != older && !precedes(self.number, older.number) && older.blocks.iter().all(covered)
    }
}

/// Sets Congestion Experienced, if the packet's sender understands it.
pub(crate) fn mark_congestion(packet: &mut [u8]) -> bool {
    const CE: u8 = 0b11;
    match packet.first().map(|byte| byte >> 4) {
        Some(4) if Ipv4HeaderSlice::from_slice(packet).is_ok() && packet[1] & CE != 0 => {
            let word = |packet: &[u8], at: usize| u16::from_be_bytes([packet[at], packet[at + 1]]);
            let before = word(packet, 0);
            packet[1] |= CE;
            // RFC 1624, equation 3.
            let sum = u32::from(!word(packet, 10)) + u32::from(!before) + u32::from(word(packet, 0));
            let sum = (sum & 0xffff) + (sum >> 16);
            packet[10..12].copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
            true
        }
        Some(6) if packet.len() >= 40 && packet[1] & CE << 4 != 0 => {
            packet[1] |= CE << 4;
            true
        }
        _ => false,
    }
}
