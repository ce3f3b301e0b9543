use super::*;
use crate::coding::MAX_SEGMENT;
use crate::session::wire::{ChunkHeader, Link, Writer};

struct Bench {
    reassembly: Reassembly,
    decoders: [Decoder; 2],
    drops: DropCounts,
    /// Each packet, and its MSS.
    delivered: Vec<(Vec<u8>, u16)>,
}

fn bulk(number: u64) -> Position {
    Position { class: Class::Bulk, number }
}

fn interactive(number: u64) -> Position {
    Position { class: Class::Interactive, number }
}

/// A whole packet.
fn whole(lane: u16, after: Option<Position>) -> ChunkHeader {
    ChunkHeader { lane, turn: 0, first: true, last: true, offloaded: false, after: after.map(Link::to) }
}

/// Part `n` of `parts`, each in the bulk segment of its number.
fn part(n: u64, parts: u64) -> ChunkHeader {
    ChunkHeader { first: n == 0, last: n + 1 == parts, ..whole(0, n.checked_sub(1).map(bulk)) }
}

impl Bench {
    fn new(memory: usize) -> Bench {
        let mut reassembly = Reassembly::default();
        reassembly.set_memory_limit(memory);
        Bench {
            reassembly,
            decoders: Default::default(),
            drops: DropCounts::default(),
            delivered: Vec::new(),
        }
    }

    fn with_sink(&mut self, act: impl FnOnce(&mut Reassembly, &[Decoder; 2], &mut Sink)) {
        let deliver = &mut |packet: Packet<'_>| self.delivered.push((packet.bytes.to_vec(), packet.mss));
        act(&mut self.reassembly, &self.decoders, &mut Sink { deliver, drops: &mut self.drops });
    }

    /// Decodes a segment that holds one chunk.
    fn decode(&mut self, at: Position, header: ChunkHeader, data: &[u8]) {
        let mut segment = [0; MAX_SEGMENT];
        let mut out = Writer::new(&mut segment);
        header.write(data.len(), &mut out);
        out.bytes(data);
        self.decoders[at.class].insert(at.number..at.number + 1, 0, &segment);
        self.with_sink(|reassembly, decoders, sink| reassembly.accept(at, decoders, sink));
    }

    fn release_stranded(&mut self) {
        self.with_sink(Reassembly::release_stranded);
    }

    fn abandon(&mut self, cuts: [u64; 2]) {
        self.with_sink(|reassembly, decoders, sink| reassembly.abandon(cuts, decoders, sink));
    }

    /// The packets delivered since the last call.
    fn take(&mut self) -> Vec<String> {
        self.delivered.drain(..).map(|(bytes, _)| String::from_utf8(bytes).unwrap()).collect()
    }
}

const AMPLE: usize = 1 << 20;
const NOTHING: [&str; 0] = [];

#[test]
fn a_hole_holds_up_its_own_lane_and_no_other() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(bulk(1), whole(0, Some(bulk(0))), b"second");
    bench.decode(bulk(2), whole(0, Some(bulk(1))), b"third");
    bench.decode(bulk(3), whole(1, None), b"other");
    assert_eq!(bench.take(), ["other"]);
    assert_eq!(bench.reassembly.oldest_held(Class::Bulk), Some(1));
    bench.decode(bulk(0), whole(0, None), b"first");
    assert_eq!(bench.take(), ["first", "second", "third"]);
    assert_eq!(bench.reassembly.oldest_held(Class::Bulk), None);
}

#[test]
fn a_lane_keeps_its_order_across_the_streams() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(interactive(0), whole(0, Some(bulk(0))), b"second");
    assert_eq!(bench.take(), NOTHING);
    bench.decode(bulk(0), whole(0, None), b"first");
    assert_eq!(bench.take(), ["first", "second"]);
}

#[test]
fn a_packet_is_put_together_in_whichever_order_its_parts_come() {
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let mut bench = Bench::new(AMPLE);
        for n in order {
            assert_eq!(bench.take(), NOTHING);
            bench.decode(bulk(n), part(n, 3), &[b'a' + n as u8]);
        }
        assert_eq!(bench.take(), ["abc"]);
    }
}

#[test]
fn an_offloaded_packet_gets_its_mss_back() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(bulk(0), ChunkHeader { offloaded: true, ..part(0, 2) }, &[5, 120, 7]);
    bench.decode(bulk(1), part(1, 2), &[8]);
    assert_eq!(bench.delivered, [(vec![7, 8], 1400)]);
}

