//! Uplinks that fall back on a stream.

use ctcp_proto::status::{PathState, PathStatus};
use ctcp_proto::*;

use crate::support::packets::udp;
use crate::support::world::*;

fn with_fallback(number: u32, mode: Mode) -> Dial {
    let mut dial = uplink(number, mode, SERVER);
    dial.routes.push(Route {
        socket: socket(STREAMS + number),
        local: None,
        remote: outside(SERVER, STREAMS),
    });
    dial
}

fn is_stream(sent: &Sent) -> bool {
    sent.route.socket.carrier().is_stream()
}

/// Drops the UDP of the first uplink that these nodes send.
fn block(world: &mut World, senders: &'static [usize]) {
    world.filter = Box::new(|sent| {
        senders.contains(&sent.node) && [sent.source(), sent.route.remote].contains(&outside(CLIENT, 1))
    });
}

fn start(dials: &[Dial], blocked: &'static [usize]) -> World {
    let mut world = World::new(1, 0);
    block(&mut world, blocked);
    world.set_dials(CLIENT, SERVER, dials);
    world
}

/// The first uplink, as the client and the server show it.
fn rows(world: &World) -> [PathStatus; 2] {
    [(CLIENT, SERVER), (SERVER, CLIENT)].map(|(node, peer)| {
        let mut rows = world.status(node, peer).paths;
        rows.retain(|row| row.interface == "up1");
        assert_eq!(rows.len(), 1);
        rows.remove(0)
    })
}

#[track_caller]
fn assert_carrier(world: &World, carrier: Carrier) {
    assert_eq!(rows(world).map(|row| (row.state, row.carrier)), [(PathState::Active, carrier); 2]);
}

/// What is sent while a packet goes each way every 20 ms.
fn traffic(world: &mut World, steps: usize) -> Vec<Sent> {
    let before = world.log.len();
    world.assert_lossless(steps, ms(20), |_, _| {});
    world.log[before..].to_vec()
}

#[test]
fn no_stream_is_touched_while_udp_works() {
    let mut world = start(&[with_fallback(1, Mode::Bond)], &[]);
    traffic(&mut world, 50);
    world.run(seconds(300));
    assert!(!world.log.iter().any(is_stream));
}

#[test]
fn a_session_starts_over_the_stream_and_sends_no_repair_there() {
    let mut world = start(&[with_fallback(1, Mode::Bond)], &[CLIENT, SERVER]);
    assert!(world.time_to_reach(CLIENT, SERVER) < ms(1500));
    traffic(&mut world, 50);
    assert_carrier(&world, Carrier::Tcp);
    assert_eq!(rows(&world).map(|row| (row.tx_repair_bytes, row.mtu)), [(0, 1420); 2]);
}

#[test]
fn a_stream_that_stalls_is_shown_as_such_and_sent_no_copies() {
    let mut world = start(&[with_fallback(1, Mode::Bond)], &[CLIENT, SERVER]);
    traffic(&mut world, 50);
    world.delay = ms(200);
    world.send(CLIENT, SERVER);
    world.run(ms(150));
    let [row, _] = rows(&world);
    assert_eq!((row.state, row.carrier, row.tx_repair_bytes), (PathState::Silent, Carrier::Tcp, 0));
}

#[test]
fn an_uplink_with_only_a_stream_uses_it_at_once() {
    let mut dial = with_fallback(1, Mode::Bond);
    dial.routes.remove(0);
    let mut world = start(&[dial], &[]);
    assert!(world.time_to_reach(SERVER, CLIENT) <= ms(100));
    traffic(&mut world, 10);
    assert_carrier(&world, Carrier::Tcp);
}

