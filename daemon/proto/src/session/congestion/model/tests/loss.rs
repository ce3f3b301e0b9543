//! When loss is probed, the probe's verdicts, and the rate limit.

use super::super::allowance::Allowance;
use super::super::epoch::{Epoch, Epochs, Tally, Terms};
use super::super::loss::LossMonitor;
use super::super::loss_probe::{LossProbe, Verdict};
use super::super::rate_limit::RateLimit;
use super::super::state::Event;
use super::{assert_within, ms};
use crate::session::congestion::{AckEvent, Sample};
use crate::{Rate, Time};

/// So many datagrams that chance explains next to nothing.
const MANY: u32 = 1_000_000;

fn tally(count: u32, loss: f64, burst: u32) -> Tally {
    let lost = (f64::from(count) * loss) as u32;
    Tally::of(&AckEvent { arrived: count - lost, lost, bursts: lost / burst, ..AckEvent::default() })
}

fn epoch(mbit: f64, loss: f64) -> Epoch {
    let sent = Rate::from_mbit(mbit);
    Epoch { tally: tally(MANY, loss, 1), sent, delivered: sent * (1.0 - loss) }
}

/// It knows the path to be clean, and allows 10 Mbit/s.
fn monitor() -> LossMonitor {
    let mut monitor = LossMonitor::new(Time::ZERO);
    monitor.conclude(Time::ZERO, epoch(10.0, 0.0), Verdict::Random(tally(MANY, 0.0, 1)));
    monitor
}

fn assess(
    monitor: &mut LossMonitor,
    second: u64,
    epoch: Epoch,
    limit: Option<&mut RateLimit>,
) -> Option<Event> {
    let allowance = Allowance::new(Rate::from_mbit(10.0), 1e9, ms(40));
    monitor.assess(Time::ZERO + ms(second * 1000), epoch, allowance, ms(40), limit)
}

/// After how many such epochs a probe begins.
fn probed_after(epoch: Epoch) -> Option<usize> {
    let mut monitor = monitor();
    (1..10).find(|_| matches!(assess(&mut monitor, 0, epoch, None), Some(Event::LossSuspected(_))))
}

#[test]
fn three_suspect_epochs_call_for_a_probe_unless_the_flow_is_app_limited() {
    assert_eq!((probed_after(epoch(10.0, 0.009)), probed_after(epoch(10.0, 0.007))), (Some(3), None));
    assert_eq!((probed_after(epoch(7.1, 0.1)), probed_after(epoch(6.9, 0.1))), (Some(3), None));
}

#[test]
fn an_overflow_in_long_runs_is_suspect_on_a_path_with_no_record() {
    let mut monitor = LossMonitor::new(Time::ZERO);
    assess(&mut monitor, 0, Epoch { tally: tally(3000, 0.4, 40), ..epoch(10.0, 0.4) }, None);
    assert!(!monitor.is_clear());
}

#[test]
fn a_probe_lowers_the_random_share_only_by_more_than_chance() {
    for (left, random) in [(0.15, 0.2), (0.1, 0.1)] {
        let mut monitor = monitor();
        monitor.conclude(Time::ZERO, epoch(10.0, 0.2), Verdict::Random(tally(MANY, 0.2, 1)));
        let verdict = Verdict::Congestion { left: tally(100, left, 1), certain: false, confirmed: None };
        monitor.conclude(Time::ZERO, epoch(8.0, left), verdict);
        assert_within(monitor.random(), random - 0.001, random + 0.001);
    }
}

#[test]
fn the_random_share_comes_back_after_a_lull_but_not_beyond_what_a_probe_has_shown() {
    let mut monitor = monitor();
    let few = |loss| Epoch { tally: tally(100, loss, 1), ..epoch(10.0, loss) };
    monitor.conclude(Time::ZERO, few(0.05), Verdict::Random(tally(400, 0.05, 1)));
    for (loss, least, most) in [(0.02, 0.02, 0.021), (0.04, 0.039, 0.04), (0.06, 0.04, 0.05)] {
        (0..50).for_each(|_| _ = assess(&mut monitor, 0, few(loss), None));
        assert_within(monitor.random(), least, most);
    }
}

#[test]
fn a_first_probe_that_takes_little_loss_away_is_not_certain() {
    for (loss, limited, expected) in [(0.039, false, false), (0.041, false, true), (0.01, true, true)] {
        let verdict =
            LossProbe::new(&[epoch(10.0, loss)], tally(MANY, 0.0, 1), limited).judge(epoch(7.0, 0.0));
        assert!(matches!(verdict, Verdict::Congestion { certain, .. } if certain == expected), "{verdict:?}");
    }
}

