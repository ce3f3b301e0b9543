//! Links and hosts that change in mid-flow.

use crate::link::at_secs;
use ctcp_proto::Mode;

use super::{Case, VOICE_MS, distant, modest};
use crate::Figure::*;
use crate::link::Curve;
use crate::{Action, Duplex, Flow, Scenario, Side};

/// When the change comes, in seconds.
const CHANGE: f64 = 6.0;

fn step(before: f64, after: f64) -> Curve {
    Curve::steps(before, &[(CHANGE, after)])
}

fn longer() -> Duplex {
    Duplex::new(10.0, step(20.0, 150.0)).queue_ms(150.0)
}

/// A download, measured from `grace` seconds after the change.
fn after(grace: f64, links: impl IntoIterator<Item = Duplex>) -> Scenario {
    Scenario::bulk(links).measure(CHANGE + grace, CHANGE + grace + 10.0)
}

/// A download and a call, measured from just before `action`.
fn across(action: Action, links: impl IntoIterator<Item = Duplex>) -> Scenario {
    after(-1.0, links).flow(Flow::call(VOICE_MS)).at(CHANGE, action)
}

pub const CASES: &[Case] = &[
    // What was in flight at the fall takes four seconds to drain at the new rate.
    ("rate-falls", |_| {
        after(8.0, [Duplex::new(step(50.0, 0.5), 40.0)]).least(OfLimit, 0.75).most(QueueMs, 200.0)
    }),
    ("rate-rises", |_| after(3.0, [Duplex::new(step(2.0, 20.0), 40.0).queue_ms(400.0)]).least(OfLimit, 0.80)),
    // A flood shows how fast the tunnel itself follows, apart from the TCP inside.
    ("rtt-rises-flood", |_| {
        let flooded = Scenario::new([longer()]).flow(Flow::flood(12.0));
        flooded.measure(CHANGE + 3.0, CHANGE + 13.0).least(WireKbit, 9000.0).most(RepairPct, 1.0)
    }),
    ("rtt-rises", |_| after(3.0, [longer()]).least(OfLimit, 0.78)),
    ("rtt-creeps-up", |_| {
        let steps: Vec<_> = (1..=20).map(f64::from).map(|n| (CHANGE + n / 10.0, 20.0 + 5.0 * n)).collect();
        let link = Duplex::new(10.0, Curve::steps(20.0, &steps)).queue_ms(150.0);
        after(8.0, [link]).least(OfLimit, 0.80).most(QueueMs, 30.0)
    }),
    // The extra delay is what the target would be at a quarter of the rate.
    ("rtt-rises-a-little", |_| {
        let link = Duplex::new(400.0, Curve::steps(5.0, &[(1.3, 15.0)])).queue_ms(20.0);
        Scenario::bulk([link]).measure(2.0, 2.5).least(OfLimit, 0.85)
    }),
    // The far path is not worth using at first, and carries a little whenever the near one falls silent.
    ("far-path-speeds-up", |_| {
        let far = Duplex::new(step(0.45, 4.5), 330.0).queue_packets(26);
        after(14.0, [Duplex::new(10.0, 14.0).loss(0.12).bursts(6.0), far]).least(OfBest, 1.15)
    }),
    ("rtt-falls", |_| {
        after(3.0, [Duplex::new(10.0, step(150.0, 20.0))]).least(OfLimit, 0.85).most(QueueMs, 25.0)
    }),
    // The call shows the tunnel's own pause. The download's window is four times too large afterwards.
    ("path-collapses", |_| {
        let both = after(0.0, [Duplex::new(step(20.0, 0.2), 30.0), distant()]).flow(Flow::call(VOICE_MS));
        both.least(OfLimit, 0.75).most(GapMs, 300.0).most(StallMs, 500.0)
    }),
    ("path-turns-lossy", |_| {
        after(0.0, [modest().loss(step(0.0, 0.6)), distant()]).least(OfBest, 0.95).most(StallMs, 500.0)
    }),
    ("path-recovers", |_| {
        after(3.0, [modest().loss(Curve::spell(0.0, 0.6, 3.0..CHANGE)), distant()]).least(OfLimit, 0.83)
    }),
    ("path-returns", |_| {
        after(3.0, [modest().loss(Curve::spell(0.0, 1.0, 2.0..CHANGE)), distant()]).least(OfLimit, 0.83)
    }),
    ("outage", |_| after(3.0, [modest().loss(Curve::spell(0.0, 1.0, 4.0..CHANGE))]).least(OfLimit, 0.83)),
    ("cross-traffic-ends", |_| {
        after(2.0, [modest()]).flow(Flow::flood(8.0).rival_on(0).during(2.0..CHANGE)).least(OfLimit, 0.85)
    }),
    ("mtu-black-hole", |_| {
        let shrunk = Action::Relink(0, Box::new(modest().mtu(1280)));
        after(3.0, [modest(), distant()]).at(CHANGE, shrunk).least(OfLimit, 0.80)
    }),
    ("mtu-black-hole-alone", |_| {
        after(4.0, [modest()])
            .at(CHANGE, Action::Relink(0, Box::new(modest().mtu(1280))))
            .least(OfLimit, 0.80)
    }),
    ("unplug", |_| {
        let replugged = across(Action::Unplug(0), [modest(), distant()]).at(CHANGE + 3.0, Action::Plug(0));
        replugged.most(GapMs, 200.0).most(LostPct, 0.0).least(OfLimit, 0.65)
    }),
    ("rebind", |_| across(Action::Rebind(0), [modest()]).most(GapMs, 500.0).least(OfLimit, 0.75)),
    ("rebind-download", |_| after(-1.0, [modest()]).at(CHANGE, Action::Rebind(0)).most(StallMs, 2000.0)),
    ("server-restart", |_| across(Action::Restart(Side::Server), [modest()]).most(GapMs, 3000.0)),
    ("client-restart", |_| across(Action::Restart(Side::Client), [modest()]).most(GapMs, 500.0)),
    ("suspend", |_| across(Action::Suspend(Side::Client, 5.0), [modest()]).most(GapMs, 7000.0)),
    // The sender loses its processor for a third of the time.
    ("busy-host", |_| {
        let stalls = (0..500).map(|n| f64::from(n) * 0.03);
        let download = Scenario::bulk([Duplex::new(20.0, 30.0).loss(0.02)]).measure(5.0, 15.0);
        stalls
            .fold(download, |download, at| download.at(at, Action::Stall(Side::Server, 0.01)))
            .least(OfLimit, 0.85)
    }),
    // The link stops whenever the sender does, as a virtual machine's does.
    ("frozen-host", |seed| {
        let rate = Curve::two_state(100.0, 0.0, 0.6, 2.0..20.0, seed);
        let mut download = Scenario::bulk([Duplex::new(rate.clone(), 20.0).queue_ms(200.0)]);
        for at in (0..15_000).map(|ms| f64::from(ms) / 1000.0).filter(|at| rate.at(at_secs(*at)) == 0.0) {
            download = download.at(at, Action::Stall(Side::Server, 0.001));
        }
        download.measure(5.0, 15.0).least(OfLimit, 0.75)
    }),
    ("backup-takes-over", |_| {
        let links = [modest().loss(step(0.0, 1.0)), distant()];
        after(-1.0, links).mode(1, Mode::Backup).most(StallMs, 2000.0).least(OfLimit, 0.55)
    }),
    ("backup-stands-down", |_| {
        let links = [modest().loss(Curve::spell(0.0, 1.0, 2.0..CHANGE)), distant()];
        after(4.0, links).mode(1, Mode::Backup).least(Mbit, 8.5).most(LastUplinkKbit, 2.0)
    }),
    ("switched-off", |_| {
        after(1.0, [modest(), distant()])
            .at(CHANGE, Action::SetMode(1, Mode::Off))
            .least(Mbit, 8.5)
            .most(LastUplinkKbit, 0.0)
    }),
];