#[test]
fn a_block_either_way_moves_traffic_to_the_stream_and_back_without_loss() {
    let mut world = start(&[with_fallback(1, Mode::Bond)], &[]);
    for senders in [&[CLIENT, SERVER][..], &[CLIENT], &[SERVER]] {
        world.assert_lossless(250, ms(20), |world, step| {
            if step == 10 {
                block(world, senders);
            }
        });
        assert_carrier(&world, Carrier::Tcp);
        let before = rows(&world);
        world.assert_lossless(200, ms(20), |world, _| block(world, &[]));
        assert!(!traffic(&mut world, 50).iter().any(is_stream));
        assert_carrier(&world, Carrier::Udp);
        for (before, after) in before.iter().zip(rows(&world)) {
            assert!(after.tx_bytes > before.tx_bytes && after.rx_bytes > before.rx_bytes);
        }
    }
    assert_eq!(world.sessions(CLIENT), 1);
}

#[test]
fn a_backup_covers_only_until_the_stream_works() {
    let mut world = start(&[with_fallback(1, Mode::Bond), uplink(2, Mode::Backup, SERVER)], &[]);
    world.run(seconds(1));
    block(&mut world, &[CLIENT, SERVER]);
    assert!(world.time_to_reach(CLIENT, SERVER) < ms(500));
    let on_backup = |sent: &&Sent| [sent.source(), sent.route.remote].contains(&outside(CLIENT, 2));
    world.run(seconds(5));
    assert!(traffic(&mut world, 100).iter().filter(on_backup).count() < 5);
    assert_carrier(&world, Carrier::Tcp);
}

#[test]
fn a_ninth_path_is_never_made_and_an_uplink_outranks_a_stream() {
    let dials: Vec<_> = (1..=8).map(|number| with_fallback(number, Mode::Bond)).collect();
    let mut world = start(&dials[..7], &[CLIENT, SERVER]);
    traffic(&mut world, 10);
    assert_carrier(&world, Carrier::Tcp);
    world.set_dials(CLIENT, SERVER, &dials);
    traffic(&mut world, 10);
    let states: Vec<_> = world.status(CLIENT, SERVER).paths.iter().map(|row| row.state).collect();
    assert_eq!(states, [&[PathState::Blocked][..], &[PathState::Active; 7]].concat());
}

#[test]
fn a_blocked_socket_gets_calls_but_no_bulk() {
    let mut world = start(&[with_fallback(1, Mode::Bond)], &[CLIENT, SERVER]);
    world.run(seconds(3));
    let server = world.id(CLIENT, SERVER);
    let set_blocked = |world: &mut World, blocked| {
        world.act(CLIENT, |endpoint, now| endpoint.set_blocked(now, server, socket(STREAMS + 1), blocked));
    };
    set_blocked(&mut world, true);
    let large = udp(inside(CLIENT), inside(SERVER), 2, &[0; 30_000]);
    (0..3).for_each(|_| world.offer(CLIENT, &large));
    assert!(world.time_to_reach(CLIENT, SERVER) <= ms(50));
    world.run(ms(300));
    let arrived = |world: &World| world.nodes[SERVER].delivered.iter().filter(|it| **it == large).count();
    assert_eq!(arrived(&world), 0);
    set_blocked(&mut world, false);
    world.run(ms(300));
    assert_eq!(arrived(&world), 3);
}

#[test]
fn the_keepalive_setting_holds_for_udp_but_a_stream_never_idles_longer_than_20_s() {
    for (keepalive, blocked, expected) in [(7, &[][..], 7), (60, &[], 60), (60, &[CLIENT], 20)] {
        let mut world = start(&[with_fallback(1, Mode::Bond)], blocked);
        let link = Link { interface: "up1".into(), keepalive: Some(seconds(keepalive)), ..Link::default() };
        let server = world.id(CLIENT, SERVER);
        world.act(CLIENT, |endpoint, now| endpoint.set_links(now, server, &[link]));
        world.run(seconds(400));
        let sent =
            world.log.iter().filter(|sent| sent.node == CLIENT && is_stream(sent) != blocked.is_empty());
        let times: Vec<_> = sent.map(|sent| sent.at).collect();
        assert_eq!(times.windows(2).map(|pair| pair[1] - pair[0]).max(), Some(seconds(expected)));
    }
}
