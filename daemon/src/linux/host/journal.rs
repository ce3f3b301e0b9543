//! A note of the changes that would outlive SIGKILL and do not show who made them.
//!
//! Rules and the nftables tables carry the tunnel's name, and routes go with the device. A sysctl does
//! neither, so its old value is written down, beside the control socket, before it is changed.

use std::collections::BTreeMap;
use std::fs;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::config::Identity;
use crate::control::SOCKET_DIRECTORY;
use crate::linux::error::Error;
use crate::linux::netlink::Family;
use crate::linux::{files, udp};

const SYSCTLS: &str = "/proc/sys/net";

const EXTENSION: &str = "undo";

pub struct Journal {
    path: PathBuf,
    notes: Notes,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Notes {
    /// The boot and the network namespace that the notes are about.
    host: String,
    /// In the order in which to restore them.
    sysctls: Vec<Sysctl>,
    resolver: bool,
    /// The tunnel's name and its configuration file, which may say something else by the time of a cleanup.
    origin: Option<(String, PathBuf)>,
    /// In the note that tunnels share: the families that each needs forwarded.
    holders: BTreeMap<String, Vec<Family>>,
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
    /// A tunnel's own note. Puts back the sysctls that an earlier run left changed.
    pub fn recover(tunnel: &Identity) -> Journal {
        let mut journal = Journal::open(files::with_suffix(&tunnel.control_socket, &format!(".{EXTENSION}")));
        journal.restore(|_| true);
        journal
    }

    /// The note of all the tunnels in this network namespace whose control sockets are in `folder`.
    pub fn shared(folder: &Path) -> Journal {
        Journal::open(folder.join(format!("net-{}.{EXTENSION}", namespace())))
    }

    /// The tunnels that were started from `file` and have left a note in the usual place.
    pub fn started_from(file: &Path) -> Vec<Identity> {
        let paths = fs::read_dir(SOCKET_DIRECTORY).into_iter().flatten().flatten().map(|entry| entry.path());
        let notes =
            paths.filter(|path| path.extension().is_some_and(|it| it == EXTENSION)).map(Journal::open);
        let tunnel = |Journal { path, notes }| {
            let (name, _) = notes.origin.filter(|(_, origin)| origin == file)?;
            Some(Identity { name, control_socket: path.with_extension("") })
        };
        notes.filter_map(tunnel).collect()
    }

    /// A note says what root is to write to sysctls, so only this user's own is believed.
    fn open(path: PathBuf) -> Journal {
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let host = format!("{} {}", boot.trim(), namespace());
        let old = files::read_own(&path).ok().and_then(|text| serde_json::from_slice::<Notes>(&text).ok());
        Journal {
            path,
            notes: old.filter(|old| old.host == host).unwrap_or(Notes { host, ..Notes::default() }),
        }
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
        if self.has_changed(key) {
            return Ok(());
        }
        self.notes.sysctls.push(Sysctl { key: key.to_owned(), original });
        self.save()
    }

    pub fn has_changed(&self, key: &str) -> bool {
        self.notes.sysctls.iter().any(|sysctl| sysctl.key == key)
    }

    /// Restores the keys that `chosen` accepts.
    pub fn restore(&mut self, chosen: impl Fn(&str) -> bool) {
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
    }

    pub fn resolver_is_set(&self) -> bool {
        self.notes.resolver
    }

    pub fn note_resolver(&mut self, set: bool) -> Result<(), Error> {
        if std::mem::replace(&mut self.notes.resolver, set) == set { Ok(()) } else { self.save() }
    }

    /// `None` once nothing is left for a cleanup to find.
    pub fn note_origin(&mut self, origin: Option<(&str, &Path)>) -> Result<(), Error> {
        // JSON has no way to write a path that is not Unicode.
        let origin = origin.filter(|(_, file)| file.to_str().is_some());
        self.notes.origin = origin.map(|(name, file)| (name.to_owned(), file.to_owned()));
        self.save()
    }

    pub fn holders(&self) -> &BTreeMap<String, Vec<Family>> {
        &self.notes.holders
    }

    pub fn note_holder(&mut self, tunnel: &str, families: &[Family]) -> Result<(), Error> {
        self.notes.holders.insert(tunnel.to_owned(), families.to_vec());
        self.save()
    }

    fn save(&self) -> Result<(), Error> {
        let Notes { host: _, sysctls, resolver, origin, holders } = &self.notes;
        if sysctls.is_empty() && !resolver && origin.is_none() && holders.values().all(Vec::is_empty) {
            let _ = fs::remove_file(&self.path);
            return Ok(());
        }
        let text = serde_json::to_vec(&self.notes).map_err(Error::new)?;
        files::write_atomically(&self.path, &text, files::PRIVATE).map_err(|cause| {
            let action = format!("write {}", self.path.display());
            Error::cannot(action, cause, "make room there, or a crash will leave changes to the host behind")
        })
    }
}

fn namespace() -> u64 {
    let cookie = UnixDatagram::unbound().ok().and_then(|socket| udp::namespace_cookie(socket.as_fd()));
    cookie.or_else(|| Some(fs::metadata("/proc/self/ns/net").ok()?.ino())).unwrap_or(0)
}
