//! Two endpoints, an attacker on the path between them, and a second client with bad handshakes.
//! Whatever the script does, no packet is invented or repeated, and the honest client gets through.

use std::collections::BTreeSet;

use ctcpd::protocol::crypto::envelope::{Initiation, PairKey, Stamp};
use ctcpd::protocol::crypto::handshake::{Answer, Initiator, Offer, Responder};
use ctcpd::protocol::crypto::{Cipher, Entropy, INITIATION, Identity};

use super::{Script, step};
use crate::support::world::*;

const ROGUE: usize = 2;
/// Each step may cost a handshake.
const MAX_STEPS: usize = 24;

pub fn run(input: &[u8]) {
    let (mut script, mut world, mut sent) = (Script(input), World::new(2, 0), BTreeSet::new());
    world.dial(CLIENT, SERVER);
    for _ in 0..MAX_STEPS {
        let Some(code) = script.next() else { break };
        let node = usize::from(code >> 7);
        match code % 16 {
            0 => world.run(ms(u64::from(script.byte()) * 8)),
            1 => _ = sent.insert(world.send(node, 1 - node)),
            2 => world.inject(outside(9, 9), outside(node, 0), script.bytes()),
            kind @ (3 | 4) => {
                let mut old = world.log[usize::from(script.byte()) % world.log.len()].clone();
                if kind == 4 {
                    script.spoil(&mut old.bytes);
                    old.bytes.truncate(script.word().into());
                }
                let from = if code & 64 == 0 { old.source() } else { outside(9, 9) };
                world.inject(from, [old.route.remote, old.source()][node], &old.bytes);
            }
            kind @ (5 | 6) => initiate(&mut world, script.bytes(), kind == 5),
            kind @ (7 | 8) => respond(&mut world, script.bytes(), kind == 7),
            9 => {
                check_deliveries(&mut world, &mut sent);
                world.restart(node);
                world.dial(CLIENT, SERVER);
            }
            10 => world.dial(SERVER, CLIENT),
            11 => world.loss = f64::from(script.byte()) / 255.0,
            12 => world.now += seconds(u64::from(script.byte()) * 2),
            _ => world.delay = ms(u64::from(script.byte()) + 1),
        }
    }
    world.loss = 0.0;
    check_deliveries(&mut world, &mut sent);
    world.time_to_reach(CLIENT, SERVER);
}

fn check_deliveries(world: &mut World, sent: &mut BTreeSet<Vec<u8>>) {
    for packet in world.nodes.iter_mut().flat_map(|node| node.delivered.drain(..)) {
        assert!(sent.remove(&packet), "{packet:02x?} was not sent, or came twice");
    }
}

/// An authentic envelope around `bytes`, which are the Noise message's payload or else all of it.
fn initiate(world: &mut World, bytes: &[u8], as_payload: bool) {
    let (identity, server) = (Identity::new(key(ROGUE)), key(SERVER).public());
    let encrypt = || Initiator::start(&identity, &server, None, bytes, &mut Entropy::new([0; 32])).unwrap().1;
    let noise = if as_payload { encrypt() } else { bytes.to_vec() };
    let stamp = Stamp { run: bytes.len() as u64, serial: world.log.len() as u64 };
    let (datagram, _) = PairKey::new(&identity, server).wrap_initiation(&noise, stamp);
    world.inject(outside(ROGUE, 1), outside(SERVER, 0), &datagram);
}

/// The same in response to the server, which is made to dial the rogue.
fn respond(world: &mut World, bytes: &[u8], as_payload: bool) {
    world.nodes[ROGUE].asleep = true;
    world.dial(SERVER, ROGUE);
    let (identity, server) = (Identity::new(key(ROGUE)), key(SERVER).public());
    let initiations = world.sent(SERVER, INITIATION);
    let Some(sent) = initiations.iter().rfind(|sent| sent.route.remote == outside(ROGUE, 0)) else { return };
    let initiation = Initiation::parse(&sent.bytes, identity.public()).unwrap();
    let (responder, offer) =
        Responder::start(&identity, &server, None, initiation.noise, &mut Entropy::new([0; 32])).unwrap();
    let noise = if as_payload { responder.finish(bytes).unwrap().0 } else { bytes.to_vec() };
    let receiver = Offer::parse(&offer).unwrap().sender;
    let datagram = PairKey::new(&identity, server).wrap_response(&initiation.mac, receiver, &noise);
    world.inject(sent.route.remote, sent.source(), &datagram);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let offer = Offer::new(Cipher::Aes256Gcm, 1, 0).encode();
    let answer = Answer { cipher: Cipher::ChaCha20Poly1305, sender: 1, session: 1 }.encode();
    vec![
        vec![1, 0, 9, 0x81, 3, 0, 0x83, 1, 0x43, 2, 4, 2, 0, 7, 1, 0, 99, 0, 9, 1, 9, 3, 0, 0, 200],
        vec![10, 11, 80, 1, 0x81, 0, 50, 12, 60, 1, 0, 50, 0x89, 1, 12, 200, 1, 0, 20],
        // The server's dial wins, and it restarts before the client has a path to it.
        vec![14, 141, 10, 12, 182, 3, 236, 11, 112, 129, 8, 0, 15, 0, 0, 20, 1, 9],
        [step(&[5], &offer), step(&[6], &[7; 111]), step(&[2], &[3; 40])].concat(),
        [step(&[8], &[7; 62]), step(&[7], &answer), vec![0, 250], step(&[7], &answer)].concat(),
    ]
}
