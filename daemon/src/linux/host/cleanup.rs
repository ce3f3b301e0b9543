//! `ctcpd --cleanup`: undoing what a daemon that was killed, or failed, has left behind.

use std::path::Path;

use super::forwarding::Forwarding;
use super::hosts_file::Pins;
use super::journal::Journal;
use super::reconciler::Setting;
use super::{dns, firewall, routing};
use crate::config::{Config, Identity};
use crate::linux::control;
use crate::linux::error::Error;
use crate::linux::netlink::{LinkKind, Netlink, Network};

/// Cleans up after the tunnel that `file` describes, and after any that was started from it. The file may
/// be broken or gone: that is just when the daemon cannot start, and the kill switch stays on.
pub fn clean_up(file: &Path) -> Result<(), Error> {
    let mut tunnels = Journal::started_from(&std::path::absolute(file)?);
    match Config::load(file) {
        Ok(config) => tunnels.push(config.interface.identity()),
        Err(error) if tunnels.is_empty() => {
            let tunnel = Identity::salvage(file);
            log::warn!("{error}; cleaning up after {} all the same", tunnel.name);
            tunnels.push(tunnel);
        }
        Err(_) => {}
    }
    tunnels.dedup();
    tunnels.iter().map(undo).fold(Ok(()), Result::and)
}

/// A daemon that cannot start lifts no kill switch, and its user should know why nothing gets out.
pub fn mention_kill_switch(error: Error, file: &Path) -> Error {
    let tunnel = Identity::salvage(file);
    if crate::control::is_listening(&tunnel.control_socket) || !firewall::kill_switch_is_on(&tunnel.name) {
        return error;
    }
    Error::new(format!(
        "{error}. The kill switch stays on: `ctcpd --config {} --cleanup` lifts it",
        file.display()
    ))
}

/// A step that fails does not hold the others up.
fn undo(tunnel: &Identity) -> Result<(), Error> {
    let name = &tunnel.name;
    control::remove_stale(&tunnel.control_socket)?;
    let mut netlink = Netlink::open()?;
    let network = Network::read(&mut netlink)?;
    // A TUN device has a carrier while a program holds it.
    if network.link_named(name).is_some_and(|link| link.kind == LinkKind::Tunnel && link.carrier) {
        return Err(Error::cannot(
            format_args!("clean up after {name}"),
            "a ctcpd is already running on it",
            "stop it",
        ));
    }
    let mut journal = Journal::recover(tunnel);
    let steps = [
        dns::recover(name, journal.resolver_is_set()).and_then(|()| journal.note_resolver(false)),
        Pins::new(name).apply(&Vec::new()),
        routing::clear(&mut netlink, name, &network),
        Forwarding::new(tunnel).hold(&[], &network),
        firewall::remove_tables(name),
    ];
    steps.into_iter().collect::<Result<(), Error>>()?;
    journal.note_origin(None)
}
