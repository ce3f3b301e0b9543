//! The handshake and sealing, byte for byte, and what later versions may change in them.

use std::collections::BTreeMap;

use ctcp_proto::DropReason;
use ctcp_proto::crypto::envelope::{Initiation, PairKey, Response, Stamp};
use ctcp_proto::crypto::handshake::{Answer, Initiator, Offer, Responder};
use ctcp_proto::crypto::*;

use crate::support::world::*;

fn vector(name: &str) -> Vec<u8> {
    let files = [
        include_str!("../../../fixtures/handshake-1.txt"),
        include_str!("../../../fixtures/handshake-1-aegis.txt"),
    ];
    let lines = files.into_iter().flat_map(str::lines);
    let named: BTreeMap<_, _> = lines.filter_map(|line| line.split_once(" = ")).collect();
    let pairs = named[name].as_bytes().chunks(2);
    pairs.map(|pair| u8::from_str_radix(str::from_utf8(pair).unwrap(), 16).unwrap()).collect()
}

fn array(name: &str) -> [u8; 32] {
    vector(name).try_into().unwrap()
}

/// A generator whose first secret is the ephemeral key of that name.
fn entropy(name: &str, seed: u8) -> Entropy {
    assert_eq!(*Entropy::new([seed; 32]).secret(), array(name));
    Entropy::new([seed; 32])
}

#[test]
fn a_handshake_and_its_first_datagrams_match_the_vectors() {
    let [client, server] = ["initiator_static", "responder_static"]
        .map(|name| Identity::new(PrivateKey::from_bytes(array(name))));
    let preshared = PresharedKey::from_bytes(array("preshared"));
    let (ours, theirs) = (PairKey::new(&client, *server.public()), PairKey::new(&server, *client.public()));
    let id = |low: u32| u32::from(ours.steering()) << 24 | low;
    let (offer, stamp) = (Offer::new(Cipher::Aes256Gcm, id(0x11_2233), 0), Stamp { run: 7, serial: 9 });

    let entropy_i = &mut entropy("initiator_ephemeral", 4);
    let (initiator, noise) =
        Initiator::start(&client, server.public(), Some(&preshared), &offer.encode(), entropy_i).unwrap();
    let (datagram, mac) = ours.wrap_initiation(&noise, stamp);
    assert_eq!(datagram, vector("initiation"));

    let initiation = Initiation::parse(&datagram, server.public()).unwrap();
    assert_eq!(theirs.check_initiation(&initiation), Some(stamp));
    let entropy_r = &mut entropy("responder_ephemeral", 5);
    let (responder, payload) =
        Responder::start(&server, client.public(), Some(&preshared), initiation.noise, entropy_r).unwrap();
    assert_eq!(Offer::parse(&payload), Some(offer));
    let answer = Answer { cipher: Cipher::Aes256Gcm, sender: id(0x44_5566), session: 0x0102_0304_0506_0708 };
    let (noise, server_secrets) = responder.finish(&answer.encode()).unwrap();
    let datagram = theirs.wrap_response(&mac, offer.sender, &noise);
    assert_eq!(datagram, vector("response"));

    let response = Response::parse(&datagram).unwrap();
    assert!(ours.check_response(&mac, &response));
    let (payload, client_secrets) = initiator.finish(response.noise).unwrap();
    assert_eq!(Answer::parse(&payload, &offer), Some(answer));

    let by_initiator = (&client_secrets, &server_secrets, answer.sender);
    let by_responder = (&server_secrets, &client_secrets, offer.sender);
    for (name, frames, cipher, (from, to, receiver)) in [
        ("sealed_by_initiator_aes", "frames", Cipher::Aes256Gcm.into(), by_initiator),
        ("sealed_by_responder_chacha", "frames", Cipher::ChaCha20Poly1305.into(), by_responder),
        ("sealed_by_initiator_aegis", "long_frames", Aead::Aegis256, by_initiator),
    ] {
        let mut datagram = [&[0; HEADER][..], &vector(frames), &[0; TAG]].concat();
        from.sealer(cipher, receiver).seal(2, 0x1_0203_0405, &mut datagram);
        assert_eq!(datagram, vector(name));
        assert_eq!(to.opener(cipher).open(2, 0x1_0203_0405, &mut datagram), Some(&vector(frames)[..]));
    }
}

