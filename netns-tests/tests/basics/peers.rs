//! Who gets a session, and what they may send through it.

use std::net::{IpAddr, UdpSocket};
use std::thread;
use std::time::Duration;

use netns_tests::*;

#[test]
fn the_client_may_start_before_the_server() {
    let net = Network::new(1);
    let (server, client) = Config::pair();
    let _client = Daemon::start(&net.client, &client);
    let route = Route::new(&net.client, &net.server, INSIDE_V4);
    assert!(!route.ping());
    let _server = Daemon::start(&net.server, &server);
    route.wait_until_reachable();
    route.exchange(100_000);
}

#[test]
fn the_server_reaches_a_client_that_has_sent_no_packet() {
    let net = Network::new(1).with_nat();
    let (server, client) = Config::pair();
    let _daemons = [Daemon::start(&net.server, &server), Daemon::start(&net.client, &client)];
    Route::new(&net.server, &net.client, CLIENT_INSIDE_V4).wait_until_reachable();
}

#[test]
fn a_server_serves_many_peers_at_once() {
    let mut net = Network::new(0).with_nat();
    let mut config = Config::server();
    let names: Vec<_> = (0..8).map(|n| format!("peer{n}")).collect();
    let clients: Vec<_> =
        names.iter().map(|name| Daemon::start(&net.add_host(name), &config.admit(name))).collect();
    let server = Daemon::start(&net.server, &config);
    thread::scope(|scope| {
        for client in &clients {
            let route = Route::new(&client.host, &net.server, INSIDE_V4);
            scope.spawn(move || route.exchange(500_000));
        }
    });
    let status = server.status();
    for name in &names {
        let peer = status["peers"].as_array().unwrap().iter().find(|peer| peer["name"] == *name).unwrap();
        assert!(peer["rx_bytes"].as_u64() > Some(500_000), "{peer}");
    }
}

#[test]
fn a_peer_cannot_send_from_the_address_of_another() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |server, _| _ = server.admit("other"));
    for (server, own, borrowed) in
        [(INSIDE_V4, CLIENT_INSIDE_V4, "10.77.0.3"), (INSIDE_V6, CLIENT_INSIDE_V6, "fd77::3")]
    {
        let borrowed: IpAddr = borrowed.parse().unwrap();
        net.client.ip(&format!("address add {borrowed} dev ctcp0"));
        eventually("the address is usable", || net.client.enter(|| UdpSocket::bind((borrowed, 0)).is_ok()));
        let listener = net.server.udp_socket((server, 9));
        listener.set_read_timeout(Some(PATIENCE)).unwrap();
        for source in [borrowed, own] {
            net.client.udp_socket((source, 0)).send_to(b"hello", (server, 9)).unwrap();
        }
        assert_eq!(uninterrupted(|| listener.recv_from(&mut [0; 8])).unwrap().1.ip(), own);
        listener.set_read_timeout(Some(Duration::from_millis(300))).unwrap();
        assert!(uninterrupted(|| listener.recv(&mut [0; 8])).is_err());
    }
    assert!(tunnel.server.peer()["drops"]["spoofed"].as_u64() >= Some(2));
}

#[test]
fn a_stranger_who_knows_the_servers_key_gets_no_answer() {
    let net = Network::emulated(&[crate::modest()]);
    let mut config = Config::server();
    let stranger = config.clone().admit("stranger");
    config.admit("laptop");
    let _daemons = [Daemon::start(&net.server, &config), Daemon::start(&net.client, &stranger)];
    eventually("the stranger has tried thrice", || net.uplink(0).counters(Direction::Up).delivered >= 3);
    assert_eq!(net.uplink(0).counters(Direction::Down).offered, 0);
}

#[test]
fn a_preshared_key_must_be_the_same_at_both_ends() {
    let net = Network::new(1);
    let [agreed, other] = [(); 2].map(|()| format!("preshared_key = '{}'", Keys::generate().private));
    let (mut server, mut client) = Config::pair();
    let server = Daemon::start(&net.server, server.peer(&agreed));
    let mut daemon = Daemon::start(&net.client, client.peer(&other));
    let route = Route::new(&net.client, &net.server, INSIDE_V4);
    assert!(!route.ping() && !route.ping());
    assert_ne!(server.peer()["state"], "connected");
    daemon.write_config(client.peer(&agreed));
    daemon.restart(Signal::SIGTERM);
    route.wait_until_reachable();
}
