//! Section IV of Ryu, Bhadra and Shakkottai, "TCP with feed-forward source coding for wireless
//! downlink networks".

use ctcp_proto::Knob;
use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, run, transfer, tuned};
use crate::link::Curve;
use crate::{Duplex, Scenario, Side, Tunnel};

/// The paper has 1 Mbit/s and packets of 256 bytes. This gives as many packets in a round trip.
pub const MBIT: f64 = 6.0;
const RTT_MS: f64 = 150.0;
const PROFILES: [Profile; 2] = [Profile::TcpRlc, Profile::Auto];

/// A downlink that delivers only `p_min` of its packets for `faded` of the time, and all for the rest.
fn fading(mbit: f64, p_min: f64, faded: f64, number: usize) -> Duplex {
    let loss = Curve::two_state(0.0, 1.0 - p_min, faded, 100.0..200.0, SEED + number as u64);
    Duplex::new(mbit, RTT_MS).strict_priority().one_way(Side::Server, |model| model.loss(loss))
}

/// With r such that even a fade delivers two packets for each of high priority.
fn with_r(scenario: Scenario, p_min: f64) -> Scenario {
    tuned(scenario, Knob::Factor, 2.0 / p_min).measure(10.0, 40.0)
}

pub fn over_paths(count: usize, p_min: f64) -> Scenario {
    let links = (0..count).map(|number| fading(MBIT / count as f64, p_min, 0.1, number));
    with_r(Scenario::new(links).flow(transfer(MBIT)), p_min)
}

pub fn paths() -> Table {
    let mut table = Table::new(&["Paths", "`tcp-rlc`, 0.2", "`auto`, 0.2", "`tcp-rlc`, 0.5", "`auto`, 0.5"]);
    for count in [1, 2, 4, 8] {
        let reports = [0.2, 0.5]
            .into_iter()
            .flat_map(|p_min| PROFILES.map(|profile| run(over_paths(count, p_min), profile)));
        table.row(count, reports.map(|report| format!("{:.2}", mbit(&report) / MBIT)));
    }
    table
}

pub fn flows() -> Table {
    const P_MIN: f64 = 0.5;
    let mut table = Table::new(&["Tunnels", "`tcp-rlc`", "Slowest ÷ fastest", "`auto`", "Slowest ÷ fastest"]);
    for count in [1, 2, 4, 8] {
        let shared = Scenario::new([fading(MBIT, P_MIN, 0.25, 0)]).tunnels(vec![Tunnel::over([0]); count]);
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
