//! Rekeying, the age of keys, and pre-shared keys.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU8, Ordering};

use ctcp_proto::crypto::{INITIATION, PresharedKey, RESPONSE, SEALED};
use ctcp_proto::status::PeerState;
use ctcp_proto::*;

use crate::support::world::*;

fn with_preshared(node: usize, byte: u8) -> PeerSettings {
    PeerSettings { preshared_key: Some(PresharedKey::from_bytes([byte; 32])), ..settings(node) }
}

/// Has the client send a packet that the network keeps back, and returns its datagram.
fn withhold(world: &mut World) -> Vec<u8> {
    world.loss = 1.0;
    world.send(CLIENT, SERVER);
    world.loss = 0.0;
    world.last(CLIENT, SEALED)
}

#[test]
fn rekeying_keeps_the_session_and_loses_no_packet() {
    for (delay, loss) in [(10, 0.0), (350, 0.0), (30, 0.1)] {
        let mut world = World::connected(1);
        world.delay = ms(delay);
        world.loss = loss;
        world.assert_lossless(5000, ms(100), |_, _| {});
        assert_eq!((world.sessions(CLIENT), world.sessions(SERVER)), (1, 1));
        assert!(world.status(SERVER, CLIENT).handshake_age_s < Some(120.0));
        assert_eq!(world.drops(CLIENT, DropReason::UnknownSession), 0);
        assert_eq!(world.drops(SERVER, DropReason::UnknownSession), 0);
    }
}

#[test]
fn an_idle_session_rekeys_every_two_minutes_over_one_uplink() {
    let mut world = World::new(1, 0);
    world.set_dials(CLIENT, SERVER, &[uplink(1, Mode::Backup, SERVER), uplink(2, Mode::Bond, SERVER)]);
    world.run(seconds(500));
    let initiations = world.sent(CLIENT, INITIATION);
    assert_eq!(initiations.iter().map(|sent| sent.route.socket.0).collect::<Vec<_>>(), [2; 5]);
}

#[test]
fn session_ids_change_with_the_keys_but_for_their_first_byte() {
    let mut world = World::connected(1);
    world.run(seconds(250));
    world.restart(SERVER);
    world.time_to_reach(CLIENT, SERVER);
    let ids: BTreeSet<_> = world.sent(CLIENT, SEALED).iter().map(|sent| sent.bytes[1..5].to_vec()).collect();
    assert_eq!(ids.len(), 4);
    assert!(world.log.iter().all(|sent| sent.bytes[1] == world.status(SERVER, CLIENT).steering));
}

#[test]
fn old_keys_open_stragglers_for_a_short_while_only() {
    for (lateness, refused) in [(5, 0), (11, 1)] {
        let mut world = World::connected(1);
        world.run(seconds(105));
        let straggler = withhold(&mut world);
        while world.sent(CLIENT, INITIATION).len() == 1 {
            world.run(ms(100));
        }
        world.run(seconds(lateness));
        world.inject(outside(CLIENT, 1), outside(SERVER, 0), &straggler);
        assert_eq!(world.drops(SERVER, DropReason::UnknownSession), refused);
        assert_eq!(world.drops(SERVER, DropReason::Forged) + world.drops(SERVER, DropReason::Replayed), 0);
    }
}

#[test]
fn keys_that_cannot_be_replaced_are_given_up_after_five_minutes() {
    let mut world = World::connected(1);
    let start = world.now;
    world.filter = Box::new(|sent| sent.bytes[0] == INITIATION);
    world.assert_lossless(280, seconds(1), |_, _| {});
    let straggler = withhold(&mut world);
    world.nodes[SERVER].asleep = true;
    world.run(seconds(60));
    assert!(world.sent(CLIENT, SEALED).pop().unwrap().at < start + seconds(300));
    world.nodes[SERVER].asleep = false;
    world.inject(outside(CLIENT, 1), outside(SERVER, 0), &straggler);
    assert_eq!(world.nodes[SERVER].delivered.len(), 280);
}

#[test]
fn a_different_preshared_key_gives_no_session_and_is_named() {
    let mut world = World::new(1, 0);
    world.set_peer(SERVER, with_preshared(CLIENT, 1));
    world.dial(CLIENT, SERVER);
    world.run(seconds(3));
    assert_eq!((world.sessions(CLIENT), world.sessions(SERVER)), (0, 0));
    assert!(world.drops(CLIENT, DropReason::WrongPresharedKey) > 0);
    world.set_peer(CLIENT, with_preshared(SERVER, 1));
    assert!(world.time_to_reach(CLIENT, SERVER) <= ms(100));
}

#[test]
fn changing_the_preshared_key_ends_the_session() {
    let mut world = World::connected(1);
    world.set_peer(SERVER, with_preshared(CLIENT, 1));
    world.send(CLIENT, SERVER);
    world.run(seconds(3));
    assert!(world.nodes[SERVER].delivered.is_empty());
    assert_eq!(world.status(SERVER, CLIENT).state, PeerState::Waiting);
}

