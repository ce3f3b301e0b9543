//! Thins the acks of a flow in slow start, so that it does not take the tunnel's delays for a full link.
//!
//! HyStart ends slow start when more than eight acks of a round show a longer round trip. A wait for a repair, a
//! slower path and a radio's jitter all do that, long before the links are full, and Cubic then needs many seconds
//! to fill them. With fewer acks it goes on doubling until the steered window holds it.
//!
//! An ack that is dropped is covered by one that is sure to follow, so nothing is held and no timer runs.

use crate::session::packet::{ACK, Segment};

/// In slow start the congestion window is this many segments, plus all that has been acked.
const INITIAL_WINDOW: u32 = 10;

/// An ack passes once it covers one part in so many of that window. The window doubles in a round, so that makes
/// ln 2 / ln (1 + 1/9) acks in each, which is under seven.
const WINDOW_PARTS: u32 = 9;

/// A flow that has had this many of its largest flights acked is no longer doubling. That also ends the thinning
/// soon for a sender that grows by only a few segments with each ack (RFC 3465).
const FLIGHTS: u32 = 2;

/// A receiver acks at once when this many more segments reach it.
const SEGMENTS_PER_ACK: u32 = 2;

/// All positions are in bytes from `first`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Thinning {
    first: u32,
    /// The furthest ack that has come, and the furthest that has passed.
    acked: u32,
    passed: u32,
    largest_flight: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Pass,
    Drop,
    /// It passes, and so does every later one.
    Over,
}

impl Thinning {
    /// For a sender whose data starts at this sequence number.
    pub(super) fn new(first: u32) -> Thinning {
        Thinning { first, acked: 0, passed: 0, largest_flight: 0 }
    }

    /// `next` is the sequence number after the newest data.
    pub(super) fn judge(&mut self, ack: &Segment, next: u32, mss: u16) -> Verdict {
        let acked = ack.header().acknowledgment_number().wrapping_sub(self.first);
        let (sent, mss) = (next.wrapping_sub(self.first), u32::from(mss));
        let initial = INITIAL_WINDOW * mss;
        self.largest_flight = self.largest_flight.max(sent.saturating_sub(self.passed));
        let doubling = self.passed / FLIGHTS <= self.largest_flight.saturating_add(initial);
        // A flow that has lost something needs every ack.
        if !doubling || ack.has_sack() || acked > sent {
            return Verdict::Over;
        }
        // Duplicates and window updates pass.
        let advances = acked > self.acked;
        self.acked = self.acked.max(acked);
        let covered = advances
            && acked - self.passed < self.passed.saturating_add(initial) / WINDOW_PARTS
            && sent - acked >= SEGMENTS_PER_ACK * mss;
        if covered && ack.flags() == ACK && ack.payload().is_empty() {
            return Verdict::Drop;
        }
        self.passed = self.passed.max(acked);
        Verdict::Pass
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::session::packet::samples::Tcp;

    const MSS: u32 = 1000;
    /// Just before the sequence numbers wrap.
    const FIRST: u32 = u32::MAX - 50_000;

    fn sequence(segments: u32) -> u32 {
        FIRST.wrapping_add(segments * MSS)
    }

    fn ack(segments: u32) -> Tcp {
        Tcp { ack: Some(sequence(segments)), ..Tcp::default() }
    }

    fn judge(thinning: &mut Thinning, ack: Tcp, sent: u32) -> Verdict {
        thinning.judge(&Segment::parse(&ack.build()).unwrap(), sequence(sent), MSS as u16)
    }

    /// The acks that reach a sender in each round, of one for each segment, and whether thinning has ended.
    fn rounds(count: usize, most_window: u32) -> (Vec<u32>, bool) {
        let (mut thinning, mut acked, mut sent) = (Thinning::new(FIRST), 0, INITIAL_WINDOW);
        let mut rounds = Vec::new();
        while rounds.len() < count {
            let (round_end, mut passed) = (sent, 0);
            while acked < round_end {
                acked += 1;
                match judge(&mut thinning, ack(acked), sent) {
                    Verdict::Over => return (rounds, true),
                    Verdict::Drop => continue,
                    Verdict::Pass => passed += 1,
                }
                sent = acked + (INITIAL_WINDOW + acked).min(most_window);
            }
            rounds.push(passed);
        }
        (rounds, false)
    }

    /// A flow that has had 90 segments acked, so that the next ack to pass covers 12.
    fn under_way() -> Thinning {
        let mut thinning = Thinning::new(FIRST);
        assert_eq!(judge(&mut thinning, ack(90), 190), Verdict::Pass);
        thinning
    }

    #[test]
    fn a_flow_in_slow_start_gets_a_few_acks_in_each_round_and_never_more_than_eight() {
        let (acks, over) = rounds(10, u32::MAX);
        assert!(!over && acks.iter().all(|acks| (4..=8).contains(acks)), "{acks:?}");
    }

    #[test]
    fn it_ends_soon_after_the_flow_has_stopped_doubling() {
        let (acks, over) = rounds(10, 160);
        assert!(over && (5..=6).contains(&acks.len()), "{acks:?}");
    }

    #[test]
    fn an_ack_is_dropped_only_if_another_must_follow() {
        assert_eq!(judge(&mut under_way(), ack(92), 94), Verdict::Drop);
        assert_eq!(judge(&mut under_way(), ack(92), 93), Verdict::Pass);
    }

    #[test]
    fn an_ack_that_says_anything_more_passes() {
        for more in [Tcp { len: 1, ..ack(92) }, Tcp { fin: true, ..ack(92) }] {
            assert_eq!(judge(&mut under_way(), more, 190), Verdict::Pass);
        }
    }

    #[test]
    fn the_duplicates_of_a_dropped_ack_pass() {
        let mut thinning = under_way();
        let verdicts = [92, 92, 92, 91].map(|acked| judge(&mut thinning, ack(acked), 190));
        assert_eq!(verdicts, [Verdict::Drop, Verdict::Pass, Verdict::Pass, Verdict::Pass]);
    }

    #[test]
    fn a_loss_ends_it_and_so_does_an_ack_of_what_was_never_sent() {
        for last in [ack(92).sack(sequence(94), sequence(95)), ack(191)] {
            assert_eq!(judge(&mut under_way(), last, 190), Verdict::Over);
        }
    }
}
