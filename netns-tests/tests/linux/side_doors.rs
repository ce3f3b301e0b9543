//! Hosts without a key must not reach the tunnel, and the owner's own networks and ports must.

use std::time::Duration;

use netns_tests::*;

use crate::support::*;

/// Enough datagrams, over enough time, to outlast the finding of neighbours.
const ATTEMPTS: usize = 10;
const PAUSE: Duration = Duration::from_millis(60);

/// Whether a datagram from `source`, which need not be the sender's own, to `address` reaches `receiver`.
fn arrives(sender: &Host, source: &str, address: &str, receiver: &Host) -> bool {
    for family in ["ipv4", "ipv6"] {
        sender.sysctl(&format!("net.{family}.ip_nonlocal_bind"), "1");
    }
    let listener = receiver.udp_socket((ip("::"), 0));
    let port = listener.local_addr().unwrap().port();
    listener.set_read_timeout(Some(PAUSE)).unwrap();
    let socket = sender.udp_socket((ip(source), 0));
    if ip(source).is_ipv4() {
        nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::IpTransparent, &true).unwrap();
    }
    (0..ATTEMPTS).any(|_| {
        socket.send_to(b"clear", (ip(address), port)).unwrap();
        uninterrupted(|| listener.recv(&mut [0; 8])).is_ok()
    })
}

#[track_caller]
fn assert_arrives(sender: &Host, source: &str, address: &str, receiver: &Host) {
    eventually(&format!("{source} reaches {address}"), || arrives(sender, source, address, receiver));
}

/// Has the router send the tunnel's addresses in clear to host 2 of a subnet.
fn route_tunnel_to(net: &Network, subnet: u8) {
    net.router.ip(&format!(
        "route replace 10.77.0.0/24 via 10.{subnet}.0.2\nroute replace fd77::/64 via fd00:{subnet}::2"
    ));
}

#[test]
fn cleartext_from_an_uplink_neither_reaches_a_tunnel_address_nor_poses_as_a_peer() {
    let net = Network::new(2);
    let _tunnel =
        Tunnel::with(&net, |_, client| _ = client.interface("kill_switch = true").peer(FULL_TUNNEL));
    for (host, subnet, own, peer) in [(&net.client, 2, 2, 1), (&net.server, 200, 1, 2)] {
        route_tunnel_to(&net, subnet);
        for (outer, inner) in
            [(format!("10.{subnet}.0."), "10.77.0."), (format!("fd00:{subnet}::"), "fd77::")]
        {
            let (router, public) = (format!("{outer}1"), format!("{outer}2"));
            assert_arrives(&net.router, &router, &public, host);
            assert!(!arrives(&net.router, &router, &format!("{inner}{own}"), host), "to {inner}{own}");
            assert!(!arrives(&net.router, &format!("{inner}{peer}"), &public, host), "from {inner}{peer}");
        }
    }
}

#[test]
fn a_hotspot_cannot_pose_as_a_network_behind_the_client() {
    let net = Network::new(1);
    let lan = attach(&net.client, "lan", 60);
    net.client.forward(true);
    let _tunnel = Tunnel::with(&net, |server, _| {
        _ = server.peer("allowed_ips = ['10.77.0.2', '10.60.0.0/24', 'fd00:60::/64']")
    });
    route_tunnel_to(&net, 1);
    for (source, server) in [("10.60.0.2", "10.77.0.1"), ("fd00:60::2", "fd77::1")] {
        assert_arrives(&lan, source, server, &net.server);
        assert!(!arrives(&net.router, source, server, &net.server), "from {source}");
    }
}

#[test]
fn masquerading_admits_the_owners_networks_and_ports_and_no_neighbour_until_it_is_trusted() {
    let (net, mut config) = (Network::new(1), None);
    let behind = attach(&net.server, "lan", 50);
    let tunnel = Tunnel::with(&net, |server, client| {
        config = Some(server.interface("masquerade = true").clone());
        client.peer(FULL_TUNNEL);
    });
    route_tunnel_to(&net, 200);
    net.router.ip("route add 10.50.0.0/24 via 10.200.0.2\nroute add fd00:50::/64 via fd00:200::2");
    net.server.nft(&format!(
        "table inet theirs {{ chain ports {{
             type nat hook prerouting priority dstnat
             ip daddr 10.200.0.2 udp dport != {PORT} dnat ip to 10.77.0.2
             ip6 daddr fd00:200::2 udp dport != {PORT} dnat ip6 to fd77::2
         }}; }}"
    ));
    let families = [
        ["10.200.0.1", "10.200.0.2", "10.77.0.2", "10.50.0.2"],
        ["fd00:200::1", "fd00:200::2", "fd77::2", "fd00:50::2"],
    ];
    for [neighbour, public, client, lan] in families {
        assert_arrives(&net.router, neighbour, public, &net.client);
        assert_arrives(&behind, lan, client, &net.client);
        assert_arrives(&net.client, client, lan, &behind);
        assert!(!arrives(&net.router, neighbour, client, &net.client), "into the tunnel from {neighbour}");
        assert!(!arrives(&net.router, neighbour, lan, &behind), "across the server to {lan}");
        assert!(!arrives(&behind, lan, neighbour, &net.router), "across the server from {lan}");
    }
    tunnel.server.write_config(config.unwrap().interface("trusted_interfaces = 'eth*'"));
    tunnel.server.ctl("reload");
    for [neighbour, _, client, lan] in families {
        assert_arrives(&net.router, neighbour, client, &net.client);
        assert_arrives(&net.router, neighbour, lan, &behind);
    }
}

#[test]
fn a_server_that_was_a_router_before_stays_one() {
    let net = Network::new(1);
    let behind = attach(&net.server, "lan", 50);
    net.server.forward(true);
    let _server = Daemon::start(&net.server, Config::server().interface("masquerade = true"));
    assert_arrives(&behind, "10.50.0.2", "10.200.0.1", &net.router);
}

#[test]
fn routes_that_a_network_pushes_do_not_draw_traffic_out_of_the_tunnel() {
    let (net, (_, mut config)) = (Network::new(1), Config::pair());
    net.client.ip("route add 10.0.0.0/8 via 10.1.0.1 proto dhcp
                   route add 10.77.0.1/32 dev up0 proto dhcp
                   route add 10.9.0.0/24 via 10.1.0.1 proto static
                   route add fd00::/16 via fd00:1::1 proto ra
                   route add 2000::/3 dev up0 proto kernel
                   address add 128.0.0.2/1 dev up0");
    let before = host_state(&net.client);
    let mut daemon = Daemon::start(&net.client, config.peer(FULL_TUNNEL));
    let inside = ["10.50.0.2", "10.77.0.1", "fd00:50::2", "203.0.113.1", "2001:db8::1"];
    let devices = || inside.map(|address| device_for(&net.client, address));
    assert_eq!(devices(), ["ctcp0"; 5]);
    assert_eq!(["10.1.0.1", "10.9.0.1", "fd00:1::1"].map(|it| device_for(&net.client, it)), ["up0"; 3]);
    net.client.ip("route add 64.0.0.0/2 via 10.1.0.1 proto dhcp");
    eventually("a later push is overridden", || device_for(&net.client, "100.64.0.1") == "ctcp0");
    net.client.ip("route delete 64.0.0.0/2");

    daemon.write_config(config.interface("trusted_interfaces = 'up0'"));
    daemon.ctl("reload");
    assert_eq!(devices(), ["up0"; 5]);
    daemon.stop(Signal::SIGTERM);
    assert_eq!(host_state(&net.client), before);
}
