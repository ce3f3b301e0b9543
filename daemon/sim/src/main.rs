//! `ctcp-sim`: runs named scenarios and sweeps over random links.

mod reproduce;

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

use clap::{Args, Parser, ValueEnum};
use ctcp_proto::Setting;
use ctcp_sim::link::Curve;
use ctcp_sim::report::Span;
use ctcp_sim::{Figure, Report, Scenario, Transport, catalogue, sweep};

const EXAMPLES: &str = "\
Examples:
  ctcp-sim run all --seed 1,2,3
  ctcp-sim run loss-5 laptop --via ctcp,cubic,bbr
  ctcp-sim run far --set profile=ctcp --trace 200
  ctcp-sim sweep --cases 200
  ctcp-sim run 137 --trace 100        case 137 of the sweep
  ctcp-sim papers tcpnc

The exit status is 1 if a bar was missed.";

/// A trace repeats its heading after this many lines.
const PAGE: usize = 40;

/// What is being simulated, for the message of a panic.
static RUNNING: Mutex<String> = Mutex::new(String::new());

/// Runs the CTCP protocol over modelled links, in virtual time
#[derive(Parser)]
#[command(version, after_help = EXAMPLES)]
enum Command {
    /// Name the cases of the catalogue, by group
    List,
    /// Run cases, and print a line of figures for each
    #[command(after_help = Span::LEGEND)]
    Run(Run),
    /// Run random links, and list the cases that did worst
    Sweep(Sweep),
    /// Repeat the experiments of the papers behind the profiles, and print Markdown tables
    Papers(reproduce::Papers),
}

#[derive(Args)]
struct Run {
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

#[derive(Args)]
struct Sweep {
    /// How many cases to run
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u64).range(1..))]
    cases: u64,
    /// The number of the first
    #[arg(long, default_value_t = 0)]
    first: u32,
    /// How many to list
    #[arg(long, default_value_t = 15)]
    worst: usize,
    #[command(flatten)]
    common: Common,
}

