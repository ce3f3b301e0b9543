//! What has become of each segment sent: SACK (RFC 6675), RACK (RFC 8985) and delivery rate samples.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use ctcp_proto::Time;

use super::header::MAX_SACKS;
use crate::link::NEVER;
use crate::traffic::congestion::Delivery;

/// Segments that may overtake one before it counts as lost, in TCP and in QUIC.
pub const REORDER_THRESHOLD: u64 = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    InFlight,
    Sacked,
    Lost,
}

#[derive(Clone, Copy)]
struct Sent {
    at: Time,
    /// Counts transmissions, like QUIC's packet number.
    serial: u64,
    state: State,
    retransmitted: bool,
    rate: RateState,
}

/// What a delivery rate sample counts from.
#[derive(Clone, Copy, Default)]
struct RateState {
    delivered: u64,
    delivered_at: Time,
    /// When the segment that was delivered last had been sent.
    sent_at: Time,
}

/// What one acknowledgement told.
#[derive(Default)]
pub struct Acked {
    pub segments: u64,
    /// Of the first and the last segment that it covers, retransmissions aside.
    pub rtts: Option<(Duration, Duration)>,
    pub delivery: Option<Delivery>,
    newest: Option<Sent>,
}

/// All numbers count segments.
#[derive(Default)]
pub struct Scoreboard {
    unacked: u64,
    segments: VecDeque<Sent>,
    /// Numbers and serials in the order of sending. Stale entries are skipped.
    by_time: VecDeque<(u64, u64)>,
    serials: u64,
    sacked: u64,
    lost: u64,
    /// No lost segment lies below this.
    retransmit_hint: u64,
    /// Spares walking again through blocks that the last acknowledgement had.
    sack_cache: [Range<u64>; MAX_SACKS],
    highest_sacked: u64,
    /// The serial and round trip of the latest transmission known to have arrived.
    rack: (u64, Duration),
    reordering_seen: bool,
    rate: RateState,
}

impl Scoreboard {
    pub fn unacked(&self) -> u64 {
        self.unacked
    }

    pub fn next(&self) -> u64 {
        self.unacked + self.outstanding()
    }

    pub fn outstanding(&self) -> u64 {
        self.segments.len() as u64
    }

    pub fn in_flight(&self) -> u64 {
        self.outstanding() - self.sacked - self.lost
    }

    pub fn sacked(&self) -> u64 {
        self.sacked
    }

    pub fn reordering_seen(&self) -> bool {
        self.reordering_seen
    }

    pub fn oldest_sent_at(&self) -> Option<Time> {
        self.segments.front().map(|sent| sent.at)
    }

    /// Records the next new segment, or a retransmission.
    pub fn send(&mut self, now: Time, number: u64) {
        if self.segments.is_empty() {
            self.rate = RateState { delivered_at: now, sent_at: now, ..self.rate };
        }
        self.serials += 1;
        self.by_time.push_back((number, self.serials));
        let sent = Sent {
            at: now,
            serial: self.serials,
            state: State::InFlight,
            retransmitted: true,
            rate: self.rate,
        };
        if number == self.next() {
            self.segments.push_back(Sent { retransmitted: false, ..sent });
        } else {
            self.set_state(number, State::InFlight);
            self.segments[(number - self.unacked) as usize] = sent;
        }
    }

    /// The first run of lost segments, cut to `most`.
    pub fn first_lost(&mut self, most: u64) -> Option<Range<u64>> {
        if self.lost == 0 {
            return None;
        }
        let is_lost = |number: &u64| self.get(*number).is_some_and(|sent| sent.state == State::Lost);
        let start = (self.retransmit_hint.max(self.unacked)..self.next()).find(is_lost)?;
        let run = (start..start + most).take_while(is_lost).count() as u64;
        self.retransmit_hint = start;
        Some(start..start + run)
    }

