//! Links with one lasting defect or extreme each.

use super::{Case, VOICE_MS, distant, modest};
use crate::Figure::*;
use crate::link::{Curve, Model};
use crate::{Duplex, Flow, Scenario, Side};

fn download(link: Duplex) -> Scenario {
    Scenario::bulk([link]).measure(5.0, 15.0)
}

pub const CASES: &[Case] = &[
    ("policer", |_| {
        download(Duplex::new(100.0, 40.0).policer(10.0, 60_000)).least(OfLimit, 0.80).most(OverflowPct, 10.0)
    }),
    ("policer-deep", |_| {
        download(Duplex::new(50.0, 40.0).policer(5.0, 2_000_000)).least(OfLimit, 0.80).most(OverflowPct, 10.0)
    }),
    ("tiny-queue", |_| download(modest().queue_packets(4)).least(OfLimit, 0.80).most(OverflowPct, 5.0)),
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
