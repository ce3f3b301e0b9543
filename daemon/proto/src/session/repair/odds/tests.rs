use super::*;
use crate::Time;
use crate::session::stream::{Shape, SymbolId};

const US: Duration = Duration::from_micros(1);
const MS: Duration = Duration::from_millis(1);
const START: Time = Time::from_nanos(1_000_000_000);
const LATER: Time = Time::from_nanos(2_000_000_000);

const FULL: Offer = Offer {
    now: LATER,
    class: Class::Bulk,
    spare: false,
    rtt: RTT,
    ack_latency: RTT,
    loss: 0.0,
    slow_start: false,
};
const SPARE: Offer = Offer { spare: true, ..FULL };
const CALL: Offer = Offer { class: Class::Interactive, ..SPARE };
const RTT: Duration = Duration::from_millis(100);

/// Segments in flight, in blocks of `blksize`, each with its chance of loss.
fn sent(blksize: usize, losses: &[f32]) -> Stream {
    let mut stream = Stream::new(Shape { numblks: 8, blksize, window: 1024 });
    for loss in losses {
        stream.cut(START, |_| 1);
        stream.send_source(START, 0, *loss);
    }
    stream
}

fn lose(stream: &mut Stream, last: u64) {
    stream.resolve(SymbolId { last, seed: 0 }, false);
}

fn chosen(stream: &mut Stream, offer: Offer) -> Option<usize> {
    choose(stream, offer, &mut Timers::default())
}

/// Checks that a block of one segment is repaired just above this chance of loss, and not just below.
#[track_caller]
fn assert_threshold(blksize: usize, offer: Offer, threshold: f32) {
    assert_eq!(chosen(&mut sent(blksize, &[threshold * 0.99]), offer), None);
    assert_eq!(chosen(&mut sent(blksize, &[threshold * 1.01]), offer), Some(0));
}

#[test]
fn a_full_link_repairs_only_after_a_loss_and_then_at_once() {
    let mut stream = sent(8, &[0.5; 4]);
    assert_eq!(chosen(&mut stream, FULL), None);
    lose(&mut stream, 1);
    assert_eq!(chosen(&mut stream, Offer { now: START, ..FULL }), Some(0));
}

#[test]
fn a_full_link_adds_a_repair_that_is_likelier_than_0_6_to_help_once_the_block_is_complete() {
    for (blksize, loss, expected) in [(2, 0.59, None), (2, 0.61, Some(0)), (3, 0.61, None)] {
        let mut stream = sent(blksize, &[0.0, loss]);
        lose(&mut stream, 0);
        stream.send_repair(START, &(0..1), 0.0);
        assert_eq!(chosen(&mut stream, FULL), expected, "{blksize} {loss}");
    }
}

#[test]
fn with_capacity_to_spare_the_threshold_falls_as_the_round_trip_grows() {
    for (rtt_us, threshold) in
        [(1000, 0.6), (2000, 0.5), (10_000, 0.1), (30_000, 1.0 / 30.0), (500_000, 0.03)]
    {
        assert_threshold(1, Offer { rtt: US * rtt_us, ..SPARE }, threshold);
    }
}

#[test]
fn a_call_is_repaired_until_a_quarter_of_the_loss_is_left_within_bounds() {
    for (loss, threshold) in [(0.0, 0.003), (0.016, 0.004), (0.056, 0.014), (0.3, 0.015)] {
        assert_threshold(2, Offer { loss, ..CALL }, threshold);
    }
}

#[test]
fn the_end_of_a_calls_block_is_held_to_an_eighth_of_the_threshold() {
    assert_threshold(1, Offer { loss: 0.04, ..CALL }, 0.01 / 8.0);
}

#[test]
fn a_slow_start_is_protected_like_a_call_while_there_is_capacity_to_spare() {
    let starting = Offer { loss: 0.04, slow_start: true, ..SPARE };
    assert_threshold(2, starting, 0.01);
    assert_threshold(1, starting, 0.01 / 8.0);
    assert_eq!(chosen(&mut sent(1, &[0.5]), Offer { spare: false, ..starting }), None);
}

#[test]
fn a_call_on_a_very_short_path_relies_on_feedback() {
    assert_threshold(1, Offer { rtt: US * 1600, ..CALL }, 0.6);
    assert_threshold(2, Offer { rtt: US * 1700, ..CALL }, 0.003);
}

#[test]
fn a_growing_block_gathers_segments_before_its_repair_and_sets_a_timer() {
    for (offer, wait) in [(SPARE, MS * 5), (Offer { rtt: MS * 40, ..CALL }, MS * 5), (CALL, MS * 8)] {
        let mut stream = sent(8, &[0.1]);
        let mut timers = Timers::default();
        assert_eq!(choose(&mut stream, Offer { now: START + wait - US, ..offer }, &mut timers), None);
        assert_eq!(timers.get(Timer::Repair), Some(START + wait));
        assert_eq!(chosen(&mut stream, Offer { now: START + wait, ..offer }), Some(0));
    }
}

#[test]
fn repairs_stop_once_they_have_brought_the_chance_below_the_threshold() {
    // One segment, on a link that loses 30%: 0.3, 0.09, 0.027.
    let mut stream = sent(1, &[0.3]);
    for expected in [Some(0), Some(0), None] {
        assert_eq!(chosen(&mut stream, SPARE), expected);
        stream.send_repair(START, &(0..1), 0.3);
    }
}

#[test]
fn the_oldest_block_in_need_goes_first() {
    let mut stream = sent(2, &[0.0; 6]);
    lose(&mut stream, 5);
    lose(&mut stream, 2);
    assert_eq!(chosen(&mut stream, FULL), Some(1));
    stream.send_repair(START, &(2..3), 0.0);
    assert_eq!(chosen(&mut stream, FULL), Some(2));
}
