use super::Verdict::{Arrived, Late, Lost, Unknown};
use super::*;

const MS: Duration = Duration::from_millis(1);
const RTT: Duration = Duration::from_millis(160);
const SIZE: u16 = 1000;

fn at(ms: u32) -> Time {
    Time::ZERO + MS * ms
}

fn send(flight: &mut Flight, now: Time, counted: bool) {
    let number = flight.take_number();
    flight.push(number, now, RTT, SIZE, SentFrame::Settings(number as u32), counted);
}

/// Datagrams that left at these milliseconds.
fn sent_at(times: &[u32]) -> Flight {
    let mut flight = Flight::default();
    times.iter().for_each(|ms| send(&mut flight, at(*ms), true));
    flight
}

/// Acks `largest`, and the eight below it but for `missing`.
fn ack(flight: &mut Flight, now: Time, largest: u64, missing: &[u64]) -> Vec<(u64, Verdict)> {
    let bitmap = [missing.iter().fold(u8::MAX, |bits, number| bits & !(1 << (largest - 1 - number)))];
    let ack = Ack { path: 0, largest: largest as u32, age: Duration::ZERO, bitmap: &bitmap };
    let mut verdicts = Vec::new();
    flight.handle_ack(now, &ack, largest, RTT, |sent, verdict| verdicts.push((sent.number, verdict)));
    verdicts
}

/// Datagram 1 has overtaken datagram 0 by 24 ms, which opens the window to half of 24 × 1.25 + 160 / 16: 20 ms.
fn after_reordering() -> Flight {
    let mut flight = sent_at(&[0, 24]);
    ack(&mut flight, at(200), 1, &[0]);
    assert_eq!(ack(&mut flight, at(200), 1, &[]), [(0, Late)]);
    flight
}

#[test]
fn on_a_path_that_keeps_order_a_gap_is_a_loss_at_once() {
    let mut flight = sent_at(&[0, 0, 0, 0]);
    assert_eq!(ack(&mut flight, at(160), 2, &[1]), [(0, Arrived), (1, Lost), (2, Arrived)]);
    assert_eq!(flight.bytes(), usize::from(SIZE));
    assert_eq!(ack(&mut flight, at(161), 2, &[1]), []);
}

#[test]
fn what_the_bitmap_does_not_reach_is_neither_lost_nor_arrived() {
    let verdicts = ack(&mut sent_at(&[0; 10]), at(160), 9, &[1]);
    assert_eq!(verdicts[..3], [(0, Unknown), (1, Lost), (2, Arrived)]);
}

#[test]
fn after_reordering_a_gap_is_a_loss_only_beyond_the_window() {
    for (overtaken_by, expected) in [(19, vec![(3, Arrived)]), (20, vec![(2, Lost), (3, Arrived)])] {
        let mut flight = after_reordering();
        send(&mut flight, at(300), true);
        send(&mut flight, at(300 + overtaken_by), true);
        assert_eq!(ack(&mut flight, at(500), 3, &[2]), expected);
    }
}

#[test]
fn a_gap_within_the_window_is_declared_lost_by_a_timer_that_only_a_later_ack_starts() {
    let mut flight = after_reordering();
    send(&mut flight, at(300), true);
    send(&mut flight, at(301), true);
    assert_eq!(flight.loss_due(RTT), None);
    ack(&mut flight, at(461), 3, &[2]);
    assert_eq!(flight.loss_due(RTT), Some(at(300 + 160 + 2 * 20)));
    flight.declare_oldest(Lost, |sent, _| assert_eq!(sent.number, 2));
    assert_eq!((flight.loss_due(RTT), flight.bytes()), (None, 0));
}

#[test]
fn the_window_halves_every_20_s_and_then_closes() {
    let flight = after_reordering();
    let after = |ms: u32| flight.reorder_window(at(200 + ms));
    assert_eq!(
        [19_999, 20_000, 159_999, 160_000].map(after),
        [MS * 20, MS * 10, MS * 20 / 128, Duration::ZERO]
    );
}

#[test]
fn the_window_is_two_round_trips_at_most() {
    let mut flight = Flight::default();
    (0..40).for_each(|_| flight.note_reordering(at(0), RTT * 3, RTT));
    assert!((RTT * 2 - MS..=RTT * 2).contains(&flight.reorder_window(at(0))));
}

#[test]
fn each_loss_closes_the_window_a_little() {
    let mut flight = after_reordering();
    [300, 400].into_iter().for_each(|ms| send(&mut flight, at(ms), true));
    ack(&mut flight, at(560), 3, &[2]);
    assert_eq!(flight.reorder_window(at(560)), MS * 20 * 31 / 32);
}

#[test]
fn a_gap_that_later_bitmaps_no_longer_reach_is_still_a_loss() {
    let mut flight = after_reordering();
    [300, 301].into_iter().chain([400; 9]).for_each(|ms| send(&mut flight, at(ms), true));
    assert_eq!(ack(&mut flight, at(461), 3, &[2]), [(3, Arrived)]);
    assert_eq!(ack(&mut flight, at(560), 12, &[])[0], (2, Lost));
}

#[test]
fn a_loss_can_turn_out_spurious_for_two_round_trips() {
    for (newest, expected) in [(319, vec![(0, Late)]), (320, vec![])] {
        let mut flight = sent_at(&[0, newest]);
        ack(&mut flight, at(500), 1, &[0]);
        ack(&mut flight, at(501), 1, &[0]);
        assert_eq!(ack(&mut flight, at(502), 1, &[]), expected);
    }
}

#[test]
fn a_datagram_of_low_priority_takes_no_window_and_shows_no_reordering() {
    let mut flight = Flight::default();
    send(&mut flight, at(0), false);
    assert_eq!(flight.bytes(), 0);
    send(&mut flight, at(8), true);
    ack(&mut flight, at(200), 1, &[0]);
    assert_eq!(ack(&mut flight, at(201), 1, &[]), []);
    assert_eq!(flight.reorder_window(at(201)), Duration::ZERO);
    let late = Ack { path: 0, largest: 1, age: Duration::ZERO, bitmap: &[1] };
    assert_eq!(flight.take_late_low_priority(&late, 1), 1);
}

#[test]
fn an_ack_that_was_overtaken_declares_nothing_lost() {
    let mut flight = after_reordering();
    (0..3).for_each(|_| send(&mut flight, at(300), true));
    ack(&mut flight, at(460), 4, &[2, 3]);
    // The window has closed by now.
    assert_eq!(ack(&mut flight, at(200_000), 3, &[2]), [(3, Arrived)]);
}

#[test]
fn only_a_number_that_was_sent_can_be_acked() {
    let ack = |largest| Ack { path: 0, largest, age: Duration::ZERO, bitmap: &[] };
    assert_eq!(sent_at(&[0, 0]).largest_in(&ack(1)), Ok(1));
    assert_eq!(sent_at(&[0, 0]).largest_in(&ack(2)), Err(DropReason::BadFrame));
}

#[test]
fn a_frame_is_reinjected_once_and_stays_in_flight() {
    let mut flight = sent_at(&[0, 10]);
    assert_eq!(flight.expected_at(), Some(at(160)));
    assert_eq!(flight.reinject().count(), 2);
    assert_eq!(flight.expected_at(), None);
    send(&mut flight, at(170), true);
    assert_eq!(flight.reinject().collect::<Vec<_>>(), [SentFrame::Settings(2)]);
    assert_eq!(flight.bytes(), 3 * usize::from(SIZE));
}
