//! The link matrix: every contender on every row, as tables and charts.

mod chart;
mod matrix;
mod report;
mod trial;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Mutex;
use std::{fs, io, thread};

use clap::ValueEnum;
use ctcpd::protocol::Setting;
use matrix::Row;
use netns_tests::Network;
use trial::{Contender, Trial};

use crate::say;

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
    /// Trials to run at once
    #[arg(long, default_value = "4")]
    jobs: NonZeroUsize,
    /// Chooses the random losses
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Where to draw each chart whose rows have all been run
    #[arg(long, value_name = "FOLDER")]
    charts: Option<PathBuf>,
}

fn tuning_entry(text: &str) -> Result<String, String> {
    let (knob, value) = text.split_once('=').ok_or("write it as KNOB=VALUE")?;
    let value = Setting::parse(knob, value).map_err(|error| error.to_string())?.to_string();
    Ok(if value.parse::<f64>().is_ok() { format!("{knob} = {value}") } else { format!("{knob} = '{value}'") })
}

pub fn run(options: &Options) -> io::Result<()> {
    let (rows, contenders) = (chosen_rows(&options.rows)?, supported(&options.via));
    let pairs = rows.iter().flat_map(|row| contenders.iter().map(move |contender| (row, *contender)));
    let pairs = pairs.filter(|(row, contender)| row.uplinks.len() > 1 || !contender.is_mptcp());
    let (alone, together) = pairs.partition(|(row, _)| row.alone);
    let mut trials = run_all(together, options.jobs.get(), options);
    trials.extend(run_all(alone, 1, options));
    let results = report::Results { rows: &rows, contenders: &contenders, trials };
    say(results.tables())?;
    let Some(folder) = &options.charts else { return Ok(()) };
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
    let selects = |name: &String, row: &Row| row.name == *name || row.name.starts_with(&format!("{name}-"));
    if let Some(unknown) = names.iter().find(|name| !rows.iter().any(|row| selects(name, row))) {
        let known: Vec<_> = rows.iter().map(|row| row.name.as_str()).collect();
        return Err(io::Error::other(format!(
            "there is no row {unknown:?}: choose from {}",
            known.join(", ")
        )));
    }
    rows.retain(|row| names.is_empty() || names.iter().any(|name| selects(name, row)));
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

fn run_all<'a>(pairs: Vec<(&'a Row, Contender)>, jobs: usize, options: &Options) -> Vec<Trial<'a>> {
    let waiting = Mutex::new(pairs.into_iter());
    let next = || waiting.lock().expect("nothing panics with the lock").next();
    let run = |(row, contender): (&'a Row, Contender)| {
        let trial = Trial::run(row, contender, options);
        eprintln!("{:<10} {:<12} {:>6.1} Mbit/s", row.name, contender.title(), trial.goodput());
        trial
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..jobs)
            .map(|_| scope.spawn(|| std::iter::from_fn(next).map(run).collect::<Vec<_>>()))
            .collect();
        workers.into_iter().flat_map(|worker| worker.join().expect("a trial failed")).collect()
    })
}
