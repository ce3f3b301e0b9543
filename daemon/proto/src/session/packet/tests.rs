use super::samples::{Tcp, udp};
use super::*;

#[test]
fn a_reply_names_the_flow_that_it_acknowledges() {
    let hasher = FlowHasher::new(7);
    for ipv6 in [false, true] {
        let data = Tcp { ipv6, ..Tcp::data(5000, 0, 10) };
        let reply = Tcp { reply: true, ..data.clone() }.build();
        let flow = hasher.flow(&data.build());
        assert_eq!(flow, hasher.tcp_flow(&Segment::parse(&data.build()).unwrap()));
        assert_eq!(flow, hasher.reverse_flow(&Segment::parse(&reply).unwrap()));
        assert_ne!(flow, hasher.flow(&reply));
        assert_ne!(flow, hasher.flow(&Tcp { port: 5001, ..data }.build()));
    }
}

#[test]
fn only_whole_tcp_right_after_the_ip_header_is_a_segment() {
    let whole = Tcp::data(1, 0, 10).build();
    let edited = |at: usize, byte: u8| [&whole[..at], &[byte], &whole[at + 1..]].concat();
    let (fragment, authenticated) = (edited(6, 0x20), edited(9, IpNumber::AUTHENTICATION_HEADER.0));
    assert!(Segment::parse(&whole).is_some());
    for other in [&udp(1, 30)[..], &whole[..45], &fragment, &authenticated, &[]] {
        assert!(Segment::parse(other).is_none(), "{other:?}");
    }
}

#[test]
fn options_are_read_past_unknown_kinds_and_up_to_a_malformed_one() {
    let read = |options: &[u8]| {
        let syn = Tcp { syn: true, options: options.to_vec(), ..Tcp::default() }.build();
        Segment::parse(&syn).unwrap().syn_options()
    };
    let usual = SynOptions { mss: Some(1460), window_scale: Some(7), ..SynOptions::default() };
    assert_eq!(read(&[34, 2, 2, 4, 5, 180, 1, 3, 3, 7]), usual);
    assert_eq!(read(&[2, 4, 5, 180, 8, 0, 3, 3, 7]), SynOptions { window_scale: None, ..usual });
    assert_eq!(read(&[0, 2, 3, 3, 7]), SynOptions::default());
    for kind in [19, 29, 30] {
        assert!(read(&[1, 1, kind, 4, 0, 0]).window_protected);
    }
}

#[test]
fn a_changed_window_keeps_a_right_checksum() {
    for (ipv6, before, after) in [(false, 60_000, 3), (true, 1, 0xffff), (false, 0, 512)] {
        let ack = Tcp { ipv6, window: before, ..Tcp::data(1, 9, 33) };
        let mut changed = Vec::new();
        Segment::parse(&ack.build()).unwrap().write_with_window(after, &mut changed);
        assert_eq!(changed, Tcp { window: after, ..ack }.build());
    }
}

#[test]
fn the_parts_of_an_offloaded_packet_follow_each_other_and_only_the_last_ends_the_stream() {
    for ipv6 in [false, true] {
        let whole = Tcp { ipv6, fin: true, ..Tcp::data(1, u32::MAX - 100, 3500) }.build();
        let (whole, mut part) = (Segment::parse(&whole).unwrap(), Vec::new());
        for range in [0..2000, 2000..3500] {
            whole.write_part(range.clone(), 1000, &mut part);
            let segment = Segment::parse(&part).unwrap();
            assert_eq!(segment.payload(), &whole.payload()[range.clone()]);
            assert_eq!(segment.end(), (u32::MAX - 100).wrapping_add(range.end as u32));
            assert_eq!(segment.header().fin(), range.end == 3500);
            if let Ok(ip) = Ipv4HeaderSlice::from_slice(&part) {
                assert_eq!(ip.header_checksum(), ip.to_header().calc_header_checksum());
                assert_eq!(usize::from(ip.identification()), range.start / 1000);
            }
        }
    }
}

#[test]
fn a_packet_that_can_be_marked_is_marked_and_keeps_a_right_checksum() {
    for ecn in 0..4 {
        let mut packet = udp(1, 100);
        packet[1] = ecn;
        let checksum = |packet: &[u8]| {
            Ipv4HeaderSlice::from_slice(packet).unwrap().to_header().calc_header_checksum().to_be_bytes()
        };
        let sum = checksum(&packet);
        packet[10..12].copy_from_slice(&sum);
        assert_eq!(mark_congestion(&mut packet), ecn != 0);
        assert_eq!((packet[1], &packet[10..12]), (if ecn == 0 { 0 } else { 3 }, &checksum(&packet)[..]));
    }
    let mut ipv6 = [0; 40];
    ipv6[..2].copy_from_slice(&[0x60, 0x20]);
    assert!(mark_congestion(&mut ipv6) && ipv6[1] == 0x30);
}
