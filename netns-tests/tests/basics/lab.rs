//! The other tests prove nothing unless the lab does what it says.

use std::fs;
use std::path::Path;
use std::time::Duration;

use ctcp_sim::{Live, Load};
use netns_tests::*;

#[test]
fn a_host_keeps_its_files_to_itself() {
    let (host, other) = (Host::new("one"), Host::new("other"));
    for path in ["/run/lab/mark", "/var/lib/lab/mark", "/etc/lab/mark"] {
        host.write(path, "mine");
        assert_eq!(host.sh(&format!("cat {path}")), "mine");
        assert!(!other.path(path).exists() && !Path::new(path).exists());
    }
    assert!(!host.try_sh("test -w /etc/passwd").ok());
}

#[test]
fn a_host_takes_even_detached_processes_with_it() {
    let host = Host::new("doomed");
    let pid = host.sh("sh -c 'read -r pid _ </proc/self/stat; echo $pid >/run/pid; exec sleep 600' &
                       until test -s /run/pid; do sleep 0.01; done; cat /run/pid");
    let entry = format!("/proc/{}", pid.trim());
    assert!(fs::exists(&entry).unwrap());
    drop(host);
    eventually("the sleeper is gone", || !fs::exists(&entry).unwrap());
}

#[test]
fn both_families_cross_the_nat_before_and_after_an_uplink_is_replaced() {
    for mut net in [Network::new(1).with_nat(), Network::emulated(&[Shape::new(50.0, 2.0)]).with_nat()] {
        for _ in 0..2 {
            for address in [SERVER_V4, SERVER_V6] {
                let route = Route::new(&net.client, &net.server, address);
                let (near, far) = route.connect();
                assert_ne!(near.local_addr().unwrap().ip(), far.peer_addr().unwrap().ip());
                route.exchange(200_000);
            }
            net.unplug(0);
            assert!(!net.client.has_interface("up0"));
            net.plug(0);
        }
    }
}

#[test]
fn a_rebound_nat_gives_a_flow_another_port() {
    let mut net = Network::new(1).with_nat();
    for (any, address) in [("0.0.0.0:0", SERVER_V4), ("[::]:0", SERVER_V6)] {
        let sender = net.client.udp_socket(any.parse::<std::net::SocketAddr>().unwrap());
        let receiver = net.server.udp_socket((address, 9));
        receiver.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        let port = || {
            sender.send_to(b"hello", (address, 9)).ok()?;
            Some(receiver.recv_from(&mut [0; 8]).ok()?.1.port())
        };
        let before = eventually_some("a datagram arrives", port);
        net.rebind_nat();
        eventually("the port changes", || port().is_some_and(|port| port != before));
    }
}

#[test]
fn an_emulated_link_delays_and_loses_what_a_call_reports() {
    let net = Network::emulated(&[Shape::new(100.0, 40.0).queue_ms(1000.0).loss(0.2)]);
    let call = net.route().call_with(Duration::from_millis(1), 100);
    call.wait_for_more(800);
    let report = call.finish();
    report.assert_orderly();
    for (leg, direction) in [(&report.up, Direction::Up), (&report.down, Direction::Down)] {
        assert_eq!(leg.lost(), net.uplink(0).counters(direction).lost);
        assert!((0.15..0.25).contains(&(leg.lost() as f64 / leg.sent as f64)), "{leg:?}");
        assert!(leg.delay(0.0) >= Duration::from_millis(20));
    }
}

#[test]
fn an_emulated_link_changes_under_its_traffic() {
    let net = Network::emulated(&[Shape::new(10.0, 4.0)]);
    let (route, wire) = (net.route(), net.uplink(0));
    let stream = route.stream(Direction::Down, 2.0);
    wire.set_outage(true);
    assert!(!route.ping());
    wire.set_outage(false);
    stream.wait_for_more(100_000);
    stream.finish();
    wire.change(|model| model.mtu = 1280);
    eventually("a small packet passes", || route.ping_sized(1280));
    assert!(!route.ping_sized(1281));
}

#[test]
fn a_page_from_an_origin_crosses_its_link() {
    let net = Network::new(1);
    let origin = net.add_origin(&Shape::new(200.0, 2.0).queue_ms(200.0));
    net.route_to(&origin).load_page();
    let page: u64 = Load::PAGE.concat().iter().sum();
    assert!(origin.wire.counters(Direction::Down).delivered_bytes > page);
}

#[test]
fn live_video_is_late_while_a_played_link_is_out() {
    let link = Shape::new(50.0, 2.0).queue_ms(1000.0);
    let net = Network::emulated(std::slice::from_ref(&link));
    let late = || net.route().live_video(Live::new(1.0, 2000), 0.0..0.5);
    assert_eq!((late().sent, late().late), (15, 0));
    // Counted from when the wire was made, this outage would be over.
    net.uplink(0).play(&link.both(|model| model.outage(0.0..4.0)));
    assert_eq!(late().late, 15);
}
