//! The recipe in `packaging/scale`: several daemons with one key, on one machine and on several.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use netns_tests::*;
use serde_json::Value;

/// How long a client may be cut off when its daemon dies.
const RECOVERY: Duration = Duration::from_secs(5);

/// A server that takes its clients to the lab's server, and their files. They dial `addresses` in turn.
fn configs(clients: usize, addresses: &[IpAddr]) -> (Config, Vec<Config>) {
    let mut server = Config::server();
    // `init` writes a TCP port, which the workers must not contend for.
    server.interface("masquerade = true\nlisten_tcp_port = 443");
    let admit = |n: usize| {
        let mut client = server.admit(&format!("client{n}"));
        client.peer(&format!("endpoint = '{}'", SocketAddr::new(addresses[n % addresses.len()], PORT)));
        client
    };
    let clients = (0..clients).map(admit).collect();
    (server, clients)
}

/// For each client, the one daemon that has a session with it, once both its paths are active there.
#[track_caller]
fn homes(daemons: &[(&Workers, usize)]) -> Vec<usize> {
    let active =
        |peer: &Value| peer["paths"].as_array().unwrap().iter().filter(|it| it["state"] == "active").count();
    eventually_some("each client has both paths at a daemon", || {
        let peers: Vec<_> = daemons.iter().map(|(workers, n)| workers.peers(*n)).collect();
        let home = |client: usize| {
            let holders: Vec<_> =
                (0..daemons.len()).filter(|&n| peers[n][client]["state"] == "connected").collect();
            assert!(holders.len() <= 1, "client {client} reached the daemons {holders:?}");
            holders.first().copied().filter(|&n| active(&peers[n][client]) == 2)
        };
        (0..peers[0].len()).map(home).collect()
    })
}

/// Waits until each call has carried a few more packets both ways.
#[track_caller]
fn wait_for(calls: &[Call]) {
    let heard = |call: &Call| call.report().up.received.min(call.report().down.received);
    let goals: Vec<_> = calls.iter().map(|call| heard(call) + 3).collect();
    eventually("every call goes on", || calls.iter().zip(&goals).all(|(call, goal)| heard(call) >= *goal));
}

#[track_caller]
fn assert_in_time(event: &str, outage: Duration) {
    eprintln!("After {event}, the last client was back in {outage:.2?}");
    assert!(outage < RECOVERY, "after {event}, a client was cut off for {outage:?}");
}

#[test]
fn four_workers_share_fifty_clients_and_take_over_those_of_one_that_dies() {
    const WORKERS: usize = 4;
    let mut net = Network::new(0).with_nat();
    net.server.sysctl("net.ipv4.conf.all.rp_filter", "1");
    let (server, configs) = configs(50, &[SERVER_V4, SERVER_V6]);
    let mut workers = Workers::start(&net.server, &server, WORKERS, None);
    let clients: Vec<_> = configs.iter().map(|config| Client::spawn(&mut net, config)).collect();

    let home = homes(&[0, 1, 2, 3].map(|n| (&workers, n)));
    for (peer, home) in workers.peers(0).iter().zip(&home) {
        assert_eq!(peer["steering"].as_u64().unwrap() as usize % WORKERS, *home);
    }
    // The keys are random. One run in 25,000 would leave a worker fewer.
    let shares = [0, 1, 2, 3].map(|worker| home.iter().filter(|home| **home == worker).count());
    assert!(shares.iter().all(|share| *share >= 2), "the workers have {shares:?} clients");

    // Each direction of a call flows by itself, so the server's packets must find the daemon unaided.
    let call = |(n, client): (usize, &Client)| {
        let route = Route::new(&client.daemon.host, &net.server, [INSIDE_V4, INSIDE_V6][n / 2 % 2]);
        route.call_with(Duration::from_millis(200), 100)
    };
    let calls: Vec<_> = clients.iter().enumerate().map(call).collect();
    wait_for(&calls);
    let victim = home[0];
    let stranger = &clients[home.iter().position(|home| *home != victim).unwrap()];
    let between_peers = Route::new(&clients[0].daemon.host, &stranger.daemon.host, stranger.inside[0]);
    assert_eq!(between_peers.connect().1.peer_addr().unwrap().ip(), clients[0].inside[0]);
    let download = Route::new(&clients[0].daemon.host, &net.server, INSIDE_V4).stream(Direction::Down, 1.0);

    let longest_silence = || {
        wait_for(&calls);
        let legs = calls.iter().map(Call::report).flat_map(|report| [report.up, report.down]);
        legs.map(|leg| leg.longest_silence).max().unwrap()
    };
    workers.stop(victim, Signal::SIGKILL);
    assert_in_time("a worker's death", longest_silence());
    let survivors: Vec<_> = (0..WORKERS).filter(|n| *n != victim).map(|n| (&workers, n)).collect();
    homes(&survivors);

    workers.revive(victim);
    eventually("its clients have returned", || {
        let peers = workers.peers(victim);
        peers.iter().zip(&home).all(|(peer, home)| (peer["state"] == "connected") == (*home == victim))
    });
    assert_in_time("its return", longest_silence());
    download.finish();
    for (call, home) in calls.into_iter().zip(home) {
        if home != victim {
            call.finish().assert_perfect();
        }
    }
}

