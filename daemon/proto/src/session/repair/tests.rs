//! Each published policy and range, on a stream whose symbols meet chosen fates.

use super::super::stream::Shape;
use super::super::wire::{Frame, Reader, Writer, write_feedback_head};
use super::*;
use crate::Setting;
use crate::tuning::Congestion;

const RTT: Duration = Duration::from_millis(100);

struct Sender {
    policy: Policy,
    stream: Stream,
    offer: Offer,
    timers: Timers,
    now: Time,
    /// The repairs sent so far.
    repairs: Vec<SymbolId>,
}

fn tuning(settings: &str) -> Tuning {
    let mut tuning = Tuning::default();
    for (knob, value) in settings.split(' ').filter_map(|entry| entry.split_once('=')) {
        tuning.set(Setting::parse(knob, value).unwrap());
    }
    tuning
}

impl Sender {
    fn new(settings: &str, blksize: usize, loss: f64) -> Sender {
        let mut stream = Stream::new(Shape { numblks: 8, blksize, window: 1024 });
        stream.keep_limit(&mut 1024);
        Sender {
            policy: Policy::new(tuning(settings)),
            stream,
            offer: Offer {
                now: Time::ZERO,
                class: Class::Bulk,
                spare: false,
                rtt: RTT,
                ack_latency: RTT,
                loss,
                slow_start: false,
            },
            now: Time::ZERO + RTT * 10,
            timers: Timers::default(),
            repairs: Vec::new(),
        }
    }

    fn sources(&mut self, path: usize, count: usize) -> &mut Sender {
        for _ in 0..count {
            self.stream.cut(self.now, |_| 1);
            let symbol = self.stream.send_source(self.now, 0, self.offer.loss as f32).unwrap();
            self.policy.handle_sent(&self.stream, path, symbol, Priority::Normal);
        }
        self
    }

    /// Begins a slot with an endless backlog, and sends at most `sent` of its segments. Returns its size.
    fn slot(&mut self, sent: usize) -> usize {
        let intake =
            self.policy.intake(&mut self.stream, Offer { now: self.now, ..self.offer }, &mut self.timers);
        (0..intake.at_once).for_each(|_| self.stream.cut(self.now, |_| 1));
        for _ in 0..sent.min(intake.at_once) {
            let symbol = self.stream.send_source(self.now, 0, 0.0).unwrap();
            self.policy.handle_sent(&self.stream, 0, symbol, Priority::Normal);
        }
        intake.at_once
    }

    /// Acks the segments below `end`, of which some are lost.
    fn ack(&mut self, end: u64, lost: impl IntoIterator<Item = u64> + Clone) -> &mut Sender {
        for last in 0..end {
            self.stream
                .resolve(SymbolId { last, seed: 0 }, !lost.clone().into_iter().any(|lost| lost == last));
        }
        self
    }

    fn lose_repairs(&mut self) -> &mut Sender {
        self.repairs.drain(..).for_each(|symbol| self.stream.resolve(symbol, false));
        self
    }

    fn send(&mut self, path: usize, order: Order) -> Range<u64> {
        let symbol = self.stream.send_repair(self.now, &order.range, self.offer.loss as f32).unwrap();
        self.policy.handle_sent(&self.stream, path, symbol, order.priority);
        self.repairs.push(symbol);
        order.range
    }

    /// Sends every repair that is due.
    fn due(&mut self) -> Vec<Range<u64>> {
        let next = || {
            let order = self.policy.order(
                &mut self.stream,
                Offer { now: self.now, ..self.offer },
                &mut self.timers,
            )?;
            Some(self.send(0, order))
        };
        std::iter::from_fn(next).take(1000).collect()
    }

    /// Sends every repair of low priority that is owed, and names its path.
    fn owed(&mut self) -> Vec<(usize, Range<u64>)> {
        let next = || {
            let path = self.policy.path_owed()?;
            let order = self.policy.low_order(&mut self.stream, path)?;
            assert_eq!(order.priority, Priority::Low);
            Some((path, self.send(path, order)))
        };
        std::iter::from_fn(next).take(1000).collect()
    }

    /// Reports that the peer has seen all below `horizon` but `hole`. Returns whether that is unmasked.
    fn report(&mut self, hole: u64, horizon: u64) -> bool {
        let mut buffer = [0; 100];
        let mut out = Writer::new(&mut buffer);
        write_feedback_head(&mut out, 0, 0);
        Class::ALL
            .iter()
            .for_each(|_| Report::write(&mut out, 30, hole..horizon, 1024, std::iter::once(hole..hole + 1)));
        let len = out.written();
        let Ok(Some(Frame::Feedback(feedback))) = Frame::read(&mut Reader(&buffer[..len])) else { panic!() };
        self.stream.handle_report(self.now, &feedback.reports[0]).unwrap();
        let path = Path::new(self.now, 0, Congestion::Reno);
        self.policy.handle_report(&self.stream, &feedback.reports[0], &path).is_some()
    }
}

