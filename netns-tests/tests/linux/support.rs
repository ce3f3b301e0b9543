//! What several of these tests need beyond the lab.

use std::ffi::OsStr;
use std::fs;
use std::net::IpAddr;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use netns_tests::*;
use serde_json::Value;

pub const FULL_TUNNEL: &str = "allowed_ips = ['0.0.0.0/0', '::/0']";
pub const CONFIG: &str = "/etc/ctcp/ctcp0.toml";

pub fn ip(address: &str) -> IpAddr {
    address.parse().unwrap()
}

/// Slow enough that one flow has a use for a second one.
pub fn narrow() -> Shape {
    Shape::new(8.0, 20.0).queue_ms(100.0)
}

/// Starts a daemon with variables of its own, without waiting for it.
pub fn launch(host: &Host, config: &Config, variables: &[(&str, &str)]) -> Process {
    host.write(CONFIG, config.to_string());
    let variables = variables.iter().map(|(name, value)| (OsStr::new(name), OsStr::new(value)));
    host.spawn(Command::new(binary("ctcpd")).args(["--config", CONFIG]).envs(variables))
}

pub fn write_script(host: &Host, path: &str, body: &str) {
    host.write(path, format!("#!/bin/sh\n{body}\n"));
    fs::set_permissions(host.path(path), fs::Permissions::from_mode(0o755)).unwrap();
}

/// The status of the daemon's uplink, or null.
pub fn uplink(daemon: &Daemon, interface: &str) -> Value {
    let status = daemon.status();
    let mut uplinks = status["uplinks"].as_array().into_iter().flatten();
    uplinks.find(|uplink| uplink["interface"] == interface).cloned().unwrap_or_default()
}

#[track_caller]
pub fn wait_for_uplinks(daemon: &Daemon, expected: &[&str]) {
    eventually(&format!("the uplinks are {expected:?}"), || {
        let status = daemon.status();
        status["uplinks"].as_array().unwrap().iter().map(|uplink| &uplink["interface"]).eq(expected)
    });
}

/// Bytes that have crossed a path, in both directions.
pub fn carried(daemon: &Daemon, interface: &str) -> u64 {
    let path = daemon.path(interface);
    path["tx_bytes"].as_u64().unwrap_or(0) + path["rx_bytes"].as_u64().unwrap_or(0)
}

/// Checks that each of `interfaces` carries data by itself, with the others turned off.
#[track_caller]
pub fn assert_each_carries(tunnel: &Tunnel, interfaces: &[&str]) {
    for interface in interfaces {
        tunnel.client.ctl("uplink mode * off");
        tunnel.client.ctl(&format!("uplink mode {interface} bond"));
        tunnel.client.wait_for_path(interface, "active");
        let before = carried(&tunnel.client, interface);
        tunnel.route().exchange(200_000);
        assert!(carried(&tunnel.client, interface) - before > 300_000, "{interface} did not carry the data");
    }
}

/// Checks that a call is heard again within `limit` of the end of `disturb`. An overloaded machine can
/// make anything late, so it gets a few tries; a design that is too slow fails them all.
#[track_caller]
pub fn assert_recovers_within(limit: Duration, route: &Route, mut disturb: impl FnMut()) {
    let mut spans = Vec::new();
    while spans.last().is_none_or(|span| *span > limit) {
        assert!(spans.len() < 3, "recovery took {spans:?}, and should take {limit:?} at most");
        disturb();
        let (start, call) = (Instant::now(), route.call());
        call.wait_for_more(1);
        spans.push(start.elapsed());
    }
    eprintln!("recovered in {spans:?}");
}

/// Everything on a host that the daemon might change, less the IPv6 routes that the kernel adds at leisure.
pub fn host_state(host: &Host) -> String {
    host.sh("ip -br link | sed 's/[@ ].*//'; ip -4 rule; ip -6 rule; ip -4 route show table all
             ip -6 route show table all | grep -v 'fe80:\\|table local' | sort; nft list ruleset
             cd /proc/sys/net; grep . ipv?/conf/*/forwarding ipv4/conf/*/rp_filter \
                 ipv4/conf/*/accept_redirects ipv6/conf/*/accept_ra
             find /run/ctcp /var/lib/ctcp ! -type d 2>/dev/null | sort")
}

/// A host behind the server, which knows no way to anything but the server.
pub fn host_behind(server: &Host) -> Host {
    let host = Host::new("behind");
    Wire::veth((&host, "eth0"), (server, "lan"));
    server.ip("address add 10.50.0.1/24 dev lan\naddress add fd00:50::1/64 dev lan nodad");
    host.ip("address add 10.50.0.2/24 dev eth0\naddress add fd00:50::2/64 dev eth0 nodad");
    host
}

pub const BEHIND: [&str; 2] = ["10.50.0.2", "fd00:50::2"];

/// Has the programs that start on `host` from now on load fixtures/odd_kernel.rs.
pub fn preload_odd_kernel(host: &Host) {
    static LIBRARY: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let library = format!("{}/odd_kernel-{}.so", env!("CARGO_TARGET_TMPDIR"), std::process::id());
        let source = workspace().join("netns-tests/tests/linux/fixtures/odd_kernel.rs");
        let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
        rustc.args(["--edition=2021", "--crate-type=cdylib", "-Cstrip=symbols", "-o", &library]).arg(source);
        assert!(rustc.status().expect("rustc is on the PATH").success());
        let bytes = fs::read(&library).unwrap();
        fs::remove_file(library).unwrap();
        bytes
    });
    host.write("/run/odd/library.so", &*LIBRARY);
    host.write("/etc/ld.so.preload", "/run/odd/library.so\n");
}

/// Changes what the preloaded library does, in one step.
pub fn set_oddity(host: &Host, name: &str, value: i64) {
    host.write("/run/odd/draft", value.to_string());
    fs::rename(host.path("/run/odd/draft"), host.path(format!("/run/odd/{name}"))).unwrap();
}

pub fn device_for(host: &Host, address: &str) -> String {
    let route = host.sh(&format!("ip route get {address}"));
    route.split_whitespace().skip_while(|word| *word != "dev").nth(1).unwrap().to_owned()
}

/// A host at 10.N.0.2 and fd00:N::2 whose gateway is `parent`, which knows the link as `name`.
pub fn attach(parent: &Host, name: &str, n: u8) -> Host {
    let host = Host::new(name);
    Wire::veth((&host, "eth0"), (parent, name));
    parent.ip(&format!("address add 10.{n}.0.1/24 dev {name}\naddress add fd00:{n}::1/64 dev {name} nodad"));
    host.ip(&format!(
        "address add 10.{n}.0.2/24 dev eth0\nroute add default via 10.{n}.0.1
         address add fd00:{n}::2/64 dev eth0 nodad\nroute add ::/0 via fd00:{n}::1"
    ));
    host
}

/// Whether `host` gets an answer to one ping, which has a second for it.
pub fn pings(host: &Host, address: &str) -> bool {
    host.try_sh(&format!("ping -nqc1 -W1 {address}")).ok()
}
