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
enum Fate {
    Flying,
    Arrived,
    Lost,
}

#[derive(Clone, Copy)]
struct Sent {
    at: Time,
    /// Counts transmissions, like QUIC's packet number.
    serial: u64,
    fate: Fate,
    retransmitted: bool,
    progress: Progress,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    delivered: u64,
    delivered_at: Time,
    /// When the segment that was delivered last had been sent.
    sent_at: Time,
}

/// What one acknowledgement told.
#[derive(Default)]
pub struct News {
    pub acked: u64,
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
    lost_floor: u64,
    /// Spares walking again through blocks that the last acknowledgement had.
    known_sacks: [Range<u64>; MAX_SACKS],
    highest_arrived: u64,
    /// The serial and round trip of the latest transmission known to have arrived.
    rack: (u64, Duration),
    reordering_seen: bool,
    progress: Progress,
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
            self.progress = Progress { delivered_at: now, sent_at: now, ..self.progress };
        }
        self.serials += 1;
        self.by_time.push_back((number, self.serials));
        let sent = Sent {
            at: now,
            serial: self.serials,
            fate: Fate::Flying,
            retransmitted: true,
            progress: self.progress,
        };
        if number == self.next() {
            self.segments.push_back(Sent { retransmitted: false, ..sent });
        } else {
            self.set_fate(number, Fate::Flying);
            self.segments[(number - self.unacked) as usize] = sent;
        }
    }

    /// The first run of lost segments, cut to `most`.
    pub fn first_lost(&mut self, most: u64) -> Option<Range<u64>> {
        if self.lost == 0 {
            return None;
        }
        let is_lost = |number: &u64| self.get(*number).is_some_and(|sent| sent.fate == Fate::Lost);
        let start = (self.lost_floor.max(self.unacked)..self.next()).find(is_lost)?;
        let run = (start..start + most).take_while(is_lost).count() as u64;
        self.lost_floor = start;
        Some(start..start + run)
    }

    pub fn acknowledge(
        &mut self,
        now: Time,
        next: u64,
        sacks: [Range<u64>; MAX_SACKS],
        min_rtt: Duration,
    ) -> News {
        let mut news = News::default();
        while self.unacked < next {
            self.arrive(now, self.unacked, min_rtt, &mut news);
            self.segments.pop_front();
            self.sacked -= 1;
            self.unacked += 1;
        }
        for sack in sacks.iter().rev() {
            let mut number = sack.start.max(self.unacked);
            while number < sack.end {
                match self.known_sacks.iter().find(|known| known.contains(&number)) {
                    Some(known) => number = known.end,
                    None => {
                        self.arrive(now, number, min_rtt, &mut news);
                        number += 1;
                    }
                }
            }
        }
        self.known_sacks = sacks;
        if let Some(Sent { at, progress: before, .. }) = news.newest {
            self.progress =
                Progress { delivered: self.progress.delivered + news.acked, delivered_at: now, sent_at: at };
            let span = (at - before.sent_at).max(now - before.delivered_at);
            news.delivery = Some(Delivery { segments: before.delivered..self.progress.delivered, span });
        }
        news
    }

    /// Marks as lost what later segments have overtaken, by more than `window` or by `threshold`
    /// transmissions. Returns how many, and when to look again.
    pub fn detect_losses(&mut self, now: Time, window: Duration, threshold: u64) -> (u64, Time) {
        let mut count = 0;
        while let Some(&(number, serial)) = self.by_time.front().filter(|entry| entry.1 <= self.rack.0) {
            if let Some(sent) =
                self.get(number).filter(|sent| sent.serial == serial && sent.fate == Fate::Flying)
            {
                let overdue_at = sent.at + self.rack.1 + window;
                if overdue_at > now && self.rack.0 - serial < threshold {
                    return (count, overdue_at);
                }
                self.set_fate(number, Fate::Lost);
                count += 1;
            }
            self.by_time.pop_front();
        }
        (count, NEVER)
    }

    pub fn lose_all(&mut self) {
        self.replace_fate(Fate::Flying, Fate::Lost);
    }

    /// Takes back every loss mark, after a needless timeout.
    pub fn forgive_all(&mut self) {
        self.replace_fate(Fate::Lost, Fate::Flying);
        self.by_time.clear();
        self.by_time.extend((self.unacked..).zip(self.segments.iter().map(|sent| sent.serial)));
        self.by_time.make_contiguous().sort_unstable_by_key(|entry| entry.1);
    }

    fn replace_fate(&mut self, old: Fate, new: Fate) {
        for number in self.unacked..self.next() {
            if self.get(number).is_some_and(|sent| sent.fate == old) {
                self.set_fate(number, new);
            }
        }
    }

    fn arrive(&mut self, now: Time, number: u64, min_rtt: Duration, news: &mut News) {
        let Some(&sent) = self.get(number).filter(|sent| sent.fate != Fate::Arrived) else { return };
        self.set_fate(number, Fate::Arrived);
        news.acked += 1;
        let rtt = now - sent.at;
        if !sent.retransmitted {
            news.rtts = Some((news.rtts.map_or(rtt, |rtts| rtts.0), rtt));
            self.reordering_seen |= number < self.highest_arrived;
        }
        self.highest_arrived = self.highest_arrived.max(number);
        // An answer faster than any round trip is to an earlier transmission.
        if sent.serial > self.rack.0 && (!sent.retransmitted || rtt >= min_rtt) {
            self.rack = (sent.serial, rtt);
        }
        if news.newest.is_none_or(|newest| sent.serial > newest.serial) {
            news.newest = Some(sent);
        }
    }

    fn get(&self, number: u64) -> Option<&Sent> {
        self.segments.get(number.checked_sub(self.unacked)? as usize)
    }

    fn set_fate(&mut self, number: u64, fate: Fate) {
        let old = std::mem::replace(&mut self.segments[(number - self.unacked) as usize].fate, fate);
        self.sacked = self.sacked + u64::from(fate == Fate::Arrived) - u64::from(old == Fate::Arrived);
        self.lost = self.lost + u64::from(fate == Fate::Lost) - u64::from(old == Fate::Lost);
        if fate == Fate::Lost {
            self.lost_floor = self.lost_floor.min(number);
        }
    }
}