fn widths(ranges: &[Range<u64>]) -> Vec<u64> {
    ranges.iter().map(|range| range.end - range.start).collect()
}

#[test]
fn ctcp_sends_until_the_dofs_expected_reach_the_block_size() {
    // ⌈32 / (1 − p)⌉ − 32
    for (p, repairs) in [(0.0, 0), (0.01, 1), (0.05, 2), (0.1, 4), (0.2, 8)] {
        assert_eq!(Sender::new("profile=ctcp", 32, p).sources(0, 32).due(), vec![0..32; repairs], "p = {p}");
    }
}

#[test]
fn ctcp_tops_a_block_up_as_feedback_comes_and_serves_the_oldest_first() {
    let mut sender = Sender::new("profile=ctcp", 32, 0.1);
    assert_eq!(sender.sources(0, 32).due().len(), 4);
    // Six dofs are lacking, and 0.9 × 7 is the first to reach that.
    let due = sender.sources(0, 32).ack(32, 0..6).due();
    assert_eq!(due, [vec![0..32; 3], vec![32..64; 4]].concat());
}

#[test]
fn ctcp_stops_counting_on_a_symbol_after_one_and_a_half_round_trips() {
    let mut sender = Sender::new("profile=ctcp", 32, 0.0);
    sender.sources(0, 32).ack(30, []).now += RTT * 3 / 2 - Duration::from_millis(1);
    assert_eq!(sender.due().len(), 0);
    sender.now += Duration::from_millis(1);
    assert_eq!(sender.due().len(), 2);
}

#[test]
fn a_block_that_fills_slowly_does_not_keep_a_loss_waiting() {
    for profile in ["profile=ctcp", "profile=sparse", "profile=fectcp"] {
        let mut sender = Sender::new(profile, 128, 0.0);
        assert_eq!(sender.sources(0, 5).ack(5, [2]).due().len(), 0, "{profile}");
        sender.now += RTT * 4;
        assert_eq!(sender.due()[0], 0..5, "{profile}");
    }
}

#[test]
fn sparse_keeps_a_tenth_more_under_way_than_a_block_lacks() {
    for (lacking, repairs) in [(0, 0), (1, 2), (9, 10), (10, 11), (11, 13), (40, 44)] {
        let due = Sender::new("profile=sparse", 128, 0.0).sources(0, 128).ack(128, 0..lacking).due();
        assert_eq!(due.len(), repairs);
    }
}

#[test]
fn a_band_widens_with_the_loss_unless_it_is_pinned() {
    for (settings, loss, width) in [("", 0.0, 8), ("", 0.05, 14), ("", 0.15, 27), ("coding_wnd=3", 0.15, 3)] {
        let mut sender = Sender::new(&format!("profile=sparse {settings}"), 128, loss);
        let due = sender.sources(0, 128).ack(128, 0..40).due();
        assert!(due.len() >= 44 && widths(&due).iter().all(|each| *each == width), "{due:?}");
        assert!(due.iter().any(|band| band.start < 32) && due.iter().any(|band| band.end > 96), "{due:?}");
    }
}

#[test]
fn a_band_doubles_with_each_repair_near_the_end_of_a_block() {
    let due = Sender::new("profile=sparse", 128, 0.0).sources(0, 128).ack(128, 0..6).due();
    assert_eq!(widths(&due), [8, 16, 32, 64, 128, 128, 128]);
}

#[test]
fn tcpnc_sends_r_symbols_for_each_segment_over_the_newest_w() {
    let mut sender = Sender::new("profile=tcpnc factor=1.4 coding_wnd=4", 6, 0.0);
    let due: Vec<_> = (0..10).flat_map(|_| sender.sources(0, 1).due()).collect();
    // NUM gains 0.4 each time, so it passes one after segments 3, 5, 8 and 10.
    assert_eq!(due, [0..3, 1..5, 4..8, 6..10]);
}

#[test]
fn tcpnc_sees_a_loss_three_segments_after_the_window_has_left_it() {
    let mut sender = Sender::new("profile=tcpnc factor=1 coding_wnd=4", 32, 0.0);
    assert!(!sender.sources(0, 20).ack(11, [5]).report(5, 11));
    assert_eq!(sender.due(), []);
    assert!(sender.ack(12, [5]).report(5, 12));
    assert_eq!(sender.due(), vec![5..9; 1]);
}

