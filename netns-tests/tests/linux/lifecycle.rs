//! Starting, failing to start, signals, the service manager and the control socket.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::os::unix::process::ExitStatusExt;

use netns_tests::*;

use crate::support::*;

/// Checks that `command` fails with one line that has all of `words`, and that it changes nothing.
#[track_caller]
fn assert_refuses(host: &Host, command: &str, words: &[&str]) {
    let before = host_state(host);
    let complaint = host.try_sh(command).failure();
    assert_eq!(complaint.lines().count(), 1, "{complaint}");
    assert!(words.iter().all(|word| complaint.contains(word)), "{words:?} in {complaint}");
    assert_eq!(host_state(host), before);
}

#[test]
fn each_failure_to_start_gets_one_line_with_the_cause_and_the_remedy() {
    let (host, start) = (Host::new("server"), format!("ctcpd --config {CONFIG}"));
    assert_refuses(&host, &start, &[CONFIG]);
    host.write(CONFIG, "[interface]\nadress = 1\n");
    assert_refuses(&host, &start, &[CONFIG, "address"]);

    host.write(CONFIG, Config::pair().0.to_string());
    let without_device = format!("unshare -m sh -c 'mount -t tmpfs none /dev/net; exec {start}'");
    assert_refuses(&host, &without_device, &["/dev/net/tun", "modprobe tun"]);
    assert_refuses(&host, &format!("setpriv --bounding-set -net_admin {start}"), &["CAP_NET_ADMIN", "root"]);
    for address in [Ipv4Addr::UNSPECIFIED.into(), std::net::IpAddr::from(Ipv6Addr::LOCALHOST)] {
        let _squatter = host.udp_socket((address, PORT));
        assert_refuses(&host, &start, &["4885", "in use", "listen_port"]);
    }
    host.write("/run/ctcp/ctcp0.sock", "precious");
    assert_refuses(&host, &start, &["ctcp0.sock", "control_socket"]);
    host.ip("link add ctcp0 type bridge");
    assert_refuses(&host, &start, &["ctcp0", "another name"]);
}

#[test]
fn a_second_daemon_takes_neither_the_device_nor_the_socket_of_the_first() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |_, client| _ = client.interface("kill_switch = true").peer(FULL_TUNNEL));
    assert_refuses(&net.client, &format!("ctcpd --config {CONFIG}"), &["ctcp0", "already running"]);
    let (_, mut other) = Config::pair();
    other.interface("name = 'ctcp1'\ncontrol_socket = '/run/ctcp/ctcp0.sock'");
    net.client.write("/run/other.toml", other.to_string());
    assert_refuses(&net.client, "ctcpd --config /run/other.toml", &["ctcp0.sock", "already running"]);
    assert_eq!(tunnel.client.peer()["state"], "connected");
    tunnel.route().exchange(100_000);
}

#[test]
fn sigterm_tells_the_peer_and_leaves_nothing_and_a_start_after_sigkill_works() {
    let net = Network::new(2);
    let before = [&net.client, &net.server].map(host_state);
    let mut tunnel = Tunnel::up(&net);
    tunnel.client.restart(Signal::SIGKILL);
    tunnel.route().exchange(100_000);
    assert!(tunnel.client.stop(Signal::SIGTERM).success());
    eventually("the server has heard", || tunnel.server.peer()["state"] == "waiting");
    assert!(tunnel.server.stop(Signal::SIGTERM).success());
    assert_eq!([&net.client, &net.server].map(host_state), before);
}

#[test]
fn a_device_that_was_made_beforehand_is_used_and_left_bare() {
    let net = Network::new(1);
    net.client.ip("tuntap add ctcp0 mode tun");
    for offload in [true, false] {
        let mut tunnel =
            Tunnel::with(&net, |_, client| _ = client.interface(&format!("offload = {offload}")));
        tunnel.route().exchange(500_000);
        tunnel.client.stop(Signal::SIGTERM);
        assert!(!net.client.ip("address show ctcp0").contains("inet"));
    }
}

#[test]
fn sighup_applies_a_good_file_and_survives_a_bad_one_under_a_call() {
    let (net, (mut server, client)) = (Network::new(1), Config::pair());
    let tunnel =
        Tunnel { server: Daemon::start(&net.server, &server), client: Daemon::start(&net.client, &client) };
    tunnel.route().wait_until_reachable();
    let (daemon, call) = (&tunnel.server, tunnel.route().call());
    daemon.ctl("set numblks 7");
    net.server.write(CONFIG, "[interface");
    daemon.signal(Signal::SIGHUP);
    eventually("the file is refused", || daemon.log().contains("stays in force"));

    let _squatter = net.server.udp_socket((Ipv4Addr::UNSPECIFIED, 5000));
    daemon.write_config(server.clone().interface("listen_port = 5000"));
    assert!(daemon.try_ctl("reload").failure().contains("in use"));

    server.admit("phone");
    daemon.write_config(server.tuning("blksize = 24").interface("offload = false"));
    daemon.signal(Signal::SIGHUP);
    eventually("the new peer is there", || daemon.status()["peers"][1]["name"] == "phone");
    assert!(daemon.log().contains("`offload` takes effect when ctcpd is restarted"));
    let tuning = &daemon.peer()["tuning"];
    assert_eq!((&tuning["numblks"], &tuning["blksize"]), (&7.into(), &24.into()));
    call.wait_for_more(10);
    call.finish().assert_perfect();
    assert_eq!(tunnel.client.log().matches(": connected").count(), 1);
}

