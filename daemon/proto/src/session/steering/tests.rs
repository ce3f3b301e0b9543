use super::*;
use crate::session::packet::FlowHasher;
use crate::session::packet::samples::Tcp;

const MS: Duration = Duration::from_millis(1);

/// The near host's first byte: just before the sequence numbers wrap.
const FIRST: u32 = u32::MAX - 50_000;

/// A share of 1 MB/s, of which 100 ms may queue.
const ALLOWANCE: u32 = 100_000;

struct Bench {
    steering: Steering,
    now: Time,
    port: u16,
    standing: Standing,
}

fn scale(shift: u8) -> Vec<u8> {
    vec![1, 3, 3, shift]
}

impl Bench {
    fn new() -> Bench {
        let rate = Rate::from_bytes_per_sec(1e6);
        let params = SteeringParams {
            enabled: true,
            thinning: false,
            rate,
            queue_time: MS * 100,
            max_queue: 1 << 20,
            table_memory: 1 << 14,
        };
        Bench {
            steering: Steering::new(params),
            now: Time::ZERO,
            port: 1,
            standing: Standing { backlog: 0, flows: 1 },
        }
    }

    /// A connection that the far host opened, with these options.
    fn accepted(near: Vec<u8>, far: Vec<u8>) -> Bench {
        let mut bench = Bench::new();
        bench.accept(near, far);
        bench
    }

    fn accept(&mut self, near: Vec<u8>, far: Vec<u8>) {
        self.inbound(Tcp { syn: true, window: 60_000, options: far, ..Tcp::default() });
        self.outbound(Tcp { syn: true, sequence: FIRST - 1, ack: Some(1), options: near, ..Tcp::default() });
    }

    fn outbound(&mut self, tcp: Tcp) -> bool {
        let packet = Tcp { port: self.port, ..tcp }.build();
        let segment = Segment::parse(&packet).unwrap();
        self.steering.handle_outbound(self.now, FlowHasher::new(1).tcp_flow(&segment), &segment)
    }

    /// The window field that the near host sees.
    fn inbound(&mut self, tcp: Tcp) -> u16 {
        let packet = Tcp { port: self.port, reply: true, ..tcp }.build();
        let segment = Segment::parse(&packet).unwrap();
        let flow = FlowHasher::new(1).reverse_flow(&segment);
        let shown = match self.steering.handle_inbound(self.now, flow, &segment, self.standing) {
            Steered::Lowered(lowered) => lowered,
            Steered::Unchanged => &packet,
            Steered::Thinned => panic!("thinning is off"),
        };
        Segment::parse(shown).unwrap().header().window_size()
    }

    /// The near host sends its stream up to this offset.
    fn send(&mut self, up_to: u32) -> bool {
        self.outbound(Tcp::data(0, FIRST.wrapping_add(up_to - 1000), 1000))
    }

    fn ack(&mut self, offset: u32) -> u16 {
        self.inbound(ack(offset))
    }
}

fn ack(offset: u32) -> Tcp {
    Tcp { ack: Some(FIRST.wrapping_add(offset)), window: u16::MAX, ..Tcp::default() }
}

fn units(bytes: u32) -> u16 {
    bytes.div_ceil(128) as u16
}

#[test]
fn the_edge_is_the_allowance_beyond_what_has_left_the_queue() {
    let mut bench = Bench::accepted(scale(9), scale(7));
    assert!(bench.send(60_000));
    bench.standing.backlog = 20_000;
    assert_eq!(bench.ack(10_000), units(30_000 + ALLOWANCE));
}

#[test]
fn flows_divide_the_allowance_down_to_a_few_packets() {
    for (flows, allowance) in [(4, ALLOWANCE / 4), (1000, 2920)] {
        let mut bench = Bench::accepted(scale(7), scale(7));
        bench.send(60_000);
        bench.standing.flows = flows;
        assert_eq!(bench.ack(60_000), units(allowance));
    }
}

#[test]
fn the_window_in_a_syn_is_lowered_only_beside_many_flows() {
    let syn = Tcp { syn: true, window: 60_000, options: scale(7), ..Tcp::default() };
    let mut bench = Bench::new();
    assert_eq!(bench.inbound(syn.clone()), 60_000);
    bench.standing.flows = 100;
    assert_eq!(bench.inbound(syn.clone()), 4000);
    assert_eq!(bench.inbound(Tcp { options: vec![1, 1, 30, 2], ..syn }), 60_000);
}

#[test]
fn a_window_is_never_raised() {
    let mut bench = Bench::accepted(scale(7), scale(7));
    bench.send(5000);
    for window in [0, 100, units(ALLOWANCE)] {
        assert_eq!(bench.inbound(Tcp { window, ..ack(5000) }), window);
    }
}

