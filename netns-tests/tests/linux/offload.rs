//! The data is the same with offloads, without them, and where they are refused.

use netns_tests::*;

use crate::support::*;

/// TCP has offloaded packets, and UDP has checksums that the daemon must finish.
#[track_caller]
fn assert_carries_everything(routes: [Route; 2]) {
    for route in routes {
        route.exchange(4_000_000);
        let call = route.call();
        call.wait_for_more(5);
        call.finish().assert_perfect();
    }
}

fn offloads(daemon: &Daemon) -> bool {
    daemon.status()["interface"]["offload"].as_bool().unwrap()
}

/// A wrong checksum would be hidden by a retransmission, so the kernel's count is what shows it.
#[track_caller]
fn assert_no_checksum_errors(host: &Host) {
    let counters = host.sh("nstat -asz '*CsumErrors' '*InHdrErrors'");
    assert!(counters.lines().skip(1).all(|line| line.split_whitespace().nth(1) == Some("0")), "{counters}");
}

#[test]
fn either_end_or_both_may_do_without_offloads() {
    for (at_server, at_client) in [(true, true), (true, false), (false, true), (false, false)] {
        let net = Network::new(1);
        let tunnel = Tunnel::with(&net, |server, client| {
            server.interface(&format!("offload = {at_server}"));
            client.interface(&format!("offload = {at_client}"));
        });
        assert_eq!((offloads(&tunnel.server), offloads(&tunnel.client)), (at_server, at_client));
        assert_carries_everything([tunnel.route(), tunnel.route_v6()]);
        [&net.client, &net.server].into_iter().for_each(assert_no_checksum_errors);
    }
}

#[test]
fn a_kernel_that_refuses_tun_offloads_and_udp_gso_loses_nothing() {
    let net = Network::new(1);
    preload_odd_kernel(&net.server);
    set_oddity(&net.server, "no_tun_offload", 1);
    set_oddity(&net.server, "no_udp_gso", 1);
    let tunnel = Tunnel::up(&net);
    assert!(!offloads(&tunnel.server) && tunnel.server.log().contains("refuses offloads"));
    assert_carries_everything([tunnel.route(), tunnel.route_v6()]);
    assert!(net.server.path("/run/odd/refused").exists(), "GSO was never tried");
    let sent = tunnel.server.path("up0")["tx_bytes"].as_u64();
    eventually("every byte has arrived", || tunnel.client.path("up0")["rx_bytes"].as_u64() >= sent);
}

#[test]
fn uplinks_without_offloads_carry_batches() {
    let net = Network::new(1);
    for (host, device) in [(&net.client, "up0"), (&net.server, "eth0")] {
        host.sh(&format!("ethtool -K {device} tx off rx off gso off gro off tx-udp-segmentation off"));
    }
    let tunnel = Tunnel::up(&net);
    assert_carries_everything([tunnel.route(), tunnel.route_v6()]);
}

#[test]
fn the_server_forwards_offloaded_packets_to_a_device_without_offloads() {
    let net = Network::new(1);
    let behind = host_behind(&net.server);
    // So the server's kernel must cut each packet up and finish its checksums, and the host must check them.
    net.server.sh("ethtool -K lan tx off tso off gso off");
    behind.sh("ethtool -K eth0 rx off");
    behind.ip("route add default via 10.50.0.1\nroute add ::/0 via fd00:50::1");
    net.server.forward(true);
    let _tunnel = Tunnel::with(&net, |_, client| _ = client.peer(FULL_TUNNEL));
    assert_carries_everything(BEHIND.map(|address| Route::new(&net.client, &behind, ip(address))));
    [&behind, &net.client].into_iter().for_each(assert_no_checksum_errors);
}

#[test]
fn tcp_with_a_tiny_segment_size_and_ecn_crosses_to_an_end_without_offloads() {
    let net = Network::emulated(&[narrow()]);
    for host in [&net.client, &net.server] {
        host.sysctl("net.ipv4.tcp_ecn", "1");
    }
    let tunnel = Tunnel::with(&net, |_, client| _ = client.interface("offload = false"));
    tunnel.route().download(2_000_000);
    net.client.ip("route replace 10.77.0.0/24 dev ctcp0 advmss 100");
    tunnel.route().download(200_000);
    assert_no_checksum_errors(&net.client);
}

#[test]
fn coded_packets_of_low_priority_leave_as_cs1() {
    let net = Network::emulated(&[narrow().loss(0.05)]);
    net.router.nft(
        "table inet watch { chain pass { type filter hook forward priority 0
                        ip saddr 10.1.0.2 ip dscp cs1 counter; ip saddr 10.200.0.2 ip dscp cs1 counter; }; }",
    );
    let tunnel = Tunnel::up(&net);
    let counters = || net.router.sh("nft list table inet watch");
    tunnel.route().exchange(100_000);
    assert_eq!(counters().matches("packets 0 ").count(), 2);
    tunnel.client.ctl("set profile tcp-rlc");
    tunnel.route().exchange(300_000);
    assert_eq!(counters().matches("packets 0 ").count(), 0);
}
