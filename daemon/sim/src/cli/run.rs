//! `ctcp-sim run`: a line of figures for each run, and traces.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::{Args, ValueEnum};
use ctcp_sim::link::Curve;
use ctcp_sim::recording::{Entry, SUMMARY};
use ctcp_sim::report::Span;
use ctcp_sim::suite::{Run, run_all};
use ctcp_sim::{Report, Scenario, Transport};

use crate::{Common, Fallible, Outcome};

/// A trace repeats its heading after this many lines.
const PAGE: usize = 40;

#[derive(Args)]
pub struct Cases {
    /// Cases, groups, `all`, or the numbers of sweep cases
    #[arg(required = true)]
    names: Vec<String>,
    /// Run with each of these seeds
    #[arg(long, value_delimiter = ',', default_value = "1")]
    seed: Vec<u64>,
    /// The tunnel, or a TCP on the first link without it
    #[arg(long, value_delimiter = ',', default_value = "ctcp")]
    via: Vec<Via>,
    /// Print a line for each interval of this many milliseconds
    #[arg(long, value_name = "MS", value_parser = clap::value_parser!(u32).range(1..))]
    trace: Option<u32>,
    /// End each line with a hash of every datagram of the run, to show that a change left it as it was
    #[arg(long)]
    fingerprint: bool,
    /// Give each link in turn its downward rate from a file of `milliseconds Mbit/s` lines, which repeats
    #[arg(long, value_name = "FILE")]
    rates: Vec<PathBuf>,
    /// The same for the upward rates
    #[arg(long, value_name = "FILE")]
    up_rates: Vec<PathBuf>,
    #[command(flatten)]
    common: Common,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Via {
    Ctcp,
    Cubic,
    Reno,
    Bbr,
}

impl Via {
    fn carry(self, run: Run) -> Run {
        let (label, transport) = match self {
            Via::Ctcp => return run,
            Via::Cubic => ("cubic", Transport::Cubic),
            Via::Reno => ("reno", Transport::Reno),
            Via::Bbr => ("bbr", Transport::Bbr),
        };
        Run { name: format!("{} {label}", run.name), scenario: run.scenario.bare(transport), ..run }
    }
}

impl Cases {
    pub fn all(&self, out: &mut impl Write) -> Outcome {
        let runs = self.runs(out)?;
        let mut misses = 0;
        let mut print = |out: &mut dyn Write, run: &Run, report: Report| {
            let entry = Entry::new(run, &report);
            misses += usize::from(!entry.misses.is_empty());
            writeln!(out, "{}", if self.fingerprint { entry.to_string() } else { entry.summary() })
        };
        if self.trace.is_some() {
            runs.iter().try_for_each(|run| trace(out, run).and_then(|report| print(out, run, report)))?;
        } else {
            run_all(&runs, self.common.threads.count(), |run, report| print(out, run, report))?;
        }
        if runs.len() > 1 {
            writeln!(out, "{misses} of {} {SUMMARY}", runs.len())?;
        }
        Ok(misses)
    }

    fn runs(&self, out: &mut impl Write) -> Fallible<Vec<Run>> {
        let mut runs = Vec::new();
        for name in &self.names {
            if let Some(id) = self.common.sweep_id(name) {
                writeln!(out, "# {id}: {}", id.case().description)?;
            }
            for mut run in self.common.runs(name, &self.seed)? {
                self.replace_rates(&mut run.scenario)?;
                run.scenario.sample_ms = self.trace.map_or(run.scenario.sample_ms, f64::from);
                runs.extend(self.via.iter().map(|via| via.carry(run.clone())));
            }
        }
        Ok(runs)
    }

    fn replace_rates(&self, scenario: &mut Scenario) -> Result<(), String> {
        if self.rates.len().max(self.up_rates.len()) > scenario.links.len() {
            return Err(format!("there are more rate files than the case's {} links", scenario.links.len()));
        }
        let read = |path: &PathBuf| {
            let text = std::fs::read_to_string(path).map_err(|error| error.to_string());
            text.and_then(|text| text.parse::<Curve>())
                .map_err(|error| format!("{}: {error}", path.display()))
        };
        for (link, path) in scenario.links.iter_mut().zip(&self.rates) {
            link.down.mbit = read(path)?;
        }
        for (link, path) in scenario.links.iter_mut().zip(&self.up_rates) {
            link.up.mbit = read(path)?;
        }
        Ok(())
    }
}

fn trace(out: &mut impl Write, run: &Run) -> io::Result<Report> {
    let mut lines = 0;
    let mut written = Ok(());
    let report = run.watch(&mut |from, to| {
        let (heading, row) = Span { scenario: &run.scenario, from, to }.trace();
        if written.is_ok() {
            written =
                if lines % PAGE == 0 { writeln!(out, "{heading}\n{row}") } else { writeln!(out, "{row}") };
        }
        lines += 1;
    });
    written.map(|()| report)
}
