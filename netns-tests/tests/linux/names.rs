//! Endpoints that are names.

use std::net::Ipv4Addr;
use std::sync::{Arc, Mutex};

use netns_tests::*;

use crate::dns::{fake, start_with_fakes};
use crate::mocks::{Mock, resolver};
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
    let answer = Arc::new(Mutex::new(SERVER_V4));
    let current = Arc::clone(&answer);
    let _server = resolver(&provider, "0.0.0.0", move |_| vec![*current.lock().unwrap()]);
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
    *answer.lock().unwrap() = ip("10.200.0.9");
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
    let _server = resolver(&provider, "0.0.0.0", |_| vec![SERVER_V4]);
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

/// `up0` passes nothing, and answers every name with its own address. It comes first in resolv.conf.
fn hotspot(net: &Network) -> Mock {
    net.router
        .nft("table inet portal { chain c { type filter hook forward priority 0; iifname down0 drop; }; }");
    net.client.write("/etc/resolv.conf", "nameserver 10.1.0.1\nnameserver 10.2.0.1\n");
    resolver(&net.router, "10.1.0.1", |_| vec![ip("10.1.0.1")])
}

#[test]
fn a_hotspot_that_answers_every_name_takes_no_address_from_a_link_that_works_or_has_worked() {
    let net = Network::emulated(&[narrow(), narrow()]);
    net.client.ip("link set up0 down");
    net.client.write("/etc/resolv.conf", "nameserver 10.2.0.1\n");
    let carrier = resolver(&net.router, "10.2.0.1", |_| vec![SERVER_V4]);
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer("endpoint = 'vpn.test:4885'"));
    let (stream, source) =
        (tunnel.route().stream(Direction::Down, 0.5), tunnel.server.path("up1")["remote"].take());
    let _hotspot = hotspot(&net);
    drop(carrier);
    net.configure(0);
    eventually("the resolver is misled", || tunnel.client.log().contains("vpn.test is at [10.1.0.1]\n"));
    stream.wait_for_more(20_000);
    assert_eq!(tunnel.server.path("up1")["remote"], source);
    eventually("the portal is named", || uplink(&tunnel.client, "up0")["portal"]["host"] == "10.1.0.1");

    // Now no name server tells the truth.
    net.client.ip("link set up1 down");
    tunnel.client.wait_for_path("up1", "down");
    net.configure(1);
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn beside_such_a_hotspot_another_link_asks_its_own_name_server() {
    let net = Network::new(2);
    // The carrier's name server lies within the hotspot's subnet.
    net.router.ip("address add 10.1.0.53/32 dev down1");
    let _servers = (hotspot(&net), resolver(&net.router, "10.1.0.53", |_| vec![SERVER_V4]));
    net.client.write("/etc/resolv.conf", "nameserver 10.1.0.1\nnameserver 10.1.0.53\n");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer("endpoint = 'vpn.test:4885'"));
    // Once it passes datagrams, the hotspot gets the address that has answered, though it goes on lying.
    net.router.nft("delete table inet portal");
    tunnel.client.wait_for_path("up0", "active");
}

#[test]
fn a_name_in_the_hosts_file_is_never_asked_of_a_network() {
    let (net, (_, mut client)) = (Network::new(1), Config::pair());
    let router = resolver(&net.router, "10.1.0.1", |_| Vec::new());
    net.client.write("/etc/hosts", "10.200.0.2 other VPN.test # the server\n");
    let _daemon = Daemon::start(&net.client, client.peer("endpoint = 'vpn.test:4885'"));
    // The check for a portal comes after the lookup would have.
    eventually("something is asked", || !router.asked().is_empty());
    assert_eq!(router.asked()[0], "portal-check.invalid");
}
