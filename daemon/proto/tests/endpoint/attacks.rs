//! What somebody who can record and send datagrams, but has no peer's private key, can achieve.

use std::net::SocketAddr;

use blake2::{Blake2s256, Digest};
use ctcp_proto::crypto::{INITIATION, PublicKey, RESPONSE, SEALED};
use ctcp_proto::*;

use crate::support::world::*;

fn attacker(n: usize) -> SocketAddr {
    ([198, 51, (n >> 8) as u8, n as u8], 666).into()
}

fn all_drops(world: &World, node: usize) -> u64 {
    DropReason::ALL.iter().map(|reason| world.drops(node, *reason)).sum()
}

/// Every truncation of a datagram, the datagram with each byte changed, and with one more.
fn mutations(datagram: &[u8]) -> Vec<Vec<u8>> {
    let flip = |at: usize| [&datagram[..at], &[datagram[at] ^ 1 << (at % 8)], &datagram[at + 1..]].concat();
    let each = (0..datagram.len()).flat_map(|at| [datagram[..at].to_vec(), flip(at)]);
    each.chain([[datagram, &[0]].concat()]).collect()
}

/// Initiations that the server never got, from `runs` starts of the client.
fn record_initiations(world: &mut World, runs: usize, span: u64) -> Vec<Vec<u8>> {
    world.nodes[SERVER].asleep = true;
    for _ in 0..runs {
        world.restart(CLIENT);
        world.dial(CLIENT, SERVER);
        world.run(ms(span));
    }
    world.nodes[SERVER].asleep = false;
    world.sent(CLIENT, INITIATION).into_iter().map(|sent| sent.bytes).collect()
}

#[test]
fn no_altered_datagram_is_answered_or_spoils_the_real_one() {
    let mut world = World::new(1, 0);
    world.loss = 1.0;
    world.dial(CLIENT, SERVER);
    let packet = world.send(CLIENT, SERVER);
    for (from, to, kind) in
        [(CLIENT, SERVER, INITIATION), (SERVER, CLIENT, RESPONSE), (CLIENT, SERVER, SEALED)]
    {
        for real in world.sent(from, kind) {
            let (drops, sent) = (all_drops(&world, to), world.log.len());
            let mutations = mutations(&real.bytes);
            mutations.iter().for_each(|bytes| world.inject(attacker(0), real.route.remote, bytes));
            assert_eq!((all_drops(&world, to), world.log.len()), (drops + mutations.len() as u64, sent));
            world.inject(real.source(), real.route.remote, &real.bytes);
        }
    }
    world.loss = 0.0;
    world.run(seconds(1));
    assert_eq!(world.nodes[SERVER].delivered, [packet]);
    assert_eq!((world.sessions(CLIENT), world.sessions(SERVER)), (1, 1));
}

#[test]
fn each_kind_of_bad_datagram_is_counted_under_its_reason() {
    let mut world = World::connected(1);
    let (sealed, initiation) = (world.last(CLIENT, SEALED), world.last(CLIENT, INITIATION));
    let changed = |datagram: &[u8], at: usize| mutations(datagram).swap_remove(2 * at + 1);
    for (reason, datagram) in [
        (DropReason::Malformed, vec![]),
        (DropReason::Malformed, sealed[..24].to_vec()),
        (DropReason::Malformed, [&initiation[..], &[0; MAX_DATAGRAM]].concat()),
        (DropReason::UnknownSession, changed(&sealed, 3)),
        (DropReason::Forged, changed(&sealed, 7)),
        (DropReason::Forged, changed(&initiation, 50)),
        (DropReason::UnknownPeer, changed(&initiation, initiation.len() - 1)),
        (DropReason::Replayed, sealed.clone()),
        (DropReason::StaleHandshake, initiation.clone()),
    ] {
        let before = world.drops(SERVER, reason);
        world.inject(attacker(0), outside(SERVER, 0), &datagram);
        assert_eq!(world.drops(SERVER, reason), before + 1, "{reason:?}");
    }
}