#[test]
fn a_removed_peer_is_told_and_then_is_a_stranger() {
    let mut world = World::connected(2);
    let removed = world.id(SERVER, 2);
    world.act(SERVER, |endpoint, now| endpoint.remove_peer(now, removed));
    world.run(ms(50));
    assert_eq!(world.status(2, SERVER).state, PeerState::Connecting);
    assert!(world.drops(SERVER, DropReason::UnknownPeer) > 0);
    world.send(SERVER, 2);
    assert_eq!(world.drops(SERVER, DropReason::NoPeer), 1);
    world.assert_lossless(10, ms(10), |_, _| {});

    assert_ne!(world.set_peer(SERVER, settings(2)), removed);
    assert_eq!(world.nodes[SERVER].endpoint.peer_status(world.now, removed), None);
    assert!(world.time_to_reach(2, SERVER) < ms(1200));
}

#[test]
fn a_copy_of_an_endpoints_memory_does_not_foretell_its_next_ephemeral_key() {
    static DRAWN: AtomicU8 = AtomicU8::new(0);
    // Two worlds with one seed are such copies, up to the rekey.
    let rekey = |source: crypto::EntropySource, node: usize, kind| {
        let mut world = World::connected(1);
        world.nodes[node].endpoint.set_entropy_source(source);
        world.run(seconds(125));
        assert_eq!((world.sent(node, kind).len(), world.sessions(node)), (2, 1));
        world.last(node, kind)[5..37].to_vec()
    };
    let fresh = || Some([DRAWN.fetch_add(1, Ordering::Relaxed); 32]);
    for (node, kind) in [(CLIENT, INITIATION), (SERVER, RESPONSE)] {
        assert_eq!(rekey(|| None, node, kind), rekey(|| None, node, kind));
        assert_ne!(rekey(fresh, node, kind), rekey(fresh, node, kind));
    }
}

#[test]
fn two_machines_on_one_key_are_noticed_until_one_has_gone() {
    const CLONE: usize = 2;
    let mut world = World::new(2, 0);
    world.nodes[CLONE].endpoint = Endpoint::new(key(CLIENT), Limits::default(), [9; 32]);
    world.set_peer(CLONE, settings(SERVER));
    [CLIENT, CLONE].into_iter().for_each(|node| world.dial(node, SERVER));
    for _ in 0..100 {
        world.send(CLIENT, SERVER);
        world.send(CLONE, SERVER);
        world.run(ms(100));
    }
    assert!(world.status(SERVER, CLIENT).duplicate_key);
    assert!([CLIENT, CLONE].iter().all(|node| world.status(*node, SERVER).sessions_lost >= 3));

    world.nodes[CLONE].asleep = true;
    world.time_to_reach(CLIENT, SERVER);
    world.run(seconds(301));
    assert!(!world.status(SERVER, CLIENT).duplicate_key);
    assert_eq!(world.status(CLIENT, SERVER).sessions_lost, 0);
}

#[test]
fn restarts_and_replays_are_not_taken_for_a_second_machine() {
    let mut world = World::connected(1);
    for _ in 0..5 {
        world.restart(CLIENT);
        world.dial(CLIENT, SERVER);
        world.time_to_reach(CLIENT, SERVER);
        for sent in [world.sent(CLIENT, INITIATION), world.sent(CLIENT, SEALED)].concat() {
            world.inject(sent.source(), sent.route.remote, &sent.bytes);
        }
    }
    assert_eq!((world.sessions(SERVER), world.status(SERVER, CLIENT).duplicate_key), (6, false));
}

#[test]
fn only_a_peers_whole_bearer_token_is_accepted() {
    let world = World::new(2, 0);
    let token = world.nodes[CLIENT].endpoint.bearer_token(world.id(CLIENT, SERVER)).unwrap();
    let server = &world.nodes[SERVER].endpoint;
    assert!(server.accepts_bearer_token(&token) && !world.nodes[2].endpoint.accepts_bearer_token(&token));
    for at in 0..token.len() {
        let mut wrong = token;
        wrong[at] ^= 1;
        assert!(!server.accepts_bearer_token(&wrong) && !server.accepts_bearer_token(&token[..at]));
    }
}

#[test]
fn only_a_fresh_sealed_datagram_shows_who_sent_it() {
    let mut world = World::connected(1);
    world.filter = Box::new(|_| true);
    world.send(CLIENT, SERVER);
    let (initiation, sealed) = (world.last(CLIENT, INITIATION), world.last(CLIENT, SEALED));
    let route = Route { socket: SocketId(0), local: None, remote: outside(CLIENT, 1) };
    let heard = [&sealed[..sealed.len() - 1], &initiation[1..], &initiation, &sealed, &sealed].map(|bytes| {
        world.act(SERVER, |endpoint, now| {
            endpoint.try_handle_datagram(now, route, &mut bytes.to_vec(), &mut |_| {})
        })
    });
    let client = Heard::Peer(world.id(SERVER, CLIENT));
    assert_eq!(heard, [Heard::Refused, Heard::Refused, Heard::Handshake, client, Heard::Refused]);
}
