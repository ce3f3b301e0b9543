//! Section 4 of Botos and Polgar, "FECTCP for High Error and Large Delay Wireless Networks".

use ctcpd::protocol::tuning::Profile;

use super::{SEED, Table, mbit, percent, run, transfer};
use crate::{Duplex, Flow, Scenario, Transport};

const MBIT: f64 = 1.0;

/// The paper's errors come in clusters whose size it does not give. Nor does it give its queue.
const BURST: f64 = 2.0;
const QUEUE_PACKETS: usize = 25;

fn line(rtt_ms: f64, loss: f64, burst: f64, flow: Flow) -> Scenario {
    let link = Duplex::new(MBIT, rtt_ms).queue_packets(QUEUE_PACKETS).loss(loss).bursts(burst);
    Scenario::new([link]).flow(flow).measure(10.0, 130.0)
}

pub fn coded(rtt_ms: f64, loss: f64, burst: f64) -> Scenario {
    line(rtt_ms, loss, burst, transfer(MBIT))
}

pub fn reno(rtt_ms: f64, loss: f64, burst: f64) -> Scenario {
    line(rtt_ms, loss, burst, Flow::bulk()).bare(Transport::Reno)
}

/// The goodput of `fectcp`, `auto` and Reno, in kbit/s.
fn cells(rtt_ms: f64, loss: f64, burst: f64) -> [String; 3] {
    let tunnel = |profile| run(coded(rtt_ms, loss, burst), profile);
    [tunnel(Profile::FecTcp), tunnel(Profile::Auto), reno(rtt_ms, loss, burst).run(SEED)]
        .map(|report| format!("{:.0}", mbit(&report) * 1e3))
}

pub fn by_rtt() -> Table {
    let mut table = Table::new(&[
        "RTT",
        "`fectcp`, 0.5%",
        "`auto`, 0.5%",
        "Reno, 0.5%",
        "`fectcp`, 5%",
        "`auto`, 5%",
        "Reno, 5%",
    ]);
    for rtt_ms in [10.0, 20.0, 50.0, 100.0, 200.0] {
        table.row(
            format!("{rtt_ms} ms"),
            [0.005, 0.05].into_iter().flat_map(|loss| cells(rtt_ms, loss, BURST)),
        );
    }
    table
}

pub fn by_loss() -> Table {
    let mut table = Table::new(&[
        "Loss",
        "`fectcp`",
        "`auto`",
        "Reno",
        "`fectcp`, bursts",
        "`auto`, bursts",
        "Reno, bursts",
    ]);
    for loss in [0.001, 0.01, 0.02, 0.05, 0.1, 0.25] {
        table.row(percent(loss), [1.0, BURST].into_iter().flat_map(|burst| cells(50.0, loss, burst)));
    }
    table
}
