//! `ctcp-sim sweep`: random links, worst first.

use std::io::Write;

use clap::Args;
use ctcp_sim::suite::{Run, run_all};
use ctcp_sim::sweep::{self, Id};
use ctcp_sim::{Figure, Report};

use crate::{Common, Fallible, Outcome};

#[derive(Args)]
pub struct Sweep {
    /// How many cases to run
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..))]
    cases: u64,
    /// The number of the first
    #[arg(long, default_value_t = 0)]
    first: u32,
    /// How many to list
    #[arg(long, default_value_t = 15)]
    worst: usize,
    /// The seed of the losses and timers; a case's number alone draws its links
    #[arg(long, default_value_t = 1)]
    seed: u64,
    #[command(flatten)]
    common: Common,
}

struct Row {
    score: f64,
    of_limit: f64,
    text: String,
}

impl Sweep {
    pub fn all(&self, out: &mut impl Write) -> Outcome {
        let runs = self.common.sweep_runs(self.first, self.cases, self.seed);
        let mut rows = Vec::new();
        run_all(&runs, self.common.threads.count(), |run, report| {
            row(run, &report).map(|row| rows.push(row))
        })?;
        rows.sort_by(|a, b| a.score.total_cmp(&b.score));
        writeln!(out, " case of_limit of_best repair% queue_ms overflow%")?;
        rows.iter().take(self.worst).try_for_each(|row| writeln!(out, "{}", row.text))?;
        let misses = rows.iter().filter(|row| row.score < 1.0).count();
        rows.sort_by(|a, b| a.of_limit.total_cmp(&b.of_limit));
        let (tenth, median) = (rows[rows.len() / 10].of_limit, rows[rows.len() / 2].of_limit);
        writeln!(
            out,
            "{misses} of {} cases missed a bar; of_limit: median {median:.3}, lowest tenth under {tenth:.3}",
            self.cases
        )?;
        Ok(misses)
    }
}

fn row(run: &Run, report: &Report) -> Fallible<Row> {
    let id: Id = run.name.parse()?;
    let [of_limit, of_best, repair, queue, overflow] =
        [Figure::OfLimit, Figure::OfBest, Figure::RepairPct, Figure::QueueMs, Figure::OverflowPct]
            .map(|figure| report.figure(figure).map_or("-".to_owned(), |value| figure.format(value)));
    let (number, description) = (id.number, id.case().description);
    let text =
        format!("{number:5} {of_limit:>8} {of_best:>7} {repair:>7} {queue:>8} {overflow:>9}  {description}");
    Ok(Row { score: sweep::score(report), of_limit: report.measured().of_limit(), text })
}
