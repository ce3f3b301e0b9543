//! `ctcpctl`: sets up, inspects and tunes the CTCP tunnel daemon.

mod cli;
mod commands;
mod daemon;
mod discovery;
mod failure;
#[cfg(test)]
mod generated;
mod local_networks;
#[cfg(test)]
mod manuals;
mod private_file;
mod terminal;
mod view;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use ctcp_api::config::redact;

use cli::Cli;
use view::Console;

fn main() -> ExitCode {
    let cli = match Cli::try_parse() {
        Ok(cli) => cli,
        Err(error) => return refuse_usage(&error),
    };
    let console = Console::new(cli.json);
    match commands::run(cli.command, &cli.target, &console) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.report(&console),
    }
}

/// Also prints `--help` and `--version`, which clap hands over as errors.
fn refuse_usage(error: &clap::Error) -> ExitCode {
    // clap repeats the argument that it refuses, which in `ctcpctl pubkey KEY` is a secret.
    let plain = error.render().to_string();
    let redacted = redact(&plain);
    let _ = if redacted == plain { error.print() } else { io::stderr().write_all(redacted.as_bytes()) };
    ExitCode::from(error.exit_code() as u8)
}
