//! Rekeying, the age of keys, and pre-shared keys.

use std::collections::BTreeSet;

use ctcp_proto::crypto::{INITIATION, PresharedKey, SEALED};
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
        (world.delay, world.loss) = (ms(delay), loss);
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
    assert!(world.log.iter().all(|sent| sent.bytes[1] == world.log[0].bytes[1]));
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
