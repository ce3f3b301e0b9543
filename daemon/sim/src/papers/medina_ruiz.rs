//! Section IV of Medina Ruiz, Kieffer and Pesquet-Popescu, "An Adaptive Redundancy Scheme for TCP
//! with Network Coding".

use ctcp_proto::Knob;
use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, percent, run, transfer, tuned};
use crate::{Duplex, Flow, Report, Scenario, Side, Transport};

/// A DS1 line.
const MBIT: f64 = 1.544;

/// The paper's path crosses two such lines, and it gives a latency of 100 ms for "the" line. With that on
/// each, plain Reno gets about what the paper measured. With it on one, Reno gets twice as much.
const RTT_MS: f64 = 400.0;
const SHORTER_RTT_MS: f64 = 200.0;

/// A PCM call with its headers, and ten frames a second of 128 × 120 pixels of 9 bits.
const VOICE_MBIT: f64 = 0.096;
const VIDEO_MBIT: f64 = 1.38;

/// Times count from the start of the paper's transfer.
fn line(rtt_ms: f64, loss: f64, flow: Flow) -> Scenario {
    Scenario::new([Duplex::new(MBIT, rtt_ms).queue_packets(500).loss(loss)])
        .flow(flow)
        .flow(Flow::flood(VOICE_MBIT).rival_on(0).during(50.0..100.0))
        .flow(Flow::flood(VIDEO_MBIT).rival_on(0).during(70.0..100.0))
        .measure(0.0, 200.0)
}

/// `r` is a number, or `auto` to have it steered.
pub fn with_r(loss: f64, r: &str) -> Scenario {
    coded(RTT_MS, loss, r)
}

fn coded(rtt_ms: f64, loss: f64, r: &str) -> Scenario {
    // The paper's receive window of 64 KB, which keeps its Reno from filling the queue.
    let limited = tuned(tuned(line(rtt_ms, loss, transfer(MBIT)), Knob::Blksize, 4), Knob::Numblks, 11);
    tuned(limited, Knob::Factor, r)
}

/// The symbols sent for each segment, resent ones included.
pub fn mean_r(report: &Report) -> f64 {
    let traffic = &report.status(Side::Server).traffic;
    1.0 + traffic.tx_repairs as f64 / traffic.tx_segments as f64
}

pub fn redundancy() -> Table {
    let mut table = Table::new(&[
        "RTT, loss",
        "Adaptive R",
        "Its mean",
        "R = 1.0",
        "1.1",
        "1.2",
        "1.3",
        "1.4",
        "1.5",
        "`auto`",
        "Reno",
    ]);
    let links = [0.0, 0.01, 0.03, 0.05, 0.1, 0.2].map(|loss| (RTT_MS, loss));
    let kbit = |report: &Report| format!("{:.0}", mbit(report) * 1e3);
    for (rtt_ms, loss) in links.into_iter().chain([(SHORTER_RTT_MS, 0.03), (SHORTER_RTT_MS, 0.1)]) {
        let with = |r| run(coded(rtt_ms, loss, r), Profile::TcpNc);
        let adaptive = with("auto");
        let fixed = ["1.0", "1.1", "1.2", "1.3", "1.4", "1.5"].map(with);
        let others = [
            run(line(rtt_ms, loss, transfer(MBIT)), Profile::Auto),
            line(rtt_ms, loss, Flow::bulk()).bare(Transport::Reno).run(SEED),
        ];
        let cells = [kbit(&adaptive), format!("{:.2}", mean_r(&adaptive))];
        let label = format!("{rtt_ms} ms, {}", percent(loss));
        table.row(label, cells.into_iter().chain(fixed.iter().chain(&others).map(kbit)));
    }
    table
}
