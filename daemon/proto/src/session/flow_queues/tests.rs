use super::*;
use crate::session::packet::samples::{Tcp, udp};
use crate::session::packet::{FlowHasher, Segment};
use crate::session::wire::{Chunk, LANES, chunks};

const MS: Duration = Duration::from_millis(1);

struct Bench {
    queues: FlowQueues,
    drops: DropCounts,
    now: Time,
    cut: u64,
    steered: bool,
    floors: [u64; 2],
}

impl Bench {
    fn new() -> Bench {
        let aqm = AqmParams { target: MS * 20, inner_rtt: MS * 100, policed_sojourn: MS * 50 };
        let params = QueueParams {
            capacity: Rate::from_mbit(10.0),
            aqm,
            sojourn_limit: MS * 2000,
            memory: 1 << 20,
            table_memory: 2 << 20,
        };
        Bench {
            queues: FlowQueues::new(params),
            drops: DropCounts::default(),
            now: Time::ZERO,
            cut: 0,
            steered: false,
            floors: [0; 2],
        }
    }

    fn push(&mut self, packet: &[u8]) {
        let facts = Facts::of(packet, Segment::parse(packet).as_ref(), FlowHasher::new(1));
        let facts = Facts { steered: self.steered, ..facts };
        self.queues.push(self.now, Packet::plain(packet), facts, self.floors, &mut self.drops);
    }

    /// The lane and the data of each chunk in the next segment.
    fn segment(&mut self, class: Class) -> Vec<(u16, Vec<u8>)> {
        self.map_segment(class, |chunk| (chunk.header.lane, chunk.data.to_vec()))
    }

    fn map_segment<T>(&mut self, class: Class, map: impl FnMut(Chunk) -> T) -> Vec<T> {
        let (mut segment, at) = ([0; MAX_SEGMENT], Position { class, number: self.cut });
        self.cut += 1;
        let len = self.queues.fill(self.now, at, self.floors, &mut segment, &mut self.drops);
        chunks(&segment[..len]).map(map).collect()
    }
}

fn tcp(port: u16, sequence: u32, ack: u32, sack: Option<(u32, u32)>, len: usize) -> Vec<u8> {
    let tcp = Tcp { ack: Some(ack), ..Tcp::data(port, sequence, len) };
    sack.into_iter().fold(tcp, |tcp, (from, to)| tcp.sack(from, to)).build()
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
        assert_eq!(bench.segment(Class::Interactive), [(0, udp(3, 172))]);
        bench.now += MS * 20;
    }
    assert!(bench.queues.backlog(Class::Bulk) > 40 * 12_000);
}

