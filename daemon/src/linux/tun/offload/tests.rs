use etherparse::{PacketBuilder, PacketBuilderStep, TcpHeader};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const FIRST_SEQUENCE: u32 = u32::MAX - 1000;

fn tcp(ipv4: bool, sequence: u32) -> PacketBuilderStep<TcpHeader> {
    let ip = match ipv4 {
        true => PacketBuilder::ipv4([10, 0, 0, 1], [10, 0, 0, 2], 64),
        false => PacketBuilder::ipv6([1; 16], [2; 16], 64),
    };
    ip.tcp(1, 2, sequence, 999).ack(7)
}

fn build(builder: PacketBuilderStep<TcpHeader>, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    builder.write(&mut bytes, payload).unwrap();
    bytes
}

fn payload(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at % 251) as u8).collect()
}

fn pieces(bytes: &[u8], mss: u16) -> Option<Vec<Vec<u8>>> {
    let mut pieces = Vec::new();
    let keep = |head: &[u8], rest: &[u8]| {
        pieces.push([head, rest].concat());
        Ok(())
    };
    Offloaded::parse(Packet { bytes, mss })?.write_pieces(&mut Vec::new(), keep).ok()?;
    Some(pieces)
}

fn whole(bytes: &[u8], mss: u16) -> Option<Vec<u8>> {
    let mut frame = Vec::new();
    let keep = |head: &[u8], rest: &[u8]| {
        frame = [head, rest].concat();
        Ok(())
    };
    Offloaded::parse(Packet { bytes, mss })?.write_whole(&mut Vec::new(), keep).ok()?;
    Some(frame)
}

#[test]
fn the_pieces_are_the_packets_that_tcp_would_have_sent() {
    let data = payload(2501);
    for ipv4 in [true, false] {
        let big = build(tcp(ipv4, FIRST_SEQUENCE).cwr().psh().fin(), &data);
        let at = |offset: u32| tcp(ipv4, FIRST_SEQUENCE.wrapping_add(offset));
        let expected = [
            build(at(0).cwr(), &data[..1000]),
            build(at(1000), &data[1000..2000]),
            build(at(2000).psh().fin(), &data[2000..]),
        ];
        let pieces = pieces(&big, 1000).unwrap();
        assert_eq!(pieces.len(), expected.len());
        for (index, (piece, expected)) in pieces.iter().zip(expected).enumerate() {
            let ip_header = if ipv4 { 20 } else { 0 };
            assert_eq!(piece[ip_header..], expected[ip_header..]);
            if ipv4 {
                let header = etherparse::Ipv4Header::from_slice(piece).unwrap().0;
                assert_eq!((header.identification, header.total_len), (index as u16, piece.len() as u16));
                assert_eq!(header.header_checksum, header.calc_header_checksum());
            }
        }
    }
}

#[test]
fn a_mark_of_congestion_reaches_every_piece_under_a_valid_checksum() {
    let mut big = build(tcp(true, 0), &payload(3000));
    big[1] |= 0b11;
    let whole = whole(&big, 1000).unwrap()[VIRTIO_HEADER..].to_vec();
    for packet in pieces(&big, 1000).unwrap().into_iter().chain([whole]) {
        let header = etherparse::Ipv4Header::from_slice(&packet).unwrap().0;
        assert_eq!((header.ecn.value(), header.header_checksum), (0b11, header.calc_header_checksum()));
    }
}

#[test]
fn an_mss_beyond_the_payload_gives_an_ordinary_packet_whose_checksum_can_be_finished() {
    for (ipv4, len, mss) in [(true, 1001, u16::MAX), (false, 1000, 1000), (true, 0, 1)] {
        let original = build(tcp(ipv4, 0), &payload(len));
        let mut spoilt = original.clone();
        spoilt[original.len() - len - 4] ^= 0xff;
        assert_eq!(unwrap(&mut whole(&spoilt, mss).unwrap()), Some(Packet::plain(&original)));
        assert_eq!(pieces(&spoilt, mss).unwrap(), [original]);
    }
}

#[test]
fn an_mss_of_one_is_raised_to_bound_the_work() {
    let big = build(tcp(false, 0), &payload(65_515));
    assert_eq!(pieces(&big, 1).unwrap().len(), MAX_PIECES);
    assert_eq!(unwrap(&mut whole(&big, 1).unwrap()).unwrap().mss, 512);
    assert_eq!(unwrap(&mut whole(&big, 1400).unwrap()).unwrap().mss, 1400);
    assert_eq!(pieces(&build(tcp(true, 0), &payload(1024)), 1).unwrap().len(), 12);
}

#[test]
fn only_one_whole_tcp_packet_may_have_an_mss() {
    let good = build(tcp(true, 0), &payload(3000));
    let (mut fragment, mut udp) = (good.clone(), good.clone());
    (fragment[6], udp[9]) = (0x20, 17);
    for bad in [&good[..2999], &[&good[..], &[0]].concat(), &good[..30], &fragment, &udp, &[]] {
        assert_eq!(whole(bad, 1000), None);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn damaged_headers_are_refused_or_keep_the_payload(
        ipv4: bool,
        mss in 1u16..,
        damage in prop::collection::vec((0usize..60, any::<u8>()), 0..4),
        virtio: [u8; VIRTIO_HEADER],
    ) {
        let mut bytes = build(tcp(ipv4, 0), &payload(2000));
        damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
        let _ = unwrap(&mut [&virtio[..], &bytes].concat());
        if let Some(frame) = whole(&bytes, mss) {
            prop_assert!(frame.ends_with(&bytes[200..]));
            prop_assert_eq!(pieces(&bytes, mss).unwrap().concat().pop(), bytes.pop());
        }
    }
}
