//! Several uplinks act as one.

use netns_tests::*;

use crate::modest;

fn bonded(net: &Network) -> Tunnel {
    let tunnel = Tunnel::up(net);
    for n in 0..net.uplink_count() {
        tunnel.client.wait_for_path(&format!("up{n}"), "active");
    }
    tunnel
}

#[test]
fn one_flow_uses_every_uplink_in_both_directions() {
    let net = Network::emulated(&[20.0, 30.0, 50.0].map(|rtt_ms| Shape::new(3.0, rtt_ms).queue_ms(100.0)));
    let tunnel = bonded(&net);
    for direction in [Direction::Down, Direction::Up] {
        tunnel.route().transfer(direction, 3_000_000);
        let carried = [0, 1, 2].map(|n| net.uplink(n).counters(direction).delivered_bytes);
        assert!(carried.iter().all(|bytes| *bytes > 400_000), "{direction:?}: {carried:?}");
    }
}

#[test]
fn a_flow_spread_over_unequal_lossy_uplinks_keeps_its_order() {
    let net = Network::emulated(
        &[Shape::new(2.0, 10.0).queue_ms(100.0), Shape::new(10.0, 80.0)].map(|shape| shape.loss(0.03)),
    );
    let tunnel = bonded(&net);
    // 3.2 Mbit/s, which is more than the nearer uplink carries.
    let call = tunnel.route().call_with(std::time::Duration::from_millis(3), 1200);
    call.wait_for_more(1000);
    call.finish().assert_orderly();
    for n in 0..2 {
        assert!(net.uplink(n).counters(Direction::Down).delivered_bytes > 100_000, "up{n} was hardly used");
    }
}

#[test]
fn a_call_loses_nothing_while_each_uplink_in_turn_dies_silently() {
    let net = Network::emulated(&[modest(), Shape::new(10.0, 60.0)]);
    let tunnel = bonded(&net);
    let (call, stream) = (tunnel.route().call(), tunnel.route().stream(Direction::Down, 2.0));
    for n in 0..2 {
        call.wait_for_more(30);
        net.uplink(n).set_outage(true);
        call.wait_for_more(150);
        stream.wait_for_more(100_000);
        let before = net.uplink(n).counters(Direction::Down).delivered;
        net.uplink(n).set_outage(false);
        eventually("the uplink is tried again", || {
            net.uplink(n).counters(Direction::Down).delivered > before
        });
        for daemon in [&tunnel.client, &tunnel.server] {
            daemon.wait_for_path(&format!("up{n}"), "active");
        }
    }
    stream.finish();
    call.finish().assert_perfect();
}