#[test]
fn growth_stops_and_then_startup_ends_as_the_loss_rises() {
    for (loss, alarmed, jumped) in [(0.039, false, false), (0.042, true, false), (0.052, true, true)] {
        let mut monitor = monitor();
        assess(&mut monitor, 0, epoch(10.0, loss), None);
        assert_eq!((monitor.is_alarmed(), monitor.has_jumped()), (alarmed, jumped), "{loss}");
    }
}

#[test]
fn implausible_loss_ends_startup_however_steady_it_is() {
    for (loss, jumped) in [(0.39, false), (0.41, true)] {
        let mut monitor = monitor();
        (0..30).for_each(|_| _ = assess(&mut monitor, 0, epoch(1.0, loss), None));
        assert_eq!(monitor.has_jumped(), jumped);
    }
}

#[test]
fn heavy_random_loss_is_probed_again_in_time() {
    for (loss, second, again) in [(0.031, 16, true), (0.031, 15, false), (0.029, 16, false)] {
        let mut monitor = monitor();
        monitor.conclude(Time::ZERO, epoch(10.0, loss), Verdict::Random(tally(MANY, loss, 1)));
        assert_eq!(assess(&mut monitor, second, epoch(10.0, loss), None).is_some(), again);
    }
}

#[test]
fn loss_under_a_risen_limit_sets_it_back_at_once_unless_the_link_has_changed() {
    for (loss, at_once) in [(0.09, true), (0.11, false)] {
        let event =
            assess(&mut monitor(), 0, epoch(10.0, loss), Some(&mut RateLimit::at(Rate::from_mbit(9.7))));
        assert_eq!(matches!(event, Some(Event::LossWasCongestion(_))), at_once);
    }
}

#[test]
fn light_loss_does_not_set_back_a_limit_that_is_far_above_the_rate() {
    for (limit, loss, at_once) in [(14.0, 0.03, true), (15.0, 0.03, false), (15.0, 0.05, true)] {
        let mut limit = RateLimit::at(Rate::from_mbit(limit)).tentative();
        let event = assess(&mut monitor(), 0, epoch(10.0, loss), Some(&mut limit));
        assert_eq!(matches!(event, Some(Event::LossWasCongestion(_))), at_once, "{limit:?}, {loss}");
    }
}

#[test]
fn loss_under_a_limit_that_has_hardly_risen_is_probed() {
    let at = |mbit| RateLimit::at(Rate::from_mbit(mbit));
    for (mut limit, probed) in [(at(9.81), true), (at(9.79), false), (at(10.0).tentative(), false)] {
        let event = assess(&mut monitor(), 0, epoch(10.0, 0.05), Some(&mut limit));
        assert_eq!(matches!(event, Some(Event::LossSuspected(_))), probed);
    }
}

#[test]
fn a_probe_sends_less_than_got_through_and_clearly_less_than_before() {
    let rate = |loss| LossProbe::new(&[epoch(10.0, loss)], tally(MANY, 0.0, 1), false).rate().mbit();
    assert_within(rate(0.5), 4.74, 4.76);
    assert_within(rate(0.01), 8.69, 8.71);
}

#[test]
fn a_repeated_probe_slows_from_its_own_rate_if_the_flow_sent_far_less() {
    for (sent, repeated) in [(0.1, 2.26), (3.4, 1.62)] {
        let mut probe = LossProbe::new(&[epoch(10.0, 0.5)], tally(MANY, 0.0, 1), false);
        let Verdict::Repeat(slower) = probe.judge(epoch(sent, 0.5)) else { panic!("no repeat at {sent}") };
        assert_within(slower.rate().mbit(), repeated - 0.01, repeated + 0.01);
    }
}

#[test]
fn a_probe_that_has_relieved_the_loss_ends_with_the_first_clean_epoch() {
    let mut probe = LossProbe::new(&[epoch(10.0, 0.5)], tally(MANY, 0.0, 1), false);
    let few = |loss| Epoch { tally: tally(100, loss, 10), ..epoch(4.7, loss) };
    let Verdict::Repeat(mut slower) = probe.judge(Epoch { tally: tally(MANY, 0.1, 100), ..few(0.1) }) else {
        panic!("some loss is left")
    };
    assert!(matches!(slower.judge(few(0.0)), Verdict::Congestion { certain: true, .. }));
}

