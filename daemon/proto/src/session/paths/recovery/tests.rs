use super::*;

const MS: Duration = Duration::from_millis(1);
const TICK: Duration = Duration::from_nanos(1);
const START: Time = Time::from_nanos(1_000_000_000);
const RTT: Duration = Duration::from_millis(40);

/// A working path.
struct Bench {
    recovery: Recovery,
    health: Health,
}

impl Bench {
    fn new() -> Bench {
        let mut bench =
            Bench { recovery: Recovery::new(START, Congestion::Model), health: Health::new(START) };
        bench.recovery.sample_handshake(START, RTT);
        bench.health.validate(START);
        bench
    }

    fn send(&mut self, now: Time, frame: SentFrame) -> u64 {
        self.recovery.record_sent(now, DATAGRAM, Some(frame), Priority::Normal)
    }

    /// Acks `largest`, and shows the eight below it as missing.
    fn ack(&mut self, now: Time, largest: u64, own: bool) -> AckEvent {
        let ack = Ack { path: 0, largest: largest as u32, age: Duration::ZERO, bitmap: &[0] };
        self.recovery.handle_ack(now, &ack, now, own, &mut self.health, |_, _| {}).unwrap()
    }

    /// The frames that are taken for lost.
    fn time_out(&mut self, now: Time) -> Vec<SentFrame> {
        let mut lost = Vec::new();
        self.recovery.handle_timeout(now, false, &mut self.health, |frame, arrived| {
            assert!(!arrived);
            lost.push(frame);
        });
        lost
    }

    fn fall_silent(&mut self) -> Time {
        self.send(START, SentFrame::Other);
        let now = self.recovery.silence_due(&self.health).unwrap();
        self.time_out(now);
        now
    }
}

#[test]
fn a_path_falls_silent_when_the_ack_is_overdue_and_its_last_frame_is_sent_again() {
    for (datagrams, ack_delay) in [(1, MAX_ACK_DELAY), (3, MAX_ACK_GAP)] {
        let mut bench = Bench::new();
        (1..=datagrams).for_each(|n| _ = bench.send(START, SentFrame::Settings(n)));
        let due = START + ack_delay + bench.recovery.delay().timeout();
        assert_eq!(bench.recovery.poll_timeout(&bench.health), Some(due));
        assert_eq!(bench.time_out(due - TICK), []);
        assert!(bench.health.is_responsive());
        assert_eq!(bench.time_out(due), [SentFrame::Settings(datagrams)]);
        assert!(!bench.health.is_responsive());
    }
}

#[test]
fn a_lost_mtu_probe_is_neither_silence_nor_congestion() {
    let mut bench = Bench::new();
    bench.send(START, SentFrame::MtuProbe);
    assert_eq!(bench.recovery.silence_due(&bench.health), None);
    bench.send(START, SentFrame::Other);
    let last = bench.send(START, SentFrame::Other);
    assert_eq!(bench.ack(START + RTT, last, true).lost, 1);
}

#[test]
fn a_silence_ends_only_with_an_ack_of_a_later_datagram_over_the_path_itself() {
    let mut bench = Bench::new();
    let now = bench.fall_silent();
    let later = bench.send(now, SentFrame::Other);
    for (number, own, ends) in [(later - 1, true, false), (later, false, false), (later, true, true)] {
        bench.ack(now + RTT, number, own);
        assert_eq!(bench.health.is_responsive(), ends);
    }
}

#[test]
fn the_controller_starts_afresh_after_a_silence_of_more_than_a_second() {
    for (silence, restarted) in [(MS * 1000, false), (MS * 1001, true)] {
        let mut bench = Bench::new();
        let now = bench.fall_silent() + silence;
        let ping = bench.send(now - RTT, SentFrame::Other);
        bench.ack(now, ping, true);
        assert_eq!(bench.recovery.loaded_at() == now, restarted);
    }
}

#[test]
fn a_path_that_has_only_slowed_down_keeps_its_controller() {
    let mut bench = Bench::new();
    let now = bench.fall_silent() + MS * 3000;
    let ping = bench.send(now - MS * 900, SentFrame::Other);
    bench.ack(now - MS * 900, ping - 1, true);
    let loaded_at = bench.recovery.loaded_at();
    bench.ack(now, ping, true);
    assert!(bench.health.is_responsive());
    assert_eq!(bench.recovery.loaded_at(), loaded_at);
}

#[test]
fn a_datagram_that_is_never_heard_of_leaves_the_window_after_ten_seconds() {
    let mut bench = Bench::new();
    bench.fall_silent();
    bench.time_out(START + MS * 10_000 - TICK);
    assert_eq!(bench.recovery.flight().bytes(), DATAGRAM);
    bench.time_out(START + MS * 10_000);
    assert_eq!((bench.recovery.flight().bytes(), bench.recovery.loss.share()), (0, 0.0));
}

#[test]
fn an_outage_counts_as_three_losses() {
    let mut bench = Bench::new();
    (0..7).for_each(|_| _ = bench.send(START, SentFrame::Other));
    let now = bench.fall_silent();
    let ping = bench.send(now, SentFrame::Other);
    assert_eq!(bench.ack(now + RTT, ping, true).lost, 8);
    assert_eq!(bench.recovery.loss.share(), 0.75);
}

#[test]
fn a_call_may_pass_a_window_that_a_download_has_filled_but_only_by_a_little() {
    let mut bench = Bench::new();
    let window = bench.recovery.controller().window();
    let mut fill = |class| {
        while bench.recovery.request_send(START, class) != Allowance::WindowFull {
            bench.send(START, SentFrame::Other);
        }
        bench.recovery.flight().bytes()
    };
    assert_eq!(fill(Class::Bulk), window.next_multiple_of(DATAGRAM));
    assert_eq!(fill(Class::Interactive), (window + window / 4 + 2 * DATAGRAM).next_multiple_of(DATAGRAM));
}
