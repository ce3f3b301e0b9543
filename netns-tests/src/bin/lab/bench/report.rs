//! Turns trials into Markdown tables and charts.

use super::chart::{Axis, Chart, Line};
use super::matrix::{FAILOVER, LOSSES, Row, loss_row_name};
use super::trial::{Contender, Trial};

/// The failover chart has a point at each step, averaged over the window before it, in seconds.
const STEP: f64 = 0.1;
const WINDOW: f64 = 0.4;

pub struct Results<'a> {
    pub rows: &'a [Row],
    pub contenders: &'a [Contender],
    pub trials: Vec<Trial<'a>>,
}

impl Results<'_> {
    pub fn tables(&self) -> String {
        let goodput = self.table(
            "Goodput of one TCP flow in Mbit/s, and its share of all that the links can deliver",
            |trial| {
                Some(format!(
                    "{:.1} ({:.2})",
                    trial.goodput(),
                    trial.goodput() / trial.row.capacity(&trial.row.measured)
                ))
            },
        );
        let call = self.table(
            "A call beside that flow: the 95th percentile of one-way delay, loss, and the longest silence",
            |trial| {
                let leg = trial.call.as_ref()?;
                let lost = 100.0 * leg.lost() as f64 / leg.sent as f64;
                Some(format!(
                    "{} ms, {lost:.1}%, {} ms",
                    leg.delay(0.95).as_millis(),
                    leg.longest_silence.as_millis()
                ))
            },
        );
        goodput + &call
    }

    /// Leaves out the rows and columns that would be empty.
    fn table(&self, caption: &str, cell: impl Fn(&Trial) -> Option<String>) -> String {
        let cell = |row: &Row, contender: Contender| cell(self.trial(&row.name, contender)?);
        let filled = |contender: &Contender| self.rows.iter().any(|row| cell(row, *contender).is_some());
        let columns: Vec<_> = self.contenders.iter().copied().filter(filled).collect();
        if columns.is_empty() {
            return String::new();
        }
        let titles: Vec<_> = columns.iter().map(|contender| contender.title()).collect();
        let mut text = format!(
            "\n{caption}:\n\n| Row | Links | {} |\n|---|---|{}\n",
            titles.join(" | "),
            "--:|".repeat(titles.len())
        );
        for row in self.rows {
            let cells: Vec<_> =
                columns.iter().map(|contender| cell(row, *contender).unwrap_or_default()).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                text += &format!("| `{}` | {} | {} |\n", row.name, row.description, cells.join(" | "));
            }
        }
        text
    }

    pub fn loss_chart(&self) -> Option<Chart> {
        let rows =
            LOSSES.iter().map(|percent| Some((f64::from(*percent), self.row(&loss_row_name(*percent))?)));
        let rows: Vec<_> = rows.collect::<Option<_>>()?;
        let capacity = rows.iter().map(|(percent, row)| (*percent, row.capacity(&row.measured))).collect();
        let lines = self.lines(capacity, |contender| {
            rows.iter()
                .map(|(percent, row)| Some((*percent, self.trial(&row.name, contender)?.goodput())))
                .collect()
        });
        Some(Chart {
            title: "Goodput against loss",
            subtitle: "One TCP download on a link of 25 Mbit/s and 25 ms that loses packets at random, both ways",
            x: Axis { end: 20.0, step: 5.0, unit: "%" },
            y: Axis { end: 25.0, step: 5.0, unit: "Mbit/s" },
            band: None,
            markers: true,
            lines,
        })
    }

    pub fn failover_chart(&self) -> Option<Chart> {
        let row = self.row(FAILOVER)?;
        let seconds = || (0..=(row.measured.end / STEP) as usize).map(|step| step as f64 * STEP);
        let capacity = seconds().map(|second| (second, row.capacity(&(second..second + STEP)))).collect();
        let lines = self.lines(capacity, |contender| {
            let trial = self.trial(FAILOVER, contender)?;
            Some(seconds().map(|second| (second, trial.goodput_between(second - WINDOW, second))).collect())
        });
        Some(Chart {
            title: "The WiFi dies silently, and returns",
            subtitle: "One TCP download on WiFi (50 Mbit/s, 2% loss) and cellular (30 Mbit/s); plain TCP has the WiFi",
            x: Axis { end: row.measured.end, step: 2.0, unit: " s" },
            y: Axis { end: 100.0, step: 20.0, unit: "Mbit/s" },
            band: row.outage.clone().map(|outage| (outage, "WiFi is out")),
            markers: false,
            lines,
        })
    }

    /// The capacity, and a line for each contender that has points.
    fn lines(
        &self,
        capacity: Vec<(f64, f64)>,
        points: impl Fn(Contender) -> Option<Vec<(f64, f64)>>,
    ) -> Vec<Line> {
        let lines = self.contenders.iter().filter_map(|&contender| {
            let width = if contender == Contender::Ctcp { 3.0 } else { 1.6 };
            Some(Line {
                name: contender.title(),
                colour: colour(contender),
                width,
                points: points(contender)?,
            })
        });
        [Line::reference("Capacity", capacity)].into_iter().chain(lines).collect()
    }

    fn row(&self, name: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.name == name)
    }

    fn trial(&self, row: &str, contender: Contender) -> Option<&Trial<'_>> {
        self.trials.iter().find(|trial| trial.row.name == row && trial.contender == contender)
    }
}

/// Of middling lightness, to stand out on white and on black.
fn colour(contender: Contender) -> &'static str {
    match contender {
        Contender::Ctcp => "#2f81f7",
        Contender::Cubic => "#e5534b",
        Contender::Bbr => "#c28800",
        Contender::MptcpCubic => "#b063e0",
        Contender::MptcpBbr => "#1fa088",
    }
}
