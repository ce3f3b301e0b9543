//! The daemon around the protocol: the TUN device, the sockets, the host's settings and the event loop.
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
mod reactor;
mod service;
mod task;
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
    pub use super::names::{parse_answer, parse_resolv_conf};
    pub use super::netlink::messages;
    pub use super::tun::{Offloaded, VIRTIO_HEADER, unwrap};
    pub use super::uplinks::{Ledger, Record};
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
    let config = daemon::ConfigFile::load(&args.config)?;
    if args.cleanup {
        return host::clean_up(config.interface());
    }
    daemon::Daemon::start(config, supervisor)?.run()
}