#[test]
fn a_reload_can_change_the_port_and_the_keys_under_a_connection() {
    let net = Network::new(1);
    let tunnel = Tunnel::up(&net);
    let stream = tunnel.route().stream(Direction::Up, 1.0);
    let (mut server, mut client) = Config::pair();
    tunnel.server.write_config(server.interface("listen_port = 5000"));
    tunnel.client.write_config(client.peer(&format!("endpoint = '{SERVER_V4}:5000'")));
    tunnel.server.ctl("reload");
    tunnel.client.ctl("reload");
    assert_eq!(tunnel.server.status()["interface"]["public_key"], server.keys.public);
    net.server.udp_socket((Ipv4Addr::UNSPECIFIED, PORT));
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn systemd_hears_of_readiness_reloads_life_and_the_end() {
    let host = Host::new("server");
    let socket = host.enter(|| UnixDatagram::bind("/run/notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let variables = [("NOTIFY_SOCKET", "/run/notify"), ("WATCHDOG_USEC", "200000")];
    let daemon = launch(&host, &Config::pair().0, &variables);
    let hear = |word: &str| {
        let mut message = [0; 256];
        let heard =
            (0..1000).any(|_| socket.recv(&mut message).is_ok() && message.starts_with(word.as_bytes()));
        assert!(heard, "{word} was not sent");
    };
    hear("READY=1");
    assert!(host.ip("address show ctcp0").contains("10.77.0.1/24"));
    (0..3).for_each(|_| hear("WATCHDOG=1"));
    daemon.signal(Signal::SIGHUP);
    hear("RELOADING=1\nMONOTONIC_USEC=");
    hear("READY=1");
    daemon.signal(Signal::SIGTERM);
    hear("STOPPING=1");
}

#[test]
fn a_daemon_started_as_root_keeps_only_the_network_capabilities() {
    const NET_BIND_SERVICE: u64 = 1 << 10;
    const NET_ADMIN_AND_RAW: u64 = 1 << 12 | 1 << 13;
    for (port, expected) in [(PORT, NET_ADMIN_AND_RAW), (443, NET_ADMIN_AND_RAW | NET_BIND_SERVICE)] {
        let host = Host::new("server");
        let daemon = Daemon::start(&host, Config::pair().0.interface(&format!("listen_port = {port}")));
        let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.pid())).unwrap();
        for set in ["CapPrm", "CapEff", "CapBnd"] {
            assert!(status.contains(&format!("{set}:\t{expected:016x}")), "{status}");
        }
        assert!(status.contains("NoNewPrivs:\t1"));
    }
}

#[test]
fn the_daemon_raises_its_priority_unless_it_was_given_one_and_its_hooks_do_not_inherit_that() {
    for adjustment in [0, 3] {
        let host = Host::new("server");
        // Where raising is not allowed, `nice` is refused as the daemon is.
        let niceness = |by: i32| host.sh(&format!("nice -n {by} nice")).trim().parse::<i32>().unwrap();
        let given = niceness(adjustment);
        host.write(CONFIG, Config::server().interface("post_up = 'nice >/run/niceness'").to_string());
        let daemon = host.spawn_sh(&format!("exec nice -n {adjustment} ctcpd --config {CONFIG}"));
        eventually("the hook has run", || host.try_sh("test -s /run/niceness").ok());
        assert_eq!(daemon.niceness(), if given == 0 { niceness(adjustment - 10) } else { given });
        assert_eq!(host.read("/run/niceness").trim(), given.to_string());
    }
}

#[test]
fn a_crash_dumps_no_core() {
    let host = Host::new("server");
    host.write(CONFIG, Config::server().to_string());
    let mut daemon =
        host.spawn_sh(&format!("cd /run; ulimit -c $(ulimit -Hc); exec ctcpd --config {CONFIG}"));
    eventually("ctcpd answers", || host.try_sh("ctcpctl status").ok());
    let status = daemon.stop(Signal::SIGABRT);
    assert!(status.signal().is_some() && !status.core_dumped());
}

#[test]
fn stuck_and_oversized_requests_block_neither_packets_nor_other_requests() {
    let net = Network::new(1);
    let tunnel = Tunnel::up(&net);
    let (daemon, call) = (&tunnel.server, tunnel.route().call());
    let mode = net.server.path(&daemon.socket).metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    let descriptors = daemon.descriptors();
    let connect = || net.server.enter(|| UnixStream::connect(&daemon.socket)).unwrap();
    let mut stuck: Vec<UnixStream> = (0..200).map(|_| connect()).collect();
    _ = stuck[199].write_all(b"{\"command\": \"sta");
    for (request, answer) in [(vec![b'x'; 5000], "at most"), (b"\xff\n".to_vec(), "does not understand")] {
        let (mut client, mut line) = (connect(), [0; 512]);
        client.write_all(&request).unwrap();
        let len = client.read(&mut line).unwrap();
        assert!(String::from_utf8_lossy(&line[..len]).contains(answer));
    }
    assert_eq!(daemon.peer()["state"], "connected");
    assert!(daemon.descriptors() <= descriptors + 32);
    stuck[199].write_all(b"tus\"}\n").unwrap();
    let mut answer = String::new();
    stuck[199].read_to_string(&mut answer).unwrap();
    assert!(answer.contains("laptop"));
    call.wait_for_more(10);
    call.finish().assert_perfect();
    eventually("the silent clients are dropped", || daemon.descriptors() <= descriptors);
}

#[test]
fn help_has_examples_and_the_version_is_told() {
    let host = Host::new("anywhere");
    assert!(host.sh("ctcpd --help").contains("Examples:"));
    assert_eq!(host.sh("ctcpd --version"), format!("ctcpd {}\n", env!("CARGO_PKG_VERSION")));
    assert_eq!(host.try_sh("ctcpd").status.code(), Some(2));
}