#[derive(Args)]
struct Common {
    /// A [tuning] entry for both ends
    #[arg(long, value_name = "KNOB=VALUE", value_parser = parse_setting)]
    set: Vec<Setting>,
    /// About how many packets a sweep case may carry; the same number gives the same cases
    #[arg(long, default_value_t = 60_000, value_parser = clap::value_parser!(u64).range(1000..))]
    packets: u64,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Via {
    Ctcp,
    Cubic,
    Reno,
    Bbr,
}

fn parse_setting(entry: &str) -> Result<Setting, String> {
    let (knob, value) = entry.split_once('=').ok_or("write it as KNOB=VALUE")?;
    Setting::parse(knob, value).map_err(|error| error.to_string())
}

fn main() -> ExitCode {
    let explain = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        explain(panic);
        RUNNING.lock().iter().for_each(|case| eprintln!("to see it again: ctcp-sim run {case}"));
    }));
    let out = &mut io::stdout().lock();
    let outcome = match Command::parse() {
        Command::List => list(out),
        Command::Run(run) => run.all(out),
        Command::Sweep(sweep) => sweep.all(out),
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

type Fallible<T> = Result<T, Box<dyn Error>>;

/// How many runs missed a bar.
type Outcome = Fallible<usize>;

fn list(out: &mut impl Write) -> Outcome {
    for (group, cases) in catalogue::GROUPS {
        writeln!(out, "{group}: {}", cases.iter().map(|case| case.0).collect::<Vec<_>>().join(" "))?;
    }
    Ok(0)
}

impl Common {
    fn prepare(&self, name: &str, seed: u64, scenario: Scenario) -> Scenario {
        RUNNING.lock().iter_mut().for_each(|running| **running = format!("{name} --seed {seed}"));
        self.set.iter().copied().fold(scenario, Scenario::set)
    }
}

impl Run {
    fn all(&self, out: &mut impl Write) -> Outcome {
        let (mut runs, mut misses) = (0, 0);
        for (name, seed, scenario) in self.cases(out)? {
            for via in &self.via {
                let scenario = self.common.prepare(&name, seed, self.with_rates(scenario.clone())?);
                let (label, scenario) = match via {
                    Via::Ctcp => (name.clone(), scenario),
                    Via::Cubic => (format!("{name} cubic"), scenario.bare(Transport::Cubic)),
                    Via::Reno => (format!("{name} reno"), scenario.bare(Transport::Reno)),
                    Via::Bbr => (format!("{name} bbr"), scenario.bare(Transport::Bbr)),
                };
                let report = self.one(out, scenario, seed)?;
                let missed = report.misses();
                let verdict =
                    if missed.is_empty() { String::new() } else { format!("  MISSED {}", missed.join(", ")) };
                let hash = if self.fingerprint { format!(" #{}", report.fingerprint) } else { String::new() };
                writeln!(out, "{label:20} {seed} {report}{verdict}{hash}")?;
                (runs, misses) = (runs + 1, misses + usize::from(!missed.is_empty()));
            }
        }
        if runs > 1 {
            writeln!(out, "{misses} of {runs} runs missed a bar")?;
        }
        Ok(misses)
    }

    fn cases(&self, out: &mut impl Write) -> Fallible<Vec<(String, u64, Scenario)>> {
        let mut cases = Vec::new();
        for name in &self.names {
            if let Ok(number) = name.parse() {
                let case = sweep::case(number, self.common.packets);
                writeln!(out, "{number}: {}", case.description)?;
                cases.extend(self.seed.iter().map(|&seed| (name.clone(), seed, case.scenario.clone())));
            } else if catalogue::select(name).is_empty() {
                return Err(format!("there is no case or group {name:?}: `ctcp-sim list` names them").into());
            }
            for (name, build) in catalogue::select(name) {
                cases.extend(self.seed.iter().map(|&seed| (name.to_owned(), seed, build(seed))));
            }
        }
        Ok(cases)
    }

    fn with_rates(&self, mut scenario: Scenario) -> Result<Scenario, String> {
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
        Ok(scenario)
    }

    fn one(&self, out: &mut impl Write, mut scenario: Scenario, seed: u64) -> io::Result<Report> {
        let Some(interval) = self.trace else { return Ok(scenario.run(seed)) };
        scenario.sample_ms = interval.into();
        let (mut lines, mut written) = (0, Ok(()));
        let report = scenario.watch(seed, &mut |from, to| {
            let (heading, row) = Span { scenario: &scenario, from, to }.trace();
            if written.is_ok() {
                written = if lines % PAGE == 0 {
                    writeln!(out, "{heading}\n{row}")
                } else {
                    writeln!(out, "{row}")
                };
            }
            lines += 1;
        });
        written.map(|()| report)
    }
}

impl Sweep {
    fn all(&self, out: &mut impl Write) -> Outcome {
        let mut results: Vec<_> =
            (0..self.cases).map(|count| self.one(u64::from(self.first) + count)).collect();
        results.sort_by(|a, b| a.0.total_cmp(&b.0));
        writeln!(out, " case of_limit of_best repair% queue_ms overflow%")?;
        for (_, _, line) in results.iter().take(self.worst) {
            writeln!(out, "{line}")?;
        }
        let misses = results.iter().filter(|result| result.0 < 1.0).count();
        let mut shares: Vec<f64> = results.iter().map(|result| result.1).collect();
        shares.sort_by(f64::total_cmp);
        let (tenth, median) = (shares[shares.len() / 10], shares[shares.len() / 2]);
        writeln!(
            out,
            "{misses} of {} cases missed a bar; of_limit: median {median:.3}, lowest tenth under {tenth:.3}",
            self.cases
        )?;
        Ok(misses)
    }

    /// The case's score, its share of the limit, and its line.
    fn one(&self, number: u64) -> (f64, f64, String) {
        let case = sweep::case(number, self.common.packets);
        let report = self.common.prepare(&number.to_string(), 1, case.scenario).run(1);
        let [of_limit, of_best, repair, queue, overflow] =
            [Figure::OfLimit, Figure::OfBest, Figure::RepairPct, Figure::QueueMs, Figure::OverflowPct]
                .map(|figure| report.figure(figure).map_or("-".to_owned(), |value| figure.format(value)));
        let line = format!(
            "{number:5} {of_limit:>8} {of_best:>7} {repair:>7} {queue:>8} {overflow:>9}  {}",
            case.description
        );
        (sweep::score(&report), report.measured().of_limit(), line)
    }
}
