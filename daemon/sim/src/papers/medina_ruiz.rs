//! Section IV of Medina Ruiz, Kieffer and Pesquet-Popescu, "An Adaptive Redundancy Scheme for TCP
//! with Network Coding".

use ctcp_proto::Knob;
use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, percent, run, transfer, tuned};
use crate::{Duplex, Flow, Scenario, Transport};

/// A DS1 line.
const MBIT: f64 = 1.544;

/// A PCM call with its headers, and ten frames a second of 128 × 120 pixels of 9 bits.
const VOICE_MBIT: f64 = 0.096;
const VIDEO_MBIT: f64 = 1.38;

/// Times count from the start of the paper's transfer.
fn line(loss: f64, flow: Flow) -> Scenario {
    Scenario::new([Duplex::new(MBIT, 200.0).queue_packets(500).loss(loss)])
        .flow(flow)
        .flow(Flow::flood(VOICE_MBIT).rival_on(0).during(50.0..100.0))
        .flow(Flow::flood(VIDEO_MBIT).rival_on(0).during(70.0..100.0))
        .measure(0.0, 200.0)
}

/// `r` is a number, or `auto` to have it steered.
pub fn with_r(loss: f64, r: &str) -> Scenario {
    // The paper's receive window of 64 KB, which keeps its Reno from filling the queue.
    let limited = tuned(tuned(line(loss, transfer(MBIT)), Knob::Blksize, 4), Knob::Numblks, 11);
    tuned(limited, Knob::Factor, r)
}

pub fn redundancy() -> Table {
    let mut table =
        Table::new(&["Loss", "Adaptive R", "R = 1.0", "1.1", "1.2", "1.3", "1.4", "1.5", "`auto`", "Reno"]);
    for loss in [0.0, 0.01, 0.03, 0.05, 0.1, 0.2] {
        let coded =
            ["auto", "1.0", "1.1", "1.2", "1.3", "1.4", "1.5"].map(|r| run(with_r(loss, r), Profile::TcpNc));
        let others = [
            run(line(loss, transfer(MBIT)), Profile::Auto),
            line(loss, Flow::bulk()).bare(Transport::Reno).run(SEED),
        ];
        table.row(
            percent(loss),
            coded.iter().chain(&others).map(|report| format!("{:.0}", mbit(report) * 1e3)),
        );
    }
    table
}
