use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    ctcpd::linux::run(&ctcpd::linux::Args::parse())
}
