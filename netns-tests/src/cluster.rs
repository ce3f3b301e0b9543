//! A server made of several daemons by the scripts of `packaging/scale`, and clients for it.

use std::fs;
use std::net::IpAddr;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use serde_json::Value;

use crate::{Config, Daemon, Host, Network, Output, PORT, Process, Signal, binary, eventually, workspace};

const FILE: &str = "/etc/ctcp/ctcp0.toml";

/// The daemons that `ctcp-workers` makes of one configuration, on one host.
pub struct Workers {
    host: Host,
    address: Option<IpAddr>,
    /// `None` for one that was killed.
    processes: Vec<Option<Process>>,
}

impl Workers {
    /// Sets them up and starts them. `address` is the one that a balancer spreads over several hosts.
    #[track_caller]
    pub fn start(host: &Host, config: &Config, count: usize, address: Option<IpAddr>) -> Workers {
        let mut workers =
            Workers { host: host.clone(), address, processes: (0..count).map(|_| None).collect() };
        install(host);
        workers.set_up(config).success();
        (0..count).for_each(|n| workers.revive(n));
        workers
    }

    /// Replaces the server's file and runs the setup, which reloads the workers that are running.
    pub fn set_up(&self, config: &Config) -> Output {
        self.host.write(FILE, config.to_string());
        let address = self.address.map(|address| address.to_string()).unwrap_or_default();
        self.host.try_sh(&format!("/run/ctcp-workers setup {FILE} {} {address}", self.processes.len()))
    }

    pub fn remove(&self) -> Output {
        self.host.try_sh(&format!("/run/ctcp-workers remove {FILE}"))
    }

    /// Starts worker `n`, and waits until it has its routes and its steering.
    #[track_caller]
    pub fn revive(&mut self, n: usize) {
        let mut command = Command::new(binary("ctcpd"));
        command.args(["--config", &format!("/etc/ctcp/ctcp0-{n}.toml")]);
        // As under systemd, readiness means that `post_up` has run.
        let socket = format!("/run/notify-{n}");
        let manager = self.host.enter(|| {
            _ = fs::remove_file(&socket);
            UnixDatagram::bind(&socket)
        });
        let manager = self.host.expect("listen for readiness", manager);
        manager.set_nonblocking(true).expect("a socket can be non-blocking");
        let mut process = self.host.spawn(command.env("NOTIFY_SOCKET", &socket));
        eventually("the worker is ready", || {
            assert!(process.is_running(), "the worker ended at its start");
            let mut news = [0; 256];
            manager.recv(&mut news).is_ok_and(|len| String::from_utf8_lossy(&news[..len]).contains("READY=1"))
        });
        assert!(!process.log().contains("post_up"), "the worker could not attach");
        self.processes[n] = Some(process);
    }

    #[track_caller]
    pub fn stop(&mut self, n: usize, signal: Signal) {
        self.processes[n].take().expect("the worker is running").stop(signal);
    }

    /// Those that are running.
    pub fn processes(&self) -> impl Iterator<Item = &Process> {
        self.processes.iter().flatten()
    }

    /// The status of each peer of worker `n`, in the order of the file.
    #[track_caller]
    pub fn peers(&self, n: usize) -> Vec<Value> {
        let socket = format!("/run/ctcp/ctcp0-{n}.sock");
        let mut status = self.host.run("ctcpctl", &["--socket", &socket, "status", "--json"]).json();
        serde_json::from_value(status["peers"].take()).expect("the status lists the peers")
    }
}

/// Runs `ctcp-balancer` on `router`, and waits until it has found all of `machines` up.
#[track_caller]
pub fn start_balancer(router: &Host, address: IpAddr, machines: &[&str]) -> Process {
    install(router);
    let machines = machines.join(" ");
    let mut balancer = router.spawn_sh(&format!("exec /run/ctcp-balancer {address} {PORT} {machines}"));
    eventually("the balancer has found its machines", || {
        assert!(balancer.is_running(), "the balancer ended at its start");
        balancer.stdout().contains(&format!("Machines up: {machines}\n"))
    });
    balancer
}

/// The daemons run a script with few privileges, which may not reach into the checkout.
fn install(host: &Host) {
    let scripts =
        ["ctcp-workers", "ctcp-balancer"].map(|name| workspace().join("packaging/scale").join(name));
    host.spawn(Command::new("install").args(scripts).arg("/run")).output().success();
}

/// A daemon on a host of its own, with two uplinks.
pub struct Client {
    pub daemon: Daemon,
    /// Its IPv4 and IPv6 addresses in the tunnel.
    pub inside: [IpAddr; 2],
}

impl Client {
    /// Starts it on a new host, without waiting for it.
    #[track_caller]
    pub fn spawn(net: &mut Network, config: &Config) -> Client {
        let inside: [IpAddr; 2] = [0, 1].map(|family| {
            let address = config.table["interface"]["address"][family].as_str();
            address.and_then(|it| it.split('/').next()?.parse().ok()).expect("a client has both families")
        });
        let host = net.add_host_with_uplinks(&format!("client {}", inside[0]), 2);
        Client { daemon: Daemon::spawn(&host, config), inside }
    }
}
