//! The paths here run the `tokens` controller, whose first capacity is a fixed window for each round trip.

use super::*;
use crate::session::Role;
use crate::session::events::Events;
use crate::session::paths::{Paths, SentFrame};
use crate::session::random::Random;
use crate::tuning::Congestion;
use crate::{Dial, Priority, Route, SocketId};

const MS: Duration = Duration::from_millis(1);
const TICK: Duration = Duration::from_nanos(1);
const START: Time = Time::from_nanos(1_000_000_000);

/// A working path for each mode and round trip in milliseconds. One with no round trip has never answered.
fn paths(uplinks: &[(Mode, u32)]) -> Paths {
    let route = |n: usize| Route { socket: SocketId(n as u32), local: None, remote: ([10; 4], 1).into() };
    let dial = |n: usize| Dial { interface: format!("up{n}"), mode: uplinks[n].0, routes: vec![route(n)] };
    let mut paths = Paths::new(Role::Dialler, Congestion::Tokens, Random::new(1));
    paths.set_dials(START, &(0..uplinks.len()).map(dial).collect::<Vec<_>>());
    for (n, (_, rtt)) in uplinks.iter().enumerate().filter(|(_, (_, rtt))| *rtt > 0) {
        paths.handle_handshake(START, route(n), MS * *rtt);
    }
    paths
}

fn send(path: &mut Path) {
    path.record_sent(START, 100, Some(SentFrame::Other), Priority::Normal);
}

/// Lets a datagram go unacked until its path is silent, and returns that time.
fn silence(paths: &mut Paths, index: usize) -> Time {
    send(&mut paths[index]);
    loop {
        let now = paths.poll_timeout().unwrap();
        paths.handle_timeout(now, &mut Events::default(), |_, _| {});
        if !paths[index].works() {
            return now;
        }
    }
}

fn order(now: Time, paths: &Paths) -> Vec<usize> {
    Schedule::new(now, paths).paths().iter().map(|scheduled| scheduled.index).collect()
}

fn second(uplinks: &[(Mode, u32)]) -> ScheduledPath {
    Schedule::new(START, &paths(uplinks)).paths()[1]
}

/// Segments that a lone path with this round trip sends in `span`.
fn segments_in(rtt: u32, span: Duration) -> usize {
    let path = &paths(&[(Mode::Bond, rtt)])[0];
    (path.controller().pacing_rate() * (1.0 - path.random_loss())).bytes_in(span) as usize / DATAGRAM
}

#[test]
fn bonded_paths_come_fastest_first_then_overflow_and_no_others() {
    let uplinks =
        [(Mode::Overflow, 5), (Mode::Bond, 40), (Mode::Backup, 5), (Mode::Bond, 20), (Mode::Off, 5)];
    let paths = paths(&uplinks);
    assert_eq!(order(START, &paths), [3, 1, 0]);
    let schedule = Schedule::new(START, &paths);
    assert_eq!([0, 1, 2, 3, 4].map(|index| schedule.in_use(index)), [false, true, false, true, false]);
}

#[test]
fn a_slower_path_sends_ahead_by_what_the_faster_delivers_meanwhile() {
    assert_eq!(second(&[(Mode::Bond, 20), (Mode::Bond, 20)]).send_ahead, 0);
    let slower = second(&[(Mode::Bond, 20), (Mode::Bond, 83)]);
    assert!(slower.skew.abs_diff(MS * 63) < MS * 3, "{slower:?}");
    assert!(slower.send_ahead > 0);
    assert_eq!(slower.send_ahead, segments_in(20, slower.skew));
}

#[test]
fn an_overflow_path_gets_only_what_would_wait_20_ms_however_fast_it_is() {
    for rtt in [1, 7, 25] {
        assert_eq!(second(&[(Mode::Bond, 7), (Mode::Overflow, rtt)]).send_ahead, segments_in(7, MS * 20));
    }
    assert!(second(&[(Mode::Bond, 7), (Mode::Overflow, 35)]).send_ahead > segments_in(7, MS * 20));
}

#[test]
fn a_path_is_worthwhile_while_its_capacity_makes_up_for_its_delay() {
    // At 250 ms it adds a fifth of the capacity, for twice the 50 + 50 ms that each tenth buys.
    assert!(second(&[(Mode::Bond, 50), (Mode::Bond, 240)]).worthwhile);
    assert!(!second(&[(Mode::Bond, 50), (Mode::Bond, 260)]).worthwhile);
}

#[test]
fn a_path_that_adds_a_fifth_is_worth_any_delay() {
    assert!(second(&[(Mode::Bond, 400), (Mode::Bond, 1900)]).worthwhile);
    assert!(!second(&[(Mode::Bond, 400), (Mode::Bond, 2100)]).worthwhile);
}

#[test]
fn a_lesser_mode_steps_in_when_the_grace_of_a_silent_path_has_run_out() {
    for mode in [Mode::Overflow, Mode::Backup] {
        let mut paths = paths(&[(Mode::Bond, 30), (mode, 10)]);
        let end = silence(&mut paths, 0) + MS * (200 + 2 * 30);
        assert_eq!(Schedule::new(end - TICK, &paths).expires(), Some(end));
        assert_eq!(order(end - TICK, &paths), [0]);
        assert_eq!(order(end, &paths), [1]);
        let schedule = Schedule::new(end, &paths);
        assert!(schedule.in_use(1) && schedule.expires().is_none());
    }
}

#[test]
fn a_silent_path_has_no_grace_beside_one_of_its_own_mode() {
    let mut paths = paths(&[(Mode::Bond, 10), (Mode::Bond, 30)]);
    let now = silence(&mut paths, 0);
    assert_eq!(order(now, &paths), [1]);
}

#[test]
fn when_nothing_answers_only_a_path_that_once_did_is_used() {
    let later = START + MS * 5000;
    assert_eq!(order(later, &paths(&[(Mode::Bond, 0)])), []);
    let mut paths = paths(&[(Mode::Bond, 30), (Mode::Bond, 0)]);
    silence(&mut paths, 0);
    assert_eq!(order(later, &paths), [0]);
}

#[test]
fn a_silent_paths_frames_are_reinjected_only_if_another_is_in_use() {
    for (mode, expected) in [(Mode::Bond, true), (Mode::Backup, false)] {
        let mut paths = paths(&[(Mode::Bond, 10), (mode, 30)]);
        let now = silence(&mut paths, 0);
        assert_eq!(Schedule::new(now, &paths).should_reinject(now, &paths, 0), expected);
    }
}

#[test]
fn a_late_paths_frames_are_reinjected_once_the_other_would_have_been_done() {
    let mut paths = paths(&[(Mode::Bond, 10), (Mode::Bond, 30)]);
    send(&mut paths[0]);
    let expected = paths[0].flight().oldest().unwrap().expected;
    let limit = expected + paths[1].delay().timeout() + MAX_ACK_DELAY;
    let schedule = Schedule::new(START, &paths);
    assert!(!schedule.should_reinject(limit - TICK, &paths, 0));
    assert!(schedule.should_reinject(limit, &paths, 0));
    assert_eq!(schedule.reinject_due(&paths), Some(limit));
    paths[0].reinject(|_, _| {});
    assert_eq!(schedule.reinject_due(&paths), None);
}
