//! Routes and rules: those that the daemon makes, and those that the user does.

use netns_tests::*;

use crate::support::*;

#[test]
fn allowed_ips_become_routes_and_follow_a_reload() {
    let net = Network::new(1);
    let (_, mut config) = Config::pair();
    let daemon = Daemon::start(&net.client, config.peer("allowed_ips = ['10.50.0.0/24', 'fd00:50::/64']"));
    assert_eq!(BEHIND.map(|address| device_for(&net.client, address)), ["ctcp0"; 2]);
    net.client.ip("route add 10.60.0.0/24 dev ctcp0\nroute add 10.50.0.0/24 dev ctcp0");

    config
        .peer("allowed_ips = ['10.51.0.0/24']")
        .interface("address = ['10.77.0.2/24', '10.76.0.2/24']\nmtu = 1400");
    daemon.write_config(&config);
    daemon.ctl("reload");
    let devices = ["10.51.0.2", "10.76.0.1", "10.60.0.2", "10.50.0.2", "fd00:50::2", "fd77::1"];
    let expected = ["ctcp0", "ctcp0", "ctcp0", "ctcp0", "up0", "up0"];
    assert_eq!(devices.map(|address| device_for(&net.client, address)), expected);
    assert!(net.client.ip("link show ctcp0").contains("mtu 1400"));
}

#[test]
fn a_full_tunnel_takes_everything_but_the_local_network() {
    let net = Network::new(2);
    let behind = host_behind(&net.server);
    let _tunnel = Tunnel::with(&net, |server, client| {
        server.interface("masquerade = true");
        client.peer(FULL_TUNNEL);
    });
    for address in BEHIND {
        Route::new(&net.client, &behind, ip(address)).exchange(500_000);
    }
    assert_eq!(["10.2.0.1", "fd00:1::1"].map(|address| device_for(&net.client, address)), ["up1", "up0"]);
    Route::new(&net.client, &net.router, ip("10.2.0.1")).exchange(10_000);
    // Even to the server's public address, where the tunnel's own datagrams go.
    assert_eq!(device_for(&net.client, &SERVER_V4.to_string()), "ctcp0");
    net.route().exchange(100_000);
}

#[test]
fn with_routes_off_the_user_can_route_everything_into_the_tunnel_without_a_loop() {
    for outside in [format!("{SERVER_V4}:{PORT}"), format!("[{SERVER_V6}]:{PORT}")] {
        let net = Network::new(2);
        let (behind, rules) = (host_behind(&net.server), net.client.ip("rule"));
        let tunnel = Tunnel::with(&net, |server, client| {
            server.interface("masquerade = true");
            client.interface("routes = 'off'").peer(FULL_TUNNEL).peer(&format!("endpoint = '{outside}'"));
        });
        assert_eq!((device_for(&net.client, BEHIND[0]), net.client.ip("rule")), ("up0".into(), rules));
        net.client.ip("route add default dev ctcp0\nroute add ::/0 dev ctcp0 metric 1");
        for address in BEHIND {
            Route::new(&net.client, &behind, ip(address)).exchange(200_000);
        }
        assert_each_carries(&tunnel, &["up0", "up1"]);
    }
}

#[test]
fn a_listener_whose_routes_lead_into_the_tunnel_still_answers_outside_it() {
    for outside in [format!("{SERVER_V4}:{PORT}"), format!("[{SERVER_V6}]:{PORT}")] {
        let net = Network::new(1);
        let tunnel = Tunnel::with(&net, |server, client| {
            server.peer("allowed_ips = ['10.77.0.2/32', '10.1.0.0/24', 'fd00:1::/64']");
            client.peer(&format!("endpoint = '{outside}'"));
        });
        assert_eq!(device_for(&net.server, "10.1.0.2"), "ctcp0");
        tunnel.route().exchange(500_000);
    }
}

#[test]
fn rules_routes_and_addresses_that_another_program_deletes_are_restored() {
    let net = Network::new(1);
    let tunnel = Tunnel::with(&net, |_, client| {
        _ = client.peer("allowed_ips = ['0.0.0.0/0', '::/0', '10.50.0.0/24']")
    });
    let furnished = host_state(&net.client);
    for damage in [
        "ip -4 rule flush protocol 85; ip -6 rule flush protocol 85",
        "ip route flush table all dev ctcp0 protocol 85; ip -6 route flush table all dev ctcp0 protocol 85",
        "ip address flush dev ctcp0",
        "ip link set ctcp0 down; ip link set ctcp0 up",
    ] {
        tunnel.client.signal(Signal::SIGSTOP);
        net.client.sh(damage);
        assert_ne!(host_state(&net.client), furnished, "`{damage}` did no damage");
        tunnel.client.signal(Signal::SIGCONT);
        eventually(&format!("`{damage}` is undone"), || host_state(&net.client) == furnished);
    }
    tunnel.route_v6().exchange(100_000);
}

#[test]
fn a_client_can_route_a_lan_behind_it() {
    let net = Network::new(1);
    let (behind, lan) = (host_behind(&net.server), Host::new("lan"));
    Wire::veth((&lan, "eth0"), (&net.client, "lan"));
    net.client.forward(true);
    net.client.ip("address add 10.60.0.1/24 dev lan\naddress add fd00:60::1/64 dev lan nodad");
    lan.ip("address add 10.60.0.2/24 dev eth0\nroute add default via 10.60.0.1
            address add fd00:60::2/64 dev eth0 nodad\nroute add ::/0 via fd00:60::1");
    let _tunnel = Tunnel::with(&net, |server, client| {
        server
            .interface("masquerade = true")
            .peer("allowed_ips = ['10.77.0.2/32', '10.60.0.0/24', 'fd00:60::/64']");
        client.interface("kill_switch = true").peer(FULL_TUNNEL);
    });
    for address in BEHIND {
        Route::new(&lan, &behind, ip(address)).exchange(1_000_000);
    }
    Route::new(&net.server, &lan, ip("10.60.0.2")).exchange(100_000);
}
