//! What a configured peer can do with its keys. `benches/peers` shows what the same tricks cost in time.

use ctcp_proto::*;

use crate::support::packets::{tcp, udp};
use crate::support::rogue::Rogue;
use crate::support::rogue::frames::*;
use crate::support::tricks::{TRICKS, false_feedback, wide_repairs};
use crate::support::world::*;

const ROGUE: usize = 2;

fn beside_an_honest_client() -> World {
    let mut world = World::new(2, 0);
    world.dial(CLIENT, SERVER);
    world.run(seconds(1));
    world
}

#[test]
fn no_trick_passes_the_memory_ceiling_or_costs_another_peer_a_packet() {
    for (name, trick) in TRICKS {
        for ceiling in [session::MIN_MEMORY, 4 << 20] {
            let mut world = beside_an_honest_client();
            world.nodes[SERVER].endpoint.set_limits(Limits { peer_memory: ceiling, ..Limits::default() });
            let mut rogue = None;
            world.assert_lossless(1100, ms(1), |world, n| {
                let rogue = rogue.get_or_insert_with(|| Rogue::connect(world, ROGUE));
                let frames = trick(world, rogue, n as u64);
                rogue.send(world, &frames);
                let held = world.status(SERVER, ROGUE).memory_bytes as usize;
                assert!(held <= ceiling, "{name}: {held} bytes after {n} datagrams");
            });
            assert_eq!(world.drops(SERVER, DropReason::BadFrame), 0, "{name} is not even well formed");
        }
    }
}

#[test]
fn peers_that_save_their_credit_up_do_not_pass_the_total_together() {
    for (peers, total_memory) in [(24, 32 << 20), (48, 64 << 20)] {
        let mut world = World::new(peers, 0);
        world.nodes[SERVER].endpoint.set_limits(Limits { peer_memory: total_memory, total_memory });
        // Each gets its credit while nobody holds anything.
        let mut rogues: Vec<_> = (1..=peers).map(|node| Rogue::connect(&mut world, node)).collect();
        let mut held = vec![0; peers];
        for rogue in &mut rogues {
            for n in 0..3000 {
                // Segment 0 never comes, so the decoder keeps all the others.
                let frames = symbol(BULK, n + 1, 1, 0, &chunk(0, FIRST | LAST, None, &[0; 1400]));
                rogue.send(&mut world, &frames);
            }
            held[rogue.node - 1] = world.status(SERVER, rogue.node).memory_bytes as usize;
        }
        let sum: usize = held.iter().sum();
        assert!((total_memory / 8..=total_memory).contains(&sum), "{peers} peers hold {sum}: {held:?}");
    }
}

#[test]
fn costly_repairs_are_refused_beyond_a_share_of_decoding_work() {
    let mut world = beside_an_honest_client();
    let mut rogue = Rogue::connect(&mut world, ROGUE);
    for n in 0..5000 {
        let frames = wide_repairs(&mut world, &rogue, n);
        rogue.send(&mut world, &frames);
        world.run(ms(1) / 1000);
    }
    let work = world.status(SERVER, ROGUE).traffic.decode_work;
    assert!(world.drops(SERVER, DropReason::TooCostly) > 0 && work < 250_000, "{work} passes in 5 ms");
}

#[test]
fn false_feedback_draws_no_more_than_a_multiple_of_the_real_traffic() {
    let mut world = beside_an_honest_client();
    let mut rogue = Rogue::connect(&mut world, ROGUE);
    for n in 0..300 {
        let frames = false_feedback(&mut world, &rogue, n);
        rogue.send(&mut world, &frames);
        world.run(ms(1) / 8);
    }
    let traffic = world.status(SERVER, ROGUE).traffic;
    assert!(traffic.tx_repairs <= 16 * traffic.tx_segments, "{traffic:?}");
}

#[test]
fn feedback_on_what_was_never_sent_is_refused() {
    let mut world = beside_an_honest_client();
    let mut rogue = Rogue::connect(&mut world, ROGUE);
    let (micros, latest) = (world.now.as_nanos() / 1000, rogue.latest(&world));
    rogue.send(&mut world, &feedback(micros, latest + 100, &[], [0, 0]));
    rogue.send(&mut world, &feedback(micros + 1, latest, &[], [0, 100]));
    assert_eq!(world.drops(SERVER, DropReason::BadFrame), 2);
}

