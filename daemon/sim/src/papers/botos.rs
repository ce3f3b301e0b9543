//! Section 4 of Botos and Polgar, "FECTCP for High Error and Large Delay Wireless Networks".

use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, percent, run, transfer};
use crate::{Duplex, Flow, Report, Scenario, Side, Transport};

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

fn goodput(links: impl IntoIterator<Item = (f64, f64, f64)>) -> Table {
    let mut table = Table::new(&[
        "RTT, loss",
        "`fectcp`",
        "Dropped by the queue",
        "Given up",
        "`auto`",
        "`fectcp`, Cubic inside",
        "`auto`, Cubic inside",
        "Reno",
    ]);
    let kbit = |report: &Report| format!("{:.0}", mbit(report) * 1e3);
    for (rtt_ms, loss, burst) in links {
        let own = run(coded(rtt_ms, loss, burst), Profile::FecTcp);
        let traffic = &own.status(Side::Client).traffic;
        let given_up = traffic.rx_abandoned as f64 / (traffic.rx_abandoned + traffic.rx_segments) as f64;
        let cubic = |profile| run(line(rtt_ms, loss, burst, Flow::bulk()), profile);
        let others = [
            run(coded(rtt_ms, loss, burst), Profile::Auto),
            cubic(Profile::FecTcp),
            cubic(Profile::Auto),
            reno(rtt_ms, loss, burst).run(SEED),
        ];
        let cells = [kbit(&own), percent(own.measured().overflow()), percent(given_up)];
        let label = format!("{rtt_ms} ms, {}{}", percent(loss), if burst > 1.0 { " in bursts" } else { "" });
        table.row(label, cells.into_iter().chain(others.iter().map(kbit)));
    }
    table
}

pub fn by_rtt() -> Table {
    goodput(
        [0.005, 0.05]
            .into_iter()
            .flat_map(|loss| [10.0, 50.0, 100.0, 200.0].map(|rtt_ms| (rtt_ms, loss, BURST))),
    )
}

pub fn by_loss() -> Table {
    let bursty = [0.001, 0.01, 0.02, 0.1, 0.25].map(|loss| (50.0, loss, BURST));
    goodput(bursty.into_iter().chain([0.05, 0.25].map(|loss| (50.0, loss, 1.0))))
}
