use super::*;

const MS: Duration = Duration::from_millis(1);

/// The milliseconds before `end` at which a flow gets `verdict`, given each one's sojourn and backlog.
fn verdicts(verdict: Verdict, inner_rtt: u32, end: u32, queue: impl Fn(u32) -> (u32, u32)) -> Vec<u32> {
    let params = AqmParams { target: MS * 20, inner_rtt: MS * inner_rtt, policed_sojourn: MS * 50 };
    let mut aqm = Aqm::default();
    let mut judge = |ms: u32| {
        let (sojourn, backlog) = queue(ms);
        aqm.on_dequeue(Time::ZERO + MS * ms, MS * sojourn, backlog as usize, params)
    };
    (0..end).filter(|ms| judge(*ms) == verdict).collect()
}

/// In the first second, for a backlog that stays as it is.
fn signals(inner_rtt: u32, sojourn: impl Fn(u32) -> u32) -> Vec<u32> {
    verdicts(Verdict::Signal, inner_rtt, 1000, |ms| (sojourn(ms), 50_000))
}

#[test]
fn a_delay_counts_from_the_target_on() {
    assert_eq!(signals(200, |_| 19), []);
    assert_eq!(signals(200, |_| 20), [100, 530, 960]);
}

#[test]
fn a_short_path_waits_as_long_as_a_burst_lasts() {
    assert_eq!(signals(2, |_| 20)[..2], [60, 210]);
}

#[test]
fn a_longer_queue_gives_the_flow_longer_to_react() {
    assert_eq!(signals(200, |_| 200), [100, 800]);
}

#[test]
fn one_packet_below_the_target_starts_the_wait_afresh() {
    assert_eq!(signals(200, |ms| if ms == 99 { 19 } else { 20 })[0], 200);
}

#[test]
fn a_burst_that_drains_by_itself_draws_no_signal() {
    let draining = |per_ms: u32| verdicts(Verdict::Signal, 200, 400, |ms| (100, 160_000 - per_ms * ms));
    assert_eq!(draining(101), []);
    assert_eq!(draining(100), [100]);
}

#[test]
fn only_a_queue_that_grows_through_two_signals_is_policed() {
    let growing = |ms: u32| (60, 10_000 + 100 * ms);
    assert_eq!(verdicts(Verdict::Signal, 60, 1000, growing), [60, 270]);
    assert_eq!(verdicts(Verdict::Drop, 60, 1000, growing)[..2], [480, 481]);
    // As BBR's does, which ignores loss but keeps to a window.
    assert_eq!(verdicts(Verdict::Drop, 60, 5000, |_| (60, 50_000)), []);
}

#[test]
fn policing_drops_only_what_is_late_and_ends_when_nothing_is() {
    let late_again_at = |late: u32| {
        let queue = |ms: u32| (if ms <= 480 || ms == late { 51 } else { 50 }, 10_000 + 100 * ms.min(480));
        verdicts(Verdict::Drop, 60, 6000, queue)
    };
    let start = late_again_at(0)[0];
    assert_eq!(late_again_at(4479).last(), Some(&4479));
    assert_eq!(late_again_at(4480), (start..=480).collect::<Vec<_>>());
}
