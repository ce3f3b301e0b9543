//! The bandwidth estimate, the target, growth and jitter.

use std::time::Duration;

use super::super::allowance::Allowance;
use super::super::bandwidth::{Bandwidth, Evidence, Load, Measurement};
use super::super::growth::{Growth, Round};
use super::super::jitter::Jitter;
use super::super::jitter_probe::{JitterProbe, Level};
use super::super::sampler::RateSample;
use super::super::stalls::Stalls;
use super::super::target::Target;
use super::bench::Link;
use super::{assert_within, cruising, ms};
use crate::{Rate, Time};

const fn mbit(mbit: f64) -> Rate {
    Rate::from_mbit(mbit)
}

/// Without loss, and a span after the last.
fn sample(load: Load, sent: f64, served: f64) -> Measurement {
    Measurement {
        rates: RateSample { sent: mbit(sent), served: mbit(served), delivered: mbit(served) },
        load,
        random_loss: 0.0,
        drained: load == Load::Idle,
        damping: 1.0,
        spans: 1.0,
        sent_at: Time::ZERO,
        cut_acts_at: Time::ZERO + ms(10),
    }
}

/// From 100 Mbit/s.
fn estimate_after(samples: impl IntoIterator<Item = Measurement>) -> f64 {
    let mut bandwidth = Bandwidth::new(ms(1));
    bandwidth.fade_recent_max(Time::ZERO);
    samples.into_iter().for_each(|sample| bandwidth.update(Evidence::Sample(sample)));
    bandwidth.estimate().mbit().round()
}

#[test]
fn an_idle_bottleneck_only_raises_the_estimate_and_never_above_what_was_sent() {
    assert_eq!(estimate_after([sample(Load::Idle, 50.0, 50.0)]), 100.0);
    assert_eq!(estimate_after([sample(Load::Idle, 120.0, 200.0)]), 120.0);
}

#[test]
fn a_busy_one_moves_it_either_way_and_down_more_slowly_on_a_noisy_link() {
    assert_eq!(estimate_after([sample(Load::JustFilled, 100.0, 40.0)]), 40.0);
    let noisy = |served| Measurement { damping: 4.0, spans: 0.25, ..sample(Load::Busy, 100.0, served) };
    assert_eq!([estimate_after([noisy(140.0)]), estimate_after([noisy(60.0)])], [120.0, 95.0]);
}

#[test]
fn lost_datagrams_count_as_served_only_as_far_as_loss_is_random() {
    let half_lost = |random_loss| {
        let rates = RateSample { sent: mbit(400.0), served: mbit(400.0), delivered: mbit(200.0) };
        estimate_after([Measurement { rates, random_loss, ..sample(Load::Idle, 0.0, 0.0) }])
    };
    assert_eq!([half_lost(0.0), half_lost(0.5)], [230.0, 400.0]);
}

#[test]
fn an_echo_of_our_own_rate_cannot_talk_the_estimate_down_to_nothing() {
    assert_eq!(estimate_after([sample(Load::Busy, 11.0, 10.0); 20]), 25.0);
    assert_eq!(estimate_after([sample(Load::Busy, 12.0, 10.0); 20]), 10.0);
}

#[test]
fn a_deep_cut_is_undone_if_the_queue_goes_before_it_can_have_acted() {
    let after = |served: f64, sent_ms: u64| {
        let drained = Measurement { sent_at: Time::ZERO + ms(sent_ms), ..sample(Load::Idle, 1.0, 1.0) };
        estimate_after([sample(Load::Busy, 100.0, served), drained])
    };
    assert_eq!([after(48.0, 10), after(48.0, 11), after(52.0, 10)], [100.0, 74.0, 76.0]);
}

#[test]
fn the_target_falls_with_the_rate_and_stays_inside_a_shallow_buffer() {
    let target_ms = |target: &Target, rate| target.queue(mbit(rate)).as_secs_f64() * 1e3;
    assert_within(target_ms(&Target::default(), 25.0), 8.7, 8.8);
    assert_within(target_ms(&Target::default(), 400.0), 3.5, 3.6);
    for (peak, shallow) in [(2, false), (3, true), (17, true), (18, false)] {
        let mut target = Target::default();
        target.record_overflow(Time::ZERO, ms(peak), mbit(25.0));
        assert_eq!(target.is_shallow(), shallow, "{peak}");
        assert!(!shallow || target_ms(&target, 25.0) < 0.7 * peak as f64);
    }
}

