use std::fmt::Write;
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::{Mode, Setting, TcpMode};

fn written(write: impl FnOnce(&mut Writer)) -> Vec<u8> {
    let mut buffer = [0; 1500];
    let mut out = Writer::new(&mut buffer);
    write(&mut out);
    let len = out.written();
    buffer[..len].to_vec()
}

fn settings() -> Settings {
    let knobs = [("numblks", "16", 2), ("profile", "ctcp", 300)];
    let uplink = |path, mode, up, name: &str| Uplink { path, mode, up, name: name.to_owned() };
    Settings {
        version: 5,
        knobs: knobs.map(|(knob, value, revision)| (Setting::parse(knob, value).unwrap(), revision)).to_vec(),
        tcp: TcpMode::Auto,
        uplinks: vec![uplink(0, Mode::Bond, true, "wlan0"), uplink(2, Mode::Backup, false, "wwan0")],
    }
}

const ACK: Ack =
    Ack { path: 1, largest: 0x01_0203, age: Duration::from_micros(1000), bitmap: &[0b1111_0101] };

fn feedback(out: &mut Writer) {
    write_feedback_head(out, 0x0a0b_0c0d, 1);
    ACK.write(out);
    Report::write(out, 100, 7..7, 1031, std::iter::empty());
    Report::write(out, 100, 1000..1300, 9000, [1000..1002, 1200..1201].into_iter());
}

const CHUNK: ChunkHeader =
    ChunkHeader { lane: 513, turn: 1, first: true, last: false, offloaded: true, after: None };

fn segment(out: &mut Writer) {
    CHUNK.write(3, out);
    out.bytes(&[5, 168, 0x45]);
    let after = Some(Link::to(Position { class: Class::Bulk, number: 0x12_3456 }));
    ChunkHeader { lane: 2, turn: 3, first: false, last: true, offloaded: false, after }.write(1, out);
    out.u8(0xff);
}

/// Released bytes: a later version must still write and read every line of the fixture.
#[test]
fn the_frames_match_the_committed_vectors() {
    let frame = |frame: Frame| written(|out| frame.write(out));
    let vectors = [
        ("ping", frame(Frame::Ping)),
        ("probe", frame(Frame::Probe)),
        ("close", frame(Frame::Close)),
        ("challenge", frame(Frame::Challenge(0x0102_0304_0506_0708))),
        ("response", frame(Frame::Response(0x0102_0304_0506_0708))),
        ("abandon", frame(Frame::Abandon([None, Some(0x0a_0b0c)]))),
        ("head", frame(Frame::Head(b"ab"))),
        ("tail", frame(Frame::Tail(b"cd"))),
        ("source", frame(Frame::Symbol(SymbolHeader::new(Class::Interactive, &(9..10), 0), b"xyz"))),
        (
            "repair",
            frame(Frame::Symbol(SymbolHeader::new(Class::Bulk, &(0x1ff_ff00..0x200_0000), 258), b"xyz")),
        ),
        ("feedback", written(feedback)),
        ("settings", written(|out| settings().write(out))),
        ("segment", written(segment)),
    ];
    assert_vectors(&vectors, include_str!("../../../../fixtures/frames-1.txt"));
    let accelerating = Settings { version: 5, tcp: TcpMode::Accelerate, ..Settings::default() };
    let optional = [
        ("middle", frame(Frame::Middle(b"ef"))),
        ("ping-request", frame(Frame::PingRequest(Duration::from_secs(20)))),
        ("new-port", frame(Frame::NewPort)),
        ("settings-tcp", written(|out| accelerating.write(out))),
    ];
    assert_vectors(&optional, include_str!("../../../../fixtures/frames-1-optional.txt"));
}

