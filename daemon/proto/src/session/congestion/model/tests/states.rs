//! Every event in every state, and what competitive mode does meanwhile.

use super::super::competition::Competition;
use super::super::epoch::{Epoch, Tally};
use super::super::loss_probe::LossProbe;
use super::super::rate_limit::RateLimit;
use super::super::state::{Event, State};
use super::ms;
use crate::session::congestion::{AckEvent, DATAGRAM};
use crate::{Rate, Time};

fn at(millis: u64) -> Time {
    Time::ZERO + ms(millis)
}

fn probe() -> LossProbe {
    LossProbe::new(&[Epoch::default()], Tally::default(), false)
}

fn limit() -> RateLimit {
    RateLimit::at(Rate::from_mbit(5.0))
}

/// With a window of a hundred datagrams.
fn competition() -> Competition {
    Competition::new(Time::ZERO, ms(50), 100.0 * DATAGRAM as f64)
}

#[test]
fn each_event_leads_from_each_state_as_the_diagram_says() {
    let events = [
        Event::PipeFilled,
        Event::LossSuspected(probe()),
        Event::LossWasCongestion(limit()),
        Event::LossWasRandom,
        Event::QueueWithoutLoss,
        Event::RivalFound(competition()),
        Event::RivalGone,
    ];
    let table = [
        (State::Startup, "cruise loss_probe startup startup startup competitive startup"),
        (State::Cruise, "cruise loss_probe cruise cruise cruise competitive cruise"),
        (
            State::LossProbe { probe: probe(), filled_pipe: false },
            "loss_probe loss_probe rate_limited startup loss_probe competitive loss_probe",
        ),
        (
            State::LossProbe { probe: probe(), filled_pipe: true },
            "loss_probe loss_probe rate_limited cruise loss_probe competitive loss_probe",
        ),
        (
            State::RateLimited(limit()),
            "rate_limited loss_probe rate_limited rate_limited cruise competitive rate_limited",
        ),
        (
            State::Competitive { competition: competition(), limit: None },
            "competitive competitive competitive competitive competitive competitive cruise",
        ),
    ];
    for (state, expected) in table {
        assert_eq!(events.map(|event| state.next(event).name()).join(" "), expected, "from {state:?}");
    }
}

#[test]
fn a_probe_from_startup_remembers_whether_the_pipe_has_filled_meanwhile() {
    let probing = State::Startup.next(Event::LossSuspected(probe()));
    assert_eq!(probing.next(Event::LossWasRandom).name(), "startup");
    assert_eq!(probing.next(Event::PipeFilled).next(Event::LossWasRandom).name(), "cruise");
}

#[test]
fn only_a_proven_limit_outlasts_a_rival() {
    let after_rival =
        |state: State| state.next(Event::RivalFound(competition())).next(Event::RivalGone).name();
    assert_eq!(after_rival(State::RateLimited(limit())), "rate_limited");
    assert_eq!(after_rival(State::LossProbe { probe: probe(), filled_pipe: true }), "cruise");
}

#[test]
fn a_competition_lasts_longer_each_time_up_to_a_bound() {
    let mut competition = competition();
    for length in [1000, 2000, 4000, 4000] {
        assert!(!competition.is_check_due(at(length - 1)) && competition.is_check_due(at(length)));
        competition = competition.renewed(Time::ZERO, ms(50));
    }
    assert!(!Competition::new(Time::ZERO, ms(600), 1e5).is_check_due(at(4799)));
    assert!(!competition.is_stale(at(12_000)) && competition.is_stale(at(12_001)));
}

#[test]
fn a_competition_is_needless_unless_the_queue_has_reached_the_target_since_the_rival_was_found() {
    let mut competition = competition();
    [3, 10, 4].into_iter().for_each(|queue| competition.record_queue(ms(queue)));
    assert!(!competition.is_needless(ms(10)) && competition.is_needless(ms(11)));
    assert!(competition.renewed(Time::ZERO, ms(50)).is_needless(ms(10)));
}

#[test]
fn cubic_backs_off_once_a_round_and_only_for_more_loss_than_is_random() {
    let window_after = |lost: u32, random: f64| {
        let mut competition = competition();
        for now in [10, 20] {
            let ack = AckEvent { lost, newest_lost: Some(at(1)), ..AckEvent::new(at(now), false) };
            competition.handle_ack(
                &AckEvent { lost: if now == 10 { lost } else { 0 }, ..ack },
                ms(50),
                random,
                false,
            );
        }
        competition.window() / DATAGRAM
    };
    assert_eq!(window_after(1, 0.0), 60);
    // Four are expected, with a deviation of two.
    assert_eq!((window_after(9, 0.04), window_after(10, 0.04)), (100, 60));
}

#[test]
fn cubic_grows_unless_it_is_app_limited() {
    let grows = |app_limited| {
        let mut competition = competition();
        let ack = AckEvent { arrived_bytes: 15_000, ..AckEvent::new(at(3000), false) };
        competition.handle_ack(&ack, ms(50), 0.0, app_limited);
        competition.window() > 100 * DATAGRAM
    };
    assert!(grows(false) && !grows(true));
}
