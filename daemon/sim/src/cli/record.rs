//! `ctcp-sim record` and `ctcp-sim compare`.

use std::collections::HashSet;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::Args;
use ctcp_sim::recording::{self, Comparison, Entry};
use ctcp_sim::suite::{Run, run_all};

use crate::{Common, Fallible, Outcome};

/// The sweep's cases in a recording of everything.
const SWEEP_CASES: u64 = 100;

#[derive(Args)]
pub struct Record {
    /// Where to write; an earlier recording there is replaced once this one is complete
    file: PathBuf,
    /// Cases, groups, `all`, `sweep`, or the numbers of sweep cases
    #[arg(default_values = ["all", "sweep"])]
    names: Vec<String>,
    /// Run each case with seeds from 1 to this; more of them show smaller changes
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// How many cases `sweep` stands for; each runs once
    #[arg(long, default_value_t = SWEEP_CASES)]
    cases: u64,
    /// The number of the first
    #[arg(long, default_value_t = 0)]
    first: u32,
    /// Then compare it with this earlier recording
    #[arg(long, value_name = "FILE")]
    against: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
pub struct Compare {
    /// A file from `record`, or the output of `run --fingerprint`
    before: PathBuf,
    /// Another; only the runs that both have are compared
    after: PathBuf,
}

impl Record {
    pub fn all(&self, out: &mut impl Write) -> Outcome {
        let runs = self.runs()?;
        let baseline = self.against.as_deref().map(read).transpose()?;
        // A slip of the hand must not cost some other file.
        if self.file.is_file() {
            read(&self.file).map_err(|error| format!("{error}; only a recording is replaced"))?;
        }
        let named = |error| format!("{}: {error}", self.file.display());
        let mut file = fs::File::options().create(true).append(true).open(&self.file).map_err(named)?;
        let mut text = String::new();
        run_all(&runs, self.common.threads.count(), |run, report| {
            text += &format!("{}\n", Entry::new(run, &report));
            Fallible::Ok(())
        })?;
        file.set_len(0).and_then(|()| file.write_all(text.as_bytes())).map_err(named)?;
        writeln!(out, "recorded {} runs in {}", runs.len(), self.file.display())?;
        baseline.map_or(Ok(0), |before| compare(out, &before, &recording::parse(&text)?))
    }

    fn runs(&self) -> Fallible<Vec<Run>> {
        let seeds: Vec<u64> = (1..=self.seeds).collect();
        let mut runs = Vec::new();
        for name in &self.names {
            runs.extend(match name.as_str() {
                "sweep" => self.common.sweep_runs(self.first, self.cases, seeds[0]),
                _ => self.common.runs(name, &seeds)?,
            });
        }
        let mut seen = HashSet::new();
        runs.retain(|run| seen.insert((run.name.clone(), run.seed)));
        Ok(runs)
    }
}

impl Compare {
    pub fn all(&self, out: &mut impl Write) -> Outcome {
        compare(out, &read(&self.before)?, &read(&self.after)?)
    }
}

fn compare(out: &mut impl Write, before: &[Entry], after: &[Entry]) -> Outcome {
    let comparison = Comparison::new(before, after)?;
    write!(out, "{comparison}")?;
    Ok(comparison.regressions())
}

fn read(path: &Path) -> Result<Vec<Entry>, String> {
    let text = fs::read_to_string(path).map_err(|error| error.to_string());
    text.and_then(|text| recording::parse(&text)).map_err(|error| format!("{}: {error}", path.display()))
}