fn assert_vectors(vectors: &[(&str, Vec<u8>)], fixture: &str) {
    let mut text = String::new();
    for (name, bytes) in vectors {
        writeln!(text, "{name} = {}", bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>())
            .unwrap();
        if *name != "segment" {
            let frame = Frame::read(&mut Reader(bytes)).unwrap().unwrap();
            assert_eq!(&written(|out| frame.write(out)), bytes, "{name}");
        }
    }
    let committed: Vec<_> = fixture.lines().filter(|line| !line.starts_with('#')).collect();
    assert_eq!(text.lines().collect::<Vec<_>>(), committed);
}

#[test]
fn feedback_reads_back_as_it_was_written() {
    let bytes = written(feedback);
    let Ok(Some(Frame::Feedback(read))) = Frame::read(&mut Reader(&bytes)) else { panic!("not feedback") };
    assert_eq!(read.acks().collect::<Vec<_>>(), [ACK]);
    let came: Vec<_> = [0, 1, 2, 3, 8, 9].map(|depth| ACK.came(depth)).to_vec();
    assert_eq!(came, [Some(true), Some(true), Some(false), Some(true), Some(true), None]);
    let bulk = &read.reports[Class::Bulk];
    assert_eq!((bulk.floor, bulk.credit, bulk.horizon), (1000, 8000, 300));
    assert_eq!(bulk.unseen(1000).collect::<Vec<_>>(), [1000..1002, 1200..1201]);
}

#[test]
fn a_report_without_room_for_all_runs_draws_its_horizon_in() {
    let bytes = written(|out| {
        write_feedback_head(out, 0, 0);
        Report::write(out, Report::MIN_ROOM, 0..0, 0, std::iter::empty());
        Report::write(out, Report::MIN_ROOM, 10..99, 200, [10..11, 20..21, 30..31].into_iter());
    });
    let Ok(Some(Frame::Feedback(read))) = Frame::read(&mut Reader(&bytes)) else { panic!("not feedback") };
    let bulk = &read.reports[Class::Bulk];
    assert_eq!((bulk.horizon, bulk.unseen(10).count()), (10, 1));
}

#[test]
fn a_segment_ends_at_its_padding_or_at_a_chunk_that_overruns_it() {
    let mut bytes = written(segment);
    assert_eq!(chunks(&bytes[..bytes.len() - 1]).count(), 1);
    bytes.extend([0; 20]);
    let read: Vec<_> = chunks(&bytes).collect();
    assert_eq!((read.len(), read[0].header, read[1].data), (2, CHUNK, &[0xff][..]));
    assert_eq!(read[1].header.after.unwrap().resolve([0, 0x12_0000]).number, 0x12_3456);
}

#[test]
fn what_only_a_later_release_knows_is_skipped() {
    let mut bytes = vec![99, 2, 7, 7];
    bytes.extend(written(|out| settings().write(out)));
    let Ok(Some(Frame::Settings(body))) = Frame::read(&mut Reader(&bytes)) else { panic!("not settings") };
    assert_eq!(Settings::read(body), Ok(settings()));
    let mut body = body.to_vec();
    body[2] = 200;
    body.push(1);
    assert_eq!(Settings::read(&body).unwrap().knobs, settings().knobs[1..]);
    assert_eq!(Frame::read(&mut Reader(&[63])), Err(Malformed));
}

#[test]
fn a_peers_uplink_name_is_made_printable() {
    let mut hostile = settings();
    hostile.uplinks[0].name = "a\x1b[2J\nb".to_owned();
    let bytes = written(|out| hostile.write(out));
    assert_eq!(Settings::read(&bytes[2..]).unwrap().uplinks[0].name, "a?[2J?b");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_number_expands_to_itself_from_anywhere_near(near in 0u64..1 << 50, offset in -(1i64 << 23)..1 << 23) {
        if let Some(number) = near.checked_add_signed(offset) {
            prop_assert_eq!(expand(number as u32 & 0xff_ffff, NUMBER_BITS, near), number);
        }
    }

    #[test]
    fn a_varint_reads_back(value: u32, shift in 0u32..32) {
        let bytes = written(|out| out.varint(value >> shift));
        prop_assert_eq!(Reader(&bytes).varint(), Ok(value >> shift));
    }
}
