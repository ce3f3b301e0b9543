//! Every change that the daemon makes to the host, and the way back from each.

mod command;
mod dns;
mod firewall;
mod journal;
mod routing;
mod services;
mod setup;
mod sysctl;

use super::control;
use super::error::Error;
use super::netlink::Netlink;
use crate::config::Interface;

use journal::Journal;

pub use setup::HostSetup;
pub use sysctl::forwards;

/// Undoes what a daemon that was killed has left behind.
pub fn clean_up(interface: &Interface) -> Result<(), Error> {
    control::remove_stale(&interface.control_socket)?;
    let mut journal = Journal::recover(interface);
    if journal.resolver_is_set() {
        dns::clear(&interface.name);
        journal.note_resolver(false)?;
    }
    routing::clear_rules(&mut Netlink::open()?, &interface.name)?;
    match firewall::load(&interface.name, None) {
        Err(error) if interface.kill_switch || interface.masquerade => Err(error),
        _ => Ok(()),
    }
}
