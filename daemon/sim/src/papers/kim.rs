//! Section 6 of Kim et al., "Network Coded TCP (CTCP)". Its testbed loses packets before the bottleneck.

use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, percent, run, transfer};
use crate::{Duplex, Figure, Flow, Report, Scenario, Transport, Tunnel};

pub const MBIT: f64 = 25.0;
const PROFILES: [Profile; 2] = [Profile::Ctcp, Profile::Auto];

/// The paper names no rate. Its playout times over TCP and its download times put it near this.
const VIDEO_MBIT: f64 = 12.0;

fn link(rtt_ms: f64, loss: f64) -> Duplex {
    Duplex::new(MBIT, rtt_ms).early_loss(loss)
}

/// `queue` is in bandwidth-delay products.
pub fn alone(loss: f64, queue: f64) -> Scenario {
    Scenario::new([link(25.0, loss).queue_ms(25.0 * queue)]).flow(transfer(MBIT)).measure(5.0, 15.0)
}

pub fn goodput() -> Table {
    let mut table = Table::new(&[
        "Loss",
        "`ctcp`",
        "`auto`",
        "`ctcp`, ¼ queue",
        "`auto`, ¼ queue",
        "`ctcp`, Cubic inside",
        "`auto`, Cubic inside",
        "Reno",
    ]);
    for loss in [0.0, 0.01, 0.05, 0.1, 0.2] {
        let tcp = Scenario::bulk([link(25.0, loss)]).measure(5.0, 15.0);
        let tunnelled = [alone(loss, 1.0), alone(loss, 0.25), tcp.clone()];
        let reports =
            tunnelled.iter().flat_map(|scenario| PROFILES.map(|profile| run(scenario.clone(), profile)));
        let reports = reports.chain([tcp.bare(Transport::Reno).run(SEED)]);
        table.row(percent(loss), reports.map(|report| format!("{:.2}", mbit(&report) / MBIT)));
    }
    table
}

fn both(report: &Report) -> String {
    format!("{:.1} + {:.1}", mbit(report), report.measured().flow_mbit(1))
}

pub fn sharing() -> Table {
    let mut table = Table::new(&["Link", "`ctcp` + Reno", "`auto` + Reno", "Reno + Reno"]);
    for (rate, rtt_ms, loss) in
        [(10.0, 25.0, 0.0), (10.0, 100.0, 0.0), (MBIT, 25.0, 0.0), (MBIT, 25.0, 0.01), (MBIT, 25.0, 0.05)]
    {
        let beside_reno = |flow| {
            let rival = Flow::bulk().with(Transport::Reno).rival_on(0);
            Scenario::new([Duplex::new(rate, rtt_ms).early_loss(loss)])
                .flow(flow)
                .flow(rival)
                .measure(10.0, 40.0)
        };
        let tunnelled = PROFILES.map(|profile| both(&run(beside_reno(transfer(rate)), profile)));
        let bare = both(&beside_reno(Flow::bulk()).bare(Transport::Reno).run(SEED));
        table.row(
            format!("{rate} Mbit/s, {rtt_ms} ms, {}", percent(loss)),
            tunnelled.into_iter().chain([bare]),
        );
    }
    table
}

/// The second tunnel starts when the first has had the link for 5 s.
pub fn two_tunnels(loss: f64) -> Scenario {
    let second = transfer(MBIT).through(1).during(5.0..f64::INFINITY);
    alone(loss, 1.0).tunnels([Tunnel::over([0]), Tunnel::over([0])]).flow(second).measure(10.0, 20.0)
}

pub fn converging() -> Table {
    let mut table = Table::new(&["Loss", "`ctcp`", "`auto`"]);
    for loss in [0.0, 0.05, 0.2] {
        table.row(percent(loss), PROFILES.map(|profile| both(&run(two_tunnels(loss), profile))));
    }
    table
}

pub fn downloads() -> Table {
    let mut table = Table::new(&[
        "Size",
        "`ctcp`, 0%",
        "`ctcp`, 1%",
        "`ctcp`, 20%",
        "`auto`, 0%",
        "`auto`, 1%",
        "`auto`, 20%",
        "Reno, 0%",
        "Reno, 1%",
    ]);
    for (label, bytes) in [("10 kB", 10_000), ("100 kB", 100_000), ("1 MB", 1_000_000), ("10 MB", 10_000_000)]
    {
        let fetches = |loss| Scenario::new([link(10.0, loss)]).flow(Flow::fetches(bytes)).measure(0.0, 4.0);
        let tunnelled =
            PROFILES.into_iter().flat_map(|profile| [0.0, 0.01, 0.2].map(|loss| run(fetches(loss), profile)));
        let bare = [0.0, 0.01].map(|loss| fetches(loss).bare(Transport::Reno).run(SEED));
        table.row(label, tunnelled.chain(bare).map(|report| figure(&report, Figure::FetchMs)));
    }
    table
}

pub fn video() -> Table {
    let mut table = Table::new(&["Loss", "`ctcp`", "`auto`", "Reno"]);
    for loss in [0.01, 0.2] {
        let stream = Scenario::new([link(10.0, loss)]).flow(Flow::video(VIDEO_MBIT)).measure(0.0, 60.0);
        let tunnelled = PROFILES.map(|profile| run(stream.clone(), profile));
        let played = |report: &Report| {
            let seconds =
                report.samples.last().map_or(0, |last| last.flows[0].bytes) as f64 / (VIDEO_MBIT * 125e3);
            format!("{} ({seconds:.0} s)", figure(report, Figure::Underruns))
        };
        table.row(
            percent(loss),
            tunnelled.iter().chain([&stream.bare(Transport::Reno).run(SEED)]).map(played),
        );
    }
    table
}

fn figure(report: &Report, figure: Figure) -> String {
    report.figure(figure).map_or_else(String::new, |value| figure.format(value))
}
