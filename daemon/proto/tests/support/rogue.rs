//! A configured peer that makes an honest handshake and then seals whatever it likes.

use std::net::SocketAddr;

use ctcp_proto::crypto::envelope::{PairKey, Response, Stamp};
use ctcp_proto::crypto::handshake::{Answer, Initiator, Offer};
use ctcp_proto::crypto::*;

use super::world::*;

/// Its frames are written out from `docs/protocol.md`, not with the session's own code.
pub mod frames {
    pub const PING: u8 = 1;
    pub const INTERACTIVE: u8 = 0;
    pub const BULK: u8 = 1;

    fn u24(value: u64) -> [u8; 3] {
        *value.to_be_bytes().last_chunk().unwrap()
    }

    fn varint(value: u64) -> Vec<u8> {
        match value >> 7 {
            0 => vec![value as u8],
            high => [vec![value as u8 | 0x80], varint(high)].concat(),
        }
    }

    pub fn symbol(class: u8, first: u64, span: u64, seed: u16, payload: &[u8]) -> Vec<u8> {
        [&[16 + class][..], &u24(first), &[(span - 1) as u8], &seed.to_be_bytes(), payload].concat()
    }

    pub const FIRST: u64 = 4;
    pub const LAST: u64 = 2;
    pub const OFFLOADED: u64 = 1;

    /// Part of a segment. `after` is a class and a segment number.
    pub fn chunk(lane: u64, flags: u64, after: Option<(u8, u64)>, data: &[u8]) -> Vec<u8> {
        let link = after.map_or(0, |(class, number)| 1 << 21 | u64::from(class) << 20 | number & 0xf_ffff);
        [&u24((data.len() as u64) << 13 | lane << 3 | flags)[..], &u24(link), data].concat()
    }

    pub fn abandon(class: u8, below: u64) -> Vec<u8> {
        [&[6, 1 << class][..], &u24(below)].concat()
    }

    /// A settings frame: knobs by their numbers and codes, and one uplink on path 0.
    pub fn announce(version: u64, knobs: &[(u8, u16)]) -> Vec<u8> {
        let mut body = [varint(version), vec![knobs.len() as u8]].concat();
        for (knob, code) in knobs {
            body.extend([&[*knob][..], &code.to_be_bytes(), &varint(version)].concat());
        }
        body.extend(b"\x01\x00\x00\x01\x03up1");
        [vec![64], varint(body.len() as u64), body].concat()
    }

    /// Acks `largest` on path 0 and what `bitmap` says. Of each stream it reports a floor of zero,
    /// room without end, and the first so many segments as lacking.
    pub fn feedback(micros: u64, largest: u64, bitmap: &[u8], lacking: [u64; 2]) -> Vec<u8> {
        let ack = [&[1, 0][..], &u24(largest), &[0, bitmap.len() as u8], bitmap].concat();
        let reports = lacking.map(|count| {
            let runs = if count == 0 { Vec::new() } else { [varint(0), varint(count)].concat() };
            [&u24(0)[..], &varint(1 << 20), &varint(count), &[runs.len() as u8], &runs].concat()
        });
        [&[3][..], &(micros as u32).to_be_bytes(), &ack, &reports.concat()].concat()
    }
}

pub struct Rogue {
    pub node: usize,
    sealer: Sealer,
    number: u64,
}

impl Rogue {
    /// Takes the place of the client `node`, which must not have dialled.
    pub fn connect(world: &mut World, node: usize) -> Rogue {
        let mut rogue = Rogue::handshake(world, node, &[outside(node, 1)]);
        // The answer to the ping opens the server's receive window.
        rogue.send(world, &[frames::announce(1, &[]), vec![frames::PING]].concat());
        rogue
    }

    /// Sends its initiation from each of `sources`.
    pub fn handshake(world: &mut World, node: usize, sources: &[SocketAddr]) -> Rogue {
        world.nodes[node].asleep = true;
        let (identity, server) = (Identity::new(key(node)), key(SERVER).public());
        let (offer, entropy) = (Offer::new(Cipher::fastest(), 1, 0), &mut Entropy::new([0; 32]));
        let (initiator, noise) =
            Initiator::start(&identity, &server, None, &offer.encode(), entropy).unwrap();
        let (datagram, _) =
            PairKey::new(&identity, server).wrap_initiation(&noise, Stamp { run: 0, serial: 1 });
        sources.iter().for_each(|source| world.inject(*source, outside(SERVER, 0), &datagram));
        world.run(2 * world.delay);
        let response = world.last(SERVER, RESPONSE);
        let (payload, secrets) = initiator.finish(Response::parse(&response).unwrap().noise).unwrap();
        let answer = Answer::parse(&payload, &offer).unwrap();
        Rogue { node, sealer: secrets.sealer(answer.cipher, answer.sender), number: 0 }
    }

    pub fn seal(&mut self, frames: &[u8]) -> Vec<u8> {
        let mut datagram = [&[0; HEADER], frames, &[0; TAG]].concat();
        self.sealer.seal(0, self.number, &mut datagram);
        self.number += 1;
        datagram
    }

    pub fn send(&mut self, world: &mut World, frames: &[u8]) {
        world.inject(outside(self.node, 1), outside(SERVER, 0), &self.seal(frames));
    }

    /// The packet number of the server's latest datagram for it.
    pub fn latest(&self, world: &World) -> u64 {
        let ours = world.log.iter().rev().filter(|sent| sent.route.remote == outside(self.node, 1));
        ours.filter_map(|sent| Header::parse(&sent.bytes)).next().map_or(0, |header| header.truncated.into())
    }
}
