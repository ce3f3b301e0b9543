//! The demonstration, the benchmarks and the soak.

mod bench;
mod demo;
mod figures;
mod load;
mod scale;
mod soak;
mod unshaped;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::Parser;

/// Runs CTCP on hosts and links of its own making. Nothing touches this machine's network.
#[derive(Parser)]
enum Command {
    /// Races a download through ctcp0 against the same download without it
    Demo,
    /// Measures CTCP beside Cubic, BBR and MPTCP on a matrix of links, and draws the charts
    Bench(bench::Options),
    /// Measures what the tunnel itself costs: top speed, delay, wake-ups, processor time and memory
    Unshaped(unshaped::Options),
    /// Measures the peers and the Gbit/s that each core of a server can serve
    Scale(scale::Options),
    /// Runs tunnels through random faults and restarts, watching data, memory and descriptors
    Soak(soak::Options),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Demo => demo::run(),
        Command::Bench(options) => bench::run(&options),
        Command::Unshaped(options) => unshaped::run(&options),
        Command::Scale(options) => scale::run(&options),
        Command::Soak(options) => soak::run(&options),
    };
    match outcome {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            eprintln!("lab: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

/// Prints a line, and reports a closed pipe where `println!` would panic.
fn say(line: impl std::fmt::Display) -> io::Result<()> {
    io::Write::write_all(&mut io::stdout(), format!("{line}\n").as_bytes())
}
