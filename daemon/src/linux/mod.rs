//! The daemon around the protocol: the TUN device, the sockets, the host's settings and the event loop.
//!
//! One thread moves all packets. What can block (name lookups, `nft`, `resolvectl`, writing to disk)
//! runs as a short-lived background task.

mod clock;
mod control;
mod daemon;
mod deadline;
mod dns_relay;
mod error;
mod files;
mod host;
mod logging;
mod names;
mod netlink;
mod priority;
mod privileges;
mod rate_limit;
mod reactor;
mod resolv_conf;
mod service;
mod sockets;
mod task;
mod tcp;
mod token;
mod tun;
mod udp;
mod uplinks;

use std::process::ExitCode;

pub use ctcp_api::DaemonArgs as Args;

use error::Error;

/// What reads bytes from outside, for the fuzzer.
#[doc(hidden)]
pub mod parsers {
    pub use super::dns_relay::server_failure;
    pub use super::names::{parse_advertisement, parse_answer};
    pub use super::netlink::messages;
    pub use super::resolv_conf::parse as parse_resolv_conf;
    pub use super::tcp::{Codec, Request as UpgradeRequest};
    pub use super::tun::{Offloaded, Unreachables, VIRTIO_HEADER, unwrap};
    pub use super::uplinks::{Ledger, Record, portal_urls};
}

/// Does all that `ctcpd` does.
pub fn run(args: &Args) -> ExitCode {
    logging::start();
    match serve(args) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            logging::fatal(&error.to_string());
            ExitCode::FAILURE
        }
    }
}

fn serve(args: &Args) -> Result<(), Error> {
    let supervisor = service::Supervisor::attach()?;
    privileges::forbid_core_dumps()?;
    if args.cleanup {
        return host::clean_up(&args.config);
    }
    let started =
        daemon::ConfigFile::load(&args.config).and_then(|config| daemon::Daemon::start(config, supervisor));
    started.map_err(|error| host::mention_kill_switch(error, &args.config))?.run()
}
