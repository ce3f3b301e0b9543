//! Making a session, and making another when it is lost.

use ctcp_proto::crypto::{INITIATION, RESPONSE};
use ctcp_proto::status::{PathState, PeerState};
use ctcp_proto::*;

use crate::support::world::*;

fn gaps(times: impl Iterator<Item = Time>) -> Vec<std::time::Duration> {
    times.collect::<Vec<_>>().windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// A client that has been dialling a server that is not there.
fn unanswered(span: u64) -> World {
    let mut world = World::new(1, 0);
    world.nodes[SERVER].asleep = true;
    world.dial(CLIENT, SERVER);
    world.run(seconds(span));
    world
}

#[test]
fn packets_that_came_before_the_session_cross_once_it_is_made() {
    let mut world = World::new(1, 0);
    let (up, down) = (world.send(CLIENT, SERVER), world.send(SERVER, CLIENT));
    assert_eq!(world.status(CLIENT, SERVER).state, PeerState::Waiting);
    world.dial(CLIENT, SERVER);
    assert_eq!(world.status(CLIENT, SERVER).state, PeerState::Connecting);
    world.run(ms(100));
    assert_eq!((&world.nodes[SERVER].delivered, &world.nodes[CLIENT].delivered), (&vec![up], &vec![down]));
    assert_eq!(world.status(SERVER, CLIENT).state, PeerState::Connected);
    assert_eq!(world.sent(CLIENT, INITIATION).len(), 1);
}

#[test]
fn few_packets_wait_for_a_session_and_not_for_long() {
    let mut world = World::new(1, 0);
    (0..1000).for_each(|_| _ = world.send(SERVER, CLIENT));
    assert_eq!(world.drops(SERVER, DropReason::QueueFull), 1000 - 128);
    world.run(seconds(5));
    assert_eq!(world.drops(SERVER, DropReason::Expired), 128);
    assert_eq!(world.nodes[SERVER].endpoint.poll_timeout(), None);
}

#[test]
fn a_response_counts_however_many_tries_have_followed_its_own() {
    let mut world = World::new(1, 0);
    world.delay = ms(350);
    world.dial(CLIENT, SERVER);
    world.run(ms(701));
    assert!(world.sent(CLIENT, INITIATION).len() > 2);
    assert_eq!(world.status(CLIENT, SERVER).state, PeerState::Connected);
}

#[test]
fn a_long_and_lossy_link_gets_one_session_within_seconds() {
    for seed in 0..30 {
        let mut world = World::new(1, seed);
        world.delay = ms(350);
        world.loss = 0.3;
        world.dial(CLIENT, SERVER);
        assert!(world.time_to_reach(CLIENT, SERVER) < seconds(6), "seed {seed}");
        world.run(seconds(20));
        assert_eq!((world.sessions(CLIENT), world.sessions(SERVER)), (1, 1), "seed {seed}");
    }
}

#[test]
fn tries_come_every_second_for_a_minute_and_seldom_later() {
    let world = unanswered(600);
    let tries = world.sent(CLIENT, INITIATION);
    let times = || tries.iter().map(|sent| sent.at);
    let early = gaps(times().filter(|at| *at < tries[0].at + seconds(60)));
    assert!(early[0] <= ms(250) && early.iter().all(|gap| *gap <= seconds(1)));
    let late = gaps(times().filter(|at| *at > tries[0].at + seconds(310)));
    assert!(late.len() > 20 && late.iter().all(|gap| (seconds(8)..=seconds(10)).contains(gap)));
}

#[test]
fn an_outage_costs_a_metered_uplink_little_even_while_a_program_keeps_trying() {
    let mut world = World::new(1, 0);
    world.nodes[SERVER].asleep = true;
    let capped = Link { interface: "up4".into(), metered: true, ..Link::default() };
    let server = world.id(CLIENT, SERVER);
    world.act(CLIENT, |endpoint, now| endpoint.set_links(now, server, &[capped]));
    let modes = [Mode::Bond, Mode::Overflow, Mode::Backup, Mode::Bond];
    let dials: Vec<_> = (1..).zip(modes).map(|(socket, mode)| uplink(socket, mode, SERVER)).collect();
    world.set_dials(CLIENT, SERVER, &dials);
    let mut tries_in = |span: u64| {
        let before = world.log.len();
        for _ in 0..span {
            world.send(CLIENT, SERVER);
            world.run(seconds(1));
        }
        [1, 2, 3, 4]
            .map(|id| world.log[before..].iter().filter(|sent| sent.route.socket == SocketId(id)).count())
    };
    for (span, metered) in [(5, 10..=15), (55, 15..=35), (60, 6..=10), (180, 9..=14), (200, 9..=10)] {
        let [free, others @ ..] = tries_in(span);
        assert!(free >= span as usize && others.iter().all(|tries| metered.contains(tries)), "{others:?}");
    }
    world.filter = Box::new(|sent| sent.node == CLIENT && sent.route.socket != SocketId(3));
    world.nodes[SERVER].asleep = false;
    assert!(world.time_to_reach(CLIENT, SERVER) <= seconds(22));
}

#[test]
fn a_packet_cuts_the_backoff_short() {
    let mut world = unanswered(600);
    world.nodes[SERVER].asleep = false;
    assert!(world.time_to_reach(CLIENT, SERVER) <= ms(1200));
}

#[test]
fn a_new_uplink_is_tried_at_once() {
    let mut world = unanswered(600);
    world.nodes[SERVER].asleep = false;
    world.set_dials(CLIENT, SERVER, &[uplink(2, Mode::Bond, SERVER)]);
    world.run(ms(30));
    assert_eq!(world.sessions(SERVER), 1);
}

#[test]
fn a_silent_uplink_is_reported_ever_less_often_even_as_its_socket_is_replaced() {
    let (mut world, mut socket) = (unanswered(0), 1);
    for _ in 0..200 {
        let before = world.nodes[CLIENT].events.len();
        world.run(seconds(1));
        if world.nodes[CLIENT].events.len() > before {
            socket += 1;
            let dial = Dial { interface: "up1".into(), ..uplink(socket, Mode::Bond, SERVER) };
            world.set_dials(CLIENT, SERVER, &[dial]);
        }
    }
    let silent = Event::Silent { peer: world.id(CLIENT, SERVER), interface: "up1".into() };
    let events = &world.nodes[CLIENT].events;
    assert!(events.iter().all(|(_, event)| *event == silent));
    assert_eq!(gaps(events.iter().map(|(at, _)| *at)), [6, 12, 24, 48, 60].map(seconds));
    assert_eq!(world.status(CLIENT, SERVER).paths[0].state, PathState::Blocked);
}

#[test]
fn one_initiation_goes_over_every_uplink_and_gets_the_same_response_on_each() {
    let mut world = World::new(1, 0);
    let modes = [Mode::Bond, Mode::Overflow, Mode::Backup, Mode::Off];
    let dials: Vec<_> = (1..).zip(modes).map(|(socket, mode)| uplink(socket, mode, SERVER)).collect();
    world.set_dials(CLIENT, SERVER, &dials);
    world.run(seconds(1));
    for (node, kind) in [(CLIENT, INITIATION), (SERVER, RESPONSE)] {
        let [first, second] = &world.sent(node, kind)[..] else { panic!("not two of kind {kind}") };
        assert!(first.bytes == second.bytes && first.route != second.route);
    }
    assert!(world.log.iter().all(|sent| sent.route.socket != SocketId(4)));
}

#[test]
fn a_backup_uplink_joins_the_handshake_when_the_others_fail() {
    let mut world = World::new(1, 0);
    world.filter = Box::new(|sent| sent.route.socket == SocketId(1));
    world.set_dials(CLIENT, SERVER, &[uplink(1, Mode::Bond, SERVER), uplink(2, Mode::Backup, SERVER)]);
    assert!((ms(400)..seconds(2)).contains(&world.time_to_reach(CLIENT, SERVER)));
}

#[test]
fn traffic_flows_within_three_seconds_of_a_server_restart() {
    for (delay, outage) in [(10, 0), (350, 0), (10, 20), (10, 400)] {
        let mut world = World::new(1, 0);
        world.delay = ms(delay);
        world.dial(CLIENT, SERVER);
        world.time_to_reach(CLIENT, SERVER);
        world.run(seconds(5));
        world.nodes[SERVER].asleep = true;
        world.run(seconds(outage));
        world.restart(SERVER);
        assert!(world.time_to_reach(CLIENT, SERVER) < seconds(3), "{delay} ms, {outage} s");
        assert!(world.time_to_reach(SERVER, CLIENT) < seconds(2));
    }
}

#[test]
fn a_client_that_hears_one_daemon_and_reaches_another_connects_to_the_second() {
    let mut world = World::connected(1);
    let fresh = World::new(1, 1).nodes.remove(SERVER);
    let mut old = std::mem::replace(&mut world.nodes[SERVER], fresh);
    let start = world.now;
    while world.sessions(SERVER) == 0 {
        assert!(world.now - start < ms(1500));
        std::mem::swap(&mut world.nodes[SERVER], &mut old);
        world.act(SERVER, |endpoint, now| endpoint.handle_timeout(now));
        world.send(SERVER, CLIENT);
        std::mem::swap(&mut world.nodes[SERVER], &mut old);
        world.send(CLIENT, SERVER);
        world.run(ms(20));
    }
}

#[test]
fn nothing_larger_than_the_interfaces_mtu_is_sent_even_as_it_falls() {
    let mut world = World::connected(1);
    let server = world.id(CLIENT, SERVER);
    let large = crate::support::packets::udp(inside(CLIENT), inside(SERVER), 2, &[0; 20_000]);
    for (round, mtu) in [1200, 1400, 576].into_iter().enumerate() {
        world.offer(CLIENT, &large);
        let before = world.log.len();
        let link = Link { interface: "up1".into(), mtu: Some(mtu), ..Link::default() };
        world.act(CLIENT, |endpoint, now| endpoint.set_links(now, server, &[link]));
        world.offer(CLIENT, &large);
        world.run(ms(500));
        let longest = world.log[before..].iter().map(|sent| sent.bytes.len() + 28).max();
        assert_eq!((longest, world.nodes[SERVER].delivered.len()), (Some(mtu.into()), 2 * round + 2));
    }
}

#[test]
fn a_sparse_flow_of_large_packets_soon_takes_one_datagram_for_each() {
    let mut world = World::connected(1);
    let packet = crate::support::packets::udp(inside(CLIENT), inside(SERVER), 2, &[0; 1372]);
    for _ in 0..3 {
        world.offer(CLIENT, &packet);
        world.run(ms(200));
    }
    assert_eq!(world.status(CLIENT, SERVER).traffic.tx_segments, 2 + 1 + 1);
}

#[test]
fn a_restarted_client_replaces_its_session_and_the_totals_go_on() {
    let mut world = World::connected(1);
    for restarts in 1..=20 {
        world.restart(CLIENT);
        world.dial(CLIENT, SERVER);
        assert!(world.time_to_reach(CLIENT, SERVER) <= ms(100));
        assert_eq!(world.status(SERVER, CLIENT).traffic.rx_packets, restarts);
        world.run(ms(500));
    }
}

#[test]
fn a_close_frame_makes_an_idle_client_dial_again() {
    let mut world = World::connected(1);
    world.act(SERVER, |endpoint, now| endpoint.close(now));
    world.run(seconds(2));
    assert_eq!(world.sent(SERVER, RESPONSE).len(), 1, "a closed endpoint answers nobody");
    world.restart(SERVER);
    assert!(world.time_to_reach(SERVER, CLIENT) < seconds(1));
}

#[test]
fn a_session_outlasts_an_outage_of_minutes() {
    let mut world = World::connected(1);
    world.loss = 1.0;
    world.send(CLIENT, SERVER);
    world.run(seconds(170));
    world.loss = 0.0;
    assert!(world.time_to_reach(CLIENT, SERVER) < seconds(2));
    assert_eq!((world.sessions(CLIENT), world.sessions(SERVER)), (1, 1));
}

#[test]
fn after_a_suspend_of_hours_the_first_packet_arrives_at_once() {
    let mut world = World::connected(1);
    world.nodes[CLIENT].asleep = true;
    world.run(seconds(300));
    assert_eq!(world.status(SERVER, CLIENT).state, PeerState::Waiting);
    assert_eq!(world.nodes[SERVER].endpoint.poll_timeout(), None);
    world.run(seconds(5 * 3600));
    world.nodes[CLIENT].asleep = false;
    let packet = world.send(CLIENT, SERVER);
    world.run(ms(50));
    assert_eq!(world.nodes[SERVER].delivered, [packet]);
}

#[test]
fn ends_that_dial_each_other_agree_on_one_session() {
    for seed in 0..60 {
        let mut world = World::new(1, seed);
        let (first, second) = if seed % 2 == 0 { (SERVER, CLIENT) } else { (CLIENT, SERVER) };
        world.delay = ms(100);
        world.loss = if seed < 20 { 0.0 } else { 0.3 };
        world.dial(first, second);
        world.run(ms(u64::from(seed / 2 % 10) * 35));
        world.dial(second, first);
        world.run(seconds(5));
        world.loss = 0.0;
        world.run(seconds(2));
        let settled = (world.sessions(SERVER), world.sessions(CLIENT));
        world.assert_lossless(30, seconds(5), |_, _| {});
        assert_eq!((world.sessions(SERVER), world.sessions(CLIENT)), settled, "seed {seed}");
    }
}

#[test]
fn ends_that_dial_each_other_connect_if_only_one_can_be_called() {
    for hidden in [SERVER, CLIENT] {
        let mut world = World::new(1, 0);
        world.filter = Box::new(move |sent| sent.route.remote == outside(hidden, 0));
        world.dial(SERVER, CLIENT);
        world.dial(CLIENT, SERVER);
        world.assert_lossless(30, seconds(5), |_, _| {});
        assert_eq!((world.sessions(SERVER), world.sessions(CLIENT)), (1, 1));
    }
}

#[test]
fn a_live_setting_survives_a_new_session_and_a_reload_that_leaves_it_alone() {
    let mut world = World::connected(1);
    let (server, set) = (world.id(CLIENT, SERVER), |knob, value| Setting::parse(knob, value).unwrap());
    world.act(CLIENT, |endpoint, now| endpoint.tune(now, server, set("numblks", "7")));
    let mut reloaded = settings(SERVER);
    reloaded.tuning.set(set("blksize", "16"));
    assert_eq!(world.set_peer(CLIENT, reloaded), server);
    assert_eq!(world.sessions(CLIENT), 1);
    world.restart(SERVER);
    world.time_to_reach(CLIENT, SERVER);
    world.run(seconds(1));
    for tuning in [world.status(CLIENT, SERVER).tuning, world.status(SERVER, CLIENT).tuning] {
        assert_eq!((tuning.numblks, tuning.blksize), (7, 16));
    }
}

#[test]
fn the_latest_live_setting_outranks_the_configuration_in_the_next_session() {
    let (mut world, numblks) = (World::new(1, 0), |value| Setting::parse("numblks", value).unwrap());
    let mut configured = settings(SERVER);
    configured.tuning.set(numblks("3"));
    world.set_peer(CLIENT, configured);
    world.dial(CLIENT, SERVER);
    for (node, peer, value) in [(CLIENT, SERVER, "4"), (SERVER, CLIENT, "5")] {
        world.run(seconds(1));
        let peer = world.id(node, peer);
        world.act(node, |endpoint, now| endpoint.tune(now, peer, numblks(value)));
    }
    world.run(seconds(1));
    world.loss = 1.0;
    world.run(seconds(400));
    world.loss = 0.0;
    world.run(seconds(15));
    assert_eq!((world.sessions(CLIENT), world.status(CLIENT, SERVER).tuning.numblks), (2, 5));
}

#[test]
fn the_copies_of_a_handshake_that_slower_uplinks_bring_are_no_drops() {
    for delay in [10, 350] {
        let mut world = World::new(1, 0);
        world.delay = ms(delay);
        world.filter = Box::new(|sent| sent.bytes[0] == INITIATION && sent.route.socket.0 == 3);
        world.set_dials(CLIENT, SERVER, &[1, 2, 3].map(|socket| uplink(socket, Mode::Bond, SERVER)));
        world.run(seconds(2));
        let late = world.sent(CLIENT, INITIATION).into_iter().filter(|sent| sent.route.socket.0 == 3);
        late.for_each(|sent| world.inject(sent.source(), sent.route.remote, &sent.bytes));
        world.assert_lossless(10, ms(10), |_, _| {});
        let drops = [world.status(CLIENT, SERVER).drops, world.status(SERVER, CLIENT).drops];
        assert!(drops.iter().all(|drops| drops.is_empty()), "{delay} ms: {drops:?}");
    }
}
