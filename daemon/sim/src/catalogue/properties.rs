//! Promises about bonding, repair, isolation and fairness.

use ctcp_proto::Mode;

use super::{Case, VOICE_MS, distant, modest};
use crate::Figure::*;
use crate::link::Curve;
use crate::{Duplex, Flow, Scenario, Transport, Tunnel};

/// A good path, and one that might spoil it.
fn beside(other: Duplex) -> Scenario {
    Scenario::bulk([modest(), other]).measure(5.0, 15.0).least(OfBest, 0.95)
}

/// The second path adds 60% of capacity, of which the flow must get at least half.
fn inside(transport: Transport) -> Scenario {
    let flow = Flow::bulk().with(transport);
    Scenario::new([modest().loss(0.02), distant()]).flow(flow).measure(5.0, 15.0).least(OfBest, 1.3)
}

fn two_tunnels(link: Duplex) -> Scenario {
    let latecomer = Flow::bulk().through(1).during(3.0..f64::INFINITY);
    let both = Scenario::bulk([link]).tunnels([Tunnel::over([0]), Tunnel::over([0])]).flow(latecomer);
    both.measure(20.0, 40.0).least(OfLimit, 0.83).least(Evenness, 0.7)
}

fn own_bottleneck(paths: usize) -> Scenario {
    let shared =
        Scenario::bulk([Duplex::new(25.0, 30.0).queue_ms(500.0)]).tunnels([Tunnel::over(vec![0; paths])]);
    shared.flow(Flow::call(VOICE_MS)).measure(5.0, 30.0).least(OfLimit, 0.85).most(P95Ms, 60.0)
}

fn against_cubic(link: Duplex) -> Scenario {
    Scenario::bulk([link]).flow(Flow::bulk().rival_on(0)).measure(10.0, 40.0)
}

/// The overflow uplink has the shorter round trip, and must not be preferred for it.
fn overflow() -> Scenario {
    Scenario::new([distant(), modest()]).mode(1, Mode::Overflow).measure(5.0, 15.0)
}

pub const CASES: &[Case] = &[
    // Adding a path never leaves goodput below 95% of the best alone.
    ("add-slow", |_| beside(Duplex::new(0.2, 100.0).queue_ms(2000.0))),
    ("add-far", |_| beside(Duplex::new(5.0, 700.0))),
    ("add-lossy", |_| beside(Duplex::new(3.0, 150.0).loss(0.30).bursts(5.0))),
    ("add-erratic", |seed| {
        beside(Duplex::new(Curve::cellular(2.0, seed), 60.0).jitter_ms(40.0).queue_ms(1500.0))
    }),
    ("add-flapping", |_| beside(Duplex::new(4.0, 20.0).loss(Curve::pulses(2000.0, 1000.0, 1.0)))),
    ("four-paths", |_| {
        let links =
            [modest().loss(0.05), distant(), Duplex::new(2.0, 15.0), Duplex::new(4.0, 160.0).loss(0.01)];
        Scenario::bulk(links).measure(8.0, 18.0).least(OfLimit, 0.78)
    }),
    ("repair-clean", |_| Scenario::bulk([modest()]).measure(0.0, 10.0).most(RepairPct, 1.0)),
    ("repair-follows", |_| {
        let loss = Curve::steps(0.0, &[(5.0, 0.20), (10.0, 0.05), (15.0, 0.0)]);
        Scenario::bulk([modest().loss(loss)]).measure(17.0, 20.0).most(RepairPct, 1.0)
    }),
    // Repair does not feed on the loss that congestion causes.
    ("repair-congested", |_| {
        let crowded = Scenario::bulk([modest().queue_packets(8)]).flow(Flow::bulk().rival_on(0));
        crowded.measure(5.0, 20.0).most(RepairPct, 5.0).most(RepairRisePct, 2.0).most(OverflowPct, 5.0)
    }),
    // The download has a hole at all times, and each takes 200 ms to mend.
    ("hole", |_| {
        let both = Scenario::bulk([Duplex::new(10.0, 200.0).loss(0.02)]).flow(Flow::call(VOICE_MS));
        both.measure(5.0, 15.0).most(P50Ms, 130.0).most(P95Ms, 160.0)
    }),
    // A UDP flood starves no other flow, and memory stays bounded.
    ("flood", |_| {
        let flooded =
            Scenario::bulk([modest()]).flow(Flow::flood(50.0)).flow(Flow::call(VOICE_MS)).measure(3.0, 12.0);
        flooded.least(OfLimit, 0.35).most(P95Ms, 50.0).most(LostPct, 0.0).most(MemoryMb, 16.0)
    }),
    // Tunnels on one bottleneck converge to even shares.
    ("two-tunnels", |_| two_tunnels(modest())),
    ("two-tunnels-deep", |_| two_tunnels(modest().loss(0.01).queue_ms(500.0))),
    ("two-tunnels-lossy", |_| two_tunnels(Duplex::new(25.0, 25.0).early_loss(0.05))),
    ("two-tunnels-shallow", |_| two_tunnels(modest().queue_packets(8)).most(OverflowPct, 10.0)),
    // The slowest of eight gets at least half of what the fastest gets.
    ("eight-tunnels", |seed| {
        let link = Duplex::new(6.0, 150.0).loss(Curve::two_state(0.0, 0.5, 0.25, 100.0..200.0, seed));
        let eight = Scenario::new([link]).tunnels((0..8).map(|_| Tunnel::over([0])));
        (0..8)
            .fold(eight, |all, tunnel| all.flow(Flow::bulk().through(tunnel)))
            .measure(15.0, 40.0)
            .least(OfLimit, 0.7)
            .least(Evenness, 0.5)
            .most(OverflowPct, 2.0)
    }),
    ("reno-rival", |_| {
        let reno = Flow::bulk().with(Transport::Reno).rival_on(0);
        Scenario::bulk([Duplex::new(10.0, 25.0)])
            .flow(reno)
            .measure(10.0, 40.0)
            .least(OfLimit, 0.25)
            .least(RivalShare, 0.25)
    }),
    ("shared-bottleneck", |_| {
        against_cubic(modest()).tunnels([Tunnel::over([0, 0])]).least(RivalShare, 0.25).least(OfLimit, 0.25)
    }),
    // The server's own link is the bottleneck of all paths, and they must not take each other for rivals.
    ("own-bottleneck", |_| own_bottleneck(2)),
    ("own-bottleneck-4", |_| own_bottleneck(4)),
    ("own-bottleneck-rival-leaves", |_| {
        own_bottleneck(2).flow(Flow::bulk().rival_on(0).during(2.0..10.0)).measure(22.0, 35.0)
    }),
    ("deep-rival", |_| against_cubic(modest().queue_ms(400.0)).least(OfLimit, 0.25).least(RivalShare, 0.30)),
    // The receiver's own window is what limits the flow.
    ("slow-reader", |_| {
        Scenario::new([modest().loss(0.02)])
            .flow(Flow::bulk().read_at(2.0))
            .measure(5.0, 15.0)
            .least(Mbit, 1.9)
    }),
    ("bbr-inside", |_| inside(Transport::Bbr)),
    ("quic-inside", |_| inside(Transport::Quic)),
    // An overflow uplink carries only what the others cannot.
    ("overflow-unused", |_| {
        overflow().flow(Flow::flood(3.0)).flow(Flow::call(VOICE_MS)).most(LastUplinkKbit, 5.0)
    }),
    ("overflow-used", |_| overflow().flow(Flow::bulk()).least(OfLimit, 0.78)),
];
