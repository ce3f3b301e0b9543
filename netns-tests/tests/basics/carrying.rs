//! One uplink: packets of every kind arrive intact, once and in order, whatever the link does.

use std::net::SocketAddr;
use std::thread::sleep;
use std::time::Duration;

use netns_tests::*;

use crate::modest;

/// Runs TCP each way beside a call, which would show any packet that was lost, repeated or overtaken.
#[track_caller]
fn assert_link_is_hidden(shape: Shape) -> (Tunnel, Network) {
    let net = Network::emulated(&[shape]);
    let tunnel = Tunnel::up(&net);
    let call = tunnel.route().call();
    tunnel.route().download(1_000_000);
    tunnel.route_v6().upload(1_000_000);
    call.wait_for_more(50);
    call.finish().assert_perfect();
    (tunnel, net)
}

#[test]
fn both_families_cross_both_ways_over_either_family() {
    for outside in [SERVER_V4, SERVER_V6] {
        let net = Network::new(1).with_nat();
        let endpoint = SocketAddr::new(outside, PORT);
        let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(&format!("endpoint = '{endpoint}'")));
        for (server, client) in [(INSIDE_V4, CLIENT_INSIDE_V4), (INSIDE_V6, CLIENT_INSIDE_V6)] {
            Route::new(&net.client, &net.server, server).exchange(3_000_000);
            Route::new(&net.server, &net.client, client).exchange(100_000);
        }
        assert_eq!(tunnel.client.path("up0")["remote"], endpoint.to_string());
    }
}

#[test]
fn packets_of_every_size_cross() {
    let net = Network::new(1);
    let tunnel = Tunnel::up(&net);
    for route in [tunnel.route(), tunnel.route_v6()] {
        for bytes in [48, 576, 1280, 1499, 1500] {
            eventually(&format!("a ping of {bytes} bytes is answered"), || route.ping_sized(bytes));
        }
        // The kernel cuts these into fragments, of which only the first has ports.
        let call = route.call_with(Duration::from_millis(20), 9000);
        call.wait_for_more(10);
        call.finish().assert_perfect();
    }
}

#[test]
fn random_loss_is_repaired_and_reported() {
    let (tunnel, _net) = assert_link_is_hidden(modest().loss(0.15));
    for daemon in [&tunnel.client, &tunnel.server] {
        assert!(daemon.peer()["recovered"].as_u64() > Some(0));
        let path = daemon.path("up0");
        assert!((0.02..0.5).contains(&path["loss"].as_f64().unwrap()), "{path}");
        assert!(path["rtt_ms"].as_f64() >= Some(19.0), "{path}");
        assert!(
            path["tx_bytes"].as_u64() > Some(1_000_000) && path["rx_bytes"].as_u64() > Some(1_000_000),
            "{path}"
        );
    }
}

#[test]
fn bursts_of_loss_are_repaired() {
    let (_tunnel, net) = assert_link_is_hidden(modest().loss(0.05).bursts(4.0));
    assert!(net.uplink(0).counters(Direction::Down).lost > 0);
}

#[test]
fn datagrams_that_a_link_reorders_and_repeats_leave_once_and_in_order() {
    assert_link_is_hidden(modest().loss(0.02).each(|model| {
        (model.reorder, model.duplicate, model.reorder_by) = (0.1, 0.1, Duration::from_millis(15));
    }));
}

#[test]
fn connections_outlive_an_outage_of_the_only_uplink() {
    let net = Network::emulated(&[modest()]);
    let tunnel = Tunnel::up(&net);
    let streams = [Direction::Up, Direction::Down].map(|direction| tunnel.route().stream(direction, 2.0));
    let call = tunnel.route().call();
    call.wait_for_more(20);
    net.uplink(0).set_outage(true);
    eventually("the path is seen to be out", || tunnel.client.path("up0")["state"] != "active");
    sleep(Duration::from_secs(3));
    net.uplink(0).set_outage(false);
    call.wait_for_more(100);
    for stream in streams {
        stream.wait_for_more(200_000);
        stream.finish();
    }
    call.finish().assert_orderly();
}
