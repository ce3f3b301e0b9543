//! Living beside SSH, containers, firewalld and the local network.

use netns_tests::*;

use crate::support::*;

#[test]
fn under_a_full_tunnel_a_connection_is_answered_by_the_way_it_came() {
    let mut net = Network::new(2);
    let (remote, container) = (net.add_host("remote"), attach(&net.client, "docker0", 70));
    net.client.forward(true);
    net.client.sysctl("net.ipv4.conf.all.rp_filter", "1");
    // Like a provider, the router takes from each link only that link's addresses.
    net.router.nft(
        "table inet theirs { chain strict {
                        type filter hook forward priority 0; fib saddr . iif oif missing drop
                    }; }",
    );
    let _tunnel = Tunnel::with(&net, |_, client| _ = client.peer(FULL_TUNNEL));
    let addresses = ["10.1.0.2", "10.2.0.2", "fd00:1::2", "fd00:2::2"];
    for address in addresses {
        Route::new(&remote, &net.client, ip(address)).exchange(50_000);
    }
    net.client.nft(
        "table inet docker { chain published {
                        type nat hook prerouting priority dstnat
                        icmp type echo-request dnat ip to 10.70.0.2
                        icmpv6 type echo-request dnat ip6 to fd00:70::2
                    }; }",
    );
    for address in addresses {
        eventually(&format!("the container answers at {address}"), || pings(&remote, address));
    }
    drop(container);
    assert_eq!(device_for(&net.client, "10.100.0.2"), "ctcp0");
}

#[test]
fn the_reverse_path_check_of_firewalld_stops_no_uplink() {
    for allowed in [FULL_TUNNEL, ""] {
        let net = Network::new(2);
        net.client.nft(
            "table inet firewalld { chain filter_PREROUTING {
                            type filter hook prerouting priority filter + 10
                            icmpv6 type { nd-router-advert, nd-neighbor-solicit } accept
                            meta nfproto ipv6 fib saddr . mark . iif oif missing drop
                        }; }",
        );
        let endpoint = format!("endpoint = '[{SERVER_V6}]:{PORT}'");
        let behind = host_behind(&net.server);
        let tunnel = Tunnel::with(&net, |server, client| {
            server.interface("masquerade = true");
            client.peer(allowed).peer(&endpoint);
        });
        assert_each_carries(&tunnel, &["up0", "up1"]);
        tunnel.route_v6().exchange(50_000);
        if allowed == FULL_TUNNEL {
            Route::new(&net.client, &behind, ip(BEHIND[1])).exchange(50_000);
        }
    }
}

#[test]
fn the_kill_switch_lets_by_what_it_is_told_to_and_no_more() {
    let (mut net, (_, mut config)) = (Network::new(1), Config::pair());
    let _hosts = (net.add_host("remote"), attach(&net.client, "docker0", 70));
    net.client.ip("route add 10.100.0.0/24 via 10.1.0.1");
    let daemon = Daemon::start(&net.client, config.interface("kill_switch = true").peer(FULL_TUNNEL));
    for (allow, expected) in [
        ("[]", [false, false, false, false]),
        ("'containers'", [false, false, true, false]),
        ("['lan', 'containers']", [true, true, true, false]),
        ("'10.100.0.0/24'", [false, false, false, true]),
    ] {
        daemon.write_config(config.interface(&format!("kill_switch_allow = {allow}")));
        daemon.ctl("reload");
        let reached =
            || ["10.1.0.1", "fd00:1::1", "10.70.0.2", "10.100.0.2"].map(|it| pings(&net.client, it));
        eventually(&format!("{allow} gives {expected:?}"), || reached() == expected);
    }
}

#[test]
fn overlap_decides_who_gets_a_subnet_that_is_both_local_and_behind_the_peer() {
    let (net, (server, mut client)) = (Network::new(1), Config::pair());
    let _server = Daemon::start(&net.server, &server);
    client.peer("allowed_ips = ['10.77.0.0/24', '10.1.0.0/24', 'fd00:1::/64']");
    for (overlap, device) in [("tunnel", "ctcp0"), ("local", "up0")] {
        let _client = Daemon::start(&net.client, client.interface(&format!("overlap = '{overlap}'")));
        assert_eq!(["10.1.0.9", "fd00:1::9"].map(|address| device_for(&net.client, address)), [device; 2]);
        net.client.ip("neighbour flush all");
        net.router.ip("neighbour flush all");
        Route::new(&net.client, &net.server, INSIDE_V4).wait_until_reachable();
    }
}
