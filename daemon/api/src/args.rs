//! The daemon's command line.

use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  ctcpd --config /etc/ctcp/ctcp0.toml                  run a tunnel until SIGTERM
  RUST_LOG=debug ctcpd --config laptop.toml            the same, with more in the log
  ctcpd --config /etc/ctcp/ctcp0.toml --cleanup        lift the kill switch after a crash

SIGHUP reloads the file. SIGTERM and SIGINT close the tunnel and undo every change to the host.
SIGUSR2 does the same, but leaves the kill switch on for a restart.
`ctcpctl init` writes a first configuration, and `ctcpctl status` shows the running tunnel.";

/// Runs a CTCP tunnel in the foreground: network-coded, encrypted, over every uplink at once.
#[derive(Debug, clap::Parser)]
#[command(name = "ctcpd", version, after_help = EXAMPLES)]
pub struct DaemonArgs {
    /// The configuration file
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
    /// Undo what a killed daemon left behind (kill switch, NAT, rules, DNS, sysctls), and exit
    #[arg(long)]
    pub cleanup: bool,
}
