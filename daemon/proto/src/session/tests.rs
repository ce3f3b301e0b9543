//! Two sessions over links that lose, reorder and duplicate, from counters that are about to wrap.
//! The simulator covers all that needs a model of a link.

use std::collections::{BTreeMap, HashMap};

use etherparse::PacketBuilder;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::crypto::{Header, Opener, pair};
use crate::{Dial, MAX_BATCH, Mode, SocketId};

const MS: Duration = Duration::from_millis(1);
const AMPLE: usize = 64 << 20;
const FLOWS: u64 = 5;

/// Shares of datagrams, in percent.
#[derive(Clone, Copy, Debug, Default)]
struct Faults {
    loss: u64,
    reordering: u64,
    duplication: u64,
}

struct Pair {
    now: Time,
    ends: [Session; 2],
    keys: (Sealer, Opener),
    faults: Faults,
    /// Each end's memory ceiling, which is set before every call, as the endpoint does.
    ceilings: [usize; 2],
    random: Random,
    /// By arrival time and a serial number: the end that it goes to, and the datagram.
    wire: BTreeMap<(Time, u64), (usize, Vec<u8>)>,
    serial: u64,
    /// The dialler acks what it is sent, but learns no token: as one that guesses from afar.
    blind: bool,
    /// Nothing reaches the dialler at all.
    deaf: bool,
    /// Bytes sent to each end.
    bytes_to: [usize; 2],
    /// If set, the dialler goes by the highest limit that it has ever been given, which this is.
    highest_limit: Option<u64>,
    /// One way on the first path. The second takes 15 ms more.
    delay: Duration,
    sent: [u64; 2],
    /// The numbers of the packets delivered, for each end and flow.
    delivered: HashMap<(usize, u64), Vec<u64>>,
}

fn route(path: u8) -> Route {
    Route { socket: SocketId(path.into()), local: None, remote: ([10, 0, 0, path], 1).into() }
}

/// Its flow, length and contents all follow from its number.
fn packet(number: u64) -> Vec<u8> {
    // The last flow moves back and forth between the streams.
    let len = [20, 150, 1400, 18_000, if number % 60 < 10 { 40_000 } else { 30 }][(number % FLOWS) as usize]
        + (number * 37 % 61) as usize;
    let payload: Vec<u8> =
        number.to_be_bytes().into_iter().chain((0..len).map(|at| (at as u64 ^ number) as u8)).collect();
    let mut packet = Vec::new();
    PacketBuilder::ipv4([1; 4], [2; 4], 9)
        .udp((number % FLOWS) as u16, 9)
        .write(&mut packet, &payload)
        .unwrap();
    packet
}

impl Pair {
    /// Segment and packet numbers begin at `first`, and the peers' timestamps just before their wrap.
    fn new(seed: u64, first: u64) -> Pair {
        Pair::with_ceilings(seed, first, [AMPLE; 2])
    }

    fn with_ceilings(seed: u64, first: u64, ceilings: [usize; 2]) -> Pair {
        let now = Time::ZERO + Duration::from_micros(u32::MAX.into()) - MS * 700;
        let mut ends = [Role::Dialler, Role::Listener]
            .map(|role| Session::new(now, role, Tuning::default(), ceilings[role as usize], seed));
        let dial =
            |path| Dial { interface: format!("up{path}"), mode: Mode::Bond, routes: vec![route(path)] };
        ends[0].set_dials(now, &[dial(0), dial(1)]);
        for end in &mut ends {
            end.paths.skip_to(now, 1, first);
            end.sender.skip_to(first);
            end.receiver.skip_to(first);
        }
        let (keys, random) = (pair(&[1; 32]), Random::new(seed));
        let (faults, wire, delivered) = Default::default();
        let mut pair = Pair {
            now,
            ends,
            keys,
            faults,
            ceilings,
            random,
            wire,
            serial: 0,
            blind: false,
            deaf: false,
            bytes_to: [0; 2],
            highest_limit: None,
            delay: MS * 5,
            sent: [0; 2],
            delivered,
        };
        pair.run(MS * 300);
        pair
    }

    fn chance(&mut self, percent: u64) -> bool {
        self.random.token() % 100 < percent
    }

    fn launch(&mut self, to: usize, datagram: &[u8]) {
        self.bytes_to[to] += datagram.len();
        if self.deaf && to == 0 {
            return;
        }
        let path = u32::from(Header::parse(datagram).unwrap().path);
        for _ in 0..1 + u8::from(self.chance(self.faults.duplication)) {
            let late = if self.chance(self.faults.reordering) { self.random.token() % 20 } else { 0 };
            self.serial += 1;
            if !self.chance(self.faults.loss) {
                let arrival = self.now + self.delay + MS * (15 * path + late as u32);
                self.wire.insert((arrival, self.serial), (to, datagram.to_vec()));
            }
        }
    }

