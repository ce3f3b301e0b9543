//! Section IV of Ryu, Bhadra and Shakkottai, "TCP with feed-forward source coding for wireless
//! downlink networks".

use ctcp_proto::Knob;
use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, run, transfer, tuned};
use crate::link::{Curve, Model};
use crate::{Duplex, Report, Scenario, Side, Tunnel};

/// The paper has 1 Mbit/s and packets of 256 bytes. This gives as many packets in a round trip.
pub const MBIT: f64 = 6.0;
const RTT_MS: f64 = 150.0;
const PROFILES: [Profile; 2] = [Profile::TcpRlc, Profile::Auto];

/// A downlink that delivers only `p_min` of its packets for `faded` of the time, and all for the rest.
fn fading(mbit: f64, p_min: f64, faded: f64, seed: u64) -> Duplex {
    downlink(mbit, Curve::two_state(0.0, 1.0 - p_min, faded, 100.0..200.0, seed))
}

/// Behind the paper's router.
fn downlink(mbit: f64, loss: Curve) -> Duplex {
    let link = Duplex::new(mbit, RTT_MS).strict_priority();
    link.one_way(Side::Server, |model| Model { newest_low_first: true, ..model.loss(loss) })
}

/// With r such that even a fade delivers two packets for each of high priority.
fn with_r(scenario: Scenario, p_min: f64) -> Scenario {
    tuned(scenario, Knob::Factor, 2.0 / p_min).measure(10.0, 40.0)
}

/// The paper's paths, which fade for a tenth of the time.
pub fn over_paths(count: usize, p_min: f64) -> Scenario {
    split(count, p_min, SEED)
}

/// `count` paths that share `MBIT` evenly, and fade independently.
pub fn split(count: usize, p_min: f64, seed: u64) -> Scenario {
    let first = (seed - 1) * count as u64 + 1;
    let links = (first..).take(count).map(|seed| fading(MBIT / count as f64, p_min, 0.1, seed));
    with_r(Scenario::new(links).flow(transfer(MBIT)), p_min)
}

/// Two paths that fade in turn, so that their sum is steady, as that of very many would be. This is the
/// limit in which the paper's Theorem 2 holds.
pub fn in_turn(p_min: f64) -> Scenario {
    const SPELL_MS: f64 = 2.0 * RTT_MS;
    let links = [[0.0, 1.0 - p_min], [1.0 - p_min, 0.0]]
        .map(|losses| downlink(MBIT / 2.0, Curve::table(SPELL_MS, losses)));
    with_r(Scenario::new(links).flow(transfer(MBIT)), p_min)
}

/// With r = 0.
pub fn without_low_priority(scenario: Scenario) -> Scenario {
    tuned(scenario, Knob::Factor, 1)
}

/// The mean rate that the paths' windows allow at high priority, headers and losses included.
pub fn windows_mbit(report: &Report) -> f64 {
    let measured = report.samples.iter().filter(|sample| sample.time >= report.measured().from.time);
    let paths = measured.clone().flat_map(|sample| &sample.tunnels[0][Side::Server as usize].paths);
    paths.map(|path| path.capacity_mbit).sum::<f64>() / measured.count() as f64
}

pub fn paths() -> Table {
    let mut table =
        Table::new(&["Paths, delivery in a fade", "`tcp-rlc`", "Paths' windows", "r = 0", "`auto`"]);
    let independent = [0.2, 0.5]
        .into_iter()
        .flat_map(|p_min| [1, 2, 4, 8].map(|count| (format!("{count}, {p_min}"), over_paths(count, p_min))));
    for (label, scenario) in independent.chain([("2 in turn, 0.2".to_owned(), in_turn(0.2))]) {
        let own = run(scenario.clone(), Profile::TcpRlc);
        let rates = [
            mbit(&own),
            windows_mbit(&own),
            mbit(&run(without_low_priority(scenario.clone()), Profile::TcpRlc)),
            mbit(&run(scenario, Profile::Auto)),
        ];
        table.row(label, rates.map(|rate| format!("{:.2}", rate / MBIT)));
    }
    table
}

pub fn flows() -> Table {
    const P_MIN: f64 = 0.5;
    let mut table = Table::new(&["Tunnels", "`tcp-rlc`", "Slowest ÷ fastest", "`auto`", "Slowest ÷ fastest"]);
    for count in [1, 2, 4, 8] {
        let shared = Scenario::new([fading(MBIT, P_MIN, 0.25, SEED)]).tunnels(vec![Tunnel::over([0]); count]);
        let shared =
            (0..count).fold(shared, |scenario, tunnel| scenario.flow(transfer(MBIT).through(tunnel)));
        let cells = PROFILES.map(|profile| {
            let report = run(with_r(shared.clone(), P_MIN), profile);
            let mut rates: Vec<f64> = (0..count).map(|flow| report.measured().flow_mbit(flow)).collect();
            rates.sort_by(f64::total_cmp);
            [rates.iter().sum::<f64>() / MBIT, rates[0] / rates[count - 1]].map(|share| format!("{share:.2}"))
        });
        table.row(count, cells.into_iter().flatten());
    }
    table
}
