//! A connection outlives whatever happens to the only uplink, and to the machine.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread::sleep;
use std::time::Duration;

use netns_tests::*;

use crate::support::*;

const USABLE_WITHIN: Duration = Duration::from_secs(2);

/// Checks that traffic is back soon after `disturb`, and that a connection from before is intact.
#[track_caller]
fn assert_survives(net: &mut Network, mut disturb: impl FnMut(&mut Network, &Tunnel)) {
    let tunnel = Tunnel::up(net);
    let streams = [Direction::Up, Direction::Down].map(|direction| tunnel.route().stream(direction, 1.0));
    streams[1].wait_for_more(20_000);
    assert_recovers_within(USABLE_WITHIN, &tunnel.route(), || disturb(net, &tunnel));
    for stream in streams {
        stream.wait_for_more(20_000);
        stream.finish();
    }
}

fn wait_until_down(tunnel: &Tunnel) {
    eventually("up0 is down or gone", || uplink(&tunnel.client, "up0")["state"] != "up");
}

#[track_caller]
fn say(from: &mut TcpStream, to: &mut TcpStream) {
    let mut heard = [0; 5];
    from.write_all(b"hello").and_then(|()| to.read_exact(&mut heard)).unwrap();
    assert_eq!(&heard, b"hello");
}

#[test]
fn a_connection_survives_the_link_going_down_and_up() {
    assert_survives(&mut Network::new(1), |net, tunnel| {
        net.client.ip("link set up0 down");
        tunnel.client.wait_for_path("up0", "down");
        net.configure(0);
    });
}

#[test]
fn a_connection_survives_a_loss_of_carrier() {
    assert_survives(&mut Network::new(1), |net, tunnel| {
        net.router.ip("link set down0 down");
        wait_until_down(tunnel);
        net.router.ip("link set down0 up");
    });
}

#[test]
fn a_connection_survives_the_interface_being_deleted_and_created_again() {
    assert_survives(&mut Network::new(1), |net, tunnel| {
        net.unplug(0);
        wait_until_down(tunnel);
        net.plug(0);
    });
}

#[test]
fn a_connection_survives_a_new_interface_that_looks_just_like_the_old_one() {
    assert_survives(&mut Network::new(1), |net, tunnel| {
        tunnel.client.signal(Signal::SIGSTOP);
        net.unplug(0);
        net.plug(0);
        tunnel.client.signal(Signal::SIGCONT);
    });
}

#[test]
fn a_connection_survives_a_new_address_whose_route_comes_late() {
    let mut last = 2;
    assert_survives(&mut Network::new(1), |net, tunnel| {
        last += 1;
        net.client.ip(&format!("address flush dev up0 scope global\naddress add 10.1.0.{last}/24 dev up0"));
        net.client.sh("ip -6 route flush ::/0");
        wait_until_down(tunnel);
        net.client.ip("route add default via 10.1.0.1");
    });
}

#[test]
fn a_connection_survives_a_new_gateway() {
    let mut last = 100;
    assert_survives(&mut Network::new(1), |net, _| {
        last += 1;
        net.router.ip(&format!("address flush dev down0\naddress add 10.1.0.{last}/24 dev down0"));
        net.client
            .ip(&format!("neighbour flush dev up0\nroute replace default via 10.1.0.{last} metric 100"));
    });
}

#[test]
fn a_connection_survives_nat_rebinding() {
    assert_survives(&mut Network::new(1).with_nat(), |net, _| net.rebind_nat());
}

#[test]
fn a_connection_survives_a_night_of_suspend() {
    let (mut net, mut asleep) = (Network::new(1).with_nat(), 0);
    preload_odd_kernel(&net.client);
    assert_survives(&mut net, |net, tunnel| {
        tunnel.client.signal(Signal::SIGSTOP);
        asleep += 8 * 3600;
        for clock in ["boot", "wall"] {
            set_oddity(&net.client, clock, asleep);
        }
        net.rebind_nat();
        sleep(Duration::from_secs(1));
        tunnel.client.signal(Signal::SIGCONT);
        assert!(tunnel.client.status()["uptime_s"].as_f64() > Some(asleep as f64));
    });
}

