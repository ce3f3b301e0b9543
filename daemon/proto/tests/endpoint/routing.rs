//! Which peer gets a packet, which packets a peer may send, and how peers share the endpoint.

use std::net::IpAddr;

use ctcp_proto::*;

use crate::support::packets::udp;
use crate::support::world::*;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn allowing(node: usize, networks: &[&str]) -> PeerSettings {
    PeerSettings {
        allowed_ips: networks.iter().map(|text| text.parse().unwrap()).collect(),
        ..settings(node)
    }
}

/// Client 1 has wide networks, and client 2 narrow ones inside them.
fn nested() -> World {
    let mut world = World::connected(2);
    world.set_peer(SERVER, allowing(1, &["10.0.0.0/8", "::/0"]));
    world.set_peer(SERVER, allowing(2, &["10.1.2.3/16", "fd00::1/128"]));
    (1..=2).for_each(|client| _ = world.set_peer(client, allowing(SERVER, &["0.0.0.0/0", "::/0"])));
    world
}

const OWNERS: [(&str, Option<usize>); 6] = [
    ("10.0.255.255", Some(1)),
    ("10.1.0.0", Some(2)),
    ("10.2.0.0", Some(1)),
    ("11.0.0.0", None),
    ("fd00::1", Some(2)),
    ("::ffff:10.1.0.0", Some(1)),
];

#[test]
fn a_packet_goes_to_the_peer_with_the_longest_prefix() {
    let mut world = nested();
    for (address, owner) in OWNERS {
        let packet = udp(ip(address), ip(address), 1, b"");
        world.offer(SERVER, &packet);
        world.run(ms(100));
        let reached: Vec<_> = (1..=2).filter(|node| world.nodes[*node].delivered.contains(&packet)).collect();
        assert_eq!(reached, Vec::from_iter(owner), "{address}");
    }
    assert_eq!(world.drops(SERVER, DropReason::NoPeer), 1);
}

#[test]
fn a_peer_may_send_only_from_addresses_that_lead_back_to_it() {
    let mut world = nested();
    for (address, owner) in OWNERS {
        for client in 1..=2 {
            let packet = udp(ip(address), ip(address), client as u16, b"");
            world.offer(client, &packet);
            world.run(ms(100));
            assert_eq!(world.nodes[SERVER].delivered.contains(&packet), owner == Some(client), "{address}");
        }
    }
    assert_eq!(world.drops(SERVER, DropReason::Spoofed), 7);
}

#[test]
fn a_reload_moves_a_network_between_peers_in_either_order() {
    for order in [[1, 2], [2, 1]] {
        let mut world = nested();
        let packet = udp(ip("10.1.0.9"), ip("10.1.0.9"), 1, b"");
        world.offer(SERVER, &packet);
        for node in order {
            world.set_peer(SERVER, allowing(node, if node == 1 { &["10.1.0.0/16"] } else { &[] }));
        }
        world.offer(SERVER, &packet);
        world.run(ms(100));
        assert_eq!((world.nodes[1].delivered.len(), world.nodes[2].delivered.len()), (1, 1));
    }
}

#[test]
fn peers_that_stall_stay_within_the_limits_and_leave_room_for_another() {
    const STALLED: std::ops::RangeInclusive<usize> = 2..=7;
    let limits = Limits { peer_memory: 2 << 20, total_memory: 8 << 20 };
    let mut world = World::connected(7);
    world.nodes[SERVER].endpoint.set_limits(limits);
    STALLED.for_each(|node| world.nodes[node].asleep = true);
    world.assert_lossless(60, ms(5), |world, step| {
        for node in STALLED.take(1 + step / 5) {
            let packet = udp(inside(SERVER), inside(node), step as u16, &[0; 1400]);
            (0..200).for_each(|_| world.offer(SERVER, &packet));
        }
        let held: Vec<_> = (1..=7).map(|node| world.status(SERVER, node).memory_bytes as usize).collect();
        assert!(held.iter().all(|bytes| *bytes <= limits.peer_memory), "{held:?}");
        assert!(held.iter().sum::<usize>() <= limits.total_memory, "{held:?}");
    });
    assert!(world.drops(SERVER, DropReason::QueueFull) > 0);
}

#[test]
fn a_quiet_peers_packet_does_not_wait_behind_a_busy_peers() {
    let mut world = World::connected(2);
    let (start, busy) = (world.log.len(), udp(inside(SERVER), inside(2), 1, &[0; 1400]));
    world.act(SERVER, |endpoint, now| {
        (0..1000).for_each(|_| endpoint.handle_packet(now, Packet::plain(&busy)));
        endpoint.handle_packet(now, Packet::plain(&udp(inside(SERVER), inside(CLIENT), 1, b"")));
    });
    let ahead = world.log[start..].iter().take_while(|sent| sent.route.remote != outside(CLIENT, 1));
    assert!(ahead.map(|sent| sent.bytes.len()).sum::<usize>() <= MAX_BATCH);
    world.run(world.delay);
    assert_eq!(world.nodes[CLIENT].delivered.len(), 1);
}

#[test]
fn a_hosts_own_announcements_are_no_drops_but_a_packet_for_nobody_is() {
    let mut world = World::connected(1);
    let packet = |from: &str, to: &str| udp(from.parse().unwrap(), to.parse().unwrap(), 1, b"hello");
    let mut offer = |packet: Vec<u8>| {
        world.act(SERVER, |endpoint, now| endpoint.try_handle_packet(now, Packet::plain(&packet)))
    };
    assert_eq!(offer(packet("::", "ff02::16")), Ok(()));
    assert_eq!(offer(packet("10.77.0.1", "224.0.0.22")), Ok(()));
    assert_eq!(offer(packet("10.77.0.1", "10.77.0.9")), Err(DropReason::NoPeer));
    assert_eq!(world.drops(SERVER, DropReason::NoPeer), 1);

    world.set_peer(CLIENT, PeerSettings { allowed_ips: vec!["::/0".parse().unwrap()], ..settings(SERVER) });
    for (from, to) in
        [("::", "ff02::16"), ("fe80::1", "ff02::2"), ("fe80::1", "fd77::1"), ("fd00::1", "ff02::1")]
    {
        world.offer(CLIENT, &packet(from, to));
    }
    world.run(seconds(1));
    assert_eq!((world.drops(SERVER, DropReason::Spoofed), world.nodes[SERVER].delivered.len()), (2, 0));
}
