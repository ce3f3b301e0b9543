//! The ways we know for a peer to make the server work hard or hold much.

use ctcp_proto::{Knob, Packet};

use super::packets::udp;
use super::rogue::Rogue;
use super::rogue::frames::*;
use super::world::*;

/// Gives the frames of the rogue's `n`th datagram.
pub type Trick = fn(&mut World, &Rogue, u64) -> Vec<u8>;

pub const TRICKS: [(&str, Trick); 9] = [
    ("widest repairs, never decodable", wide_repairs),
    ("a chain of repairs, solved at once", chained_repairs),
    ("segments behind a hole", behind_a_hole),
    ("packets that never end", endless_packets),
    ("lanes that wait for ever", |_, _, n| waiting_lanes(n)),
    ("abandoning beside waiting lanes", abandoning),
    ("acks for all, dofs for nothing", false_feedback),
    ("feedback that contradicts itself", fickle_feedback),
    ("another profile in every datagram", fickle_settings),
];

const FULL: usize = 1400;
const NUMBLKS: u8 = Knob::Numblks as u8;
const BLKSIZE: u8 = Knob::Blksize as u8;
const PROFILE: u8 = Knob::Profile as u8;

/// As many pieces as fit one datagram.
fn packed(piece: impl FnMut(u64) -> Vec<u8>) -> Vec<u8> {
    let mut length = 0;
    let fitting = (0..).map(piece).take_while(|piece| {
        length += piece.len();
        length <= FULL
    });
    fitting.flatten().collect()
}

/// Each block of 256 gets 250 repairs, and is then given up.
pub fn wide_repairs(_: &mut World, _: &Rogue, n: u64) -> Vec<u8> {
    let first = n / 250 * 256;
    [abandon(BULK, first), symbol(BULK, first, 256, n as u16 | 0x8000, &[n as u8 | 1; FULL])].concat()
}

/// Each repair overlaps the next, so nothing is decoded until the sources at the far end come.
fn chained_repairs(_: &mut World, _: &Rogue, n: u64) -> Vec<u8> {
    const ROUND: u64 = 3000;
    let span = if n % ROUND < ROUND - 255 { 256 } else { 1 };
    symbol(BULK, n, span, n as u16 | 0x8000, &[n as u8 | 1; FULL])
}

fn behind_a_hole(_: &mut World, _: &Rogue, n: u64) -> Vec<u8> {
    symbol(BULK, n + 1, 1, 0, &chunk(0, FIRST | LAST, Some((BULK, n)), &[0; FULL]))
}

fn endless_packets(_: &mut World, _: &Rogue, n: u64) -> Vec<u8> {
    const LANES: u64 = 200;
    let after = n.checked_sub(LANES).map(|before| (BULK, before));
    symbol(BULK, n, 1, 0, &chunk(n % LANES, if after.is_none() { FIRST } else { 0 }, after, &[0; FULL]))
}

fn waiting_lanes(n: u64) -> Vec<u8> {
    symbol(INTERACTIVE, n, 1, 0, &packed(|lane| chunk(lane, FIRST, Some((INTERACTIVE, n + 100_000)), &[0])))
}

fn abandoning(_: &mut World, _: &Rogue, n: u64) -> Vec<u8> {
    const PREPARATION: u64 = 1000;
    match n.checked_sub(PREPARATION) {
        None => waiting_lanes(n),
        Some(n) => abandon(BULK, n + 1),
    }
}

/// Has the server send the rogue a download, and tells how many of its segments have surely left.
fn download(world: &mut World, rogue: &Rogue) -> u64 {
    let packet = udp(inside(SERVER), inside(rogue.node), 1, &[0; FULL]);
    world.act(SERVER, |endpoint, now| {
        (0..4).for_each(|_| endpoint.handle_packet(now, Packet::plain(&packet)))
    });
    world.status(SERVER, rogue.node).traffic.tx_segments * 3 / 4
}

pub fn false_feedback(world: &mut World, rogue: &Rogue, _: u64) -> Vec<u8> {
    let lacking = download(world, rogue);
    feedback(world.now.as_nanos() / 1000, rogue.latest(world), &[0xff; 96], [0, lacking])
}

/// Over the largest blocks, everything has arrived and then nothing has.
fn fickle_feedback(world: &mut World, rogue: &Rogue, n: u64) -> Vec<u8> {
    let lacking = download(world, rogue) * (n % 2);
    let report = feedback(world.now.as_nanos() / 1000, rogue.latest(world), &[0xff; 2], [0, lacking]);
    [announce(2, &[(NUMBLKS, 1024), (BLKSIZE, 256)]), report].concat()
}

fn fickle_settings(world: &mut World, rogue: &Rogue, n: u64) -> Vec<u8> {
    [announce(2 + n, &[(PROFILE, n as u16 % 6)]), false_feedback(world, rogue, n)].concat()
}
