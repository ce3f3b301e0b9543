//! What the flow queues need to know of a packet.

use etherparse::{TcpHeaderSlice, TcpOptionElement};

use crate::session::packet::{FlowHasher, FlowId, Segment, precedes};

/// TCP payloads from this size up are part of a transfer, however slow it is so far.
const TRANSFER_PAYLOAD: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Facts {
    pub flow: FlowId,
    pub transfer: bool,
    /// Whether its sender is held by a window that we set, and so needs no other signal.
    pub steered: bool,
    /// The sequence number and length of a TCP packet's data, if it has no flags that must be heard.
    pub data: Option<(u32, u32)>,
    /// What a TCP packet acknowledges, if it says nothing else.
    pub bare_ack: Option<BareAck>,
}

impl Facts {
    /// `segment` is the packet parsed, if it is TCP.
    pub(crate) fn of(packet: &[u8], segment: Option<&Segment>, hasher: FlowHasher) -> Facts {
        let Some(segment) = segment else { return Facts { flow: hasher.flow(packet), ..Facts::default() } };
        let (tcp, len) = (segment.header(), segment.payload().len());
        let plain = len > 0 && !(tcp.syn() || tcp.fin() || tcp.rst() || tcp.urg() || tcp.cwr());
        Facts {
            flow: hasher.tcp_flow(segment),
            transfer: len >= TRANSFER_PAYLOAD,
            steered: false,
            data: plain.then(|| (tcp.sequence_number(), len as u32)),
            bare_ack: if len == 0 { BareAck::of(tcp) } else { None },
        }
    }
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
