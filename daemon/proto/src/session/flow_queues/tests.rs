use etherparse::{Ipv4HeaderSlice, PacketBuilder, TcpOptionElement};

use super::*;
use crate::session::wire::{LANES, chunks};

const MS: Duration = Duration::from_millis(1);

struct Bench {
    queues: FlowQueues,
    drops: DropCounts,
    now: Time,
    cut: u64,
}

impl Bench {
    fn new() -> Bench {
        let aqm = AqmParams { target: MS * 20, inner_rtt: MS * 100 };
        let params =
            QueueParams { capacity: Rate::from_mbit(10.0), aqm, sojourn_limit: MS * 2000, memory: 1 << 20 };
        Bench { queues: FlowQueues::new(1, params), drops: DropCounts::default(), now: Time::ZERO, cut: 0 }
    }

    fn push(&mut self, packet: &[u8]) {
        self.queues.push(self.now, Packet::plain(packet), [0; 2], &mut self.drops);
    }

    /// The lane and the data of each chunk in the next segment.
    fn segment(&mut self, class: Class) -> Vec<(u16, Vec<u8>)> {
        let (mut segment, at) = ([0; MAX_SEGMENT], Position { class, number: self.cut });
        self.cut += 1;
        let len = self.queues.fill(self.now, at, [0; 2], &mut segment, &mut self.drops);
        chunks(&segment[..len]).map(|chunk| (chunk.header.lane, chunk.data.to_vec())).collect()
    }
}

fn udp(port: u16, len: usize) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64)
        .udp(port, 9)
        .write(&mut packet, &vec![7; len])
        .unwrap();
    packet
}

fn tcp(port: u16, sequence: u32, ack: u32, sack: Option<(u32, u32)>, len: usize) -> Vec<u8> {
    let options: Vec<_> =
        sack.map(|block| TcpOptionElement::SelectiveAcknowledgement(block, [None; 3])).into_iter().collect();
    let builder =
        PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64).tcp(port, 80, sequence, 1000).ack(ack);
    let mut packet = Vec::new();
    builder.options(&options).unwrap().write(&mut packet, &vec![7; len]).unwrap();
    packet
}

fn data(port: u16, sequence: u32) -> Vec<u8> {
    tcp(port, sequence, 1, None, 1000)
}

#[test]
fn a_call_is_interactive_and_a_transfer_or_a_flood_is_bulk() {
    let mut bench = Bench::new();
    for tick in 0..40 {
        bench.push(&data(1, tick * 1000));
        (0..10).for_each(|_| bench.push(&udp(2, 1200)));
        while !bench.segment(Class::Interactive).is_empty() {}
        bench.push(&udp(3, 172));
        assert_eq!(bench.segment(Class::Interactive), [(2, udp(3, 172))]);
        bench.now += MS * 20;
    }
    assert!(bench.queues.backlog(Class::Bulk) > 40 * 12_000);
}

#[test]
fn a_large_packet_takes_turns_with_other_flows() {
    let mut bench = Bench::new();
    bench.push(&tcp(1, 0, 1, None, 60_000));
    bench.segment(Class::Bulk);
    bench.push(&data(2, 0));
    assert_eq!(bench.segment(Class::Bulk)[0], (1, data(2, 0)));
}

#[test]
fn a_standing_queue_costs_one_packet_and_then_the_flow_gets_time_to_react() {
    let mut bench = Bench::new();
    (0..400).for_each(|number| bench.push(&data(1, number * 1000)));
    let mut dropped_at = Vec::new();
    for ms in 0..240 {
        bench.segment(Class::Bulk);
        if bench.drops.get(DropReason::Congestion) > dropped_at.len() as u64 {
            dropped_at.push(ms);
        }
        bench.now += MS;
    }
    assert_eq!(dropped_at, [80]);
}

#[test]
fn a_packet_that_can_be_marked_is_marked_and_keeps_a_right_checksum() {
    for ecn in 0..4 {
        let mut packet = data(1, 0);
        packet[1] = ecn;
        let checksum = |packet: &[u8]| {
            Ipv4HeaderSlice::from_slice(packet).unwrap().to_header().calc_header_checksum().to_be_bytes()
        };
        let sum = checksum(&packet);
        packet[10..12].copy_from_slice(&sum);
        assert_eq!(mark_congestion(&mut packet), ecn != 0);
        assert_eq!((packet[1], &packet[10..12]), (if ecn == 0 { 0 } else { 3 }, &checksum(&packet)[..]));
    }
    let mut ipv6 = [0; 40];
    ipv6[..2].copy_from_slice(&[0x60, 0x20]);
    assert!(mark_congestion(&mut ipv6) && ipv6[1] == 0x30);
}

#[test]
fn a_waiting_ack_gives_way_only_to_one_that_says_more() {
    let cases = [
        ((100, None), (200, None), true),
        ((100, None), (100, None), false),
        ((200, None), (100, None), false),
        ((100, Some((300, 400))), (100, Some((300, 500))), true),
        ((100, Some((300, 400))), (100, Some((500, 600))), false),
        ((100, Some((300, 400))), (400, None), true),
        ((100, Some((10, 20))), (200, None), false),
        ((u32::MAX, None), (5, None), true),
    ];
    for (old, new, replaced) in cases {
        let mut bench = Bench::new();
        bench.push(&tcp(1, 0, old.0, old.1, 0));
        bench.now += MS * 2;
        bench.push(&tcp(1, 0, new.0, new.1, 0));
        assert_eq!(bench.segment(Class::Interactive).len(), if replaced { 1 } else { 2 }, "{old:?} {new:?}");
    }
}

#[test]
fn a_retransmission_is_dropped_only_while_all_its_data_is_still_waiting() {
    let mut bench = Bench::new();
    [1000, 2000, 4000].into_iter().for_each(|sequence| bench.push(&data(1, sequence)));
    for (sequence, dropped) in [(1000, 1), (1500, 2), (0, 2), (2500, 2), (5000, 2)] {
        bench.push(&data(1, sequence));
        assert_eq!(bench.drops.get(DropReason::Superseded), dropped, "{sequence}");
    }
}

#[test]
fn a_flood_pays_for_the_memory_that_it_takes() {
    let mut bench = Bench::new();
    bench.push(&data(1, 0));
    (0..5000).for_each(|_| bench.push(&udp(2, 1400)));
    assert!(bench.queues.memory() < (1 << 20) + 4096 && bench.drops.get(DropReason::QueueFull) > 4000);
    assert_eq!(bench.segment(Class::Bulk)[0], (0, data(1, 0)));
}

#[test]
fn flows_beyond_the_lanes_share_them_and_keep_to_theirs() {
    let mut lanes = Lanes::default();
    let mut assign = |flow: u64| {
        let id = lanes.of(flow, [0; 2]);
        lanes[id].listed = true;
        id
    };
    let first: Vec<_> = (0..3000).map(&mut assign).collect();
    assert_eq!(first, (0..3000).map(assign).collect::<Vec<_>>());
    assert_eq!(lanes.iter().count(), LANES);
}