#[test]
fn the_edge_never_moves_back_and_the_window_closes_in_on_it() {
    let mut bench = Bench::accepted(scale(7), scale(7));
    bench.send(60_000);
    let mut edge = 1000 + u32::from(bench.ack(1000)) * 128;
    let first = edge;
    bench.standing.flows = 50;
    for acked in (3000..60_000).step_by(2896) {
        let next = acked + u32::from(bench.ack(acked)) * 128;
        assert!((edge..edge + 128).contains(&next), "{next} after {edge}");
        edge = next;
    }
    assert!(edge < first + 2000);
}

#[test]
fn a_duplicate_ack_keeps_its_window_unless_it_has_sack() {
    let mut bench = Bench::accepted(scale(7), scale(7));
    bench.send(30_000);
    let first = bench.ack(10_000);
    bench.send(50_000);
    assert_eq!(bench.ack(10_000), first);
    assert_eq!(bench.inbound(ack(10_000).sack(FIRST + 12_000, FIRST + 13_000)), units(40_000 + ALLOWANCE));
}

#[test]
fn the_window_is_scaled_only_if_both_ends_offer_that() {
    for (near, far) in [(scale(7), Vec::new()), (Vec::new(), scale(7))] {
        let mut bench = Bench::accepted(near, far);
        bench.standing.flows = 10;
        bench.send(60_000);
        assert_eq!(bench.ack(60_000), 10_000);
    }
}

#[test]
fn a_connection_is_left_alone_if_its_window_is_protected_coarse_or_of_unknown_scale() {
    let signed = [scale(7), vec![1, 1, 19, 18], vec![0; 16]].concat();
    let benches = [
        Bench::new(),
        Bench::accepted(signed.clone(), scale(7)),
        Bench::accepted(scale(7), signed),
        Bench::accepted(scale(7), scale(MAX_SCALE + 1)),
    ];
    for mut bench in benches {
        assert!(!bench.send(5000));
        assert_eq!(bench.ack(5000), u16::MAX);
    }
    assert!(Bench::accepted(scale(7), scale(MAX_SCALE)).send(5000));
}

#[test]
fn a_sender_that_overruns_the_window_is_not_taken_to_be_steered() {
    let mut bench = Bench::accepted(scale(7), scale(7));
    assert!(bench.send(60_000));
    assert!(!bench.send(60_001));
}

#[test]
fn the_way_to_a_distant_sender_is_added_to_the_allowance() {
    let mut bench = Bench::new();
    bench.outbound(Tcp { syn: true, sequence: FIRST - 1, options: scale(7), ..Tcp::default() });
    bench.inbound(Tcp { syn: true, window: 60_000, options: scale(7), ..ack(0) });
    bench.now += MS * 40;
    bench.send(1000);
    assert_eq!(bench.ack(1000), units(ALLOWANCE + 40_000));

    // The route grows longer: data that an ack allows comes 70 ms after it.
    let mut sent = 1000;
    for _ in 0..20 {
        sent += u32::from(bench.ack(sent)) * 128;
        bench.now += MS * 70;
        bench.send(sent);
    }
    assert_eq!(bench.ack(sent), units(ALLOWANCE + 70_000));
}

#[test]
fn data_that_runs_the_other_way_is_not_copied() {
    let mut bench = Bench::accepted(scale(7), scale(7));
    bench.send(1000);
    assert_eq!(bench.inbound(Tcp { len: 1400, ..ack(1000) }), u16::MAX);
}

#[test]
fn a_connection_is_forgotten_when_it_ends() {
    let ends: [fn(&mut Bench); 3] = [
        |bench| _ = bench.outbound(Tcp { fin: true, ..Tcp::data(0, FIRST, 0) }),
        |bench| _ = bench.outbound(Tcp { rst: true, ..Tcp::default() }),
        |bench| _ = bench.inbound(Tcp { rst: true, ..Tcp::default() }),
    ];
    for end in ends {
        let mut bench = Bench::accepted(scale(7), scale(7));
        end(&mut bench);
        assert!(bench.steering.connections.is_empty());
    }
}

#[test]
fn a_flood_of_syns_stays_within_the_memory_and_displaces_no_connection() {
    let mut bench = Bench::accepted(scale(7), scale(7));
    bench.ack(0);
    for port in 2..5000 {
        bench.port = port;
        bench.accept(scale(7), scale(7));
    }
    assert!(bench.steering.memory() <= 1 << 14, "{}", bench.steering.memory());
    assert!(!bench.send(1000));

    bench.now += HANDSHAKE_TIME;
    bench.accept(scale(7), scale(7));
    assert!(bench.send(1000));
    bench.port = 1;
    assert!(bench.send(1000));
}
