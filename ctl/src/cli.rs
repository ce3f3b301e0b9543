//! The command line. The manual pages and the shell completions are made from it.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, value_parser};
use ctcp_api::config::{DEFAULT_NAME, Fallback, Pattern, check_interface_name};
use ctcp_api::control::SignInRequest;
use ctcp_proto::crypto::{KeyError, PublicKey};
use ctcp_proto::{Entry, Mode, Tuning};
use ipnet::IpNet;

const EXAMPLES: &str = "\
Examples:
  ctcpctl init --endpoint vpn.example.org   Write a server's configuration
  ctcpctl peer add laptop                   Admit a client, and write laptop.toml for it
  ctcpctl status                            See every peer and path
  ctcpctl uplink mode wwan0 backup          Use the modem only when all else is down
  ctcpctl portal                            Sign in to a hotspot
  ctcpctl doctor                            Find out what is wrong

Exit codes: 0 success, 1 failure, 2 wrong usage, 3 no daemon is running.
NO_COLOR turns colour off. CTCP_SOCKET is the default for --socket.";

/// Sets up, inspects and tunes the CTCP tunnel daemon
#[derive(Parser)]
#[command(name = "ctcpctl", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(flatten)]
    pub target: Target,
    /// Print JSON
    #[arg(long, global = true, display_order = 102)]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Args)]
