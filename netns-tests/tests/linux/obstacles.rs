//! Links that are up, and yet drop some or all of what is sent over them.

use std::net::SocketAddr;
use std::thread::sleep;
use std::time::Duration;

use netns_tests::*;

use crate::support::*;

fn block(net: &Network, what: &str) {
    net.router.nft(&format!(
        "table inet block
         delete table inet block
         table inet block {{ chain pass {{ type filter hook forward priority 0; {what} drop; }}; }}"
    ));
}

#[test]
fn a_dead_first_uplink_does_not_delay_the_handshake() {
    let net = Network::new(2);
    block(&net, "iifname down0");
    let (server, client) = Config::pair();
    let (_server, mut daemons) = (Daemon::start(&net.server, &server), Vec::new());
    assert_recovers_within(
        Duration::from_millis(400),
        &Route::new(&net.client, &net.server, INSIDE_V4),
        || {
            daemons.clear();
            daemons.push(Daemon::start(&net.client, &client));
        },
    );
}

#[test]
fn a_path_that_stays_silent_is_retried_from_a_new_source_port() {
    let net = Network::new(1);
    let tunnel = Tunnel::up(&net);
    let remote = || tunnel.server.path("up0")["remote"].as_str().unwrap().parse::<SocketAddr>().unwrap();
    let (stream, old) = (tunnel.route().stream(Direction::Up, 1.0), remote());
    block(&net, &format!("udp sport {}", old.port()));
    eventually("the server hears from another port", || remote() != old);
    stream.wait_for_more(100_000);
    stream.finish();
}

#[test]
fn udp_that_is_blocked_one_way_or_both_is_named_in_the_status() {
    let net = Network::new(4);
    let tunnel = Tunnel::up(&net);
    let stream = tunnel.route().stream(Direction::Down, 1.0);
    let cases = [("up1", "blocked"), ("up2", "blocked_out"), ("up3", "blocked_in")];
    cases.iter().for_each(|(interface, _)| tunnel.client.wait_for_path(interface, "active"));
    block(&net, "iifname { down1, down2 } drop; oifname { down1, down3 }");
    cases.iter().for_each(|(interface, state)| tunnel.client.wait_for_path(interface, state));
    assert!(tunnel.client.ctl("status").contains("blocked"));
    net.router.nft("delete table inet block");
    cases.iter().for_each(|(interface, _)| tunnel.client.wait_for_path(interface, "active"));
    stream.finish();
}

/// Waits for a spell in which up1 carries a fair part of a download over two equal links.
#[track_caller]
fn assert_carries_its_share(tunnel: &Tunnel) {
    let stream = tunnel.route().bulk(Direction::Down);
    eventually("up1 carries its share", || {
        let before = carried(&tunnel.client, "up1");
        stream.wait_for_more(1_000_000);
        carried(&tunnel.client, "up1") - before > 350_000
    });
    stream.finish();
    tunnel.route().upload(300_000);
    for route in [tunnel.route(), tunnel.route_v6()] {
        eventually("a packet of 1500 bytes crosses", || route.ping_sized(1500));
    }
}

#[test]
fn a_path_that_drops_large_datagrams_from_the_start_carries_its_share() {
    let net = Network::emulated(&[narrow(), narrow().each(|model| model.mtu = 1280)]);
    let tunnel =
        Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '[{SERVER_V6}]:{PORT}'")));
    assert_carries_its_share(&tunnel);
    assert_eq!(tunnel.client.path("up1")["mtu"], 1280);
}

#[test]
fn a_path_that_starts_to_drop_large_datagrams_in_mid_flow_carries_its_share() {
    let net = Network::emulated(&[narrow(), narrow()]);
    let tunnel = Tunnel::up(&net);
    let stream = tunnel.route().bulk(Direction::Down);
    eventually("the full MTU is in use", || tunnel.server.path("up1")["mtu"] == 1500);
    net.uplink(1).change(|model| model.mtu = 1280);
    stream.wait_for_more(500_000);
    stream.finish();
    assert_carries_its_share(&tunnel);
}

#[test]
fn an_uplink_whose_own_mtu_falls_goes_on_without_fragments() {
    let net = Network::new(1);
    let tunnel = Tunnel::up(&net);
    tunnel.route().exchange(1_000_000);
    net.client.ip("link set up0 mtu 1280");
    net.router.ip("link set down0 mtu 1280");
    tunnel.route().exchange(1_000_000);
    for host in [&net.client, &net.router, &net.server] {
        let fragments = host.sh("awk '/^Ip:/ { if (at) print $at; else for (i = 1; i <= NF; i++) \
                                 if ($i == \"FragCreates\") at = i }' /proc/net/snmp");
        assert_eq!(fragments.trim(), "0", "on {}", host.name());
    }
}

#[test]
fn an_uplink_on_which_every_send_fails_does_not_hold_up_another() {
    let net = Network::new(2);
    let tunnel = Tunnel::up(&net);
    tunnel.client.wait_for_path("up1", "active");
    net.client
        .nft("table inet local { chain out { type filter hook output priority 0; oifname up0 drop; }; }");
    tunnel.route().exchange(3_000_000);
}

#[test]
fn an_idle_tunnel_sleeps_and_keeps_a_nat_with_a_timeout_of_30_seconds_open() {
    let net = Network::new(2).with_nat();
    for timeout in ["udp_timeout", "udp_timeout_stream"] {
        net.router.sysctl(&format!("net.netfilter.nf_conntrack_{timeout}"), "30");
    }
    let tunnel =
        Tunnel::with(&net, |_, client| _ = client.uplink("up0", "").uplink("up1", "mode = 'backup'"));
    tunnel.client.wait_for_path("up1", "standby");
    sleep(Duration::from_secs(3));
    // The first datagram of a flow that the NAT had forgotten would count here.
    block(&net, "udp dport 4885 ct state new counter");
    let before = [&tunnel.client, &tunnel.server].map(|daemon| (daemon, daemon.wakeups()));
    sleep(Duration::from_secs(33));
    for (daemon, wakeups) in before {
        assert!(daemon.wakeups() - wakeups < 60, "{} wake-ups", daemon.wakeups() - wakeups);
    }
    Route::new(&net.server, &net.client, CLIENT_INSIDE_V4).wait_until_reachable();
    assert!(net.router.sh("nft list table inet block").contains("packets 0 "));
}
