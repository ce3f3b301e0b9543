//! Links with one lasting defect or extreme each.

use ctcp_proto::Mode;

use super::{Case, VOICE_MS, distant, modest};
use crate::Figure::*;
use crate::link::{Curve, Model};
use crate::{Action, Duplex, Flow, Scenario, Side};

fn download(link: Duplex) -> Scenario {
    Scenario::bulk([link]).measure(5.0, 15.0)
}

/// A download and a call, on a link whose MTU falls at 3 s.
fn narrowed(mtu: usize) -> Scenario {
    let both = Scenario::bulk([modest()]).flow(Flow::call(VOICE_MS)).measure(3.0, 10.0);
    both.at(3.0, Action::Relink(0, Box::new(modest().mtu(mtu)))).most(LostPct, 0.0).most(StallMs, 1000.0)
}

/// The flow is policed to a twentieth from 4 s on.
fn throttled() -> Duplex {
    modest().throttle(4.0, 0.5, 16_000)
}

/// A download and a call, with a backup beside `bonded`.
fn backed_up(bonded: Duplex) -> Scenario {
    Scenario::bulk([bonded, distant()]).mode(1, Mode::Backup).flow(Flow::call(VOICE_MS))
}

/// A link that loses this much from 2 s until `end`.
fn turning_lossy(loss: f64, end: f64) -> Duplex {
    modest().loss(Curve::spell(0.0, loss, 2.0..end))
}