#[test]
fn a_slow_flow_that_finds_the_buffer_shallow_keeps_a_higher_target_than_a_fast_one_that_does_not() {
    let (mut slow, mut fast) = (Target::default(), Target::default());
    slow.record_overflow(Time::ZERO, ms(25), mbit(6.0));
    fast.record_overflow(Time::ZERO, ms(25), mbit(19.0));
    assert!(slow.is_shallow() && !fast.is_shallow());
    assert!(slow.queue(mbit(6.0)) > fast.queue(mbit(19.0)));
}

#[test]
fn a_shallow_buffer_is_forgotten_by_degrees() {
    for (peak, forgotten_after) in [(17, 10), (15, 11), (3, 28)] {
        let mut target = Target::default();
        target.record_overflow(Time::ZERO, ms(peak), mbit(25.0));
        let forgotten = (1..60).find(|second| {
            target.record_queue(Time::ZERO + ms(second * 1000), Duration::ZERO, Duration::ZERO, mbit(25.0));
            !target.is_shallow()
        });
        assert_eq!(forgotten, Some(forgotten_after));
    }
}

#[test]
fn a_rival_that_overflows_a_short_buffer_marks_it_as_shallow_and_random_loss_does_not() {
    let mut lossy = cruising(Link { loses_one_in: Some(200), ..Link::default() });
    let mut crowded = cruising(Link { buffer: ms(16), ..Link::default() });
    crowded.link.rival_window = 70;
    let ever_shallow = |bench: &mut super::Bench| {
        (0..100).any(|_| !bench.run(0.05).is_empty() && bench.controller.is_shallow())
    };
    assert_eq!([ever_shallow(&mut lossy), ever_shallow(&mut crowded)], [false, true]);
}

#[test]
fn a_sender_is_app_limited_below_what_both_the_rate_and_the_window_allow() {
    let by_rate = Allowance::new(mbit(10.0), 1e9, ms(100));
    let by_window = Allowance::new(mbit(99.0), 125_000.0, ms(100));
    for allowance in [by_rate, by_window] {
        assert!(allowance.is_app_limited(mbit(6.9)) && !allowance.is_app_limited(mbit(7.1)));
    }
}

#[test]
fn the_extra_gain_doubles_while_there_is_room_and_somebody_to_use_it() {
    let (mut growth, free) =
        (Growth::new(Time::ZERO), Round { app_limited: false, shortfall: 0.0, alarmed: false });
    let mut gain_after = |round| {
        growth.end_round(Time::ZERO, round);
        growth.extra_gain()
    };
    assert_eq!([free, free, Round { app_limited: true, ..free }].map(&mut gain_after), [0.015, 0.03, 0.03]);
    assert_eq!(
        [Round { shortfall: 3.0, ..free }, free, Round { alarmed: true, ..free }].map(&mut gain_after),
        [0.75, 1.0, 0.0]
    );
    gain_after(free);
    growth.stop();
    assert_eq!(growth.extra_gain(), 0.0);
}

/// After many rounds of 60 ms, beside a target of 10 ms.
fn jitter(variation: Duration, floor: Duration, rate: impl Fn(u32) -> f64) -> Jitter {
    let mut jitter = Jitter::default();
    jitter.set_floor(floor);
    (0..200).for_each(|round| jitter.record(variation, Duration::ZERO, ms(10), ms(60), mbit(rate(round))));
    jitter
}

#[test]
fn a_floor_counts_only_as_far_as_the_variation_can_explain_it() {
    let allowance = |variation, floor| jitter(ms(variation), ms(floor), |_| 10.0).allowance();
    assert_eq!(
        [allowance(1, 12), allowance(2, 12), allowance(2, 30), allowance(20, 99)],
        [0, 12, 16, 40].map(ms)
    );
}

#[test]
fn a_rate_that_swings_earns_a_reserve_and_one_that_only_rises_does_not() {
    let allowance = |rate: fn(u32) -> f64| jitter(Duration::ZERO, Duration::ZERO, rate).allowance();
    assert_eq!(allowance(|round| 1.1f64.powi(round as i32)), Duration::ZERO);
    assert_eq!(allowance(|round| if round % 2 == 0 { 10.0 } else { 9.7 }), Duration::ZERO);
    assert!((ms(24)..ms(32)).contains(&allowance(|round| if round % 2 == 0 { 10.0 } else { 9.0 })));
}

