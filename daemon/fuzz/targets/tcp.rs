//! Two hosts that say what they like, on a connection that is steered and accelerated. Whatever they say, no byte
//! is invented or moved, and nothing is held for ever.

use ctcpd::protocol::{Entry, Packet, TcpMode};
use etherparse::TcpOptionElement::{self, *};
use etherparse::{PacketBuilder, SlicedPacket, TcpHeader, TransportSlice};

use super::Script;
use crate::support::world::*;

/// By node, the sequence number of the first byte.
const FIRST: [u32; 2] = [u32::MAX - 3000, 7];
const MAX_STEPS: usize = 100;
/// Longer than the far host's silence is borne.
const GIVEN_UP_AFTER: u64 = 16 * 60;

pub fn run(input: &[u8]) {
    let (mut script, mut world) = (Script(input), World::new(1, 0));
    for node in [SERVER, CLIENT] {
        let peer = world.id(node, 1 - node);
        world.act(node, |endpoint, now| {
            endpoint.pace_delivery(&[]);
            endpoint.apply(now, peer, Entry::Tcp(TcpMode::Accelerate));
        });
    }
    world.dial(CLIENT, SERVER);
    shake_hands(&mut world, &mut script);
    // Each host's numbers move from where they last were.
    let mut headers = [SERVER, CLIENT].map(|node| header(node, 0));
    for _ in 0..MAX_STEPS {
        let Some(code) = script.next() else { break };
        let node = usize::from(code >> 7);
        let header = &mut headers[node];
        match code % 8 {
            0 => world.run(ms(u64::from(script.byte()) * 8)),
            1 => header.sequence_number = nudge(header.sequence_number, &mut script),
            2 => header.acknowledgment_number = nudge(header.acknowledgment_number, &mut script),
            3 => header.window_size = script.word(),
            4 => _ = header.set_options_raw(script.bytes()),
            5 => {
                let [start, end] = [(); 2].map(|()| nudge(header.acknowledgment_number, &mut script));
                header.set_options(&[SelectiveAcknowledgement((start, end), [None; 3])]).unwrap();
            }
            _ => {
                let (flags, len) = (script.byte(), script.word() % 20_000);
                send(&mut world, node, header, flags, len.into());
                header.sequence_number = header.sequence_number.wrapping_add(len.into());
            }
        }
    }
    world.run(seconds(GIVEN_UP_AFTER));
    for node in [SERVER, CLIENT] {
        assert_eq!(world.status(node, 1 - node).accelerator.held_bytes, 0);
        for (bytes, _) in world.take_delivered(node) {
            let Some(TransportSlice::Tcp(tcp)) = SlicedPacket::from_ip(&bytes).unwrap().transport else {
                panic!()
            };
            assert_eq!(tcp.payload(), pattern(tcp.sequence_number(), tcp.payload().len()));
        }
    }
}

fn shake_hands(world: &mut World, script: &mut Script) {
    for node in [CLIENT, SERVER] {
        let options: [TcpOptionElement; 4] = [
            MaximumSegmentSize(script.word()),
            WindowScale(script.byte()),
            SelectiveAcknowledgementPermitted,
            Timestamp(1, 0),
        ];
        let mut syn = TcpHeader { syn: true, ack: node == SERVER, ..header(node, -1) };
        syn.set_options(&options[..usize::from(script.byte() % 5)]).unwrap();
        send(world, node, &syn, script.byte() & ECE, 0);
        world.run(ms(100));
    }
    send(world, CLIENT, &header(CLIENT, 0), 0, 0);
    world.run(ms(100));
}

const FIN: u8 = 0x01;
const RST: u8 = 0x04;
const URG: u8 = 0x20;
const ECE: u8 = 0x40;
const CWR: u8 = 0x80;

fn header(node: usize, offset: i32) -> TcpHeader {
    let mut header = TcpHeader::new(1, 1, FIRST[node].wrapping_add_signed(offset), 20_000);
    header.ack = true;
    header.acknowledgment_number = FIRST[1 - node];
    header
}

/// Mostly by a little, and at times by half of all numbers.
fn nudge(number: u32, script: &mut Script) -> u32 {
    let (by, shift) = (script.word() as i16, script.byte().saturating_sub(239));
    number.wrapping_add_signed(i32::from(by) << shift)
}

fn pattern(sequence: u32, len: usize) -> Vec<u8> {
    (0..len as u32).map(|at| (sequence.wrapping_add(at).wrapping_mul(0x9e37_79b1) >> 24) as u8).collect()
}

fn send(world: &mut World, node: usize, header: &TcpHeader, flags: u8, len: usize) {
    let [fin, rst, urg, ece, cwr] = [FIN, RST, URG, ECE, CWR].map(|flag| flags & flag != 0);
    let header = TcpHeader { fin, rst, urg, ece, cwr, ..header.clone() };
    let (payload, mut bytes) = (pattern(header.sequence_number, len), Vec::new());
    let [source, destination] = [node, 1 - node].map(|node| [10, 77, 0, node as u8 + 1]);
    PacketBuilder::ipv4(source, destination, 64).tcp_header(header).write(&mut bytes, &payload).unwrap();
    let mss = if len > 1400 { 1400 } else { 0 };
    world.act(node, |endpoint, now| endpoint.handle_packet(now, Packet { bytes: &bytes, mss }));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (send, wait) = ([6, 0, 0x27, 0x10], [0, 10]);
    let acknowledge = [130, 0x27, 0x10, 0, 134, 0, 0, 0];
    let report_hole = [133, 0x05, 0x78, 0, 0x13, 0x88, 0, 134, 0, 0, 0];
    let skip = [1, 0x05, 0x78, 0];
    let both_shut = [3, 0, 0, 131, 0, 0, 6, 0, 0, 0, 134, 0, 0, 0];
    let steps: [&[&[u8]]; 4] = [
        &[&send, &[134, 0, 0x27, 0x10], &wait, &both_shut],
        &[&send, &send, &wait, &acknowledge, &wait, &[6, FIN, 0, 9], &wait, &acknowledge],
        &[&send, &send, &wait, &report_hole, &wait, &wait, &acknowledge, &[134, ECE, 0, 9], &wait, &send],
        &[&send, &skip, &send, &wait, &[131, 0, 0], &acknowledge, &wait, &[6, RST, 0, 0]],
    ];
    let handshakes = [4, 2].map(|options| [5, 180, 7, options, ECE].repeat(2));
    steps
        .iter()
        .flat_map(|steps| handshakes.iter().map(|first| [first.clone(), steps.concat()].concat()))
        .collect()
}
