//! The daemon around the protocol: the only part of the library that makes system calls on its behalf.
//!
//! One thread moves all packets. What can block (name lookups, `nft`, `resolvectl`, writing to disk)
//! runs as a short-lived background task.

mod clock;
mod control;
mod daemon;
mod error;
mod files;
mod host;
mod logging;
mod names;
mod netlink;
mod privileges;
mod service;
mod task;
mod token;
mod tun;
mod udp;
mod uplinks;

use std::path::PathBuf;
use std::process::ExitCode;

use crate::config::Config;
use error::Error;

/// What reads bytes from outside, for the fuzzer.
#[doc(hidden)]
pub mod parsers {
    pub use super::names::{parse_answer, parse_resolv_conf};
    pub use super::netlink::messages;
    pub use super::tun::{Offloaded, VIRTIO_HEADER, unwrap};
    pub use super::uplinks::{Ledger, Record};
}

const EXAMPLES: &str = "\
Examples:
  ctcpd --config /etc/ctcp/ctcp0.toml                  run a tunnel until SIGTERM
  RUST_LOG=debug ctcpd --config laptop.toml            the same, with more in the log
  ctcpd --config /etc/ctcp/ctcp0.toml --cleanup        lift the kill switch after a crash

SIGHUP reloads the file. SIGTERM and SIGINT close the tunnel and undo every change to the host.
`ctcpctl init` writes a first configuration, and `ctcpctl status` shows the running tunnel.";

/// Runs a CTCP tunnel in the foreground: network-coded, encrypted, over every uplink at once.
#[derive(Debug, clap::Parser)]
#[command(name = "ctcpd", version, after_help = EXAMPLES)]
pub struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
    /// Undo what a killed daemon left behind (kill switch, NAT, rules, DNS, sysctls), and exit
    #[arg(long)]
    pub cleanup: bool,
}

/// Does all that `ctcpd` does.
pub fn run(args: &Args) -> ExitCode {
    logging::start();
    match serve(args) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            logging::last_words(&error.to_string());
            ExitCode::FAILURE
        }
    }
}

fn serve(args: &Args) -> Result<(), Error> {
    let signals = service::Signals::catch()?;
    let config = Config::load(&args.config).map_err(Error::new)?;
    if args.cleanup {
        return host::clean_up(&config.interface);
    }
    let path = std::path::absolute(&args.config)?;
    daemon::Daemon::start(path, config, signals)?.run()
}
