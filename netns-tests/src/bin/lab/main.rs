//! The demonstration, the benchmarks and the soak.

mod bench;
mod demo;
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
    /// Measures what the tunnel itself costs: top speed, delay, wake-ups and memory
    Unshaped(unshaped::Options),
    /// Runs tunnels through random faults and restarts, watching data, memory and descriptors
    Soak(soak::Options),
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Demo => demo::run(),
        Command::Bench(options) => bench::run(&options),
        Command::Unshaped(options) => unshaped::run(&options),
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

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// A laptop's uplinks: WiFi that loses packets, and cellular with a long delay and a deep queue.
fn wifi_and_cellular() -> [netns_tests::Shape; 2] {
    use netns_tests::Shape;
    [
        Shape::new(50.0, 20.0).loss(0.02).queue_ms(60.0),
        Shape::new(30.0, 70.0).loss(0.001).queue_ms(500.0).up_mbit(10.0),
    ]
}
