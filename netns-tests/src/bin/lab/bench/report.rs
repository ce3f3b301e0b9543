//! Turns trials into Markdown tables and charts.

use ctcp_sim::catalogue::FAILOVER_OUTAGE;
use ctcp_sim::papers::Table;

use super::chart::{Axis, Chart, Line};
use super::matrix::{FAILOVER, LOSSES, Row, capacity};
use super::tables::{Layout, spread};
use super::trial::{Contender, Trial};

/// The failover chart has a point at each step, averaged over the window before it, in seconds.
const STEP: f64 = 0.1;
const WINDOW: f64 = 0.4;

pub struct Results<'a> {
    pub rows: &'a [Row],
    pub contenders: &'a [Contender],
    /// Every run, with the name of its row.
    pub trials: Vec<(&'a str, Contender, Trial)>,
}

impl Results<'_> {
    /// Leaves out the rows and columns that would be empty, and is `None` if all would.
    pub fn table(&self, layout: &Layout) -> Option<Table> {
        let cell = |row: &Row, contender: Contender| (layout.cell)(&self.runs(row.name, contender));
        let filled = |contender: &Contender| self.rows.iter().any(|row| cell(row, *contender).is_some());
        let columns: Vec<_> = self.contenders.iter().copied().filter(filled).collect();
        let titles = columns.iter().map(|contender| contender.title());
        let mut table = Table::new(&["Case"].into_iter().chain(titles).collect::<Vec<_>>());
        for row in self.rows {
            let cells: Vec<_> = columns.iter().map(|contender| cell(row, *contender)).collect();
            if cells.iter().any(Option::is_some) {
                table.row(row.description(), cells.into_iter().map(Option::unwrap_or_default));
            }
        }
        (!columns.is_empty()).then_some(table)
    }

    pub fn loss_chart(&self) -> Option<Chart> {
        let rows = LOSSES.iter().map(|(name, percent)| Some((*percent, self.row(name)?)));
        let rows: Vec<_> = rows.collect::<Option<_>>()?;
        let limit = |(percent, row): &(f64, &Row)| (*percent, capacity(&row.scenario(0), &row.measured));
        let lines = self.lines(rows.iter().map(limit).collect(), |contender| {
            let median = |row: &Row| Some(spread(&self.runs(row.name, contender), Trial::goodput)?.median);
            rows.iter().map(|(percent, row)| Some((*percent, median(row)?))).collect()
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
        let scenario = row.scenario(0);
        let limit = seconds().map(|second| (second, capacity(&scenario, &(second..second + STEP)))).collect();
        let lines = self.lines(limit, |contender| {
            let runs = self.runs(FAILOVER, contender);
            let median = spread(&runs, Trial::goodput)?.median;
            let trial = runs.into_iter().find(|run| run.goodput() == Some(median))?;
            seconds().map(|second| Some((second, trial.goodput_between(second - WINDOW, second)?))).collect()
        });
        Some(Chart {
            title: "The WiFi dies silently, and returns",
            subtitle: "One TCP download on WiFi (50 Mbit/s) and cellular (30 Mbit/s); plain TCP has the WiFi",
            x: Axis { end: row.measured.end, step: 2.0, unit: " s" },
            y: Axis { end: 100.0, step: 20.0, unit: "Mbit/s" },
            band: Some((FAILOVER_OUTAGE, "WiFi is out")),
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

    fn runs(&self, row: &str, contender: Contender) -> Vec<&Trial> {
        self.trials.iter().filter(|run| run.0 == row && run.1 == contender).map(|run| &run.2).collect()
    }
}

/// Of middling lightness, to stand out on white and on black.
fn colour(contender: Contender) -> &'static str {
    match contender {
        Contender::Ctcp | Contender::Accelerated => "#2f81f7",
        Contender::Cubic => "#e5534b",
        Contender::Bbr => "#c28800",
        Contender::MptcpCubic => "#b063e0",
        Contender::MptcpBbr => "#1fa088",
    }
}