#[test]
fn replaying_and_reflecting_a_whole_conversation_changes_nothing() {
    let mut world = World::connected(1);
    world.assert_lossless(130, seconds(1), |_, _| {});
    let recorded = world.log.clone();
    let drops = all_drops(&world, SERVER) + all_drops(&world, CLIENT);
    world.assert_lossless(recorded.len(), ms(1), |world, n| {
        world.inject(attacker(0), recorded[n].route.remote, &recorded[n].bytes);
        world.inject(attacker(0), recorded[n].source(), &recorded[n].bytes);
    });
    assert_eq!(all_drops(&world, SERVER) + all_drops(&world, CLIENT), drops + 2 * recorded.len() as u64);
    assert_eq!(world.bytes_to(attacker(0)), 0);
    assert_eq!((world.sessions(CLIENT), world.sessions(SERVER)), (1, 1));
}

#[test]
fn a_conversation_replayed_to_a_restarted_server_gives_no_session() {
    let mut world = World::connected(1);
    world.time_to_reach(CLIENT, SERVER);
    world.nodes[CLIENT].asleep = true;
    world.restart(SERVER);
    let recorded = [world.sent(CLIENT, INITIATION), world.sent(CLIENT, SEALED)].concat();
    recorded.iter().for_each(|sent| world.inject(sent.source(), sent.route.remote, &sent.bytes));
    assert_eq!((world.sessions(SERVER), world.nodes[SERVER].delivered.len()), (0, 0));
}

#[test]
fn a_stranger_who_knows_the_servers_key_gets_no_answer() {
    let mut world = World::new(1, 0);
    world.nodes[CLIENT].endpoint = Endpoint::new(key(99), Limits::default(), [0; 32]);
    world.set_peer(CLIENT, settings(SERVER));
    world.dial(CLIENT, SERVER);
    world.run(seconds(10));
    assert!(world.log.iter().all(|sent| sent.node == CLIENT));
    assert_eq!(world.drops(SERVER, DropReason::UnknownPeer), world.log.len() as u64);
}

#[test]
fn a_recorded_initiation_draws_a_few_shorter_answers_and_then_none() {
    let mut world = World::new(1, 0);
    let initiation = record_initiations(&mut world, 1, 100).remove(0);
    world.nodes[CLIENT].asleep = true;
    for _ in 0..1000 {
        world.inject(attacker(0), outside(SERVER, 0), &initiation);
        world.run(ms(100));
    }
    let answers = world.sent(SERVER, RESPONSE);
    assert!((1..=32).contains(&answers.len()) && answers[0].bytes.len() <= initiation.len());
    assert_eq!(world.bytes_to(attacker(0)), answers.len() * answers[0].bytes.len());
}

#[test]
fn replays_cannot_evict_a_handshake_that_waits_for_its_first_datagram() {
    let mut world = World::new(1, 0);
    let recorded = record_initiations(&mut world, 100, 50);
    world.restart(CLIENT);
    world.delay = ms(400);
    world.dial(CLIENT, SERVER);
    world.run(ms(400));
    for (n, initiation) in recorded.iter().enumerate() {
        world.inject(attacker(n), outside(SERVER, 0), initiation);
        world.run(ms(7));
    }
    world.run(ms(100));
    assert!(world.drops(SERVER, DropReason::RateLimited) > 50);
    assert_eq!(world.sessions(SERVER), 1);
}

#[test]
fn a_flood_of_replays_costs_bounded_work_and_leaves_the_session_alone() {
    let mut world = World::new(1, 0);
    let recorded = record_initiations(&mut world, 100, 50);
    world.time_to_reach(CLIENT, SERVER);
    world.assert_lossless(1000, ms(10), |world, step| {
        for n in 20 * step..20 * (step + 1) {
            world.inject(attacker(n), outside(SERVER, 0), &recorded[n % recorded.len()]);
        }
    });
    let mut answers: Vec<_> = world.sent(SERVER, RESPONSE).into_iter().map(|sent| sent.bytes).collect();
    answers.sort();
    answers.dedup();
    assert!(answers.len() <= 1 + 16 + 6 * 10, "{} handshakes in 10 s", answers.len());
    assert_eq!(world.sessions(SERVER), 1);
}