    fn land(&mut self, to: usize, mut datagram: Vec<u8>) {
        let Header { path, truncated, .. } = Header::parse(&datagram).unwrap();
        let Ok(number) = self.ends[to].packet_number(path, truncated) else { return };
        let frames = self.keys.1.open(path, number, &mut datagram).expect("the right packet number");
        if self.blind && matches!(Frame::read(&mut Reader(frames)), Ok(Some(Frame::Challenge(_)))) {
            return;
        }
        self.ends[to].set_memory_limit(self.ceilings[to]);
        self.ends[to].handle_frames(self.now, route(path), path, number, frames, &mut |delivered| {
            let number = u64::from_be_bytes(delivered.bytes[28..36].try_into().unwrap());
            assert_eq!(delivered.bytes, packet(number));
            self.delivered.entry((to, number % FLOWS)).or_default().push(number);
        });
        if let Some(highest) = &mut self.highest_limit {
            self.ends[0].sender.keep_bulk_limit(highest);
        }
    }

    fn run(&mut self, span: Duration) {
        let (end, mut buffer) = (self.now + span, vec![0; MAX_BATCH]);
        while self.now < end {
            for from in 0..2 {
                self.ends[from].set_memory_limit(self.ceilings[from]);
                self.ends[from].handle_timeout(self.now);
                while let Some(transmit) = self.ends[from].poll_transmit(self.now, &self.keys.0, &mut buffer)
                {
                    buffer[..transmit.len]
                        .chunks(transmit.stride)
                        .for_each(|datagram| self.launch(1 - from, datagram));
                }
            }
            let timers =
                self.ends.iter().filter_map(Session::poll_timeout).inspect(|due| assert!(*due > self.now));
            self.now = timers.chain(self.wire.keys().next().map(|(at, _)| *at)).fold(end, Time::min);
            while let Some(entry) = self.wire.first_entry().filter(|entry| entry.key().0 <= self.now) {
                let (to, datagram) = entry.remove();
                self.land(to, datagram);
            }
        }
    }

    /// Each end sends a packet every 4 ms.
    fn talk(&mut self, packets: u64) {
        for _ in 0..packets {
            for (end, sent) in self.ends.iter_mut().zip(&mut self.sent) {
                end.handle_packet(self.now, Packet::plain(&packet(*sent)));
                *sent += 1;
            }
            self.run(MS * 4);
        }
    }

    /// Checks that no flow was reordered or repeated, and returns the packets delivered to each end.
    fn delivered_in_order(&self) -> [u64; 2] {
        assert!(self.delivered.values().all(|numbers| numbers.is_sorted_by(|a, b| a < b)));
        [0, 1].map(|end| (0..FLOWS).map(|flow| self.delivered[&(end, flow)].len() as u64).sum())
    }
}

proptest! {
    #![proptest_config(Config { cases: 16, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn every_packet_arrives_once_and_in_order_while_the_counters_wrap(
        seed: u64,
        wrap in prop::sample::select(vec![1u64 << 20, 1 << 24, 1 << 32]),
        before in 1u64..200,
        loss in 0u64..25,
        reordering in 0u64..30,
        duplication in 0u64..20,
    ) {
        let mut pair = Pair::new(seed, wrap - before);
        pair.faults = Faults { loss, reordering, duplication };
        pair.talk(400);
        pair.run(MS * 2500);
        prop_assert_eq!(pair.delivered_in_order(), [400; 2]);
        prop_assert!(pair.ends.iter().all(|end| end.sender.floors()[Class::Bulk] > wrap));
    }

    #[test]
    fn after_segments_are_given_up_the_rest_still_arrive_whole_and_in_order(seed: u64, loss in 70u64..100) {
        let mut pair = Pair::new(seed, (1 << 24) - 150);
        pair.talk(100);
        pair.faults = Faults { loss, reordering: 20, duplication: 0 };
        pair.talk(100);
        pair.faults.loss = 100;
        pair.run(MS * 2100);
        pair.faults.loss = 5;
        pair.run(MS * 3000);
        let before = pair.delivered_in_order();
        pair.talk(100);
        pair.run(MS * 1500);
        prop_assert_eq!(pair.delivered_in_order(), before.map(|count| count + 100));
        prop_assert!(pair.ends.iter().any(|end| end.status(pair.now).traffic.rx_abandoned > 0));
    }
}

