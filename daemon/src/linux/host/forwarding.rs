//! IP forwarding: one switch for each family, which all the tunnels of a host share.
//!
//! The first tunnel that needs it turns it on and the last turns it off. They keep count in a common note.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::firewall;
use super::journal::{Journal, read_sysctl};
use super::sysctl::{conf, folder, number};
use crate::config::{Identity, Interface};
use crate::linux::error::Error;
use crate::linux::netlink::{Family, Network};

/// Another daemon holds the lock for a few milliseconds. Anybody can take it, so the wait is bounded.
const LOCK_ATTEMPTS: u32 = 100;
const LOCK_INTERVAL: Duration = Duration::from_millis(10);

pub struct Forwarding {
    tunnel: String,
    folder: PathBuf,
}

pub fn forwards(family: Family) -> bool {
    number(&switch(family)) != 0
}

/// The families that `interface` needs forwarded.
pub fn needed(interface: &Interface) -> Vec<Family> {
    let used = |family: &Family| interface.addresses.iter().any(|own| Family::of(own.addr()) == *family);
    Family::BOTH.into_iter().filter(|_| interface.masquerade).filter(used).collect()
}

impl Forwarding {
    pub fn new(tunnel: &Identity) -> Forwarding {
        let folder = tunnel.control_socket.parent().unwrap_or(Path::new("/"));
        Forwarding { tunnel: tunnel.name.clone(), folder: folder.to_owned() }
    }

    /// Those of `families` that the host would not forward but for the tunnels.
    pub fn only_for_tunnels(&self, families: &[Family]) -> Vec<Family> {
        let on: Vec<Family> = families.iter().copied().filter(|family| forwards(*family)).collect();
        // Read second, since a daemon that starts at the same moment writes its note first.
        let journal = Journal::shared(&self.folder);
        families.iter().copied().filter(|it| !on.contains(it) || journal.has_changed(&switch(*it))).collect()
    }

    /// Keeps forwarding on for `families`, and lets go of the others.
    pub fn hold(&self, families: &[Family], network: &Network) -> Result<(), Error> {
        let _lock = self.lock();
        let mut journal = Journal::shared(&self.folder);
        if families.is_empty() && !journal.holders().contains_key(&self.tunnel) {
            return Ok(());
        }
        let noted = journal.note_holder(&self.tunnel, families);
        for family in Family::BOTH {
            if families.contains(&family) {
                let others = network.links.iter().map(|link| &*link.name).filter(|name| *name != self.tunnel);
                turn_on(&mut journal, family, &others.collect::<Vec<_>>())?;
            } else if journal.has_changed(&switch(family)) && !is_needed(&journal, family) {
                journal.restore(|key| key.starts_with(folder(family)));
            }
        }
        noted
    }

    fn lock(&self) -> Option<File> {
        let folder = File::open(&self.folder).ok()?;
        for _ in 0..LOCK_ATTEMPTS {
            if folder.try_lock().is_ok() {
                break;
            }
            std::thread::sleep(LOCK_INTERVAL);
        }
        Some(folder)
    }
}

/// A tunnel whose control socket is in another folder is not in the note, but its table shows.
fn is_needed(journal: &Journal, family: Family) -> bool {
    let holders = journal.holders();
    holders.values().any(|held| held.contains(&family))
        || firewall::masquerading_tunnels().iter().any(|tunnel| !holders.contains_key(tunnel))
}

fn switch(family: Family) -> String {
    conf(family, "all", "forwarding")
}

fn turn_on(journal: &mut Journal, family: Family, interfaces: &[&str]) -> Result<(), Error> {
    if forwards(family) {
        return Ok(());
    }
    let each = |setting| interfaces.iter().map(move |interface| conf(family, interface, setting));
    // The switch for all interfaces overwrites these, when it is turned off as well as on.
    let switches = each("forwarding").chain([conf(family, "default", "forwarding")]);
    let mut overwritten: Vec<String> = switches.filter(|key| number(key) != 0).collect();
    match family {
        Family::V4 => overwritten.push(conf(family, "all", "accept_redirects")),
        // A router ignores advertisements, so a server that has its default route from one would lose it.
        Family::V6 => {
            each("accept_ra").filter(|key| number(key) == 1).try_for_each(|key| journal.set(&key, "2"))?
        }
    }
    let originals: Vec<_> = overwritten.iter().filter_map(|key| Some((key, read_sysctl(key)?))).collect();
    journal.set(&switch(family), "1")?;
    originals.into_iter().try_for_each(|(key, original)| journal.note(key, original))
}