#[test]
fn loss_is_congestion_only_if_none_of_it_is_left() {
    let verdict =
        |left| LossProbe::new(&[epoch(10.0, 0.2)], tally(MANY, 0.0, 1), false).judge(epoch(7.0, left));
    assert!(matches!(verdict(0.0), Verdict::Congestion { certain: true, confirmed: None, .. }));
    assert!(matches!(verdict(0.01), Verdict::Repeat(_)));
    assert!(matches!(verdict(0.099), Verdict::Repeat(_)));
    assert!(matches!(verdict(0.101), Verdict::Random(_)));
}

/// The verdicts on 20% or more of loss, when the probes that follow each other leave these shares.
fn verdict_after(before: f64, left: &[f64]) -> Verdict {
    let first = Verdict::Repeat(LossProbe::new(&[epoch(10.0, before)], tally(MANY, 0.0, 1), false));
    left.iter().fold(first, |verdict, left| {
        let Verdict::Repeat(mut probe) = verdict else { panic!("{verdict:?}") };
        probe.judge(epoch(probe.rate().mbit(), *left))
    })
}

#[test]
fn random_loss_behind_a_policer_does_not_hide_it() {
    let verdict = verdict_after(0.7, &[0.01, 0.01]);
    assert!(matches!(verdict, Verdict::Both(random) if (random.loss() - 0.01).abs() < 1e-3), "{verdict:?}");
    assert!(matches!(verdict_after(0.04, &[0.01, 0.01]), Verdict::Random(_)));
}

#[test]
fn new_heavy_loss_is_random_only_if_it_stays_through_two_probes() {
    assert!(matches!(verdict_after(0.19, &[0.19]), Verdict::Random(_)));
    assert!(matches!(verdict_after(0.21, &[0.21, 0.21]), Verdict::Random(_)));
    assert!(matches!(verdict_after(0.36, &[0.33, 0.0]), Verdict::Congestion { .. }));
    assert!(matches!(verdict_after(0.36, &[0.19, 0.0]), Verdict::Congestion { .. }));
    assert!(matches!(LossProbe::routine(&[epoch(10.0, 0.3)]).judge(epoch(6.0, 0.3)), Verdict::Random(_)));
}

#[test]
fn a_probe_of_heavy_loss_needs_few_datagrams() {
    let needed = |loss| LossProbe::new(&[epoch(10.0, loss)], tally(MANY, 0.0, 1), false).datagrams_needed();
    assert_eq!([0.01, 0.25, 0.8].map(|loss| needed(loss).round()), [500.0, 20.0, 8.0]);
}

#[test]
fn a_flow_that_sends_in_bursts_is_judged_by_their_rate() {
    // 1,000 bytes go in each millisecond, which is all of the allowance, or in every fourth.
    let sent_mbit = |sends: fn(u64) -> bool| {
        let allowance = Some(Allowance::new(Rate::from_mbit(8.0), 1e9, ms(40)));
        let (mut epochs, rtt) = (Epochs::default(), ms(40));
        let epoch = (0..).filter(|millis| sends(*millis)).zip(1..).find_map(|(millis, count)| {
            let (sent_at, sent_total) = (Time::ZERO + ms(millis), count * 1000);
            let sample = Sample { sent_at, sent_total, one_way: rtt, ack_latency: rtt, rtt, size: 1000 };
            let ack = AckEvent { arrived: 1, sample: Some(sample), ..AckEvent::default() };
            epochs.gather(&ack, Terms { rtt, allowance, ..Terms::default() })
        });
        epoch.unwrap().sent.mbit()
    };
    assert_within(sent_mbit(|millis| millis % 40 < 10), 7.9, 8.1);
    assert_within(sent_mbit(|millis| millis % 4 == 0), 1.9, 2.1);
}

#[test]
fn a_second_such_verdict_confirms_the_probes_own_rate() {
    let mut probe = LossProbe::new(&[epoch(10.0, 0.2)], tally(MANY, 0.0, 1), true);
    assert!(
        matches!(probe.judge(epoch(7.0, 0.0)), Verdict::Congestion { confirmed: Some(rate), .. } if rate == probe.rate())
    );
}

#[test]
fn a_probe_waits_for_five_missing_bursts_but_not_for_ever() {
    let epochs_taken = |burst: u32| {
        let lossy = Epoch { tally: tally(1000, 0.1, burst), ..epoch(10.0, 0.1) };
        let mut probe = LossProbe::new(&[lossy], tally(MANY, 0.0, 1), false);
        let clean = Epoch { tally: tally(100, 0.0, 1), ..lossy };
        (1..).find(|_| !matches!(probe.judge(clean), Verdict::Pending)).unwrap()
    };
    assert_eq!([1, 2, 4, 50].map(epochs_taken), [1, 1, 2, 6]);
}

