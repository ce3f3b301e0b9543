//! What comes from the kernel, or goes to it: offloaded packets, netlink dumps and name lookups.

use std::net::{Ipv4Addr, Ipv6Addr};

use ctcpd::linux::parsers::{self, Offloaded, Unreachables, VIRTIO_HEADER};
use ctcpd::protocol::{Packet, Time};
use etherparse::{NetSlice, SlicedPacket, TransportSlice};

use crate::support::packets::{tcp, udp};

/// A frame from the TUN device. What it holds is refused, and then split as if a peer had sent it.
pub fn offload(input: &[u8]) {
    let mut frame = input.to_vec();
    let Some(packet) = parsers::unwrap(&mut frame) else { return };
    if let Some(error) = Unreachables::default().answer(Time::ZERO, packet.bytes) {
        assert!(error.len() <= 1280 && Unreachables::default().answer(Time::ZERO, error).is_none());
    }
    let Some(offloaded) = Offloaded::parse(packet) else { return };
    let (mut scratch, mut joined) = (Vec::new(), Vec::new());
    let pieces = offloaded.write_pieces(&mut scratch, |headers, payload| {
        assert_checksum(&[headers, payload].concat());
        joined.extend_from_slice(payload);
        Ok(())
    });
    pieces.unwrap();
    let whole = offloaded.write_whole(&mut scratch, |headers, payload| {
        assert_eq!(
            (headers.len() - VIRTIO_HEADER + payload.len(), payload),
            (packet.bytes.len(), &joined[..])
        );
        assert!(Offloaded::parse(Packet::plain(&[&headers[VIRTIO_HEADER..], payload].concat())).is_some());
        Ok(())
    });
    whole.unwrap();
}

fn assert_checksum(piece: &[u8]) {
    let sliced = SlicedPacket::from_ip(piece).unwrap();
    let Some(TransportSlice::Tcp(tcp)) = sliced.transport else { panic!("a piece is not TCP") };
    let sum = match sliced.net.unwrap() {
        NetSlice::Ipv4(ip) => tcp.calc_checksum_ipv4(ip.header().source(), ip.header().destination()),
        NetSlice::Ipv6(ip) => tcp.calc_checksum_ipv6(ip.header().source(), ip.header().destination()),
        NetSlice::Arp(_) => panic!("a piece is not IP"),
    };
    assert_eq!(sum, Ok(tcp.checksum()));
}

pub fn frames() -> Vec<Vec<u8>> {
    let (v4, v6) = (Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into());
    let frame = |gso_type: u8, fields: [u16; 4], packet: Vec<u8>| {
        [vec![1, gso_type], fields.map(u16::to_ne_bytes).concat(), packet].concat()
    };
    vec![
        frame(1, [40, 33, 20, 16], tcp(v4, v4, 1, u32::MAX - 50, &[7; 100])),
        frame(4, [60, 32, 40, 16], tcp(v6, v6, 1, 0, &[7; 100])),
        frame(0, [0, 0, 20, 6], udp(v4, v4, 1, b"hello")),
    ]
}

/// Only the splitting is ours: a library reads each message.
pub fn netlink(input: &[u8]) {
    let lengths: Vec<_> = parsers::messages(input).take(input.len() + 1).map(<[u8]>::len).collect();
    assert!(!lengths.contains(&0) && lengths.iter().sum::<usize>() <= input.len());
}

pub fn dumps() -> Vec<Vec<u8>> {
    vec![[&17u32.to_ne_bytes()[..], &[1; 16], &16u32.to_ne_bytes(), &[2; 12]].concat()]
}

/// An answer from a name server, a query from a peer, and the text of a `resolv.conf`.
pub fn dns(input: &[u8]) {
    assert!(parsers::server_failure(input).is_none_or(|answer| answer[..2] == input[..2]));
    let addresses = parsers::parse_answer(input).map_or(0, |(_, addresses)| addresses.len());
    assert!(addresses + parsers::parse_resolv_conf(&String::from_utf8_lossy(input)).len() <= input.len() / 4);
}

pub fn answers() -> Vec<Vec<u8>> {
    let question = b"\x00\x07\x81\x80\x00\x01\x00\x01\x00\x00\x00\x00\x03vpn\x07example\x00\x00\x01\x00\x01";
    let record = b"\xc0\x0c\x00\x01\x00\x01\x00\x00\x00\x3c\x00\x04\xc0\x00\x02\x01";
    vec![
        [&question[..], record].concat(),
        b"search lan\nnameserver 192.0.2.1\nnameserver fe80::1%wlan0\n".to_vec(),
    ]
}

/// A captive portal's HTTP reply, and a router's advertisement.
pub fn hotspot(input: &[u8]) {
    for url in parsers::portal_urls(input) {
        assert!(url.starts_with("http") && url.bytes().all(|byte| byte.is_ascii_graphic()), "{url:?}");
    }
    let found = parsers::parse_advertisement(input).unwrap_or_default();
    assert!(found.prefixes.len() + found.name_servers.len() <= input.len() / 16);
}

pub fn hotspot_replies() -> Vec<Vec<u8>> {
    let pref64 = [&[38, 2, 7, 8, 0, 0x64, 0xff, 0x9b][..], &[0; 8]].concat();
    let rdnss = [&[25, 3, 0, 0, 0, 0, 0, 9][..], &[0xfd; 16]].concat();
    vec![
        b"HTTP/1.1 302 Found\r\nLocation: https://login.example:8443/a?b#c\r\n\r\n".to_vec(),
        b"HTTP/1.0 200 OK\r\n\r\n<meta content='0; url=next/x'><form action=\"//[2001:db8::1]/\">".to_vec(),
        [vec![134], vec![0; 15], pref64, rdnss].concat(),
    ]
}