#[test]
fn a_lane_stops_waiting_only_for_a_segment_below_the_cut() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(bulk(6), whole(0, Some(bulk(5))), b"waited");
    bench.abandon([9, 5]);
    assert_eq!(bench.take(), NOTHING);
    bench.abandon([9, 6]);
    assert_eq!(bench.take(), ["waited"]);
    bench.decode(bulk(7), whole(1, Some(bulk(5))), b"need not wait");
    assert_eq!(bench.take(), ["need not wait"]);
}

#[test]
fn after_an_abandonment_a_lanes_turns_give_the_order() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(interactive(1), ChunkHeader { turn: 1, ..whole(0, Some(interactive(0))) }, b"second");
    bench.decode(bulk(1), whole(0, Some(bulk(0))), b"first");
    bench.abandon([1, 1]);
    assert_eq!(bench.take(), ["first", "second"]);
}

#[test]
fn a_chunk_whose_lane_has_passed_its_predecessor_waits_only_until_no_hole_is_left() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(bulk(1), whole(1, Some(bulk(0))), b"other");
    bench.decode(interactive(0), whole(0, None), b"first");
    bench.decode(interactive(1), whole(0, None), b"out of turn");
    bench.decode(interactive(2), whole(0, Some(interactive(0))), b"stranded");
    bench.decode(interactive(3), whole(0, Some(interactive(2))), b"behind it");
    bench.release_stranded();
    assert_eq!(bench.take(), ["first", "out of turn"]);
    bench.decode(bulk(0), whole(1, None), b"hole");
    bench.release_stranded();
    assert_eq!(bench.take(), ["hole", "other", "stranded", "behind it"]);
    assert_eq!(bench.reassembly.oldest_held(Class::Interactive), None);
}

#[test]
fn a_packet_that_lost_its_middle_is_dropped_and_counted_and_the_next_is_whole() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(bulk(0), part(0, 3), b"a");
    bench.decode(bulk(2), part(2, 3), b"c");
    bench.decode(bulk(3), whole(0, Some(bulk(2))), b"next");
    bench.abandon([0, 2]);
    assert_eq!(bench.take(), ["next"]);
    assert_eq!(bench.drops.get(DropReason::BadPacket), 1);
}

#[test]
fn the_longest_packet_passes_and_one_byte_more_does_not() {
    for (len, passes) in [(MAX_PACKET + 2, true), (MAX_PACKET + 3, false)] {
        let mut bench = Bench::new(AMPLE);
        let parts = len.div_ceil(1400) as u64;
        for (n, data) in (0..).zip(vec![1; len].chunks(1400)) {
            bench.decode(bulk(n), ChunkHeader { offloaded: n == 0, ..part(n, parts) }, data);
        }
        assert_eq!(bench.delivered.len(), usize::from(passes));
        assert_eq!(bench.drops.get(DropReason::QueueFull), u64::from(!passes));
    }
}

#[test]
fn no_packet_is_begun_once_the_partial_ones_have_passed_the_limit() {
    let mut bench = Bench::new(2 * BUFFERS[0]);
    for (lane, dropped) in [(0, 0), (1, 0), (2, 0), (3, 1)] {
        bench.decode(bulk(lane.into()), ChunkHeader { lane, ..part(0, 2) }, b"a");
        assert_eq!(bench.drops.get(DropReason::QueueFull), dropped);
    }
}

#[test]
fn waiting_lanes_are_crowded_beyond_the_limit_and_refused_beyond_twice_that() {
    let mut bench = Bench::new(4 * WAITER_COST);
    for waiting in 1..=10 {
        bench.decode(bulk(waiting.into()), whole(waiting, Some(bulk(0))), b"a");
        assert_eq!(bench.reassembly.is_crowded(), waiting > 4);
        assert_eq!(bench.drops.get(DropReason::BadPacket), u64::from(waiting > 9));
    }
}

#[test]
fn the_lanes_are_forgotten_only_while_none_waits() {
    let mut bench = Bench::new(AMPLE);
    bench.decode(bulk(1), whole(0, Some(bulk(0))), b"second");
    bench.reassembly.trim([0, 0]);
    bench.decode(bulk(0), whole(0, None), b"first");
    bench.reassembly.trim([0, 2]);
    assert_eq!(bench.reassembly.memory(), 0);
    bench.decode(bulk(2), whole(0, Some(bulk(1))), b"third");
    assert_eq!(bench.take(), ["first", "second", "third"]);
}