#[test]
fn a_costly_frame_may_come_only_once_in_a_datagram() {
    let mut world = beside_an_honest_client();
    let mut rogue = Rogue::connect(&mut world, ROGUE);
    let report = feedback(world.now.as_nanos() / 1000, rogue.latest(&world), &[], [0, 0]);
    for (refused, frame) in (1..).zip([abandon(BULK, 1), announce(2, &[]), report]) {
        rogue.send(&mut world, &frame);
        rogue.send(&mut world, &frame.repeat(2));
        assert_eq!(world.drops(SERVER, DropReason::BadFrame), refused);
    }
}

#[test]
fn only_whole_packets_from_the_peers_own_addresses_are_delivered() {
    let mut world = beside_an_honest_client();
    let mut rogue = Rogue::connect(&mut world, ROGUE);
    let (datagram, segment) = (
        udp(inside(ROGUE), inside(SERVER), 1, b"hello"),
        tcp(inside(ROGUE), inside(SERVER), 1, 0, &[0; 900]),
    );
    let offloaded = |packet: &[u8]| chunk(0, FIRST | LAST | OFFLOADED, None, &[&[1, 0], packet].concat());
    let plain = |packet: &[u8]| chunk(0, FIRST | LAST, None, packet);
    let chunks = [
        plain(&udp(inside(CLIENT), inside(SERVER), 1, b"hello")),
        plain(&datagram[..datagram.len() - 1]),
        plain(b"not a packet"),
        offloaded(&datagram),
        plain(&datagram),
        offloaded(&segment),
    ];
    (0..).zip(chunks).for_each(|(n, chunk)| rogue.send(&mut world, &symbol(BULK, n, 1, 0, &chunk)));
    assert_eq!(world.nodes[SERVER].delivered, [datagram, segment]);
    assert_eq!(
        (world.drops(SERVER, DropReason::Spoofed), world.drops(SERVER, DropReason::BadPacket)),
        (1, 3)
    );
}

#[test]
fn a_peer_cannot_aim_a_download_at_an_address_where_it_does_not_receive() {
    let (mut world, victim) = (beside_an_honest_client(), outside(200, 53));
    let mut rogue = Rogue::handshake(&mut world, ROGUE, &[victim, outside(ROGUE, 1)]);
    let (download, mut sent) = (udp(inside(SERVER), inside(ROGUE), 1, &[0; 1400]), 0);
    let before = world.bytes_to(victim);
    for n in 0..100 {
        let datagram = rogue.seal(&if n == 0 { announce(1, &[]) } else { vec![PING] });
        world.inject(victim, outside(SERVER, 0), &datagram);
        sent += datagram.len();
        world.offer(SERVER, &download);
        world.run(ms(250));
    }
    assert!(world.bytes_to(victim) - before <= 3 * sent, "{} for {sent}", world.bytes_to(victim));
}

#[test]
fn a_datagram_whose_frames_were_refused_cannot_be_replayed() {
    let mut world = beside_an_honest_client();
    let datagram = Rogue::connect(&mut world, ROGUE).seal(&[PING, 63]);
    (0..3).for_each(|_| world.inject(outside(ROGUE, 1), outside(SERVER, 0), &datagram));
    assert_eq!(
        (world.drops(SERVER, DropReason::BadFrame), world.drops(SERVER, DropReason::Replayed)),
        (1, 2)
    );
}

#[test]
fn a_chunk_that_names_the_wrong_predecessor_does_not_use_up_its_streams_credit() {
    let mut world = beside_an_honest_client();
    let limits = Limits { peer_memory: session::MIN_MEMORY, ..Limits::default() };
    world.nodes[SERVER].endpoint.set_limits(limits);
    let mut rogue = Rogue::connect(&mut world, ROGUE);
    let packet = udp(inside(ROGUE), inside(SERVER), 1, b"hello");
    for n in 0..500 {
        let after = (n == 2).then_some((INTERACTIVE, 0));
        rogue.send(&mut world, &symbol(INTERACTIVE, n, 1, 0, &chunk(0, FIRST | LAST, after, &packet)));
    }
    assert_eq!(world.status(SERVER, ROGUE).traffic.rx_packets, 500);
}
