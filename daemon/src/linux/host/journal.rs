//! A note of the changes that would outlive SIGKILL and do not show who made them.
//!
//! Rules and the nftables table carry the tunnel's name, and routes go with the device. A sysctl does
//! neither, so its old value is written down, beside the control socket, before it is changed.

use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::config::Interface;
use crate::linux::error::Error;
use crate::linux::{files, udp};

const SYSCTLS: &str = "/proc/sys/net";

pub struct Journal {
    path: PathBuf,
    notes: Notes,
}

#[derive(Default, Serialize, Deserialize)]
struct Notes {
    /// The boot and the network namespace that the notes are about.
    host: String,
    /// In the order in which to restore them.
    sysctls: Vec<Sysctl>,
    resolver: bool,
}

#[derive(Serialize, Deserialize)]
struct Sysctl {
    key: String,
    original: String,
}

/// The value of a key such as "ipv4/ip_forward".
pub fn read_sysctl(key: &str) -> Option<String> {
    Some(fs::read_to_string(Path::new(SYSCTLS).join(key)).ok()?.trim().to_owned())
}

impl Journal {
    /// Puts back the sysctls that an earlier run left changed.
    pub fn recover(interface: &Interface) -> Journal {
        let (path, host) = (files::with_suffix(&interface.control_socket, ".undo"), host_identity());
        let ours = path.symlink_metadata().is_ok_and(|file| file.uid() == nix::unistd::geteuid().as_raw());
        let old = fs::read(&path)
            .ok()
            .filter(|_| ours)
            .and_then(|text| serde_json::from_slice::<Notes>(&text).ok());
        let notes = old.filter(|old| old.host == host).unwrap_or(Notes { host, ..Notes::default() });
        let mut journal = Journal { path, notes };
        if !journal.restore(|_| true) {
            let _ = journal.save();
        }
        journal
    }

    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Error> {
        let Some(original) = read_sysctl(key).filter(|original| original != value) else { return Ok(()) };
        let noted = self.note(key, original);
        fs::write(Path::new(SYSCTLS).join(key), value).map_err(|cause| {
            let remedy = "set it yourself, or let ctcpd write to /proc/sys/net";
            Error::cannot(format_args!("set net.{} to {value}", key.replace('/', ".")), cause, remedy)
        })?;
        noted
    }

    /// Has `key` set to `original` on restoring, unless there is an older note of it.
    pub fn note(&mut self, key: &str, original: String) -> Result<(), Error> {
        if self.notes.sysctls.iter().any(|sysctl| sysctl.key == key) {
            return Ok(());
        }
        self.notes.sysctls.push(Sysctl { key: key.to_owned(), original });
        self.save()
    }

    /// Restores the keys that `chosen` accepts, and tells whether there were any.
    pub fn restore(&mut self, chosen: impl Fn(&str) -> bool) -> bool {
        let undone: Vec<Sysctl> = self.notes.sysctls.extract_if(.., |sysctl| chosen(&sysctl.key)).collect();
        for Sysctl { key, original } in &undone {
            if Path::new(key).components().all(|part| matches!(part, Component::Normal(_))) {
                // The interface that it belongs to may be gone.
                let _ = fs::write(Path::new(SYSCTLS).join(key), original);
            }
        }
        if !undone.is_empty() {
            self.save().unwrap_or_else(|error| log::warn!("{error}"));
        }
        !undone.is_empty()
    }

    pub fn resolver_is_set(&self) -> bool {
        self.notes.resolver
    }

    pub fn note_resolver(&mut self, set: bool) -> Result<(), Error> {
        if std::mem::replace(&mut self.notes.resolver, set) == set { Ok(()) } else { self.save() }
    }

    fn save(&self) -> Result<(), Error> {
        if self.notes.sysctls.is_empty() && !self.notes.resolver {
            let _ = fs::remove_file(&self.path);
            return Ok(());
        }
        let text = serde_json::to_vec(&self.notes).map_err(Error::new)?;
        files::write_atomically(&self.path, &text).map_err(|cause| {
            let action = format!("write {}", self.path.display());
            Error::cannot(action, cause, "make room there, or a crash will leave changes to the host behind")
        })
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        self.restore(|_| true);
    }
}

fn host_identity() -> String {
    let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let cookie = UnixDatagram::unbound().ok().and_then(|socket| udp::namespace_cookie(socket.as_fd()));
    let namespace = cookie.or_else(|| Some(fs::metadata("/proc/self/ns/net").ok()?.ino()));
    format!("{} {}", boot.trim(), namespace.unwrap_or(0))
}
