//! Finds the daemon and the configuration file that the user means.

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use ctcp_api::config::{DEFAULT_NAME, Document, KeyPolicy};
use ctcp_api::control::{SOCKET_DIRECTORY, is_listening, listener_uid};

use crate::cli::Target;
use crate::daemon::{Daemon, is_trusted};
use crate::failure::{Failure, Outcome};

pub const CONFIG_DIRECTORY: &str = "/etc/ctcp";

impl Target {
    pub fn daemon(&self) -> Outcome<Daemon> {
        let socket = match (self.named_socket(), &self.config) {
            (Some(socket), _) => socket,
            (None, Some(file)) => Document::read(file)?.parse(KeyPolicy::Optional)?.interface.control_socket,
            (None, None) => only_socket()?,
        };
        Ok(Daemon { socket })
    }

    /// The file named, or else the daemon's, or else the installed one.
    pub fn config_file(&self) -> Outcome<PathBuf> {
        if let Some(file) = &self.config {
            return Ok(file.clone());
        }
        match self.daemon().and_then(|daemon| daemon.config_file()) {
            Err(Failure::NoDaemon(message)) if self.named_socket().is_some() => {
                Err(Failure::NoDaemon(format!("{message}, or name its file with --config")))
            }
            Err(Failure::NoDaemon(_)) => only_installed_config(),
            outcome => outcome,
        }
    }

    pub fn named_socket(&self) -> Option<PathBuf> {
        let inherited =
            std::env::var_os("CTCP_SOCKET").filter(|path| !path.is_empty() && self.config.is_none());
        self.socket.clone().or(inherited.map(PathBuf::from))
    }
}

fn only_socket() -> Outcome<PathBuf> {
    let usual = files(SOCKET_DIRECTORY, "sock")?.into_iter().filter(|socket| is_listening(socket));
    let mut sockets: BTreeSet<_> =
        usual.chain(held_by_daemons()).map(|socket| socket.canonicalize().unwrap_or(socket)).collect();
    if sockets.len() > 1 {
        return Err(Failure::new(format!(
            "several daemons are running: choose {}",
            choices("--socket", &sockets)
        )));
    }
    sockets.pop_first().ok_or_else(|| {
        Failure::NoDaemon(format!(
            "no daemon is running: start one (systemctl start ctcpd@{DEFAULT_NAME}), or name its socket with --socket"
        ))
    })
}

fn only_installed_config() -> Outcome<PathBuf> {
    let mut files = files(CONFIG_DIRECTORY, "toml")?;
    let default = Path::new(CONFIG_DIRECTORY).join(format!("{DEFAULT_NAME}.toml"));
    match files.len() {
        2.. if files.contains(&default) => Ok(default),
        2.. => {
            Err(Failure::new(format!("there are several tunnels: choose {}", choices("--config", &files))))
        }
        _ => Ok(files.pop_first().unwrap_or(default)),
    }
}

fn choices(flag: &str, paths: &BTreeSet<PathBuf>) -> String {
    paths.iter().map(|path| format!("{flag} {}", path.display())).collect::<Vec<_>>().join(" or ")
}

fn files(directory: &str, extension: &str) -> Outcome<BTreeSet<PathBuf>> {
    match fs::read_dir(directory) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            Err(Failure::new(format!("permission denied on {directory}: run this as root (sudo)")))
        }
        entries => {
            Ok(paths(entries).filter(|path| path.extension().is_some_and(|it| it == extension)).collect())
        }
    }
}

fn paths(entries: std::io::Result<fs::ReadDir>) -> impl Iterator<Item = PathBuf> {
    entries.into_iter().flatten().flatten().map(|entry| entry.path())
}

/// The sockets on which a `ctcpd` in this network namespace listens, wherever `control_socket` put them.
fn held_by_daemons() -> Vec<PathBuf> {
    const LISTENING: &str = "00010000";
    let is_daemon = |process: &PathBuf| fs::read(process.join("comm")).is_ok_and(|name| name == b"ctcpd\n");
    let descriptors =
        paths(fs::read_dir("/proc")).filter(is_daemon).flat_map(|it| paths(fs::read_dir(it.join("fd"))));
    let held: HashSet<PathBuf> = descriptors.filter_map(|descriptor| descriptor.read_link().ok()).collect();

    let table = fs::read("/proc/net/unix").unwrap_or_default();
    let listener = |line: &str| {
        let (columns, path) = line.split_at(line.find('/')?);
        let [_, _, _, LISTENING, _, _, inode] = columns.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        held.contains(Path::new(&format!("socket:[{inode}]"))).then(|| PathBuf::from(path))
    };
    // Anybody can call a process ctcpd, and have the path that it bound lead to a file of root's.
    let is_ours = |socket: &PathBuf| listener_uid(socket).is_some_and(is_trusted);
    String::from_utf8_lossy(&table).lines().filter_map(listener).filter(is_ours).collect()
}