#[test]
fn a_wall_clock_that_jumps_back_harms_neither_a_connection_nor_the_next_handshake() {
    let net = Network::new(1);
    preload_odd_kernel(&net.client);
    let mut tunnel = Tunnel::up(&net);
    let call = tunnel.route().call();
    call.wait_for_more(5);
    set_oddity(&net.client, "wall", -20 * 365 * 86_400);
    call.wait_for_more(20);
    call.finish().assert_perfect();
    let year = |daemon: &Daemon| daemon.log()[..4].parse::<u32>().unwrap();
    tunnel.client.restart(Signal::SIGKILL);
    tunnel.route().exchange(100_000);
    assert!(year(&tunnel.client) < year(&tunnel.server), "the client's clock has not moved");
}

#[test]
fn the_server_can_speak_first_after_the_link_of_an_idle_client_has_changed() {
    let mut net = Network::new(1).with_nat();
    let tunnel = Tunnel::up(&net);
    let (mut client, mut server) = tunnel.route().connect();
    net.client.ip("link set up0 down");
    wait_until_down(&tunnel);
    net.rebind_nat();
    net.configure(0);
    say(&mut server, &mut client);
    say(&mut client, &mut server);
}

#[test]
fn a_client_that_starts_offline_waits_for_its_uplink() {
    let mut net = Network::new(1);
    let (server, mut client) = Config::pair();
    let _server = Daemon::start(&net.server, &server);
    let mut daemons = Vec::new();
    let route = Route::new(&net.client, &net.server, INSIDE_V4);
    client.uplink("up0", "");
    assert_recovers_within(USABLE_WITHIN, &route, || {
        daemons.clear();
        net.unplug(0);
        daemons.push(Daemon::start(&net.client, &client));
        assert_eq!(uplink(&daemons[0], "up0")["state"], "absent");
        assert_eq!(daemons[0].peer()["state"], "waiting");
        net.plug(0);
    });
}

#[test]
fn traffic_flows_soon_after_the_server_restarts() {
    let net = Network::new(2).with_nat();
    let mut tunnel = Tunnel::up(&net);
    let (mut client, mut server) = tunnel.route().connect();
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        assert_recovers_within(Duration::from_secs(3), &tunnel.route(), || tunnel.server.restart(signal));
        say(&mut client, &mut server);
    }
}

#[test]
fn a_hundred_cycles_of_an_uplink_leak_nothing() {
    let mut net = Network::new(1);
    net.client.sysctl("net.ipv4.conf.all.rp_filter", "1");
    let tunnel = Tunnel::with(&net, |_, client| _ = client.peer(FULL_TUNNEL));
    let (mut client, mut server) = tunnel.route().connect();
    let mut cycle = |n: usize| {
        if n.is_multiple_of(2) {
            net.unplug(0);
            net.plug(0);
        } else {
            net.client.ip("link set up0 down");
            wait_until_down(&tunnel);
            net.configure(0);
        }
        say(&mut client, &mut server);
    };
    let daemons = [&tunnel.client, &tunnel.server];
    (0..10).for_each(&mut cycle);
    let before =
        daemons.map(|daemon| (daemon.descriptors(), daemon.resident_bytes(), host_state(&daemon.host)));
    (0..100).for_each(&mut cycle);
    for (daemon, (descriptors, resident, state)) in daemons.into_iter().zip(before) {
        eventually("the descriptors are as they were", || daemon.descriptors() <= descriptors);
        assert!(daemon.resident_bytes() < resident + (1 << 20), "{resident} to {}", daemon.resident_bytes());
        assert_eq!(host_state(&daemon.host), state);
        assert_eq!(daemon.peer()["paths"].as_array().unwrap().len(), 1);
    }
}