#[test]
fn swings_of_our_own_making_earn_no_reserve() {
    let mut jitter = Jitter::default();
    for rate in [10.0, 5.0].repeat(100) {
        jitter.skip_rate_change();
        jitter.record(Duration::ZERO, Duration::ZERO, ms(10), ms(60), mbit(rate));
    }
    assert_eq!(jitter.allowance(), Duration::ZERO);
}

#[test]
fn variation_lengthens_the_span_and_damps_the_estimate_up_to_bounds() {
    let [calm, noisy, wild] = [3, 4, 50].map(|variation| jitter(ms(variation), Duration::ZERO, |_| 10.0));
    assert_eq!([calm.span(), wild.span()], [ms(15), ms(100)]);
    assert_eq!([calm.damping(ms(10)), wild.damping(ms(10))], [1.0, 4.0]);
    assert_within(noisy.damping(ms(10)), 1.39, 1.41);
}

#[test]
fn a_jitter_probe_finds_a_floor_only_if_more_came_through_and_the_delay_stayed() {
    let before = Level { queue: ms(8), rate: mbit(10.0) };
    for (queue, rate, floor, next_in) in [(20, 11.1, Some(ms(8)), 2), (21, 11.1, None, 8), (8, 10.9, None, 8)]
    {
        let mut probe = JitterProbe::new();
        let wait = |probe: &mut JitterProbe| {
            (1..).find(|_| probe.end_round(Some(before), ms(100), ms(3)).is_none() && probe.is_running())
        };
        assert_eq!((wait(&mut probe), probe.extra_gain()), (Some(2), 0.2));
        probe.record(Level { queue: ms(queue), rate: mbit(rate) });
        assert_eq!([(); 3].map(|()| probe.end_round(None, ms(100), ms(3))), [None, None, floor]);
        assert_eq!(wait(&mut probe), Some(next_in));
    }
}

#[test]
fn a_jitter_probe_allows_more_delay_the_more_came_through() {
    let before = Level { queue: ms(8), rate: mbit(10.0) };
    for (queue, floor) in [(50, Some(ms(8))), (52, None)] {
        let mut probe = JitterProbe::new();
        (0..2).for_each(|_| _ = probe.end_round(Some(before), ms(100), ms(3)));
        probe.record(Level { queue: ms(queue), rate: mbit(18.0) });
        assert_eq!([(); 3].map(|()| probe.end_round(None, ms(100), ms(3))), [None, None, floor]);
    }
}

#[test]
fn jitter_probes_grow_bolder_while_they_find_room() {
    let (mut probe, before) = (JitterProbe::new(), Level { queue: ms(8), rate: mbit(10.0) });
    let gains = [20.0, 20.0, 20.0, 10.0, 10.0].map(|through| {
        while !probe.is_running() {
            probe.end_round(Some(before), ms(100), ms(3));
        }
        let gain = probe.extra_gain();
        probe.record(Level { rate: mbit(through), ..before });
        (0..3).for_each(|_| _ = probe.end_round(None, ms(100), ms(3)));
        gain
    });
    assert_eq!(gains, [0.2, 0.4, 0.8, 0.8, 0.2]);
}

#[test]
fn a_delay_in_startup_was_no_queue_if_the_next_round_got_a_quarter_more_through() {
    for (rate, floor) in [(12.6, Some(ms(8))), (12.4, None)] {
        let mut probe = JitterProbe::new();
        assert_eq!(probe.end_startup_round(Level { queue: ms(8), rate: mbit(10.0) }), None);
        assert_eq!(probe.end_startup_round(Level { queue: ms(30), rate: mbit(rate) }), floor);
    }
}

#[test]
fn stalls_earn_a_bounded_reserve_that_fades() {
    let mut stalls = Stalls::default();
    stalls.record(Time::ZERO, ms(20));
    assert_eq!(stalls.reserve(Time::ZERO), ms(4));
    (0..10).for_each(|_| stalls.record(Time::ZERO, ms(20)));
    assert_eq!(stalls.reserve(Time::ZERO), ms(7));
    assert!(stalls.reserve(Time::ZERO + ms(4000)) < ms(1));
}