#[test]
fn an_idle_session_gives_its_buffers_back() {
    let mut pair = Pair::new(1, 0);
    pair.faults.loss = 10;
    pair.talk(300);
    assert!(pair.ends[0].memory() > 300_000);
    pair.run(MS * 8000);
    assert!(pair.ends.iter().all(|end| end.memory() < 16_000));
}

/// Floods the listener over long, lossy paths, while its ceiling falls from `first` to the least.
/// Returns the bytes that got through after that, and the symbols that were refused.
fn flood_through_a_fall(first: usize, heeds_credit: bool) -> (u64, u64) {
    let mut pair = Pair::with_ceilings(1, 0, [AMPLE, first]);
    pair.faults.loss = 2;
    pair.delay = MS * 40;
    pair.highest_limit = (!heeds_credit).then_some(0);
    let flood = |pair: &mut Pair, ticks| {
        for _ in 0..ticks {
            for _ in 0..FLOWS {
                pair.ends[0].handle_packet(pair.now, Packet::plain(&packet(pair.sent[0])));
                pair.sent[0] += 1;
            }
            pair.run(MS * 4);
        }
        pair.ends[1].status(pair.now).traffic.rx_bytes
    };
    let before = flood(&mut pair, 400);
    pair.ceilings[1] = MIN_MEMORY;
    let after = flood(&mut pair, 1500);
    assert!(pair.ends[1].memory() <= MIN_MEMORY);
    assert!(pair.delivered.values().all(|numbers| numbers.is_sorted_by(|a, b| a < b)));
    (after - before, pair.ends[1].drops().get(DropReason::OutOfWindow))
}

#[test]
fn traffic_flows_on_when_the_ceiling_falls_whether_or_not_the_sender_heeds_the_lower_credit() {
    let (always_low, never_refused) = flood_through_a_fall(MIN_MEMORY, true);
    let (heeding, few_refused) = flood_through_a_fall(AMPLE, true);
    let (heedless, many_refused) = flood_through_a_fall(AMPLE, false);
    assert!(heeding >= always_low && heedless >= always_low, "{always_low} {heeding} {heedless}");
    assert_eq!(never_refused, 0);
    assert!(few_refused * 10 < many_refused, "{few_refused} {many_refused}");
}

/// Gives the listener the bulk segments in `numbers`, as a peer might that leaves a hole before them.
fn fill(pair: &mut Pair, numbers: std::ops::Range<u64>) {
    for number in numbers {
        let mut frames = [0; 1400];
        SymbolHeader::new(Class::Bulk, &(number..number + 1), 0).write(&mut wire::Writer::new(&mut frames));
        pair.ends[1].set_memory_limit(pair.ceilings[1]);
        pair.ends[1].handle_frames(pair.now, route(0), 0, 100 + number, &frames, &mut |_| {});
    }
}

#[test]
fn old_credit_holds_no_more_memory_than_the_present_ceiling() {
    for (ceiling, accepted) in [(AMPLE, 4999), (4 << 20, 319), (MIN_MEMORY, 63)] {
        let mut pair = Pair::new(1, 0);
        pair.ceilings[1] = ceiling;
        fill(&mut pair, 1..5000);
        assert_eq!(pair.ends[1].drops().get(DropReason::OutOfWindow), 4999 - accepted);
        assert!(pair.ends[1].memory() <= ceiling);
    }
}

#[test]
fn a_session_above_its_ceiling_does_not_fill_its_other_shares() {
    let mut pair = Pair::new(1, 0);
    fill(&mut pair, 1..8000);
    let held = pair.ends[1].memory();
    for _ in 0..200 {
        pair.ends[1].set_memory_limit(held - 1);
        pair.ends[1].handle_packet(pair.now, Packet::plain(&packet(3)));
    }
    assert!(pair.ends[1].memory() < held + MIN_MEMORY);
}

#[test]
fn datagrams_that_are_never_acked_stay_within_the_budget_and_the_path_still_recovers() {
    let mut pair = Pair::new(1, 0);
    pair.ceilings = [MIN_MEMORY; 2];
    // Repairs of low priority are outside the congestion window, and a peer may ask for nine a segment.
    for (knob, value) in [("profile", "tcp-rlc"), ("factor", "10")] {
        pair.ends[1].tune(pair.now, Setting::parse(knob, value).unwrap());
    }
    pair.run(MS * 300);
    pair.faults.loss = 100;
    let mut was_full = false;
    for _ in 0..200 {
        pair.talk(1);
        let flights = || pair.ends[0].paths.iter().map(|path| path.flight());
        was_full |= flights().any(|flight| flight.is_full());
        assert!(flights().map(|flight| flight.memory()).sum::<usize>() <= pair.ends[0].budget.flight());
    }
    assert!(was_full);
    pair.faults.loss = 0;
    pair.run(MS * 1000);
    assert!(pair.ends[0].paths.iter().all(|path| path.works()));
}

