//! The control socket, and the commands that report through it.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use netns_tests::*;
use serde_json::Value;

fn connect(daemon: &Daemon) -> UnixStream {
    let stream = daemon.host.enter(|| UnixStream::connect(&daemon.socket)).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

fn ask(daemon: &Daemon, request: &[u8]) -> Value {
    let mut stream = connect(daemon);
    // The daemon hangs up on a request that is too long before all of it is written.
    _ = stream.write_all(request);
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line).unwrap();
    serde_json::from_str(&line).unwrap()
}

#[test]
fn stuck_and_oversized_requests_hold_up_neither_packets_nor_other_requests() {
    let net = Network::new(1);
    let tunnel = Tunnel::up(&net);
    let (server, call) = (&tunnel.server, tunnel.route().call());
    let descriptors = server.descriptors();

    let beginnings: [&[u8]; 3] = [b"", b"{\"command\":", b"{\"command\":\"status\"}\n"];
    let stuck = beginnings.iter().cycle().take(90).map(|beginning| {
        let mut stream = connect(server);
        _ = stream.write_all(beginning);
        stream
    });
    let stuck: Vec<_> = stuck.collect();
    for request in [&vec![b'['; 8 << 20][..], b"\xff\0\n", b"{\"command\":\"explode\"}\n"] {
        assert_eq!(ask(server, request)["result"], "error");
    }
    assert_eq!(ask(server, b"{\"command\":\"status\",\"from_a_later_release\":1}\n")["result"], "status");
    call.wait_for_more(20);
    call.finish().assert_perfect();

    assert!(server.descriptors() < descriptors + 40);
    drop(stuck);
    eventually("the connections are closed", || server.descriptors() <= descriptors);
}

#[test]
fn one_daemon_is_found_wherever_its_socket_is_and_two_must_be_told_apart() {
    let host = Host::new("server");
    assert_eq!(host.try_sh("ctcpctl status").status.code(), Some(3));
    let mut killed = Daemon::start(&host, Config::server().interface("name = 'old'"));
    killed.stop(Signal::SIGKILL);

    let first = Daemon::start(&host, Config::server().interface("control_socket = '/run/else where'"));
    assert_eq!(host.path(&first.socket).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(host.try_sh("ctcpctl status --json").json()["interface"]["name"], "ctcp0");

    let _second = Daemon::start(
        &host,
        Config::server().interface("name = 'b'\nlisten_port = 1\naddress = '10.9.0.1/24'"),
    );
    let message = host.try_sh("ctcpctl status").failure();
    assert!(message.contains("--socket /run/ctcp/b.sock or --socket /run/else where"), "{message}");
}

#[test]
fn metrics_and_trace_follow_the_traffic() {
    let net = Network::new(2);
    let tunnel = Tunnel::up(&net);
    tunnel.client.wait_for_path("up1", "active");
    let stream = tunnel.route().stream(Direction::Down, 4.0);
    stream.wait_for_more(200_000);

    let trace = tunnel.client.ctl("trace --count 5");
    let samples: Vec<Value> = trace.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let received = |paths: &[Value]| paths.iter().map(|path| path["rx_bytes"].as_u64().unwrap()).sum::<u64>();
    assert!(samples.len() == 10 && received(&samples[8..]) > received(&samples[..2]), "{trace}");
    assert_eq!(net.client.sh("ctcpctl trace | head -n 1").lines().count(), 1);

    let metrics = tunnel.client.ctl("metrics");
    let value = |name: &str| {
        let line = metrics.lines().find(|line| line.starts_with(name)).expect(name);
        line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()
    };
    assert!(value("ctcp_peer_rx_bytes_total{") >= 200_000.0 && value("ctcp_path_rtt_seconds{") > 0.0);
    assert_eq!(value("ctcp_peer_connected{"), 1.0);
    stream.finish();
}
