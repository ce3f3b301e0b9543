//! One fault at a time, and exactly what must come of it.

use ctcp_proto::{Entry, TcpMode};

use crate::course::{Course, MODERN, READER};
use crate::host::{Application, Offer, State};
use crate::segment::Segment;
use crate::support::world::{CLIENT, SERVER, ms, seconds};

/// A download whose receiver has stopped reading, so that the server's end owes it data.
fn stalled(written: u64, closed: bool) -> Course {
    let mut course = Course::new(0, false, TcpMode::Accelerate);
    let receiver = Application { reading: false, buffer: 30_000, ..READER };
    course.connect([MODERN; 2], [Application { written, closed, ..READER }, receiver]);
    course.run(seconds(2));
    assert!(course.status(SERVER).owed_bytes > 0, "{}", course.summary());
    course
}

fn assert_both_fail(course: &mut Course, within_seconds: u64) {
    let failed = course.run_until(seconds(within_seconds), |course| course.has_failed() == [true; 2]);
    assert!(failed && !course.host(CLIENT).saw_end(), "{}", course.summary());
}

#[test]
fn a_short_transfer_is_faster_and_either_end_can_refuse_that() {
    let took = |refuser: Option<usize>| {
        let mut course = Course::new(0, false, TcpMode::Accelerate);
        if let Some(node) = refuser {
            let peer = course.world.id(node, 1 - node);
            course.world.act(node, |endpoint, now| endpoint.apply(now, peer, Entry::Tcp(TcpMode::Steer)));
            course.run(seconds(1));
        }
        let began = course.world.now;
        course.connect([MODERN; 2], [Application { written: 60_000, ..READER }, READER]);
        assert!(course.run_until(seconds(5), |course| course.pairs[0][CLIENT].received() == 60_000));
        assert_eq!(course.status(SERVER).flows, u32::from(refuser.is_none()));
        course.world.now - began
    };
    assert!(took(None) + ms(50) < took(Some(SERVER)).min(took(Some(CLIENT))));
}

#[test]
fn plain_changes_no_header() {
    for (mode, untouched) in [(TcpMode::Plain, true), (TcpMode::Steer, false)] {
        let mut course = Course::new(0, false, mode);
        let receiver = Application { buffer: 4_000_000, ..READER };
        course.connect([MODERN; 2], [Application { written: 100_000, closed: true, ..READER }, receiver]);
        course.assert_completes(seconds(5));
        let entered: Vec<_> = course.entered.iter().map(Segment::to_bytes).collect();
        assert_eq!(course.left.iter().all(|segment| entered.contains(&segment.to_bytes())), untouched);
    }
}

#[test]
fn a_refused_connection_is_refused_by_the_far_host() {
    let mut course = Course::download(0);
    course.host(SERVER).state = State::Failed;
    assert!(course.run_until(ms(100), |course| course.has_failed()[CLIENT]));
    assert_eq!(course.status(CLIENT).flows, 0);
}

#[test]
fn a_receiver_may_stop_reading_for_hours_and_the_sender_never_believes_it_has_everything() {
    for (written, closed) in [(50_000, false), (50_000, true), (2_000_000, true)] {
        let mut course = stalled(written, closed);
        course.run(seconds(2 * 3600));
        assert!(course.host(SERVER).acknowledged() < written);
        course.host(CLIENT).application.reading = true;
        course.assert_completes(seconds(15));
    }
}

#[test]
fn a_half_closed_connection_still_carries_the_answer() {
    let mut course = Course::new(0, true, TcpMode::Accelerate);
    course.connect([MODERN; 2], [READER, Application { written: 100_000, closed: true, ..READER }]);
    course.assert_completes(seconds(5));
    course.host(SERVER).application = Application { written: 200_000, closed: true, ..READER };
    assert!(course.run_until(seconds(1), |course| course.status(SERVER).owed_bytes > 0));
    course.assert_completes(seconds(5));
    assert_eq!([SERVER, CLIENT].map(|node| course.status(node).flows), [0; 2]);
}

#[test]
fn a_reset_from_either_host_reaches_the_other_and_frees_the_buffer() {
    for node in [SERVER, CLIENT] {
        let mut course = stalled(1_000_000, true);
        let now = course.world.now;
        course.host(node).abort(now);
        assert_both_fail(&mut course, 1);
        course.run(seconds(3));
        assert_eq!((course.status(SERVER).flows, course.status(SERVER).held_bytes), (0, 0));
    }
}

#[test]
fn a_forged_reset_loses_nothing() {
    let mut course = stalled(1_000_000, true);
    for node in [SERVER, CLIENT] {
        let from_host = |segment: &&Segment| segment.source.ip() == course.address(node);
        let mut forged = course.entered.iter().rfind(from_host).unwrap().clone();
        forged.payload.clear();
        forged.tcp.rst = true;
        forged.tcp.sequence_number = forged.tcp.sequence_number.wrapping_add(5000);
        course.world.offer(node, &forged.to_bytes());
    }
    course.run(seconds(1));
    course.host(CLIENT).application.reading = true;
    course.assert_completes(seconds(15));
}

