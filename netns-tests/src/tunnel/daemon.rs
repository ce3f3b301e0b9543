//! A `ctcpd` on a host, and `ctcpctl` beside it.

use std::ops::{Deref, DerefMut};
use std::process::Command;
use std::thread;
use std::time::Duration;

use serde_json::Value;

use crate::{Config, Host, Output, Process, Signal, binary, eventually, within};

/// It is a [`Process`] too, with its signals, log and use of memory.
pub struct Daemon {
    pub host: Host,
    /// Where its configuration is, on its host.
    pub config_path: String,
    /// Its control socket, on its host.
    pub socket: String,
    process: Process,
}

impl Daemon {
    /// Starts it, and waits until it answers `ctcpctl`.
    #[track_caller]
    pub fn start(host: &Host, config: &Config) -> Daemon {
        let mut daemon = Daemon::spawn(host, config);
        daemon.wait_until_ready();
        daemon
    }

    /// Starts it without waiting, for a test that expects it to fail.
    #[track_caller]
    pub fn spawn(host: &Host, config: &Config) -> Daemon {
        let name = config.interface_key("name").unwrap_or("ctcp0");
        let config_path = format!("/etc/ctcp/{name}.toml");
        let socket =
            config.interface_key("control_socket").map_or(format!("/run/ctcp/{name}.sock"), String::from);
        host.write(&config_path, config.to_string());
        Daemon { process: launch(host, &config_path), host: host.clone(), config_path, socket }
    }

    /// Ends it with `signal`, unless it has ended, and starts it again from its file.
    #[track_caller]
    pub fn restart(&mut self, signal: Signal) {
        self.stop(signal);
        self.process = launch(&self.host, &self.config_path);
        self.wait_until_ready();
    }

    /// Replaces its file, for the next reload or restart.
    pub fn write_config(&self, config: &Config) {
        self.host.write(&self.config_path, config.to_string());
    }

    /// Runs a `ctcpctl` command that must succeed. The arguments are split at spaces.
    #[track_caller]
    pub fn ctl(&self, arguments: &str) -> String {
        self.try_ctl(arguments).success()
    }

    #[track_caller]
    pub fn try_ctl(&self, arguments: &str) -> Output {
        self.spawn_ctl(arguments).output()
    }

    #[track_caller]
    pub fn spawn_ctl(&self, arguments: &str) -> Process {
        let mut command = Command::new(binary("ctcpctl"));
        self.host.spawn(command.args(["--socket", &self.socket]).args(arguments.split_whitespace()))
    }

    /// `ctcpctl status --json`
    #[track_caller]
    pub fn status(&self) -> Value {
        self.try_ctl("status --json").json()
    }

    /// The status of its first peer.
    #[track_caller]
    pub fn peer(&self) -> Value {
        self.status()["peers"][0].take()
    }

    /// The status of its first peer's path over `interface`, or null.
    #[track_caller]
    pub fn path(&self, interface: &str) -> Value {
        let peer = self.peer();
        let mut paths = peer["paths"].as_array().into_iter().flatten();
        paths.find(|path| path["interface"] == interface).cloned().unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_for_path(&self, interface: &str, state: &str) {
        eventually(&format!("{interface} is {state}"), || self.path(interface)["state"] == state);
    }

    #[track_caller]
    fn wait_until_ready(&mut self) {
        eventually("ctcpd answers", || {
            assert!(self.process.is_running(), "ctcpd ended at its start");
            self.try_ctl("status --json").ok()
        });
    }
}

#[track_caller]
fn launch(host: &Host, config_path: &str) -> Process {
    host.spawn(Command::new(binary("ctcpd")).args(["--config", config_path]))
}

/// A failing test shows the last status beside the log.
impl Drop for Daemon {
    fn drop(&mut self) {
        if thread::panicking() && self.process.is_running() {
            let mut status = self.spawn_ctl("status");
            within(Duration::from_secs(2), || (!status.is_running()).then_some(()));
        }
    }
}

impl Deref for Daemon {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl DerefMut for Daemon {
    fn deref_mut(&mut self) -> &mut Process {
        &mut self.process
    }
}