pub struct Target {
    /// The daemon's control socket; found by itself when one daemon runs
    #[arg(short, long, global = true, value_name = "PATH", display_order = 100)]
    pub socket: Option<PathBuf>,
    /// The configuration file to work on, or whose daemon to talk to
    #[arg(short, long, global = true, value_name = "FILE", display_order = 101)]
    pub config: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show each peer and path
    #[command(
        after_help = "Examples:\n  ctcpctl status\n  ctcpctl status --json | jq '.peers[].paths[].rtt_ms'"
    )]
    Status(Only),
    /// Watch the uplinks live, with graphs
    #[command(after_help = "Keys: q quits; n and p show the next and the previous peer.\n\n\
        Examples:\n  ctcpctl top\n  ctcpctl top --peer laptop")]
    Top(Only),
    /// Name what is wrong, and how to mend it
    #[command(after_help = "Exits with 1 if it finds a problem.\n\nExamples:\n  ctcpctl doctor")]
    Doctor,
    /// Write a server's configuration
    #[command(after_help = "Examples:\n  ctcpctl init --endpoint vpn.example.org\n  \
        ctcpctl init --address 10.80.0.1/16 --port 443 server.toml")]
    Init(Init),
    /// List, add and remove peers, in the file and live
    #[command(
        after_help = "Examples:\n  ctcpctl peer add laptop\n  ctcpctl peer list\n  ctcpctl peer remove laptop"
    )]
    Peer {
        #[command(subcommand)]
        action: Option<PeerAction>,
    },
    /// List, add, remove and re-mode uplinks, until the daemon restarts
    #[command(after_help = "Examples:\n  ctcpctl uplink\n  ctcpctl uplink add 'ww*' --mode overflow\n  \
        ctcpctl uplink mode wwan0 backup\n  ctcpctl uplink remove eth1")]
    Uplink {
        #[command(subcommand)]
        action: Option<UplinkAction>,
    },
    /// Open the way to a hotspot's sign-in page, for a few minutes
    #[command(
        after_help = "It prints the page, and what it has opened. That closes once you are signed in.\n\n\
        Examples:\n  ctcpctl portal\n  ctcpctl portal wlan0 --allow pay.example.org\n  ctcpctl portal --close"
    )]
    Portal(Portal),
    /// Change a setting of live sessions, in both directions
    #[command(after_help = settings_help())]
    Set {
        /// The setting to change
        #[arg(value_name = "SETTING", value_parser = PossibleValuesParser::new(Entry::NAMES))]
        knob: String,
        /// Its new value, or auto
        #[arg(allow_negative_numbers = true)]
        value: String,
        #[command(flatten)]
        only: Only,
    },
    /// Show the settings in force
    #[command(after_help = "Examples:\n  ctcpctl get\n  ctcpctl get numblks --peer laptop")]
    Get {
        /// Only this setting
        #[arg(value_name = "SETTING", value_parser = PossibleValuesParser::new(Entry::NAMES))]
        knob: Option<String>,
        #[command(flatten)]
        only: Only,
    },
    /// Apply the configuration file again; untouched sessions go on
    #[command(after_help = "Examples:\n  ctcpctl reload")]
    Reload,
    /// Check a configuration file; needs neither root nor a daemon
    #[command(after_help = "Examples:\n  ctcpctl validate laptop.toml")]
    Validate {
        /// The file to check [default: the daemon's]
        file: Option<PathBuf>,
    },
    /// Stream the state of each path as JSON Lines
    #[command(after_help = "Examples:\n  ctcpctl trace --duration 30 > walk.jsonl\n  \
        ctcpctl trace --interval 1000 | jq -c '[.interface, .rtt_ms]'")]
    Trace(Trace),
    /// Print metrics as Prometheus text
    #[command(after_help = "Examples:\n  ctcpctl metrics > ctcp.tmp && mv ctcp.tmp ctcp.prom")]
    Metrics,
    /// Print a new private or pre-shared key, in base64
    #[command(after_help = "Examples:\n  (umask 077; ctcpctl genkey > ctcp0.key)")]
    Genkey,
    /// Print the public key for the private key on standard input
    #[command(after_help = "Examples:\n  ctcpctl pubkey < ctcp0.key")]
    Pubkey,
    /// Print completions for a shell
    #[command(after_help = "Examples:\n  source <(ctcpctl completions bash)")]
    Completions {
        /// The shell that is to read them
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct Only {
    /// Only this peer
    #[arg(short, long, value_name = "NAME")]
    pub peer: Option<String>,
}

#[derive(Args)]
pub struct Init {
    /// Where to write [default: /etc/ctcp/NAME.toml]
    pub file: Option<PathBuf>,
    /// Where clients reach this server; may be repeated [default: this host's address]
    #[arg(short, long, value_name = "HOST[:PORT]")]
    pub endpoint: Vec<String>,
    /// The UDP port to listen on [default: that of --endpoint, or 4885]
    #[arg(long, value_parser = value_parser!(u16).range(1..))]
    pub port: Option<u16>,
    /// The TCP port for clients whose network blocks UDP [default: 443, or the UDP port's number if that is taken]
    #[arg(long, value_name = "PORT", value_parser = value_parser!(u16).range(1..))]
    pub tcp_port: Option<u16>,
    /// Listen on no TCP port
    #[arg(long, conflicts_with = "tcp_port")]
    pub no_tcp: bool,
    /// The server's address and subnet in the tunnel; may be repeated [default: 10.77.0.1/24, and IPv6]
    #[arg(short, long, value_name = "ADDRESS/LENGTH")]
    pub address: Vec<IpNet>,
    /// The name of the tunnel's interface
    #[arg(long, default_value = DEFAULT_NAME, value_parser = check_interface_name)]
    pub name: String,
    /// Do not forward the clients' traffic to the Internet
    #[arg(long)]
    pub no_masquerade: bool,
}

#[derive(Subcommand)]
pub enum PeerAction {
    /// List the peers in the file, with their live state
    #[command(after_help = "Examples:\n  ctcpctl peer list --json")]
    List,
    /// Admit a client: pick its address and keys, and write its configuration
    #[command(after_help = "Examples:\n  ctcpctl peer add laptop --dns 192.0.2.53\n  \
        ctcpctl peer add van --lan 192.168.8.0/24 --output - > van.toml")]
    Add(PeerAdd),
    /// Remove a peer, and end its session
    #[command(after_help = "Examples:\n  ctcpctl peer remove laptop")]
    Remove {
        /// Its name, as `peer list` shows it
        name: String,
    },
}

#[derive(Args)]
pub struct PeerAdd {
    /// What to call it
    #[arg(value_parser = peer_name)]
    pub name: String,
    /// Where to write the client's configuration; - is standard output [default: NAME.toml]
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// The client's own public key, so that its private key need not travel [default: a new pair]
    #[arg(long, value_name = "KEY", value_parser = public_key)]
    pub public_key: Option<PublicKey>,
    /// Where the client reaches this server; may be repeated [default: public_endpoint]
    #[arg(short, long, value_name = "HOST[:PORT]")]
    pub endpoint: Vec<String>,
    /// How the client reaches this server where UDP is blocked; may be repeated [default: tcp://, with listen_tcp_port]
    #[arg(long, value_name = "URL")]
    pub fallback: Vec<Fallback>,
    /// A network that the client sends through the tunnel; may be repeated [default: all, with masquerade]
    #[arg(long, value_name = "NETWORK")]
    pub route: Vec<IpNet>,
    /// A network behind the client, which the server routes to it; may be repeated
    #[arg(long, value_name = "NETWORK")]
    pub lan: Vec<IpNet>,
    /// A resolver for the client to use; may be repeated [default: the server, for a full tunnel]
    #[arg(long, value_name = "ADDRESS")]
    pub dns: Vec<IpAddr>,
}

#[derive(Subcommand)]
pub enum UplinkAction {
    /// List the uplinks, with mode, state and usage
    #[command(after_help = "Examples:\n  ctcpctl uplink list --json")]
    List,
    /// Start using an interface
    #[command(after_help = "Examples:\n  ctcpctl uplink add 'ww*' --mode overflow")]
    Add {
        /// A name, or a pattern with * and ?
        interface: Pattern,
        /// When to use it
        #[arg(short, long, value_parser = mode(), default_value = "bond")]
        mode: Mode,
    },
    /// Stop using an interface
    #[command(after_help = "Examples:\n  ctcpctl uplink remove eth1")]
    Remove {
        /// A name, or a pattern with * and ?
        interface: Pattern,
    },
    /// Change when an uplink is used
    #[command(after_help = "Examples:\n  ctcpctl uplink mode wwan0 backup")]
    Mode {
        /// A name, or a pattern with * and ?
        interface: Pattern,
        /// Always; for what the others cannot carry; only while they are down; or never
        #[arg(value_parser = mode())]
        mode: Mode,
    },
}

#[derive(Args)]
pub struct Portal {
    /// The uplink to sign in on [default: the one that is behind a portal]
    pub uplink: Option<String>,
    /// One more host that the page needs; may be repeated
    #[arg(long, value_name = "HOST[:PORT]")]
    pub allow: Vec<String>,
    /// Open DNS and the web altogether, for every program
    #[arg(long)]
    pub all: bool,
    /// Close after this many seconds at the latest
    #[arg(short, long, value_name = "SECONDS", default_value_t = SignInRequest::DEFAULT_SECONDS, value_parser = value_parser!(u64).range(SignInRequest::SECONDS))]
    pub duration: u64,
    /// Close it now
    #[arg(long, conflicts_with_all = ["allow", "all", "duration"])]
    pub close: bool,
}

#[derive(Args)]
pub struct Trace {
    #[command(flatten)]
    pub only: Only,
    /// Milliseconds between samples
    #[arg(short, long, value_name = "MS", default_value_t = 100, value_parser = value_parser!(u64).range(10..=3_600_000))]
    pub interval: u64,
    /// Stop after this many samples
    #[arg(short = 'n', long, value_name = "N", value_parser = value_parser!(u64).range(1..))]
    pub count: Option<u64>,
    /// Stop after this many seconds
    #[arg(short, long, value_name = "SECONDS", value_parser = seconds)]
    pub duration: Option<Duration>,
}

fn settings_help() -> String {
    let ranges: String = Tuning::default()
        .entries()
        .map(|entry| format!("  {:<12}{}\n", entry.name(), entry.range()))
        .collect();
    format!(
        "Settings:\n{ranges}\nExamples:\n  ctcpctl set tcp accelerate\n  ctcpctl set numblks 16\n  ctcpctl set profile ctcp --peer laptop"
    )
}

fn mode() -> impl TypedValueParser<Value = Mode> {
    let by_name = |name: String| Mode::ALL.into_iter().find(|mode| mode.name() == name).ok_or("unknown");
    PossibleValuesParser::new(Mode::ALL.map(Mode::name)).try_map(by_name)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let span = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.filter(|span| !span.is_zero()).ok_or("give a number of seconds above zero")
}

fn public_key(text: &str) -> Result<PublicKey, String> {
    let key: PublicKey = text.parse().map_err(|error: KeyError| error.to_string())?;
    match key.has_small_order() {
        true => {
            Err("this key has small order, so anybody could claim it: take what `ctcpctl pubkey` prints"
                .into())
        }
        false => Ok(key),
    }
}

/// Stricter than the configuration file, because the name also becomes a file's.
fn peer_name(name: &str) -> Result<String, &'static str> {
    let plain = name.chars().all(|c| c.is_alphanumeric() || "-_.@".contains(c));
    match plain && name.starts_with(char::is_alphanumeric) && name.chars().count() <= 64 {
        true => Ok(name.to_owned()),
        false => Err("use up to 64 letters, digits and - _ . @, and begin with a letter or digit"),
    }
}
