//! When the drain probe pauses, and what it makes of the result.

use std::time::Duration;

use super::super::drain::{DrainProbe, Finding, Observation};
use super::ms;
use crate::session::congestion::Sample;
use crate::{Rate, Time};

const RTT: u64 = 40;

/// On a path with a target of 10 ms. Queues are in milliseconds.
struct Path {
    probe: DrainProbe,
    now: Time,
    base_delay: Duration,
    jitter: Duration,
    wire: Duration,
    mbit: f64,
    dropping: bool,
}

impl Path {
    fn new() -> Path {
        Path {
            probe: DrainProbe::new(Time::ZERO),
            now: Time::ZERO,
            base_delay: ms(100),
            jitter: Duration::ZERO,
            wire: Duration::ZERO,
            mbit: 100.0,
            dropping: false,
        }
    }

    /// A millisecond on, an ack shows this queue.
    fn ack(&mut self, queue: f64) -> Option<Finding> {
        self.now += ms(1);
        let (queue, rtt, zero) = (Duration::from_secs_f64(queue / 1e3), ms(RTT), Duration::ZERO);
        let seen = Observation {
            now: self.now,
            rtt,
            lag: zero,
            queue,
            base_delay: self.base_delay,
            target: ms(10),
            suspect: ms(16),
            jitter: self.jitter,
            wire: self.wire,
            least_wire: self.wire,
            bandwidth: Rate::from_mbit(self.mbit),
            dropping: self.dropping,
            probing_jitter: false,
        };
        let one_way = self.base_delay + queue;
        self.probe.observe(
            &seen,
            &Sample { sent_at: self.now - rtt, sent_total: 0, one_way, ack_latency: rtt, rtt, size: 0 },
        )
    }

    /// How many milliseconds this queue stands before a probe begins.
    fn until_probe(&mut self, queue: f64) -> Option<u64> {
        (1..=20_000).find(|_| self.ack(queue).is_none() && self.probe.is_running())
    }

    fn finish_probe(&mut self, before: f64, after: f64) -> Option<Finding> {
        let end = self.probe.paused_until();
        loop {
            let finding = self.ack(if self.now + ms(1) < end + ms(RTT) { before } else { after });
            if !self.probe.is_running() {
                return finding;
            }
        }
    }

    fn probe(&mut self, before: f64, after: f64) -> Option<Finding> {
        self.until_probe(before).unwrap();
        self.finish_probe(before, after)
    }
}

#[test]
fn a_suspect_queue_is_probed_after_three_round_trips_and_a_modest_one_by_routine() {
    assert_eq!(Path::new().until_probe(16.0), Some(3 * RTT + 1));
    assert_eq!(Path { jitter: ms(10), ..Path::new() }.until_probe(16.0), Some(3 * (RTT + 30) + 1));
    let mut path = Path::new();
    for wait in [1001, 2001, 4001, 4001] {
        assert_eq!(path.until_probe(15.9), Some(wait));
        assert_eq!(path.finish_probe(15.9, 0.0), Some(Finding::Ours));
    }
}

#[test]
fn a_queue_that_is_as_good_as_empty_is_never_probed() {
    assert_eq!((Path::new().until_probe(2.4), Path::new().until_probe(2.5)), (None, Some(1001)));
}

#[test]
fn a_pause_outlasts_the_queue_up_to_a_bound() {
    for (queue, pause) in [(50.0, 70), (500.0, 100)] {
        let mut path = Path::new();
        path.until_probe(queue);
        assert_eq!(path.probe.paused_until() - path.now, ms(pause));
    }
}

#[test]
fn a_queue_is_ours_if_it_loses_most_of_the_pause() {
    assert_eq!(Path::new().probe(500.0, 439.0), Some(Finding::Ours));
    let mut path = Path::new();
    assert!(path.probe(500.0, 441.0).is_none() && path.probe.has_residual());
}

#[test]
fn jitter_excuses_a_tenth_of_the_pause_at_most() {
    for (after, ours) in [(449.0, true), (451.0, false)] {
        let mut path = Path { jitter: ms(80), ..Path::new() };
        assert_eq!(path.probe(500.0, after) == Some(Finding::Ours), ours);
    }
}

#[test]
fn routine_pauses_double_until_one_empties_the_queue() {
    let mut path = Path::new();
    let pauses = [4.0, 3.5, 3.0, 2.6, 2.4, 0.0].map(|left| {
        path.until_probe(5.0);
        let pause = path.probe.paused_until() - path.now;
        path.finish_probe(5.0, left);
        pause
    });
    assert_eq!(pauses, [7, 22, 44, 88, 88, 11].map(ms));
}

