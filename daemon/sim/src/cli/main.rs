//! `ctcp-sim`: runs named scenarios and sweeps over random links, and compares their results.

mod papers;
mod record;
mod run;
mod sweep;

use std::error::Error;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::process::ExitCode;

use clap::{Args, Parser};
use ctcp_proto::Entry;
use ctcp_sim::report::Span;
use ctcp_sim::suite::{self, Run};
use ctcp_sim::sweep::{Id, LEAST_PACKETS, PACKETS};
use ctcp_sim::{catalogue, check};

const EXAMPLES: &str = "\
Examples:
  ctcp-sim run all --seed 1,2,3
  ctcp-sim run loss-5 laptop --via ctcp,cubic,bbr
  ctcp-sim run far --set profile=ctcp --trace 200
  ctcp-sim sweep --cases 200
  ctcp-sim run 137 --trace 100        case 137 of the sweep
  ctcp-sim record before.txt          and after a change:
  ctcp-sim record after.txt --against before.txt
  ctcp-sim papers tcpnc

The exit status is 1 if a bar was missed, or if a comparison found something worse.";

/// Runs the CTCP protocol over modelled links, in virtual time
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
enum Command {
    /// Name the cases of the catalogue, by group
    List,
    /// Run cases, and print a line of figures for each
    #[command(after_help = Span::LEGEND)]
    Run(run::Cases),
    /// Run random links, and list the cases that did worst
    Sweep(sweep::Sweep),
    /// Judge as the tests do: three seeds against the known failures, and a fixed sweep
    Check(Check),
    /// Write every figure and fingerprint of the catalogue and a sweep to a file
    Record(record::Record),
    /// List what got better and worse between two recordings
    Compare(record::Compare),
    /// Repeat the experiments of the papers behind the profiles, and print Markdown tables
    Papers(papers::Papers),
}

#[derive(Args)]
struct Check {
    /// Cases, groups, `all` or `sweep`
    #[arg(default_values = ["all", "sweep"])]
    names: Vec<String>,
    #[command(flatten)]
    threads: Threads,
}

#[derive(Args)]
struct Threads {
    /// How many runs to make at once [default: one for each processor]
    #[arg(long, short)]
    jobs: Option<NonZeroUsize>,
}

#[derive(Args)]
struct Common {
    /// A [tuning] entry for both ends
    #[arg(long, value_name = "KNOB=VALUE", value_parser = parse_setting)]
    set: Vec<Entry>,
    /// About how many packets a sweep case may carry; the same number gives the same cases
    #[arg(long, default_value_t = PACKETS, value_parser = clap::value_parser!(u64).range(LEAST_PACKETS..))]
    packets: u64,
    #[command(flatten)]
    threads: Threads,
}

type Fallible<T> = Result<T, Box<dyn Error>>;

/// How many things fell short.
type Outcome = Fallible<usize>;

fn parse_setting(entry: &str) -> Result<Entry, String> {
    let (knob, value) = entry.split_once('=').ok_or("write it as KNOB=VALUE")?;
    Entry::parse(knob, value)
}

fn main() -> ExitCode {
    let explain = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        explain(panic);
        suite::running().inspect(|case| eprintln!("to see it again: ctcp-sim run {case}"));
    }));
    let out = &mut io::stdout().lock();
    let outcome = match Command::parse() {
        Command::List => list(out),
        Command::Run(cases) => cases.all(out),
        Command::Sweep(sweep) => sweep.all(out),
        Command::Check(check) => check.all(out),
        Command::Record(record) => record.all(out),
        Command::Compare(compare) => compare.all(out),
        Command::Papers(papers) => papers.all(out),
    };
    match outcome {
        Ok(misses) => ExitCode::from(u8::from(misses > 0)),
        Err(error) if error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("ctcp-sim: {error}");
            ExitCode::from(2)
        }
    }
}

fn list(out: &mut impl Write) -> Outcome {
    for (group, cases) in catalogue::GROUPS {
        writeln!(out, "{group}: {}", cases.iter().map(|case| case.0).collect::<Vec<_>>().join(" "))?;
    }
    Ok(0)
}

impl Check {
    fn all(&self, out: &mut impl Write) -> Outcome {
        let mut faults = 0;
        for name in &self.names {
            if name == "sweep" {
                let summary = check::sweep(self.threads.count()).inspect_err(|_| faults += 1);
                writeln!(out, "{}", summary.unwrap_or_else(|summary| summary + "  FAILED"))?;
            } else {
                let found = check::catalogue(name, &check::SEEDS, self.threads.count())?;
                found.iter().try_for_each(|fault| writeln!(out, "{fault}"))?;
                writeln!(out, "{name}: {} results differ from the known failures", found.len())?;
                faults += found.len();
            }
        }
        Ok(faults)
    }
}

impl Threads {
    fn count(&self) -> NonZeroUsize {
        self.jobs.or_else(|| std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN)
    }
}

impl Common {
    /// The sweep's case that `name` stands for, if it is a number.
    fn sweep_id(&self, name: &str) -> Option<Id> {
        name.parse().map(|number| Id { number, packets: self.packets }).or_else(|_| name.parse()).ok()
    }

    /// The runs of a case, a group, `all` or a number of the sweep.
    fn runs(&self, name: &str, seeds: &[u64]) -> Result<Vec<Run>, String> {
        let runs = match self.sweep_id(name) {
            Some(id) => seeds.iter().map(|&seed| Run::of_sweep(id, seed)).collect(),
            None => Run::of_catalogue(name, seeds)?,
        };
        Ok(runs.into_iter().map(|run| run.set(&self.set)).collect())
    }

    fn sweep_runs(&self, first: u32, cases: u64, seed: u64) -> Vec<Run> {
        let id = |count| Id { number: u64::from(first) + count, packets: self.packets };
        (0..cases).map(|count| Run::of_sweep(id(count), seed).set(&self.set)).collect()
    }
}