#[test]
fn tcpnc_resends_behind_a_full_window_only_once_it_has_stalled_and_then_tells_reno() {
    let mut sender = Sender::new("profile=tcpnc factor=1", 2, 0.0);
    sender.offer.spare = true;
    assert!(!sender.sources(0, 16).ack(10, [1]).report(1, 10));
    assert_eq!(sender.due(), []);
    assert!(sender.ack(16, [1]).report(1, 16));
    assert_eq!(sender.due(), vec![1..2; 1]);
}

#[test]
fn an_idle_tcpnc_resends_at_once() {
    let mut sender = Sender::new("profile=tcpnc factor=1", 32, 0.0);
    sender.offer.spare = true;
    assert!(!sender.sources(0, 5).ack(5, [1]).report(1, 5));
    assert_eq!(sender.due(), vec![1..5; 1]);
}

#[test]
fn fectcp_answers_each_lost_symbol_with_a_fresh_one_whatever_the_loss() {
    let mut sender = Sender::new("profile=fectcp", 128, 0.25);
    assert_eq!(sender.sources(0, 128).due(), []);
    assert_eq!(sender.ack(128, [3, 70]).due(), [0..128, 0..128]);
    assert_eq!(sender.lose_repairs().due(), [0..128, 0..128]);
    sender.offer.spare = true;
    assert_eq!(sender.due().len(), 2);
}

#[test]
fn tcp_rlc_follows_each_segment_with_r_of_low_priority_across_all_paths() {
    let mut sender = Sender::new("profile=tcp-rlc factor=3", 32, 0.0);
    assert_eq!(sender.sources(0, 1).sources(1, 1).owed(), [(0, 0..2), (0, 0..2), (1, 0..2), (1, 0..2)]);
    assert_eq!(sender.due(), []);
}

#[test]
fn tcp_rlc_sends_one_block_in_a_round_trip_and_leaves_to_repairs_what_the_paths_did_not_take() {
    let mut sender = Sender::new("profile=tcp-rlc factor=3", 128, 0.0);
    assert_eq!((sender.slot(4), sender.owed()), (10, vec![(0, 0..10); 8]));
    sender.now += RTT / 2;
    assert_eq!((sender.slot(0), sender.stream.staged().len()), (0, 6));
    sender.now += RTT / 2;
    assert_eq!((sender.due(), sender.stream.staged().len()), (vec![], 0));
    assert_eq!(sender.stream.tally(0, None).need, 10);
}

#[test]
fn tcp_rlc_fills_a_paths_window_with_repairs_only_while_the_source_window_is_full() {
    let mut sender = Sender::new("profile=tcp-rlc", 128, 0.0);
    sender.slot(0);
    let filler = sender.policy.filler(&mut sender.stream).unwrap();
    assert_eq!((sender.send(1, filler), sender.owed()), (0..10, vec![(1, 0..10)]));
    sender.now += RTT;
    sender.due();
    assert_eq!(sender.policy.filler(&mut sender.stream), None);
}

#[test]
fn the_source_window_gains_one_for_a_decoded_block_and_halves_once_for_those_of_a_bad_spell() {
    let mut sender = Sender::new("profile=tcp-rlc", 128, 0.0);
    let sizes = [false, false, true, true, false, false, false].map(|faded| {
        let start = sender.stream.encoder().end();
        let size = sender.slot(128);
        (start..start + size as u64)
            .for_each(|last| sender.stream.resolve(SymbolId { last, seed: 0 }, !faded));
        sender.now += RTT;
        size
    });
    // Each verdict comes a round trip after its slot has ended.
    assert_eq!(sizes, [10, 10, 11, 12, 6, 6, 7]);
}

#[test]
fn tcp_rlc_does_not_wait_for_starved_repairs_for_ever() {
    let mut sender = Sender::new("profile=tcp-rlc", 128, 0.0);
    assert_eq!((sender.slot(10), sender.owed().len()), (10, 10));
    sender.ack(10, [1]).now += RTT;
    assert_eq!(sender.due(), []);
    sender.now += RTT;
    assert_eq!(sender.due(), vec![0..10; 1]);
}

#[test]
fn blocks_take_their_papers_shape_unless_the_user_says_otherwise() {
    assert_eq!(shape(tuning("profile=ctcp"), 52.0), (None, Some(52)));
    assert_eq!(shape(tuning("profile=sparse"), 52.0), (Some(2), Some(128)));
    assert_eq!(shape(tuning("profile=sparse numblks=5 blksize=7"), 52.0), (Some(5), Some(7)));
    assert_eq!(shape(tuning(""), 52.0), (None, None));
}
