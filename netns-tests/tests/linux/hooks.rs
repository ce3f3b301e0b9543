//! Routes of the user's own: `post_up`, `pre_down`, and what becomes of a packet that no peer may take.

use std::io::ErrorKind;
use std::net::TcpStream;

use netns_tests::*;

use crate::support::*;

#[test]
fn hooks_run_in_order_while_the_tunnel_carries_packets_and_a_failure_stops_nothing() {
    let net = Network::new(1);
    let mut tunnel = Tunnel::with(&net, |_, client| {
        client.interface(
            "routes = 'off'
             post_up = ['ip route add 10.50.0.0/24 dev %i', 'echo no such thing >&2; false',
                        'ping -c1 -w15 10.77.0.1 && echo up >>/run/calls']
             pre_down = 'ping -c1 -w15 10.77.0.1 && echo down >>/run/calls'",
        );
    });
    for _ in 0..2 {
        eventually("post_up is done", || tunnel.client.log().contains("is up with"));
        assert_eq!(device_for(&net.client, "10.50.0.2"), "ctcp0");
        assert!(tunnel.client.log().contains("failed (no such thing)"));
        tunnel.client.restart(Signal::SIGTERM);
    }
    assert!(net.client.read("/run/calls").starts_with("up\ndown\nup\ndown\n"));
}

#[test]
fn a_connection_to_an_address_outside_allowed_ips_fails_at_once() {
    let (host, (_, config)) = (Host::new("laptop"), Config::pair());
    host.sysctl("net.ipv4.conf.all.rp_filter", "1");
    let _daemon = Daemon::start(&host, &config);
    host.ip("route add 10.50.0.0/24 dev ctcp0\nroute add fd00:50::/64 dev ctcp0");
    let failures = BEHIND.map(|address| {
        host.enter(|| TcpStream::connect_timeout(&(ip(address), 80).into(), PATIENCE)).unwrap_err().kind()
    });
    assert_eq!(failures, [ErrorKind::HostUnreachable, ErrorKind::PermissionDenied]);
}
