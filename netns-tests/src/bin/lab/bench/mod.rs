//! The link matrix: every contender on every row, as tables and charts.

mod chart;
mod matrix;
mod report;
mod schedule;
mod tables;
mod trial;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::{fs, io, thread};

use clap::ValueEnum;
use ctcpd::protocol::Entry;
use matrix::Row;
use netns_tests::Network;
use report::Results;
use schedule::{ProcessorTime, run_within};
use tables::TABLES;
use trial::{Contender, Trial};

use crate::{figures, say};

/// The Mbit/s of emulated links that one processor serves with time to spare.
const LOAD_PER_PROCESSOR: f64 = 150.0;

#[derive(clap::Args)]
pub struct Options {
    /// Rows to run, or their beginnings, such as `loss` [default: all]
    rows: Vec<String>,
    /// Contenders to run, with commas between them [default: all]
    #[arg(long, value_delimiter = ',')]
    via: Vec<Contender>,
    /// A [tuning] entry for both ends, such as profile=ctcp
    #[arg(long, value_name = "KNOB=VALUE", value_parser = tuning_entry)]
    set: Vec<String>,
    /// Runs to take the median of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=99))]
    runs: u64,
    /// The most trials to run at once
    #[arg(long, default_value = "16")]
    jobs: NonZeroUsize,
    /// The most Mbit/s that their links may have together [default: 150 for each processor]
    #[arg(long, value_name = "MBIT")]
    load: Option<u32>,
    /// Chooses the random losses of the first run; each further run takes the next seed
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Where to draw each chart whose rows have all been run
    #[arg(long, value_name = "FOLDER")]
    charts: Option<PathBuf>,
    /// Also put each table in this page, in place of the one under its `<!-- NAME -->` line
    #[arg(long, value_name = "FILE", conflicts_with_all = ["rows", "via", "set"])]
    update: Option<PathBuf>,
}

fn tuning_entry(text: &str) -> Result<String, String> {
    let (knob, value) = text.split_once('=').ok_or("write it as KNOB=VALUE")?;
    let value = Entry::parse(knob, value)?.to_string();
    Ok(if value.parse::<f64>().is_ok() { format!("{knob} = {value}") } else { format!("{knob} = '{value}'") })
}

pub fn run(options: &Options) -> io::Result<()> {
    let (rows, contenders) = (chosen_rows(&options.rows)?, supported(&options.via));
    if let Some(page) = &options.update {
        figures::check_marks(page, &TABLES.map(|layout| layout.name))?;
    }
    let before = ProcessorTime::now();
    let results =
        Results { rows: &rows, contenders: &contenders, trials: measure(&rows, &contenders, options) };
    if let Some((busy, stolen)) = before.and_then(|before| before.shares_since()) {
        eprintln!("The processors were {:.0}% busy, and {:.0}% stolen", 100.0 * busy, 100.0 * stolen);
    }
    let tables: Vec<_> = TABLES.iter().filter_map(|layout| Some((layout, results.table(layout)?))).collect();
    tables.iter().try_for_each(|(layout, table)| say(format!("{}:\n\n{table}", layout.caption)))?;
    if let Some(page) = &options.update {
        figures::update(
            page,
            &tables.iter().map(|(layout, table)| (layout.name, table)).collect::<Vec<_>>(),
        )?;
    }
    options.charts.as_ref().map_or(Ok(()), |folder| draw(&results, folder))
}

fn draw(results: &Results, folder: &Path) -> io::Result<()> {
    for (name, chart) in
        [("goodput-against-loss.svg", results.loss_chart()), ("failover.svg", results.failover_chart())]
    {
        let (Some(chart), path) = (chart, folder.join(name)) else { continue };
        let written = fs::create_dir_all(folder).and_then(|()| fs::write(&path, chart.to_string()));
        written.map_err(|error| io::Error::other(format!("cannot write {}: {error}", path.display())))?;
        eprintln!("Drew {}", path.display());
    }
    Ok(())
}

fn chosen_rows(names: &[String]) -> io::Result<Vec<Row>> {
    let mut rows = matrix::rows();
    if let Some(unknown) = names.iter().find(|name| !rows.iter().any(|row| row.is_selected_by(name))) {
        let known: Vec<_> = rows.iter().map(|row| row.name).collect();
        return Err(io::Error::other(format!(
            "there is no row {unknown:?}: choose from {}",
            known.join(", ")
        )));
    }
    rows.retain(|row| names.is_empty() || names.iter().any(|name| row.is_selected_by(name)));
    Ok(rows)
}

fn supported(chosen: &[Contender]) -> Vec<Contender> {
    let net = Network::new(1);
    let mut contenders = if chosen.is_empty() { Contender::value_variants() } else { chosen }.to_vec();
    contenders.retain(|contender| {
        let supported = contender.adapt(net.route()).is_supported();
        if !supported {
            eprintln!("Leaving out {}, which this kernel lacks", contender.title());
        }
        supported
    });
    contenders
}

fn measure<'a>(
    rows: &'a [Row],
    contenders: &[Contender],
    options: &Options,
) -> Vec<(&'a str, Contender, Trial)> {
    let mut trials = Vec::new();
    // By run first, so that a bad moment of the machine does not spoil all the runs of one figure.
    for seed in (0..options.runs).map(|run| options.seed.wrapping_add(run)) {
        for row in rows {
            let suitable = contenders.iter().copied().filter(|contender| row.suits(*contender));
            trials.extend(suitable.map(|contender| (row.load(contender), (row, contender, seed))));
        }
    }
    let processors = thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let budget = options.load.map_or(LOAD_PER_PROCESSOR * processors as f64, f64::from);
    run_within(trials, options.jobs.get(), budget, |(row, contender, seed)| {
        let trial = Trial::run(row.scenario(seed), contender, seed, &options.set);
        let cells: Vec<String> = TABLES.iter().filter_map(|layout| (layout.cell)(&[&trial])).collect();
        eprintln!("{:<10} {:<12} {}", row.name, contender.title(), cells.join("; "));
        (row.name, contender, trial)
    })
}
