//! Hosts: each has its own network, processes, /run, /var/lib and /etc.

mod namespaces;
mod process;

use std::ffi::OsStr;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::sync::Arc;
use std::{env, panic, thread};

use namespaces::Namespaces;
pub use process::{Output, Process};

use crate::{binaries, sys};

/// A machine on the lab's network. Clones are the same host, which lasts as long as any of them.
#[derive(Clone)]
pub struct Host {
    name: Arc<str>,
    namespaces: Arc<Namespaces>,
}

impl Host {
    /// A host with only a loopback device.
    pub fn new(name: &str) -> Host {
        if let Err(error) = File::options().read(true).write(true).open("/dev/net/tun") {
            panic!(
                "The lab cannot open /dev/net/tun: {error}. Run it as root, or load the tun module and give the device its usual mode, 0666."
            );
        }
        let namespaces = on_own_thread(Namespaces::create).unwrap_or_else(|error| {
            let error = sys::user_namespace_refusal().unwrap_or(&error);
            panic!(
                "The lab cannot create namespaces: {error}. Run it as root (in a container, with CAP_SYS_ADMIN and \
                 CAP_NET_ADMIN), or allow user namespaces: see docs/testing.md."
            )
        });
        let host = Host { name: name.into(), namespaces: Arc::new(namespaces) };
        for scope in ["all", "default"] {
            // Addresses work at once, and the filter does not depend on what this machine has set.
            host.sysctl(&format!("net.ipv6.conf.{scope}.accept_dad"), "0");
            host.sysctl(&format!("net.ipv4.conf.{scope}.rp_filter"), "0");
        }
        host.forward(false);
        host.ip("link set lo up");
        host
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Runs `work` with the host's network and files. Sockets that it opens stay in the host.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        on_own_thread(|| {
            self.namespaces.join().expect("entering a host");
            work()
        })
    }

    #[track_caller]
    pub fn udp_socket(&self, address: impl Into<SocketAddr>) -> UdpSocket {
        let address = address.into();
        self.expect(&format!("bind {address}"), self.enter(|| UdpSocket::bind(address)))
    }

    /// Runs a shell script that must succeed, and returns what it printed.
    #[track_caller]
    pub fn sh(&self, script: &str) -> String {
        self.try_sh(script).success()
    }

    /// Runs a shell script, which stops at its first failure. `ctcpd` and `ctcpctl` are on its PATH.
    #[track_caller]
    pub fn try_sh(&self, script: &str) -> Output {
        self.spawn_sh(script).output()
    }

    /// Runs `ip` commands, one to a line, that must succeed.
    #[track_caller]
    pub fn ip(&self, commands: &str) -> String {
        self.sh(&format!("ip -batch - <<'END'\n{commands}\nEND"))
    }

    /// Loads nftables rules.
    #[track_caller]
    pub fn nft(&self, rules: &str) {
        self.sh(&format!("nft -f - <<'END'\n{rules}\nEND"));
    }

    /// Runs a program to its end.
    #[track_caller]
    pub fn run(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> Output {
        self.spawn(Command::new(program).args(arguments)).output()
    }

    #[track_caller]
    pub fn spawn_sh(&self, script: &str) -> Process {
        self.spawn(Command::new("sh").args(["-ec", script]))
    }

    /// Starts a command with no input, and keeps what it prints.
    #[track_caller]
    pub fn spawn(&self, command: &mut Command) -> Process {
        Process::start(self, command)
    }

    /// Starts a command with the standard streams that the caller chose.
    #[track_caller]
    pub fn spawn_child(&self, command: &mut Command) -> Child {
        if command.get_envs().all(|(name, _)| name != "PATH") {
            let inherited = env::var("PATH").unwrap_or_default();
            command.env("PATH", format!("{}:{inherited}:/usr/sbin:/sbin", binaries::folder().display()));
        }
        let child = self.enter(|| self.namespaces.adopt_children().and_then(|()| command.spawn()));
        self.expect(&format!("start {:?}", command.get_program()), child)
    }

    #[track_caller]
    pub fn sysctl(&self, name: &str, value: &str) {
        let path = format!("/proc/sys/{}", name.replace('.', "/"));
        self.expect(&format!("set {name}"), self.enter(|| fs::write(path, value)));
    }

    /// Turns forwarding on or off, for IPv4 and IPv6.
    pub fn forward(&self, on: bool) {
        for name in ["net.ipv4.ip_forward", "net.ipv6.conf.all.forwarding"] {
            self.sysctl(name, if on { "1" } else { "0" });
        }
    }

    pub fn has_interface(&self, name: &str) -> bool {
        self.enter(|| nix::net::if_::if_nametoindex(name).is_ok())
    }

    /// Where a file of the host can be reached from outside it, for use with [`std::fs`].
    pub fn path(&self, inside: impl AsRef<Path>) -> PathBuf {
        let inside = inside.as_ref();
        self.namespaces.root().join(inside.strip_prefix("/").unwrap_or(inside))
    }

    /// Writes a file with mode 0600, and its folders, in the part of the tree that is the host's own.
    #[track_caller]
    pub fn write(&self, path: &str, content: impl AsRef<[u8]>) {
        let private = ["/run/", "/var/lib/", "/etc/"].iter().any(|folder| path.starts_with(folder));
        assert!(private, "{path} is shared with this machine: write under /run, /var/lib or /etc");
        let content = content.as_ref();
        let written = self.enter(|| {
            Path::new(path).parent().map_or(Ok(()), fs::create_dir_all)?;
            OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(true)
                .mode(0o600)
                .open(path)?
                .write_all(content)
        });
        self.expect(&format!("write {path}"), written);
    }

    #[track_caller]
    pub fn read(&self, path: &str) -> String {
        self.expect(&format!("read {path}"), self.enter(|| fs::read_to_string(path)))
    }

    /// The host's network namespace, in a form that `ip` accepts after `netns` on any host.
    pub fn netns(&self) -> String {
        format!("/proc/{}/ns/net", self.namespaces.init_pid)
    }

    #[track_caller]
    pub(crate) fn expect<T>(&self, action: &str, result: io::Result<T>) -> T {
        match result {
            Ok(value) => value,
            Err(error) => panic!("{} cannot {action}: {error}", self.name),
        }
    }
}

/// Namespaces belong to a thread, and this keeps the caller's as they are.
fn on_own_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(work).join()).unwrap_or_else(|cause| panic::resume_unwind(cause))
}