#[test]
fn real_handshakes_get_through_a_flood() {
    // Many runs replayed from one address, and one long run from forged addresses.
    for (runs, span, sources) in [(100, 50, 1), (1, 200_000, 60_000)] {
        let mut world = World::new(2, 0);
        let recorded = record_initiations(&mut world, runs, span);
        world.nodes[CLIENT].asleep = true;
        for n in 0..5000 {
            if n == 3000 {
                world.restart(CLIENT);
                [CLIENT, 2].into_iter().for_each(|client| world.dial(client, SERVER));
            }
            world.inject(attacker(n % sources), outside(SERVER, 0), &recorded[n % recorded.len()]);
            world.run(ms(1));
        }
        assert_eq!(world.sessions(SERVER), 2, "{runs} runs");
    }
}

#[test]
fn old_runs_replayed_at_the_pace_of_the_rate_limit_do_not_keep_a_client_out() {
    // Paced, a recording lasts, and takes each token as soon as it is there.
    for (runs, gap, is_beside_client) in [(1, 20, false), (1, 150, false), (1, 100, true), (4, 50, false)] {
        for seed in 0..4 {
            let mut world = World::new(1, seed);
            let record = |_| {
                let recorded = record_initiations(&mut world, 1, 1_000_000);
                world.log.clear();
                recorded
            };
            let recorded: Vec<_> = (0..runs).map(record).collect();
            world.nodes[CLIENT].asleep = true;
            let mut replays = 0..;
            let mut attack = |world: &mut World, count| {
                for n in replays.by_ref().take(count) {
                    let source = if is_beside_client { outside(CLIENT, 666) } else { attacker(n) };
                    world.inject(source, outside(SERVER, 0), &recorded[n % runs][n / runs]);
                    world.run(ms(gap));
                }
            };
            attack(&mut world, 200);
            assert!(world.drops(SERVER, DropReason::RateLimited) > 0);
            world.restart(CLIENT);
            world.dial(CLIENT, SERVER);
            attack(&mut world, 20);
            let tries = world.sent(CLIENT, INITIATION).len();
            assert_eq!((world.sessions(SERVER), tries), (1, 1), "{runs} runs, {gap} ms apart, seed {seed}");
        }
    }
}

#[test]
fn a_key_of_small_order_lets_no_stranger_pass_for_a_peer() {
    let (mut world, weak) = (World::new(1, 0), PublicKey::from_bytes([0; 32]));
    world.set_peer(SERVER, PeerSettings { public_key: weak, ..settings(2) });
    // The pair's secret follows from a shared secret of zero, which anybody can write down.
    let hash = |label: &[u8], parts: &[&[u8]]| Blake2s256::digest([label, &parts.concat()].concat());
    let secret = hash(b"ctcp duo", &[&[0; 32]]);
    let covered = [&[INITIATION, hash(b"ctcp way", &[&secret])[0], 0, 0, 0][..], &[9; 127]].concat();
    let mac = &hash(b"ctcp mac", &[key(SERVER).public().as_bytes(), &covered])[..16];
    let proof = &hash(b"ctcp ini", &[&secret, mac])[..16];
    world.inject(attacker(0), outside(SERVER, 0), &[&covered, mac, proof].concat());
    assert_eq!(world.drops(SERVER, DropReason::UnknownPeer), 1);
}

#[test]
fn a_datagram_resent_from_a_victims_address_does_not_turn_a_download_on_it() {
    let mut world = World::connected(1);
    let download = crate::support::packets::udp(inside(SERVER), inside(CLIENT), 1, &[0; 1400]);
    let mut diverted = 0;
    for step in 0..3000 {
        world.offer(SERVER, &download);
        if step % 500 == 250 {
            // The attacker's copy comes first, so it is the real one that counts as a replay.
            world.send(CLIENT, SERVER);
            let copy = world.last(CLIENT, SEALED);
            world.inject(attacker(0), outside(SERVER, 0), &copy);
            diverted += copy.len();
        }
        world.run(ms(1));
    }
    world.run(seconds(30));
    assert!(world.bytes_to(attacker(0)) <= 3 * diverted, "{} for {diverted}", world.bytes_to(attacker(0)));
    assert!(world.nodes[CLIENT].delivered.len() > 2700, "{}", world.nodes[CLIENT].delivered.len());
}