#[test]
fn what_is_owed_outlives_rekeys_an_outage_and_a_restart_of_the_other_end() {
    let mut course = stalled(60_000, true);
    course.run(seconds(400));
    course.world.loss = 1.0;
    course.run(seconds(600));
    course.world.loss = 0.0;
    course.kill(CLIENT);
    course.host(CLIENT).application.reading = true;
    course.assert_completes(seconds(30));
}

#[test]
fn a_peer_that_sleeps_too_long_gets_its_reset_when_it_wakes() {
    let mut course = stalled(60_000, false);
    course.world.nodes[CLIENT].asleep = true;
    course.run(seconds(14 * 60));
    assert_eq!(course.has_failed(), [false; 2]);
    course.run(seconds(3600));
    assert_eq!((course.has_failed(), course.status(SERVER).aborted), ([true, false], 1));
    course.world.nodes[CLIENT].asleep = false;
    assert_both_fail(&mut course, 15);
}

#[test]
fn a_kill_resets_both_hosts_even_if_the_sender_has_nothing_more_to_say() {
    for mode in [TcpMode::Accelerate, TcpMode::Auto, TcpMode::Plain] {
        let mut course = stalled(50_000, false);
        course.modes[SERVER] = mode;
        course.kill(SERVER);
        course.host(CLIENT).application.reading = true;
        assert_both_fail(&mut course, 120);
    }
}

#[test]
fn an_orderly_stop_delivers_what_it_owes_and_the_transfer_goes_on() {
    let mut course = Course::download(3_000_000);
    assert!(course.run_until(seconds(3), |course| course.status(SERVER).owed_bytes > 100_000));
    assert!(course.stop_and_start(SERVER) < seconds(1));
    course.assert_completes(seconds(60));
}

#[test]
fn an_orderly_stop_that_cannot_deliver_resets_both_hosts_within_seconds() {
    let mut course = stalled(1_000_000, true);
    assert!((seconds(3)..seconds(5)).contains(&course.stop_and_start(SERVER)));
    assert_eq!(course.has_failed(), [true; 2]);
}

#[test]
fn a_session_of_keystrokes_outlives_a_kill_of_either_end_at_any_moment() {
    let mut course = Course::new(0, false, TcpMode::Accelerate);
    course.connect([MODERN; 2], [Application { written: 100_000, ..READER }, READER]);
    for (round, node) in [SERVER, CLIENT, CLIENT, SERVER].into_iter().enumerate() {
        course.assert_completes(seconds(60));
        course.host(CLIENT).application.written += 40;
        course.host(SERVER).application.written += 3000;
        course.run(ms(15) * round as u32);
        course.kill(node);
    }
    course.assert_completes(seconds(60));
}

#[test]
fn a_smaller_mtu_beyond_is_followed_whether_or_not_icmp_tells_of_it() {
    for (ipv6, tells_mtu, within) in [(false, true, 2), (true, true, 2), (false, false, 20)] {
        let mut course = Course::new(0, ipv6, TcpMode::Accelerate);
        course.edges[CLIENT].mtu = 1300;
        course.edges[CLIENT].tells_mtu = tells_mtu;
        course.connect(
            [Offer { mss: 1440, ..MODERN }; 2],
            [Application { written: 200_000, ..READER }, READER],
        );
        course.assert_completes(seconds(within));
    }
}

#[test]
fn a_mark_slows_the_sender_of_its_own_stretch() {
    let run = |marking_at: Option<usize>| {
        let mut course = Course::new(0, false, TcpMode::Accelerate);
        marking_at.into_iter().for_each(|node| course.edges[node].marking = 0.1);
        let began = course.world.now;
        course.connect(
            [Offer { ecn: true, ..MODERN }; 2],
            [Application { written: 600_000, ..READER }, READER],
        );
        course.assert_completes(seconds(30));
        (course.host(SERVER).congestion_echoes > 0, course.world.now - began)
    };
    let (clean, before, beyond) = (run(None), run(Some(SERVER)), run(Some(CLIENT)));
    assert_eq!([clean.0, before.0, beyond.0], [false, true, false]);
    assert!(beyond.1 > clean.1 * 2, "{beyond:?} against {clean:?}");
}

#[test]
fn a_connection_with_an_unknown_option_is_left_alone() {
    let mut course = Course::download(100_000);
    let now = course.world.now;
    let mut syn = course.host(CLIENT).poll(now).remove(0);
    let options =
        [syn.tcp.options.as_slice().iter().copied().take(19).collect(), vec![253, 4, 0, 0]].concat();
    syn.tcp.set_options_raw(&options).unwrap();
    course.world.offer(CLIENT, &syn.to_bytes());
    assert!(course.run_until(ms(900), Course::is_complete));
    assert!(course.left.iter().filter(|segment| !segment.payload.is_empty()).count() > 60);
    assert_eq!(course.status(CLIENT).flows, 0);
}

#[test]
fn urgent_data_is_handed_back_to_the_two_hosts() {
    let mut course = stalled(50_000, false);
    course.host(SERVER).application.written += 1;
    course.host(SERVER).urgent_from = Some(50_000);
    course.host(CLIENT).application.reading = true;
    course.assert_completes(seconds(30));
    assert!(course.left.iter().any(|segment| segment.tcp.urg));
}