#[test]
fn a_new_setup_adds_and_removes_peers_under_traffic_and_a_bad_one_changes_nothing() {
    let mut net = Network::new(0);
    let (mut server, configs) = configs(1, &[SERVER_V4]);
    server.interface("post_up = ['touch /run/ran-%i']");
    let mut workers = Workers::start(&net.server, &server, 2, None);
    net.server.sh("test -e /run/ran-ctcp0-0 -a -e /run/ran-ctcp0-1");
    let first = Client::spawn(&mut net, &configs[0]);
    let route = Route::new(&first.daemon.host, &net.server, INSIDE_V4);
    route.wait_until_reachable();
    let call = route.call();

    let mut larger = server.clone();
    let router = larger.admit("router");
    larger.peer("allowed_ips = ['10.77.0.3/32', '192.168.8.0/24']");
    workers.set_up(&larger).success();
    let router = Client::spawn(&mut net, &router);
    router.daemon.host.ip("address add 192.168.8.1/32 dev lo");
    Route::new(&net.server, &router.daemon.host, [192, 168, 8, 1].into()).wait_until_reachable();

    let state =
        || net.server.sh("ls -A /etc/ctcp; cat /etc/ctcp/ctcp0-*; ip route; ip -6 route show proto 86");
    let before = state();
    for (mistake, complaint) in [
        ("endpoint = '10.1.0.2:1'", "has an endpoint"),
        ("allowed_ips = ['::/0']", "default route"),
        ("size = 1", "size"),
    ] {
        let error = workers.set_up(larger.clone().peer(mistake)).failure();
        assert!(error.contains(complaint), "{error}");
        assert_eq!(state(), before);
    }
    workers.set_up(&server).success();
    assert!(!state().contains("192.168.8.0"));
    call.finish().assert_perfect();

    assert!(workers.remove().failure().contains("is running"));
    (0..2).for_each(|n| workers.stop(n, Signal::SIGTERM));
    workers.remove().success();
    assert_eq!(net.server.sh("nft list ruleset; ls -A /etc/ctcp"), "ctcp0.toml\n");
}

#[test]
fn cleartext_from_outside_cannot_pose_as_a_peer_of_the_workers() {
    let net = Network::new(0);
    let _workers = Workers::start(&net.server, &configs(1, &[SERVER_V4]).0, 2, None);
    net.router.ip(&format!("address add {CLIENT_INSIDE_V4}/32 dev lo"));
    let service = net.server.udp_socket((SERVER_V4, 7));
    service.set_read_timeout(Some(PATIENCE)).unwrap();
    let honest = IpAddr::from([10, 200, 0, 1]);
    for source in [CLIENT_INSIDE_V4, honest] {
        net.router.udp_socket((source, 0)).send_to(b"hello", (SERVER_V4, 7)).unwrap();
    }
    assert_eq!(uninterrupted(|| service.recv_from(&mut [0; 8])).unwrap().1.ip(), honest);
}

#[test]
fn a_balancer_spreads_ipv4_over_machines_and_passes_over_a_dead_one() {
    balance("10.250.0.1", ["10.100.0.2", "10.101.0.2"]);
}

#[test]
fn a_balancer_spreads_ipv6_over_machines_and_passes_over_a_dead_one() {
    balance("fd00:250::1", ["fd00:100::2", "fd00:101::2"]);
}

/// The router is the balancer, and the lab's server stands for a site on the internet.
fn balance(shared: &str, addresses: [&str; 2]) {
    const RULES: &str = "ip rule; ip -6 rule; nft list ruleset";
    let shared: IpAddr = shared.parse().unwrap();
    let mut net = Network::new(0);
    let hosts = ["first", "second"].map(|name| net.add_host(name));
    let (server, mut configs) = configs(16, &[shared]);
    let mut machines = hosts.each_ref().map(|host| Workers::start(host, &server, 2, Some(shared)));
    let rules_before = net.router.sh(RULES);
    let mut balancer = start_balancer(&net.router, shared, &addresses);
    let spawn = |config: &mut Config| Client::spawn(&mut net, config.peer("allowed_ips = ['10.200.0.0/24']"));
    let clients: Vec<_> = configs.iter_mut().map(spawn).collect();

    let home = homes(&[(&machines[0], 0), (&machines[0], 1), (&machines[1], 0), (&machines[1], 1)]);
    for (peer, home) in machines[0].peers(0).iter().zip(&home) {
        let byte = peer["steering"].as_u64().unwrap() as usize;
        assert_eq!(byte / 128 * 2 + byte % 2, *home);
    }
    let time_to_reach_the_site = || {
        let start = Instant::now();
        let ping = format!("exec ping -nq -c1 -i0.2 -w{} {SERVER_V4}", PATIENCE.as_secs());
        let pings: Vec<_> = clients.iter().map(|client| client.daemon.host.spawn_sh(&ping)).collect();
        pings.into_iter().for_each(|ping| drop(ping.output().success()));
        start.elapsed()
    };
    time_to_reach_the_site();

    let (victim, survivor) = (home[0] / 2, 1 - home[0] / 2);
    (0..2).for_each(|n| machines[victim].stop(n, Signal::SIGKILL));
    assert_in_time("the death of a machine's last worker", time_to_reach_the_site());

    machines[victim].revive(0);
    eventually("the machine has clients again", || machines[victim].peers(0)[0]["state"] == "connected");
    hosts[victim].ip("link set up0 down");
    assert_in_time("the loss of a machine", time_to_reach_the_site());
    assert!(balancer.stdout().ends_with(&format!("Machines up: {}\n", addresses[survivor])));

    assert!(balancer.stop(Signal::SIGTERM).success());
    assert_eq!(net.router.sh(RULES), rules_before);
}
