//! The links on which the tunnel is compared with others.

use std::ops::Range;

use ctcp_proto::Mode;

use super::{Case, VOICE_MS, cellular, wifi};
use crate::Figure::*;
use crate::link::Curve;
use crate::{Duplex, Flow, Rng, Scenario};

/// The seconds in which `failover` has no WiFi.
pub const FAILOVER_OUTAGE: Range<f64> = 8.0..14.0;

/// The testbed of Kim et al., "Network Coded TCP (CTCP)".
fn testbed(loss: f64) -> Duplex {
    Duplex::new(25.0, 25.0).early_loss(loss)
}

/// A channel that changes as fast as the round trip (Ryu, Bhadra and Shakkottai).
fn fading(seed: u64) -> Duplex {
    Duplex::new(10.0, 150.0).loss(Curve::two_state(0.0, 0.7, 0.1, 100.0..200.0, seed))
}

/// A rate that follows `trend`, in Mbit/s by second, with each second off by about a sixth.
fn noisy(trend: impl Fn(f64) -> f64, seed: u64) -> Curve {
    let mut rng = Rng::new(seed);
    Curve::table(1000.0, (0..40).map(|second| trend(second.into()) * (rng.normal() / 6.0).exp()))
}

/// On foot out of a building: WiFi fades, flickers and is gone, while cellular improves.
fn walk(seed: u64) -> [Duplex; 2] {
    let wifi = |second: f64| match second {
        25.0..27.0 => 2.0,
        _ => ((21.5 - second) * 3.3).clamp(0.0, 55.0),
    };
    let cellular = |second: f64| (second * 1.5 + 20.0).clamp(35.0, 68.0);
    [
        Duplex::new(noisy(wifi, seed), 20.0).loss(0.01).queue_ms(100.0),
        Duplex::new(noisy(cellular, !seed), 60.0).queue_ms(400.0),
    ]
}

pub(super) fn shallow() -> Scenario {
    Scenario::bulk([testbed(0.01).queue_ms(6.0)]).least(OfLimit, 0.84)
}

pub(super) fn rival() -> Scenario {
    let shared = Scenario::bulk([testbed(0.0)]).flow(Flow::bulk().rival_on(0)).measure(10.0, 40.0);
    shared.least(OfLimit, 0.25).least(RivalShare, 0.30)
}

pub const SINGLE: &[Case] = &[
    ("clean", |_| Scenario::bulk([testbed(0.0)]).least(OfLimit, 0.89)),
    ("loss-1", |_| Scenario::bulk([testbed(0.01)]).least(OfLimit, 0.88)),
    ("loss-2", |_| Scenario::bulk([testbed(0.02)]).measure(5.0, 15.0).least(OfLimit, 0.87)),
    ("loss-5", |_| Scenario::bulk([testbed(0.05)]).least(OfLimit, 0.86)),
    ("loss-10", |_| Scenario::bulk([testbed(0.10)]).measure(5.0, 15.0).least(OfLimit, 0.84)),
    ("loss-15", |_| Scenario::bulk([testbed(0.15)]).measure(5.0, 15.0).least(OfLimit, 0.82)),
    ("loss-20", |_| Scenario::bulk([testbed(0.20)]).least(OfLimit, 0.80)),
    ("shallow", |_| shallow()),
    ("far", |_| {
        Scenario::bulk([Duplex::new(10.0, 200.0).loss(0.10)]).measure(12.0, 35.0).least(OfLimit, 0.78)
    }),
    ("microwave", |_| {
        let link = Duplex::new(11.0, 14.0).loss(Curve::pulses(20.0, 9.0, 0.5)).queue_ms(50.0);
        Scenario::bulk([link]).least(OfLimit, 0.75)
    }),
    ("fast", |_| {
        Scenario::bulk([Duplex::new(300.0, 20.0).loss(0.02)]).measure(5.0, 15.0).least(OfLimit, 0.82)
    }),
    ("web", |_| {
        let link = Duplex::new(25.0, 10.0).early_loss(0.20);
        Scenario::new([link]).flow(Flow::fetches(1_000_000)).most(FetchMs, 550.0)
    }),
    ("voice", |_| {
        let call = Scenario::new([Duplex::new(10.0, 100.0).loss(0.10)]).flow(Flow::call(VOICE_MS));
        call.most(LostPct, 0.1).most(P99Ms, 90.0).most(WireKbit, 650.0)
    }),
    ("voice-clean", |_| {
        Scenario::new([Duplex::new(10.0, 100.0)])
            .flow(Flow::call(VOICE_MS))
            .most(P50Ms, 53.0)
            .most(WireKbit, 300.0)
    }),
    ("bloat", |_| {
        let link = Duplex::new(20.0, 40.0).loss(0.005).queue_ms(1000.0);
        Scenario::bulk([link]).flow(Flow::call(VOICE_MS)).least(OfLimit, 0.85).most(P95Ms, 45.0)
    }),
    ("lte-drive", |seed| {
        let link = Duplex::new(Curve::cellular(2.9, seed), 50.0).up_mbit(Curve::cellular(1.7, !seed));
        let drive = Scenario::bulk([link.queue_ms(1500.0)]).flow(Flow::call(VOICE_MS)).measure(5.0, 35.0);
        drive.least(OfLimit, 0.70).most(P95Ms, 250.0)
    }),
    ("rival", |_| rival()),
];

pub const BONDED: &[Case] = &[
    ("twins", |_| Scenario::bulk(vec![Duplex::new(20.0, 15.0).loss(0.15); 2]).least(OfLimit, 0.80)),
    ("laptop", |_| {
        Scenario::bulk([wifi(), cellular()]).flow(Flow::call(VOICE_MS)).least(OfLimit, 0.85).most(P95Ms, 50.0)
    }),
    ("laptop-up", |_| Scenario::new([wifi(), cellular()]).flow(Flow::bulk().upward()).least(OfLimit, 0.85)),
    ("lopsided", |_| {
        let slow = Duplex::new(5.0, 200.0).loss(0.03).queue_ms(500.0);
        Scenario::bulk([Duplex::new(100.0, 10.0), slow]).least(Mbit, 88.0)
    }),
    ("fading", |seed| {
        Scenario::bulk([0, 1, 2].map(|path| fading(3 * seed + path))).measure(12.0, 40.0).least(OfLimit, 0.75)
    }),
    ("walk", |seed| {
        let walk = Scenario::bulk(walk(seed)).flow(Flow::call(VOICE_MS)).measure(5.0, 40.0);
        walk.least(OfLimit, 0.78).most(StallMs, 400.0).most(LostPct, 0.1)
    }),
    ("failover", |_| {
        let dying = wifi().loss(Curve::spell(0.0, 1.0, FAILOVER_OUTAGE));
        let both = Scenario::bulk([dying, cellular()]).flow(Flow::call(10.0));
        both.most(GapMs, 120.0).most(LostPct, 0.0).most(StallMs, 300.0)
    }),
    ("backup", |_| {
        Scenario::bulk([wifi(), cellular()]).mode(1, Mode::Backup).least(Mbit, 42.0).most(LastUplinkKbit, 1.0)
    }),
    ("idle", |_| Scenario::new([wifi(), cellular()]).measure(10.0, 40.0).most(WireKbit, 0.5)),
];
