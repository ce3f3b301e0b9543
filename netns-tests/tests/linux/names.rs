//! Endpoints that are names.

use std::net::{IpAddr, Ipv4Addr};

use netns_tests::*;

use crate::dns::{fake, name_server, start_with_fakes};
use crate::support::*;

fn renumber_server(net: &Network) {
    net.server.ip("address delete 10.200.0.2/24 dev eth0
                   address add 10.200.0.9/24 dev eth0
                   route add default via 10.200.0.1");
}

#[test]
fn a_connection_follows_a_name_whose_address_changes() {
    let net = Network::new(1);
    net.client.write("/etc/hosts", "10.200.0.2 vpn.test\n");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer("endpoint = 'vpn.test:4885'"));
    let stream = tunnel.route().stream(Direction::Up, 1.0);
    renumber_server(&net);
    net.client.write("/etc/hosts", "10.200.0.9 vpn.test\n");
    eventually("the new address is dialled", || tunnel.client.path("up0")["remote"] == "10.200.0.9:4885");
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn a_name_is_resolved_under_a_full_tunnel_with_dns_and_a_kill_switch_while_the_tunnel_is_down() {
    let mut net = Network::new(1);
    let provider = net.add_host("provider");
    let answer = name_server(&provider, Ipv4Addr::new(10, 200, 0, 2));
    net.client.write("/etc/resolv.conf", "nameserver 10.100.0.2\n");
    fake(&net.client, "resolvconf", "echo 'nameserver 10.77.0.1' >/etc/resolv.conf");
    let (server, mut client) = Config::pair();
    client
        .interface("dns = '10.77.0.1'\nkill_switch = true")
        .peer(FULL_TUNNEL)
        .peer("endpoint = 'vpn.test:4885'");
    let _daemons = (Daemon::start(&net.server, &server), start_with_fakes(&net.client, &client));
    let stream = Route::new(&net.client, &net.server, INSIDE_V4).stream(Direction::Up, 1.0);
    stream.wait_for_more(20_000);
    renumber_server(&net);
    *answer.lock().unwrap() = Ipv4Addr::new(10, 200, 0, 9);
    eventually("the new address is dialled", || {
        net.client.sh("ctcpctl status --json").contains("10.200.0.9:4885")
    });
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn a_name_is_resolved_over_the_second_uplink_when_the_first_is_dead() {
    let mut net = Network::emulated(&[narrow(), narrow()]);
    let provider = net.add_host("provider");
    let IpAddr::V4(server) = SERVER_V4 else { unreachable!() };
    let _answer = name_server(&provider, server);
    net.client.write("/etc/resolv.conf", "nameserver 10.100.0.2\n");
    net.uplink(0).set_outage(true);
    Tunnel::with(&net, |_, client| _ = client.peer("endpoint = 'vpn.test:4885'")).route().exchange(50_000);
}

#[test]
fn a_resolver_that_never_answers_blocks_neither_packets_nor_the_exit() {
    let net = Network::new(1);
    let _mute = net.client.udp_socket((Ipv4Addr::LOCALHOST, 53));
    net.client.write("/etc/resolv.conf", "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n");
    let endpoints = format!("endpoint = ['vpn.test:{PORT}', '{SERVER_V4}:{PORT}']");
    let mut tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&endpoints));
    tunnel.route().exchange(200_000);
    eventually("the failure is logged", || tunnel.client.log().contains("cannot resolve vpn.test"));
    assert!(tunnel.client.stop(Signal::SIGTERM).success());
}
