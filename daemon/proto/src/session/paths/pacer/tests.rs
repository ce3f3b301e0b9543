use super::*;

const US: Duration = Duration::from_micros(1);
const START: Time = Time::from_nanos(1_000_000_000);

/// Ten bytes each microsecond: the slack is 15,000 bytes, and a batch 6,000.
const RATE: Rate = Rate::from_bytes_per_sec(10e6);

fn after_sending(class: Class, bytes: usize) -> Pacer {
    let mut pacer = Pacer::default();
    pacer.spend(START, RATE, class, bytes);
    pacer
}

fn bytes(allowance: Allowance) -> usize {
    let Allowance::Bytes(bytes) = allowance else { panic!("{allowance:?}") };
    bytes
}

/// The bytes that a sender with a backlog gets out in 200 ms, if its host stalls once for `stall`.
fn sent_with(stall: Duration, allowed: CatchUp) -> usize {
    let mut pacer = Pacer::default();
    let mut stall = Some(stall);
    let mut now = START;
    let mut sent = 0;
    while now < START + US * 200_000 {
        pacer.note_wakeup(now, |_| allowed);
        match pacer.request(now, RATE, Class::Bulk, false) {
            Allowance::NotBefore(at) => now = at + stall.take().unwrap_or_default(),
            allowance => {
                let batch = bytes(allowance).next_multiple_of(DATAGRAM);
                pacer.spend(now, RATE, Class::Bulk, batch);
                sent += batch;
            }
        }
    }
    sent
}

#[test]
fn a_burst_is_the_slack_and_a_batch_and_a_sixth_of_that_before_a_shallow_buffer() {
    for (shallow, expected) in [(false, 21_000), (true, 3500)] {
        assert!(bytes(Pacer::default().request(START, RATE, Class::Bulk, shallow)).abs_diff(expected) <= 1);
    }
}

#[test]
fn a_batch_is_never_more_than_one_write_takes() {
    let burst = bytes(Pacer::default().request(START, RATE * 100.0, Class::Bulk, false));
    assert!(burst.abs_diff(1_500_000 + MAX_BATCH) <= 1, "{burst}");
}

#[test]
fn sending_waits_once_the_slack_is_used_up_and_until_it_is_earned_back() {
    assert_eq!(bytes(after_sending(Class::Bulk, 14_990).request(START, RATE, Class::Bulk, false)), 6010);
    let mut pacer = after_sending(Class::Bulk, 15_010);
    assert_eq!(pacer.request(START, RATE, Class::Bulk, false), Allowance::NotBefore(START + US));
    assert_eq!(bytes(pacer.request(START + US, RATE, Class::Bulk, false)), 6000);
}

#[test]
fn a_slow_path_has_a_quarter_of_a_datagram_of_slack() {
    let request = |sent| after_sending(Class::Bulk, sent).request(START, RATE * 1e-3, Class::Bulk, false);
    assert!(matches!(request(375), Allowance::Bytes(_)));
    assert!(matches!(request(376), Allowance::NotBefore(_)));
}

#[test]
fn bulk_waits_for_interactive_traffic_but_not_the_other_way_round() {
    let waits = |sent, asking| {
        matches!(after_sending(sent, 20_000).request(START, RATE, asking, false), Allowance::NotBefore(_))
    };
    assert!(waits(Class::Interactive, Class::Bulk) && waits(Class::Interactive, Class::Interactive));
    assert!(!waits(Class::Bulk, Class::Interactive));
}

#[test]
fn debt_beyond_two_bursts_and_four_datagrams_is_forgiven() {
    for (sent, wait) in [(47_000, 3200), (48_000, 3300), (1_000_000, 3300)] {
        let allowance = after_sending(Class::Bulk, sent).request(START, RATE, Class::Bulk, false);
        let Allowance::NotBefore(at) = allowance else { panic!("{allowance:?}") };
        assert!((at - START).abs_diff(US * wait) < US, "{sent}: {:?}", at - START);
    }
}

#[test]
fn only_a_wakeup_later_than_the_slack_doubles_the_pace() {
    for (late, expected) in [(SLACK, RATE), (SLACK + US, RATE * 2.0)] {
        let mut pacer = after_sending(Class::Bulk, 15_010);
        pacer.request(START, RATE, Class::Bulk, false);
        let now = START + US + late;
        pacer.note_wakeup(now, |_| CatchUp::FULL);
        assert_eq!(pacer.with_catch_up(now, RATE), expected);
    }
}

#[test]
fn the_rate_is_kept_through_a_stall_of_up_to_50_ms_and_no_more_is_made_up() {
    for (stall_ms, lost_ms) in [(0, 0), (1, 0), (20, 0), (50, 0), (80, 30)] {
        let sent = sent_with(US * 1000 * stall_ms, CatchUp::FULL);
        assert!(sent.abs_diff((200 - lost_ms) * 10_000) < 50_000, "{stall_ms} ms: {sent}");
    }
}

#[test]
fn the_controller_bounds_how_long_and_how_fast_a_stall_is_made_up_for() {
    let for_10_ms = CatchUp { time: US * 10_000, ..CatchUp::FULL };
    let a_half_faster = CatchUp { max_rate: Some(RATE * 1.5), ..CatchUp::FULL };
    for (allowed, lost_ms) in [(for_10_ms, 30), (a_half_faster, 20)] {
        let sent = sent_with(US * 40_000, allowed);
        assert!(sent.abs_diff((200 - lost_ms) * 10_000) < 50_000, "{allowed:?}: {sent}");
    }
}
