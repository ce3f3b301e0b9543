//! The same work, for servers with more and more peers.

use std::time::Duration;

use crate::fleet::{Cost, Fleet, SERVER, TICK, address};
use crate::support::packets::udp;
use crate::{heap_of, percentile};

const SIZES: [usize; 3] = [2, 100, 1000];
/// Packets in a tick: 1.4 Gbit/s.
const BURST: usize = 32;
const PAYLOAD: [u8; 1372] = [0; 1372];
const TICKS: usize = 4000;

pub fn run() {
    let columns = SIZES.map(measure);
    println!("{:58}{}", "peers", SIZES.map(|size| format!("{size:>10}")).concat());
    for (row, (name, _)) in columns[0].iter().enumerate() {
        let cells: Vec<_> = columns.iter().map(|column| format!("{:>10.2}", column[row].1)).collect();
        println!("{name:58}{}", cells.concat());
    }
}

fn measure(size: usize) -> Vec<(&'static str, f64)> {
    let mut fleet = Fleet::new(size);
    let mut rows = vec![
        ("all connect at once: seconds until the last has", fleet.age().as_secs_f64()),
        ("  server time for each, µs", fleet.cost.time.as_secs_f64() * 1e6 / size as f64),
    ];
    fleet.idle(Duration::from_secs(1));
    let down: Vec<_> = (0..size).map(|n| udp(SERVER, address(n), 1, &PAYLOAD)).collect();
    let up = udp(address(0), SERVER, 1, &PAYLOAD);

    let (micros, allocations) = per_packet(&mut fleet, |fleet, _| fleet.tick(&[&down[0][..]; BURST], &[]));
    rows.extend([("1,400-byte packets to one peer, µs each", micros), ("  allocations each", allocations)]);
    let (micros, allocations) = per_packet(&mut fleet, |fleet, _| fleet.tick(&[], &[(0, &up[..]); BURST]));
    rows.extend([("from one peer, µs each", micros), ("  allocations each", allocations)]);
    // The thinner the traffic is spread, the fewer packets share a batch, an ack and a cache line.
    for (name, busy) in
        [("to at most 100 peers in turn, µs each", size.min(100)), ("to all in turn, µs each", size)]
    {
        let (micros, allocations) = per_packet(&mut fleet, |fleet, tick| {
            fleet.tick(&std::array::from_fn::<_, BURST, _>(|n| &down[(tick * BURST + n) % busy][..]), &[]);
        });
        rows.extend([(name, micros), ("  allocations each", allocations)]);
    }
    rows.extend(beside_a_flood(&mut fleet, &down[0]));

    fleet.idle(Duration::from_secs(10));
    rows.push(("heap for each peer once idle, KB", heap_of(fleet.server) / size as f64 / 1000.0));
    rows
}

/// Server microseconds and allocations for each packet delivered, after as long again to warm up.
fn per_packet(fleet: &mut Fleet, mut tick: impl FnMut(&mut Fleet, usize)) -> (f64, f64) {
    let delivered =
        |fleet: &Fleet| fleet.received + fleet.clients.iter().map(|client| client.received).sum::<u64>();
    (0..TICKS).for_each(|n| tick(fleet, n));
    let before = delivered(fleet);
    fleet.cost = Cost::default();
    (TICKS..2 * TICKS).for_each(|n| tick(fleet, n));
    let (packets, cost) = ((delivered(fleet) - before) as f64, fleet.cost);
    fleet.idle(TICK * 1000);
    (cost.time.as_secs_f64() * 1e6 / packets, cost.allocations as f64 / packets)
}

/// The first peer is offered 5.7 Gbit/s, and behind each tick's worth comes a packet for another.
fn beside_a_flood(fleet: &mut Fleet, flood: &[u8]) -> [(&'static str, f64); 3] {
    let (mut waits, others) = (Vec::new(), fleet.clients.len() - 1);
    for quiet in (0..TICKS).map(|tick| 1 + tick % others) {
        let (small, before) = (udp(SERVER, address(quiet), 2, b"ping"), fleet.clients[quiet].received);
        fleet.tick(&[&[flood; 4 * BURST][..], &[&small]].concat(), &[]);
        let client = &fleet.clients[quiet];
        waits.extend((client.received > before).then_some(client.served_after));
    }
    [
        (
            "beside a flood: others' packets sent in the same tick, %",
            100.0 * waits.len() as f64 / TICKS as f64,
        ),
        ("  after so much server time, median, µs", percentile(&mut waits, 50)),
        ("  99th percentile, µs", percentile(&mut waits, 99)),
    ]
}
