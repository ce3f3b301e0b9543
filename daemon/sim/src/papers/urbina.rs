//! Sections 3.1 and 4.2 of Urbina, "Applying Network Coding to TCP".

use ctcp_proto::Knob;
use ctcp_proto::tuning::Profile;

use super::{SEED, Table, mbit, percent, run, transfer, tuned};
use crate::link::Model;
use crate::{Duplex, Report, Scenario, Side, Transport};

/// About what each of the thesis's two WiFi adapters carried with no loss added.
const MBIT: f64 = 16.0;

/// The thesis adds its loss at the server's firewall. It does not say how deep the queue was.
fn wifi(loss: f64) -> Duplex {
    let link = Duplex::new(MBIT, 6.0).queue_ms(50.0);
    link.one_way(Side::Server, |model| Model { loss_first: true, ..model.loss(loss) })
}

pub fn over(interfaces: usize, loss: f64) -> Scenario {
    // The thesis's file of 11 MB takes about as long.
    Scenario::new(vec![wifi(loss); interfaces]).flow(transfer(MBIT * interfaces as f64)).measure(0.5, 5.0)
}

pub fn interfaces() -> Table {
    let mut table = Table::new(&[
        "Loss",
        "Thesis",
        "`sparse`",
        "`auto`",
        "`sparse`, one link",
        "Cubic, one link",
        "`sparse`, dropped by the queues",
    ]);
    for (loss, thesis) in [(0.0, 29.8), (0.05, 18.3), (0.1, 26.9), (0.15, 20.1)] {
        let reports = [
            run(over(2, loss), Profile::Sparse),
            run(over(2, loss), Profile::Auto),
            run(over(1, loss), Profile::Sparse),
            Scenario::bulk([wifi(loss)]).measure(0.5, 5.0).bare(Transport::Cubic).run(SEED),
        ];
        let rates = [thesis].into_iter().chain(reports.iter().map(mbit));
        table.row(
            percent(loss),
            rates.map(|rate| format!("{rate:.1}")).chain([percent(reports[0].measured().overflow())]),
        );
    }
    table
}

/// For each segment delivered: the decoder's passes over a segment, and the useless symbols.
pub fn costs(report: &Report) -> (f64, f64) {
    let traffic = &report.status(Side::Client).traffic;
    let each = |count| count as f64 / traffic.rx_segments as f64;
    (each(traffic.decode_work), each(traffic.rx_useless))
}

pub fn bands() -> Table {
    let mut table = Table::new(&[
        "`coding_wnd`",
        "Work, 5%",
        "Useless, 5%",
        "Mbit/s, 5%",
        "Work, 15%",
        "Useless, 15%",
        "Mbit/s, 15%",
    ]);
    let pinned = ["1", "4", "8", "16", "32", "64", "128"].map(|width| (width, Profile::Sparse, width));
    let others = [("following the loss", Profile::Sparse, "auto"), ("profile `auto`", Profile::Auto, "auto")];
    for (label, profile, width) in pinned.into_iter().chain(others) {
        let cells = [0.05, 0.15].map(|loss| {
            let report = run(tuned(over(1, loss), Knob::CodingWnd, width), profile);
            let (work, useless) = costs(&report);
            [format!("{work:.1}"), percent(useless), format!("{:.1}", mbit(&report))]
        });
        table.row(label, cells.into_iter().flatten());
    }
    table
}