/// Sends the server an initiation that `author` encrypted and the client vouched for.
fn initiate(author: usize, payload: &[u8]) -> (World, Initiator) {
    let (mut world, server) = (World::new(1, 0), key(SERVER).public());
    let entropy = &mut Entropy::new([0; 32]);
    let (initiator, noise) =
        Initiator::start(&Identity::new(key(author)), &server, None, payload, entropy).unwrap();
    let pair = PairKey::new(&Identity::new(key(CLIENT)), server);
    let (datagram, _) = pair.wrap_initiation(&noise, Stamp { run: 1, serial: 1 });
    world.inject(outside(CLIENT, 1), outside(SERVER, 0), &datagram);
    (world, initiator)
}

#[test]
fn a_later_release_that_also_speaks_version_1_is_answered_in_it() {
    let offer = Offer { newest_version: 9, ciphers: 0b1111_0001, ..Offer::new(Cipher::Aes256Gcm, 5, 0) };
    let (world, initiator) = initiate(CLIENT, &[&offer.encode()[..], b"an extension"].concat());
    let (payload, _) =
        initiator.finish(Response::parse(&world.last(SERVER, RESPONSE)).unwrap().noise).unwrap();
    let answer = Answer::parse(&[&payload[..], b"another"].concat(), &offer).unwrap();
    assert_eq!((payload[0], answer.cipher), (1, Cipher::ChaCha20Poly1305));
}

#[test]
fn an_offer_with_nothing_in_common_is_counted_and_not_answered() {
    let ours = Offer::new(Cipher::Aes256Gcm, 5, 0);
    for offer in [Offer { oldest_version: 2, newest_version: 3, ..ours }, Offer { ciphers: 0b100, ..ours }] {
        let (world, _) = initiate(CLIENT, &offer.encode());
        assert_eq!((world.drops(SERVER, DropReason::Incompatible), world.log.len()), (1, 0));
    }
}

#[test]
fn aes_is_chosen_only_if_both_ends_have_instructions_for_it() {
    for (initiator, responder) in
        Cipher::ALL.into_iter().flat_map(|one| Cipher::ALL.map(|other| (one, other)))
    {
        let expected = if initiator == responder { initiator } else { Cipher::ChaCha20Poly1305 };
        assert_eq!(Offer::new(initiator, 5, 0).choose(responder), Some(expected));
    }
}

#[test]
fn aegis_is_chosen_only_if_both_ends_can_run_it() {
    let aegis = Offer::new(Aead::Aegis256, 5, 0);
    assert_eq!((aegis.ciphers, aegis.negotiate(Aead::Aegis256)), (0b1011, Some(Aead::Aegis256)));
    let answer = Answer { cipher: Aead::Aegis256, sender: 1, session: 1 };
    assert_eq!((answer.encode()[1], Answer::read(&answer.encode(), &aegis)), (3, Some(answer)));
    for released in Cipher::ALL {
        let offer = Offer::new(released, 5, 0);
        assert_eq!(aegis.choose(released), Some(released));
        assert_eq!(offer.negotiate(Aead::Aegis256), Some(released.into()));
        assert_eq!(Answer::read(&answer.encode(), &offer), None);
    }
}

#[test]
fn a_peers_envelope_does_not_let_another_key_in() {
    let (world, _) = initiate(99, &Offer::new(Cipher::Aes256Gcm, 5, 0).encode());
    assert_eq!((world.drops(SERVER, DropReason::Forged), world.log.len()), (1, 0));
}

#[test]
fn a_public_key_of_small_order_gets_no_handshake() {
    let (identity, entropy) = (Identity::new(key(CLIENT)), &mut Entropy::new([0; 32]));
    assert!(Initiator::start(&identity, &PublicKey::from_bytes([0; 32]), None, b"", entropy).is_none());
}