pub const CASES: &[Case] = &[
    ("policer", |_| {
        download(Duplex::new(100.0, 40.0).policer(10.0, 60_000)).least(OfLimit, 0.80).most(OverflowPct, 10.0)
    }),
    ("policer-deep", |_| {
        download(Duplex::new(50.0, 40.0).policer(5.0, 2_000_000)).least(OfLimit, 0.80).most(OverflowPct, 10.0)
    }),
    ("tiny-queue", |_| download(modest().queue_packets(4)).least(OfLimit, 0.80).most(OverflowPct, 5.0)),
    // Neither the waits for repairs nor the jitter may end the slow start of the flow inside, or of the tunnel.
    ("tiny-queue-far", |_| {
        let link = Duplex::new(60.0, 80.0).queue_packets(12).loss(0.07);
        Scenario::bulk([link]).measure(2.5, 5.0).least(OfLimit, 0.70)
    }),
    ("tiny-queue-cellular", |seed| {
        let link = Duplex::new(Curve::cellular(5.0, seed), 200.0).queue_packets(16);
        Scenario::bulk([link]).measure(10.0, 90.0).least(OfLimit, 0.70)
    }),
    ("jitter-far", |_| {
        let link = Duplex::new(20.0, 160.0).queue_ms(500.0).jitter_ms(75.0);
        Scenario::bulk([link]).measure(6.0, 12.0).least(OfLimit, 0.70)
    }),
    // Most of the flow's queue is still there when a segment would be given up, and when a packet would expire.
    ("rate-collapses", |_| {
        let link = Duplex::new(Curve::steps(30.0, &[(3.0, 0.3)]), 40.0).queue_packets(35).loss(0.1);
        Scenario::bulk([link]).measure(10.0, 30.0).least(OfLimit, 0.70)
    }),
    // The answers to the client's pings wait behind ten seconds of the download.
    ("rate-collapses-deep", |_| {
        let link = Duplex::new(Curve::steps(30.0, &[(4.0, 0.3)]), 100.0).queue_packets(1000);
        Scenario::bulk([link]).measure(5.0, 20.0).least(OfLimit, 0.70).most(StallMs, 2000.0)
    }),
    // Whole blocks are lost at the fall, and each takes longer to repair than a segment's deadline.
    ("rate-collapses-shallow", |_| {
        let link = Duplex::new(Curve::steps(30.0, &[(4.0, 0.2)]), 60.0).queue_packets(6);
        Scenario::bulk([link]).measure(5.0, 35.0).least(OfLimit, 0.70)
    }),
    ("huge-queue", |_| {
        download(modest().queue_ms(5000.0)).flow(Flow::call(VOICE_MS)).least(OfLimit, 0.85).most(P95Ms, 50.0)
    }),
    ("narrow-return", |_| {
        download(Duplex::new(20.0, 40.0).queue_ms(200.0).up_mbit(0.25)).least(OfLimit, 0.80)
    }),
    ("busy-return", |_| {
        download(modest().up_mbit(2.0).queue_ms(200.0))
            .flow(Flow::bulk().upward().rival_on(0))
            .least(OfLimit, 0.70)
    }),
    ("both-ways-narrow", |_| {
        download(modest().up_mbit(2.0)).flow(Flow::bulk().upward()).least(OfLimit, 0.80)
    }),
    ("packet-jitter", |_| download(modest().jitter_ms(30.0).queue_ms(100.0)).least(OfLimit, 0.80)),
    ("reordering", |_| download(modest().reorder(0.10, 15.0)).least(OfLimit, 0.82).most(RepairPct, 5.0)),
    ("duplication", |_| download(modest().duplicate(0.10)).least(OfLimit, 0.87)),
    ("loss-30", |_| download(modest().loss(0.30)).least(OfLimit, 0.72)),
    ("burst-loss", |_| download(modest().loss(0.10).bursts(8.0)).least(OfLimit, 0.78)),
    ("return-loss", |_| {
        download(modest().one_way(Side::Client, |up| up.loss(0.30))).least(OfLimit, 0.85).most(RepairPct, 2.0)
    }),
    ("wandering", |seed| {
        download(Duplex::new(Curve::walk(2.0..20.0, 0.15, 200.0, seed), 40.0).queue_ms(300.0))
            .least(OfLimit, 0.78)
    }),
    ("crawl", |_| {
        Scenario::bulk([Duplex::new(0.1, 300.0).loss(0.02)]).measure(20.0, 60.0).least(OfLimit, 0.75)
    }),
    ("gigabit", |_| {
        Scenario::bulk([Duplex::new(1000.0, 1.0).queue_ms(5.0)]).measure(0.5, 1.0).least(OfLimit, 0.85)
    }),
    ("satellite", |_| {
        Scenario::bulk([Duplex::new(8.0, 700.0).loss(0.01)]).measure(20.0, 40.0).least(OfLimit, 0.78)
    }),
    ("small-mtu", |_| download(modest().mtu(1280)).least(OfLimit, 0.85)),
    ("small-mtu-one-way", |_| {
        let narrow = modest().one_way(Side::Server, |down| Model { mtu: 1340, ..down });
        Scenario::bulk([narrow, distant()]).measure(5.0, 15.0).least(OfLimit, 0.82)
    }),
    ("mtu-1124", |_| Scenario::bulk([modest().mtu(1124)]).measure(3.0, 8.0).least(OfLimit, 0.83)),
    ("mtu-576", |_| Scenario::bulk([modest().mtu(576).loss(0.02)]).measure(3.0, 8.0).least(OfLimit, 0.75)),
    ("mtu-falls-to-1000", |_| narrowed(1000).least(OfLimit, 0.70)),
    ("mtu-falls-to-576", |_| narrowed(576).least(OfLimit, 0.65)),
    ("add-narrow", |_| {
        Scenario::bulk([modest(), Duplex::new(0.5, 20.0).mtu(576)]).measure(3.0, 8.0).least(OfBest, 0.95)
    }),
    ("narrow-beside-sound", |_| {
        Scenario::bulk([modest().mtu(1124), distant()]).measure(4.0, 9.0).least(OfLimit, 0.78)
    }),
    ("throttled", |_| Scenario::bulk([throttled()]).measure(20.0, 24.0).least(OfLimit, 0.83)),
    ("throttled-upload", |_| {
        Scenario::new([throttled()]).flow(Flow::bulk().upward()).measure(20.0, 24.0).least(OfLimit, 0.83)
    }),
    ("throttled-in-bond", |_| {
        Scenario::bulk([throttled(), Duplex::new(3.0, 60.0)]).measure(22.0, 26.0).least(OfLimit, 0.75)
    }),
    // The backup alone gives 5.4 Mbit/s.
    ("backup-relieves", |_| {
        backed_up(turning_lossy(0.7, 99.0)).measure(8.0, 20.0).least(Mbit, 4.8).most(GapMs, 100.0)
    }),
    ("backup-relieves-stalled", |_| {
        let stalled = Duplex::new(10.0, Curve::steps(40.0, &[(2.0, 2000.0)])).queue_ms(1000.0);
        backed_up(stalled).measure(14.0, 20.0).least(Mbit, 4.8).most(P95Ms, 100.0)
    }),
    ("backup-relieved", |_| {
        backed_up(turning_lossy(0.7, 8.0)).measure(13.0, 17.0).least(Mbit, 8.5).most(LastUplinkKbit, 2.0)
    }),
    ("backup-spared", |_| backed_up(turning_lossy(0.25, 99.0)).measure(2.0, 12.0).most(LastUplinkKbit, 10.0)),
    ("dead-first", |_| {
        Scenario::bulk([distant().loss(1.0), modest()]).measure(2.0, 10.0).least(OfLimit, 0.87)
    }),
    ("buffered-video", |_| {
        Scenario::new([modest().early_loss(0.20)])
            .flow(Flow::video(4.0))
            .measure(0.0, 30.0)
            .most(Underruns, 0.0)
    }),
];