/// The bytes that the listener sends and is sent, while it is given a download for so many seconds.
fn download(pair: &mut Pair, seconds: u64) -> [usize; 2] {
    pair.bytes_to = [0; 2];
    for _ in 0..seconds * 50 {
        pair.ends[1].handle_packet(pair.now, Packet::plain(&packet(pair.sent[1])));
        pair.sent[1] += 1;
        pair.run(MS * 20);
    }
    pair.bytes_to
}

#[test]
fn blind_acks_keep_a_download_going_for_seconds_only_and_an_answer_brings_it_back() {
    let mut pair = Pair::new(1, 0);
    pair.blind = true;
    assert!(download(&mut pair, 12)[0] > 2_000_000);
    download(&mut pair, 10);
    let [sent, received] = download(&mut pair, 10);
    assert!(sent <= 3 * received && sent < 10_000, "{sent} for {received}");
    pair.blind = false;
    download(&mut pair, 5);
    assert!(download(&mut pair, 2)[0] > 400_000);
}

#[test]
fn a_peer_that_is_heard_and_never_acks_gets_only_challenges_in_the_end() {
    let mut pair = Pair::new(1, 0);
    download(&mut pair, 1);
    pair.deaf = true;
    download(&mut pair, 25);
    assert!(pair.ends[1].paths.iter().all(|path| path.route().is_none()));
    let [sent, received] = download(&mut pair, 15);
    assert!(sent <= 3 * received, "{sent} for {received}");
    pair.deaf = false;
    download(&mut pair, 8);
    assert!(pair.ends[1].paths.iter().all(|path| path.works()));
}

#[test]
fn a_peer_that_receives_keeps_its_address_through_heavy_loss_and_an_outage() {
    let mut pair = Pair::new(1, 0);
    for (loss, seconds) in [(30, 15), (100, 15), (30, 15)] {
        pair.faults.loss = loss;
        for _ in 0..seconds {
            download(&mut pair, 1);
            assert!(pair.ends[1].paths.iter().all(|path| path.health().is_validated()));
        }
    }
}

#[test]
fn a_session_that_is_taken_for_small_is_small() {
    const SMALL: usize = 256 << 10;
    for len in [1, 1400, 2100, 33_000] {
        let mut session = Session::new(Time::ZERO, Role::Listener, Tuning::default(), AMPLE, 1);
        for port in 0..400 {
            let mut bytes = Vec::new();
            PacketBuilder::ipv4([1; 4], [2; 4], 9).udp(port, 9).write(&mut bytes, &vec![0; len]).unwrap();
            session.handle_packet(Time::ZERO, Packet::plain(&bytes));
            let measured = session.measure_memory(SMALL);
            assert!(measured == session.memory() || measured.max(session.memory()) < SMALL, "{len} {port}");
        }
    }
}

#[test]
fn a_flow_that_has_turned_interactive_stays_in_order_when_only_that_stream_is_past_its_deadline() {
    let mut pair = Pair::new(1, 0);
    let sender = &mut pair.ends[0].sender;
    let (mut timers, mut drops) = (Timers::default(), DropCounts::default());
    // The last flow's packet 4 is bulk, and its packet 14 small enough to be interactive.
    for (number, class, at) in [(4, Class::Bulk, pair.now), (14, Class::Interactive, pair.now + MS * 500)] {
        sender.push(at, Packet::plain(&packet(number)), &mut drops);
        let offer = repair::Offer {
            now: at,
            class,
            spare: false,
            rtt: MS,
            ack_latency: MS,
            loss: 0.0,
            slow_start: false,
        };
        while let Some(symbol) = sender.next_symbol(offer, Default::default(), false, &mut timers, &mut drops)
        {
            sender.commit(at, class, &symbol, 0, 0.0);
        }
    }
    // The first bulk segment is confirmed late, which puts that stream's deadline off.
    let mut report = wire::Report::default();
    (report.floor, report.credit) = (1, 100);
    let late = pair.now + MS * 1900;
    pair.ends[0].sender.handle_report(late, Class::Bulk, &report, &pair.ends[0].paths[0]).unwrap();
    let sender = &mut pair.ends[0].sender;
    sender.abandon(pair.now + MS * 3000, MS * 2000);
    assert_eq!(sender.abandoned_below(), [None; 2]);
    sender.abandon(sender.abandon_due(MS * 2000).unwrap(), MS * 2000);
    assert!(sender.abandoned_below().iter().all(Option::is_some));
}