#[test]
fn a_limit_rises_ever_faster_and_is_slack_after_four_clean_epochs() {
    let mut limit = RateLimit::under(Rate::from_mbit(9.0), 0.1);
    assert_within(limit.rate().mbit(), 9.69, 9.71);
    for epochs in 0..15 {
        assert_eq!((limit.is_slack(), limit.is_rising_fastest()), (epochs >= 4, epochs >= 12), "{epochs}");
        limit.raise();
    }
    assert!(RateLimit::at(Rate::ZERO).tentative().is_rising_fastest());
}

#[test]
fn an_epoch_needs_a_round_trip_and_enough_datagrams() {
    let first_ends_at = |gap: u64, rtt: u64, hurry: bool| {
        let mut epochs = Epochs::default();
        let ends = |millis: &u64| {
            let (sent_at, rtt) = (Time::ZERO + ms(*millis), ms(rtt));
            let sample = Sample { sent_at, sent_total: 0, one_way: rtt, ack_latency: rtt, rtt, size: 0 };
            let ack = AckEvent { arrived: 1, sample: Some(sample), ..AckEvent::default() };
            epochs.gather(&ack, Terms { rtt, enough: hurry.then_some(8.0), ..Terms::default() }).is_some()
        };
        (0..).step_by(gap as usize).find(ends).unwrap()
    };
    assert_eq!([first_ends_at(1, 40, false), first_ends_at(1, 200, false)], [100, 200]);
    assert_eq!([first_ends_at(20, 40, false), first_ends_at(100, 40, false)], [1000, 2500]);
    assert_eq!(first_ends_at(1, 40, true), 40);
}

#[test]
fn a_clean_run_ends_an_epoch_without_the_loss_before_it() {
    let first = |clean_run| {
        let (mut epochs, rtt) = (Epochs::default(), ms(10));
        (0..).find_map(|millis| {
            let sent_at = Time::ZERO + ms(millis);
            let sample = Sample { sent_at, sent_total: 0, one_way: rtt, ack_latency: rtt, rtt, size: 0 };
            let lost = u32::from(millis <= 20);
            let ack = AckEvent { arrived: 1, lost, sample: Some(sample), ..AckEvent::default() };
            let epoch = epochs.gather(&ack, Terms { rtt, enough: Some(8.0), clean_run, allowance: None });
            epoch.map(|epoch| (millis, epoch.tally.loss()))
        })
    };
    assert_eq!([first(None), first(Some(12.0))], [Some((80, 0.2)), Some((32, 0.0))]);
}

#[test]
fn a_limit_rises_the_sooner_the_further_it_has_moved() {
    let first_step = |last| {
        let mut limit = RateLimit::at(Rate::from_mbit(10.0)).after(Rate::from_mbit(last));
        limit.raise();
        (limit.rate().mbit() * 100.0).round()
    };
    assert_eq!([10.4, 9.6, 12.5, 8.0, 100.0].map(first_step), [1002.0, 1002.0, 1075.0, 1075.0, 1250.0]);
}

#[test]
fn loss_that_stays_does_not_lift_a_limit() {
    let mut probe = LossProbe::new(&[epoch(10.0, 0.1)], tally(MANY, 0.0, 1), true);
    let (mut monitor, stayed) = (monitor(), epoch(8.5, 0.1));
    let event = monitor.conclude(Time::ZERO, stayed, probe.judge(stayed));
    assert!(matches!(event, Some(Event::LossWasCongestion(limit)) if limit.is_rising_fastest()));
    assert_within(monitor.random(), 0.099, 0.101);
}

#[test]
fn a_limit_counts_as_moved_until_four_in_a_row_have_been_alike() {
    let mut monitor = monitor();
    let slack = [20.0, 10.0, 10.0, 10.0, 10.0, 10.0].map(|mbit| {
        let confirmed = Some(Rate::from_mbit(mbit));
        let verdict = Verdict::Congestion { left: tally(MANY, 0.0, 1), certain: true, confirmed };
        let event = monitor.conclude(Time::ZERO, epoch(mbit, 0.0), verdict);
        matches!(event, Some(Event::LossWasCongestion(limit)) if limit.is_slack())
    });
    assert_eq!(slack, [false, true, true, true, true, false]);
}
