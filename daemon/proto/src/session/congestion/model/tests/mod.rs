//! The whole controller, state by state. The modules here try each part on both sides of its thresholds.

mod bench;
mod drain;
mod estimates;
mod loss;
mod states;

use std::time::Duration;

use self::bench::{Bench, Link};
use crate::Rate;

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn cruising(link: Link) -> Bench {
    let mut bench = Bench::new(link);
    bench.run(3.0);
    bench.run_until("cruise", 2.0);
    bench
}

#[track_caller]
fn assert_within(value: f64, least: f64, most: f64) {
    assert!((least..=most).contains(&value), "{value} is not between {least} and {most}");
}

#[test]
fn startup_ends_at_the_capacity_and_cruise_holds_a_short_queue() {
    let mut bench = Bench::new(Link::default());
    bench.run_until("cruise", 0.5);
    bench.run(2.0);
    assert_eq!(bench.run(10.0), ["cruise", "drain_probe"]);
    assert_within(bench.mbit(4.0), 19.5, 20.2);
    bench.run_until("drain_probe", 5.0);
    assert!((ms(7)..ms(12)).contains(&bench.queue()), "{:?}", bench.queue());
}

#[test]
fn a_light_flow_stays_in_startup_even_if_it_loses_much() {
    let light = Link { offered: Some(Rate::from_mbit(2.0)), loses_one_in: Some(30), ..Link::default() };
    assert_eq!(Bench::new(light).run(20.0), ["startup"]);
}

#[test]
fn cruise_follows_a_fall_and_a_rise() {
    let mut bench = cruising(Link::default());
    bench.link.rate = Rate::from_mbit(4.0);
    bench.run(1.5);
    assert_within(bench.mbit(1.0), 3.7, 4.2);
    bench.link.rate = Rate::from_mbit(40.0);
    bench.run(1.0);
    assert_within(bench.mbit(1.0), 38.0, 41.0);
}

#[test]
fn loss_that_stays_in_a_probe_is_random_and_slows_nothing() {
    let mut bench = cruising(Link::default());
    bench.link.loses_one_in = Some(10);
    bench.run_until("loss_probe", 2.0);
    bench.run_until("cruise", 2.0);
    bench.run(1.0);
    assert!(!bench.run(5.0).contains(&"loss_probe"));
    assert_within(bench.mbit(2.0), 19.3, 20.3);
}

#[test]
fn loss_that_goes_in_a_probe_sets_a_limit_until_a_queue_takes_over() {
    let mut bench = cruising(Link::default());
    bench.link.policer = Some(Rate::from_mbit(8.0));
    bench.run_until("loss_probe", 2.0);
    bench.run_until("rate_limited", 2.0);
    bench.run(2.0);
    assert_within(bench.mbit(8.0), 7.5, 8.6);
    bench.link.policer = None;
    bench.run_until("cruise", 8.0);
    assert_within(bench.mbit(2.0), 19.0, 20.5);
}

#[test]
fn a_longer_path_is_no_rival() {
    let mut bench = cruising(Link::default());
    bench.link.rtt = ms(140);
    assert!(!bench.run(4.0).contains(&"competitive"));
    assert_within(bench.mbit(2.0), 19.0, 20.5);
}

#[test]
fn competitive_mode_lasts_as_long_as_the_rival() {
    let mut bench = cruising(Link { buffer: ms(80), ..Link::default() });
    bench.link.rival_window = 120;
    bench.run_until("competitive", 2.0);
    assert_within(bench.mbit(10.0), 5.0, 12.0);
    bench.link.rival_window = 0;
    bench.run_until("cruise", 12.0);
}

#[test]
fn a_loss_probe_ends_when_competitive_mode_begins() {
    // The rival comes at one time after another, until it is found while a probe is open.
    let found_in_mid_probe = |tenths: u32| {
        let mut bench = cruising(Link { rate: Rate::from_mbit(4.0), buffer: ms(200), ..Link::default() });
        bench.link.loses_one_in = Some(6);
        bench.run(f64::from(tenths) / 10.0);
        bench.link.rival_window = 40;
        for _ in 0..30_000 {
            let probing = bench.controller.is_probing_loss();
            bench.run(0.0001);
            if bench.state() == "competitive" {
                return probing.then_some(bench);
            }
        }
        None
    };
    let mut bench = (0..20).find_map(found_in_mid_probe).unwrap();
    bench.run(1.0);
    assert!(!bench.controller.is_probing_loss());
}

#[test]
fn a_policer_that_takes_over_from_random_loss_is_found_by_a_later_probe() {
    let mut bench = cruising(Link { loses_one_in: Some(6), ..Link::default() });
    bench.run(3.0);
    bench.link.loses_one_in = None;
    bench.link.policer = Some(Rate::from_mbit(17.0));
    bench.run(20.0);
    assert_within(bench.mbit(5.0), 16.0, 17.8);
}

#[test]
fn a_stall_is_made_up_for_as_far_as_the_target_and_in_a_competition_wholly() {
    let mut bench = cruising(Link { buffer: ms(80), ..Link::default() });
    assert!(bench.stall(ms(40)) < ms(20));
    bench.link.rival_window = 120;
    bench.run_until("competitive", 2.0);
    assert_eq!(bench.stall(ms(40)), ms(40));
}