#[test]
fn a_flow_turns_interactive_again_only_once_its_last_stay_there_is_delivered() {
    let class_of_third = |floors: [u64; 2]| {
        let mut bench = Bench::new();
        for (len, class) in [(100, Class::Interactive), (1000, Class::Bulk)] {
            bench.push(&tcp(1, len, 1, None, len as usize));
            assert_eq!(bench.segment(class).len(), 1);
        }
        bench.floors = floors;
        bench.push(&tcp(1, 2000, 1, None, 100));
        Class::ALL.into_iter().find(|class| bench.queues.backlog(*class) > 0)
    };
    assert_eq!([[0, 0], [1, 0]].map(class_of_third), [Some(Class::Bulk), Some(Class::Interactive)]);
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
fn a_young_flow_has_four_turns_to_one_of_a_flow_that_has_sent_a_megabyte() {
    for (sent, share) in [(900, 0.5), (1000, 0.8)] {
        let mut bench = Bench::new();
        for number in 0..sent {
            bench.push(&data(1, number * 1000));
            bench.segment(Class::Bulk);
        }
        for number in 0..100 {
            bench.push(&data(1, (sent + number) * 1000));
            bench.push(&data(2, number * 1000));
        }
        let chunks: Vec<_> = (0..60).flat_map(|_| bench.segment(Class::Bulk)).collect();
        let young: usize = chunks.iter().filter(|(lane, _)| *lane == 1).map(|(_, data)| data.len()).sum();
        let got = young as f64 / chunks.iter().map(|(_, data)| data.len()).sum::<usize>() as f64;
        assert!((got - share).abs() < 0.06, "{got} after {sent} packets");
    }
}

#[test]
fn a_transfer_that_is_not_steered_counts_as_in_slow_start_for_its_first_megabyte() {
    for (steered, end) in [(false, 961), (true, 0)] {
        let mut bench = Bench { steered, ..Bench::new() };
        for number in 0..1100 {
            bench.push(&data(1, number * 1000));
            bench.segment(Class::Bulk);
        }
        assert_eq!(bench.queues.slow_start_end(), end);
    }
}

#[test]
fn a_standing_queue_costs_one_packet_and_then_the_flow_gets_time_to_react() {
    let mut bench = Bench::new();
    (0..200).for_each(|number| bench.push(&data(1, number * 1000)));
    let mut dropped_at = Vec::new();
    for ms in 0..240 {
        bench.push(&tcp(1, 200_000 + ms * 1400, 1, None, 1400));
        bench.segment(Class::Bulk);
        if bench.drops.get(DropReason::Congestion) > dropped_at.len() as u64 {
            dropped_at.push(ms);
        }
        bench.now += MS;
    }
    assert_eq!(dropped_at, [80]);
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
fn a_steered_flow_loses_nothing_until_the_longest_sojourn() {
    let mut bench = Bench { steered: true, ..Bench::new() };
    (0..400).for_each(|number| bench.push(&data(1, number * 1000)));
    while bench.now <= Time::ZERO + MAX_SOJOURN {
        assert!(!bench.segment(Class::Bulk).is_empty());
        bench.now += MS * 100;
    }
    assert_eq!(bench.drops, DropCounts::default());
    bench.segment(Class::Bulk);
    assert!(bench.drops.get(DropReason::Expired) > 100);
}

#[test]
fn nor_after_it_for_as_long_as_its_acks_come() {
    let mut bench = Bench { steered: true, ..Bench::new() };
    (0..400).for_each(|number| bench.push(&data(1, number * 1000)));
    let flow = FlowHasher::new(1).flow(&data(1, 0));
    while bench.now <= Time::ZERO + MAX_SOJOURN * 3 / 2 {
        assert!(!bench.segment(Class::Bulk).is_empty());
        bench.queues.handle_ack(bench.now, flow, Some(0));
        bench.now += MS * 100;
    }
    assert_eq!(bench.drops, DropCounts::default());
}

/// Three flows for each lane, none of whose packets the peer confirms.
fn swarm() -> Bench {
    let mut bench = Bench::new();
    bench.queues.params.memory = 64 << 20;
    (0..3 * LANES as u16).for_each(|port| bench.push(&tcp(port, 0, 1, None, 2500)));
    bench
}

#[test]
fn a_call_has_a_queue_and_a_lane_of_its_own_beside_more_flows_than_lanes() {
    let mut bench = swarm();
    let bulk_lanes: Vec<u16> =
        (0..4000).flat_map(|_| bench.segment(Class::Bulk)).map(|(lane, _)| lane).collect();
    bench.push(&udp(1, 172));
    let [(lane, packet)] = &bench.segment(Class::Interactive)[..] else { panic!("the call waits") };
    assert!(*packet == udp(1, 172) && !bulk_lanes.contains(lane));
}

#[test]
fn flows_that_share_a_lane_never_interleave_their_packets() {
    let (mut bench, mut open, mut whole) = (swarm(), [false; LANES], 0);
    while bench.queues.backlog(Class::Bulk) > 0 {
        for header in bench.map_segment(Class::Bulk, |chunk| chunk.header) {
            assert_ne!(std::mem::replace(&mut open[usize::from(header.lane)], !header.last), header.first);
            whole += usize::from(header.last);
        }
    }
    assert_eq!(whole, 3 * LANES);
}

#[test]
fn flows_beyond_the_table_share_queues_and_keep_to_theirs() {
    let mut flows = Flows::default();
    let mut assign = |port: u16| {
        let slot = flows.assign(FlowHasher::new(1).flow(&udp(port, 0)), 64 << 10, [0; 2]);
        flows[slot].listed = true;
        slot
    };
    let first: Vec<_> = (0..3000).map(&mut assign).collect();
    assert_eq!(first, (0..3000).map(assign).collect::<Vec<_>>());
    assert!(flows.memory() <= 64 << 10, "{}", flows.memory());
}

#[test]
fn a_waiting_retransmission_is_dropped_once_it_is_acked_but_a_later_one_goes_on() {
    let mut bench = Bench::new();
    let flow = FlowHasher::new(1).flow(&data(1, 0));
    [0, 1000].into_iter().for_each(|sequence| bench.push(&data(1, sequence)));
    bench.now += MS;
    bench.queues.handle_ack(bench.now, flow, Some(1999));
    assert_eq!(bench.segment(Class::Bulk), [(0, data(1, 1000))]);
    bench.push(&data(1, 0));
    assert_eq!(bench.segment(Class::Bulk), [(0, data(1, 0))]);
}