    pub fn acknowledge(
        &mut self,
        now: Time,
        next: u64,
        sacks: [Range<u64>; MAX_SACKS],
        min_rtt: Duration,
    ) -> Acked {
        let mut acked = Acked::default();
        while self.unacked < next {
            self.arrive(now, self.unacked, min_rtt, &mut acked);
            self.segments.pop_front();
            self.sacked -= 1;
            self.unacked += 1;
        }
        for sack in sacks.iter().rev() {
            let mut number = sack.start.max(self.unacked);
            while number < sack.end {
                match self.sack_cache.iter().find(|known| known.contains(&number)) {
                    Some(known) => number = known.end,
                    None => {
                        self.arrive(now, number, min_rtt, &mut acked);
                        number += 1;
                    }
                }
            }
        }
        self.sack_cache = sacks;
        if let Some(Sent { at, rate: before, .. }) = acked.newest {
            self.rate =
                RateState { delivered: self.rate.delivered + acked.segments, delivered_at: now, sent_at: at };
            let span = (at - before.sent_at).max(now - before.delivered_at);
            acked.delivery = Some(Delivery { segments: before.delivered..self.rate.delivered, span });
        }
        acked
    }

    /// Marks as lost what later segments have overtaken, by more than `window` or by `threshold`
    /// transmissions. Returns how many, and when to look again.
    pub fn detect_losses(&mut self, now: Time, window: Duration, threshold: u64) -> (u64, Time) {
        let mut count = 0;
        while let Some(&(number, serial)) = self.by_time.front().filter(|entry| entry.1 <= self.rack.0) {
            if let Some(sent) =
                self.get(number).filter(|sent| sent.serial == serial && sent.state == State::InFlight)
            {
                let overdue_at = sent.at + self.rack.1 + window;
                if overdue_at > now && self.rack.0 - serial < threshold {
                    return (count, overdue_at);
                }
                self.set_state(number, State::Lost);
                count += 1;
            }
            self.by_time.pop_front();
        }
        (count, NEVER)
    }

    pub fn mark_all_lost(&mut self) {
        self.replace_state(State::InFlight, State::Lost);
    }

    /// Takes back every loss mark, after a needless timeout.
    pub fn unmark_lost(&mut self) {
        self.replace_state(State::Lost, State::InFlight);
        self.by_time.clear();
        self.by_time.extend((self.unacked..).zip(self.segments.iter().map(|sent| sent.serial)));
        self.by_time.make_contiguous().sort_unstable_by_key(|entry| entry.1);
    }

    fn replace_state(&mut self, old: State, new: State) {
        for number in self.unacked..self.next() {
            if self.get(number).is_some_and(|sent| sent.state == old) {
                self.set_state(number, new);
            }
        }
    }

    fn arrive(&mut self, now: Time, number: u64, min_rtt: Duration, acked: &mut Acked) {
        let Some(&sent) = self.get(number).filter(|sent| sent.state != State::Sacked) else { return };
        self.set_state(number, State::Sacked);
        acked.segments += 1;
        let rtt = now - sent.at;
        if !sent.retransmitted {
            acked.rtts = Some((acked.rtts.map_or(rtt, |rtts| rtts.0), rtt));
            self.reordering_seen |= number < self.highest_sacked;
        }
        self.highest_sacked = self.highest_sacked.max(number);
        // An answer faster than any round trip is to an earlier transmission.
        if sent.serial > self.rack.0 && (!sent.retransmitted || rtt >= min_rtt) {
            self.rack = (sent.serial, rtt);
        }
        if acked.newest.is_none_or(|newest| sent.serial > newest.serial) {
            acked.newest = Some(sent);
        }
    }

    fn get(&self, number: u64) -> Option<&Sent> {
        self.segments.get(number.checked_sub(self.unacked)? as usize)
    }

    fn set_state(&mut self, number: u64, state: State) {
        let old = std::mem::replace(&mut self.segments[(number - self.unacked) as usize].state, state);
        self.sacked = self.sacked + u64::from(state == State::Sacked) - u64::from(old == State::Sacked);
        self.lost = self.lost + u64::from(state == State::Lost) - u64::from(old == State::Lost);
        if state == State::Lost {
            self.retransmit_hint = self.retransmit_hint.min(number);
        }
    }
}