#[test]
fn after_a_pause_has_left_a_queue_the_next_three_would_empty_one_of_which_half_is_ours() {
    let mut path = Path::new();
    let pauses = [0.0, 0.6, 0.7, 0.0, 0.0, 0.0, 0.0, 0.0].map(|left| {
        path.until_probe(10.0);
        let pause = path.probe.paused_until() - path.now;
        path.finish_probe(10.0, left);
        pause
    });
    assert_eq!(pauses, [14, 14, 14, 22, 22, 22, 14, 14].map(ms));
}

#[test]
fn a_datagrams_own_time_on_the_wire_is_nobodys_queue() {
    for (wire, ours) in [(21, true), (19, false)] {
        let mut path = Path { wire: ms(wire), ..Path::new() };
        assert_eq!(path.probe(20.0, 20.0) == Some(Finding::Ours), ours);
    }
}

#[test]
fn it_takes_two_probes_to_find_a_rival_and_one_to_find_it_again() {
    let mut path = Path::new();
    assert_eq!([path.probe(200.0, 160.0), path.probe(200.0, 170.0)], [None, Some(Finding::Rival)]);
    path.probe.presume_residual();
    assert_eq!(path.probe(200.0, 150.0), Some(Finding::Rival));
}

#[test]
fn a_delay_that_no_pause_moves_is_a_longer_path_unless_it_moves_between_them() {
    let second = |queue: f64| {
        let mut path = Path::new();
        path.probe(200.0, 200.0);
        path.probe(queue, queue)
    };
    assert_eq!(second(204.0), Some(Finding::LongerPath(ms(204))));
    assert_eq!(second(206.0), Some(Finding::Rival));
}

#[test]
fn a_residual_that_repeats_exactly_is_a_longer_path_under_a_queue_of_ours() {
    let second = |left: f64| {
        let mut path = Path::new();
        path.probe(60.0, 50.0);
        path.probe(60.0, left)
    };
    assert!(matches!(second(50.1), Some(Finding::LongerPath(_))));
    assert_eq!(second(50.3), Some(Finding::Rival));
}

#[test]
fn a_residual_that_empties_by_itself_is_gone() {
    let mut path = Path::new();
    path.probe(200.0, 160.0);
    assert_eq!([path.ack(0.0), path.ack(0.0)], [Some(Finding::Gone), None]);
}

#[test]
fn a_fall_of_the_base_delay_calls_for_a_longer_pause_at_once() {
    for (fall, wait, pause) in [(ms(5), 1, 24), (Duration::from_micros(600), 2001, 14)] {
        let mut path = Path::new();
        path.until_probe(10.0);
        path.base_delay -= fall;
        path.finish_probe(10.0, 0.0);
        assert_eq!(path.until_probe(10.0), Some(wait));
        assert_eq!(path.probe.paused_until() - path.now, ms(pause));
    }
}

#[test]
fn only_a_probe_of_a_suspect_queue_invites_other_paths_and_they_invite_nobody() {
    for (queue, invites) in [(10.0, false), (20.0, true)] {
        let mut path = Path::new();
        path.until_probe(queue);
        assert_eq!([path.probe.take_invitation(), path.probe.take_invitation()], [invites, false]);
    }
    let mut path = Path::new();
    path.probe.join();
    assert!(path.until_probe(20.0) == Some(1) && !path.probe.take_invitation());
}

#[test]
fn a_modest_queue_is_probed_at_once_if_yielding_to_it_has_cost_much_on_a_steady_link() {
    for (mbit, jitter, at_once) in [(59.0, 2, true), (61.0, 2, false), (59.0, 3, false)] {
        let mut path = Path { jitter: ms(jitter), ..Path::new() };
        path.ack(12.0);
        path.mbit = mbit;
        assert_eq!(path.until_probe(12.0) == Some(1), at_once);
    }
}

#[test]
fn a_delay_that_crept_up_is_a_longer_path_only_if_nothing_is_dropped() {
    let second = |step: usize, dropping| {
        let mut path = Path { dropping, ..Path::new() };
        (0..=200).step_by(step).for_each(|queue| _ = path.ack(f64::from(queue)));
        path.probe(200.0, 200.0);
        path.probe(200.0, 200.0)
    };
    let longer = Some(Finding::LongerPath(ms(200)));
    assert_eq!([second(100, true), second(50, false)], [longer; 2]);
    assert_eq!(second(50, true), Some(Finding::Rival));
}
