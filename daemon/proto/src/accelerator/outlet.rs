//! The sender that the far host sees: what goes to it next, and what must go again.

use std::ops::Range;
use std::time::Duration;

use super::congestion::Congestion;
use super::ranges::Ranges;
use super::timer::Timer;
use crate::Time;

/// Without SACK, so many duplicate acks mean a loss (RFC 5681).
const DUPLICATE_ACKS: u32 = 3;

/// With SACK, a hole is a loss once it has lasted one part in this many of a round trip (RFC 8985).
const REORDER_PARTS: u32 = 4;

/// Every link carries segments of this size, with their headers and timestamps (RFC 9293).
const SAFE_MSS: u64 = 524;

/// From this many expiries in a row the segments may be too big for a link that does not say so (RFC 4821).
const BLACK_HOLE_EXPIRIES: u32 = 4;

pub(super) struct Ack<S> {
    pub next: u64,
    /// The right edge of the window.
    pub edge: u64,
    pub sacks: S,
    /// Whether it carries nothing else and is no probe, and so may count as a duplicate.
    pub bare: bool,
    pub congestion_echo: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Send {
    /// `cwr` tells the far host that its echo of congestion has been heard.
    New {
        range: Range<u64>,
        cwr: bool,
    },
    Again(Range<u64>),
    WindowProbe,
}

/// Offsets count from the stream's first byte, and the FIN takes one.
pub(super) struct Outlet {
    /// The names of RFC 9293: the oldest unacknowledged byte, and the next new one.
    una: u64,
    nxt: u64,
    edge: u64,
    /// The longest segment that the near host has sent, and the longest that is known to arrive.
    largest: u64,
    max_mss: u64,
    /// `None` without SACK.
    sacked: Option<Ranges>,
    duplicates: u32,
    /// When a hole below this offset will count as a loss.
    suspect: Option<(Time, u64)>,
    /// The holes below `lost_below` are lost, and those below `resent_to` have been sent again.
    lost_below: u64,
    resent_to: u64,
    /// What `nxt` was at the last retransmission, and at the last backoff.
    resent_at: u64,
    recovery_point: u64,
    /// Whether it sends a segment for each that arrives, rather than by slow start.
    conserving: bool,
    congestion: Congestion,
    window_was_full: bool,
    owes_cwr: bool,
    owes_probe: bool,
    timer: Timer,
}

impl Outlet {
    pub(super) fn new(window: u16, max_mss: u64, sack: bool, rtt: Duration) -> Outlet {
        Outlet {
            una: 0,
            nxt: 0,
            edge: window.into(),
            largest: SAFE_MSS,
            max_mss,
            sacked: sack.then(Ranges::default),
            duplicates: 0,
            suspect: None,
            lost_below: 0,
            resent_to: 0,
            resent_at: 0,
            recovery_point: 0,
            conserving: false,
            congestion: Congestion::default(),
            window_was_full: false,
            owes_cwr: false,
            owes_probe: false,
            timer: Timer::new(rtt),
        }
    }

    pub(super) fn una(&self) -> u64 {
        self.una
    }

    pub(super) fn nxt(&self) -> u64 {
        self.nxt
    }

    pub(super) fn edge(&self) -> u64 {
        self.edge
    }

    pub(super) fn mss(&self) -> u64 {
        self.largest.min(self.max_mss)
    }

    pub(super) fn has_given_up(&self) -> bool {
        self.timer.has_given_up()
    }

    pub(super) fn due(&self) -> Option<Time> {
        self.timer.due().into_iter().chain(self.suspect.map(|(due, _)| due)).min()
    }

    /// The near host's segments are this long, so its own links carry them.
    pub(super) fn note_segment_size(&mut self, len: u64) {
        self.largest = self.largest.max(len);
    }

    /// `ack.next` is no lower than `una`.
    pub(super) fn handle_ack(&mut self, now: Time, ack: Ack<impl Iterator<Item = Range<u64>>>) {
        let (acked, before) = (ack.next - self.una, self.unconfirmed());
        let duplicate = acked == 0 && ack.bare && ack.edge == self.edge && self.una < self.nxt;
        self.una = ack.next;
        self.nxt = self.nxt.max(ack.next);
        self.edge = ack.edge;
        if let Some(sacked) = &mut self.sacked {
            let is_true =
                |block: &Range<u64>| self.una < block.start && !block.is_empty() && block.end <= self.nxt;
            for block in ack.sacks.filter(is_true) {
                sacked.insert(block);
            }
            sacked.remove_below(self.una);
        }
        self.duplicates = if acked > 0 { 0 } else { self.duplicates.saturating_add(duplicate.into()) };
        if acked > 0 {
            self.timer.handle_progress(now, self.una);
        } else if self.edge <= self.una && ack.bare {
            // The far host is there, and may take as long as it likes to read. Data and probes prove nothing:
            // the peer's accelerator sends them in its name.
            self.timer.forgive_silence();
        }
        if ack.congestion_echo && !self.is_recovering() {
            self.back_off(now);
            self.conserving = false;
        }
        self.detect_loss(now);
        let delivered = before.saturating_sub(self.unconfirmed());
        if self.conserving && self.is_recovering() {
            self.congestion.restrict(self.pipe() + delivered + self.mss());
        } else if self.window_was_full {
            self.congestion.grow(now, self.timer.srtt(), delivered, self.mss());
        }
    }

    fn detect_loss(&mut self, now: Time) {
        let highest = self.sacked.as_ref().and_then(Ranges::end).unwrap_or(0);
        self.suspect.take_if(|(_, below)| *below <= self.una || highest == 0);
        // Needless retransmissions draw duplicates too (RFC 6582).
        let is_new_loss = self.una > self.lost_below || self.lost_below == 0;
        if self.sacked.is_none() && self.duplicates >= DUPLICATE_ACKS && is_new_loss {
            // Which other segments have arrived cannot be known.
            self.begin_recovery(now, self.nxt);
        } else if self.una < self.resent_to
            && highest > self.resent_at + u64::from(DUPLICATE_ACKS) * self.mss()
        {
            // Data that left after every retransmission has arrived, so those that have not are lost too.
            self.begin_recovery(now, highest);
        } else if self.is_recovering() {
            self.lost_below = self.lost_below.max(highest.min(self.recovery_point));
        } else if highest > self.lost_below.max(self.una) {
            self.suspect.get_or_insert((now + self.timer.srtt() / REORDER_PARTS, highest));
        }
    }

    fn is_recovering(&self) -> bool {
        self.una < self.recovery_point
    }

    fn back_off(&mut self, now: Time) {
        self.congestion.back_off(now, self.nxt - self.una, self.mss());
        self.recovery_point = self.nxt;
        self.owes_cwr = true;
    }

    fn begin_recovery(&mut self, now: Time, lost_below: u64) {
        self.back_off(now);
        self.conserving = self.sacked.is_some();
        self.declare_lost(lost_below);
        self.congestion.restrict(self.pipe() + self.mss());
        self.owes_probe = true;
    }

    fn declare_lost(&mut self, below: u64) {
        self.lost_below = below;
        self.resent_to = self.una;
        self.suspect = None;
    }

    /// A link takes no more than `mss`. What was longer is sent again, and that is no congestion.
    pub(super) fn handle_too_big(&mut self, mss: u64) {
        if mss.max(SAFE_MSS) < self.mss() {
            self.max_mss = mss.max(SAFE_MSS);
            self.resend_all();
        }
    }

    /// All that is under way is lost, by no fault of the network beyond.
    pub(super) fn resend_all(&mut self) {
        self.declare_lost(self.nxt);
        self.recovery_point = self.nxt;
        self.conserving = false;
        self.timer.reset();
    }

    /// `stall` is as in [`Conditions`](super::Conditions).
    pub(super) fn handle_timers(&mut self, now: Time, stall: Option<Duration>) {
        if let Some((_, below)) = self.suspect.take_if(|(due, _)| *due <= now) {
            self.begin_recovery(now, below);
        }
        let Some(expiries) = self.timer.poll(now, stall) else { return };
        self.owes_probe = true;
        if expiries == 1 || self.una == self.nxt {
            return;
        }
        if expiries == 2 {
            self.back_off(now);
        } else if expiries >= BLACK_HOLE_EXPIRIES && self.edge > self.una {
            self.max_mss = self.max_mss.min(SAFE_MSS);
        }
        // The far host may have thrown away what it reported.
        self.sacked.iter_mut().for_each(|sacked| sacked.remove_below(u64::MAX));
        self.declare_lost(self.nxt);
        self.recovery_point = self.nxt;
        self.conserving = false;
        self.congestion.restrict(self.mss());
    }

    /// What to send now of a stream that is here up to `end`, in a packet of at most `burst` bytes. A `fin`
    /// needs no room in the window.
    pub(super) fn poll(&mut self, now: Time, end: u64, fin: bool, burst: u64) -> Option<Send> {
        if self.una == end {
            return None;
        }
        self.timer.start(now);
        let mss = self.mss();
        let probe = std::mem::take(&mut self.owes_probe);
        let room = self.congestion.window(mss).saturating_sub(self.pipe()).max(if probe { mss } else { 0 });
        self.window_was_full = room < mss;
        let size = room.min(burst.max(mss)) / mss * mss;
        let limit = if fin && self.edge + 1 >= end { end } else { end.min(self.edge) };
        let hole = self.gap_from(self.resent_to.max(self.una));
        let lost = hole.start..hole.end.min(self.lost_below).min(limit).min(hole.start + size);
        if !lost.is_empty() {
            self.resent_to = lost.end;
            self.resent_at = self.nxt;
            self.timer.discard_sample();
            return Some(Send::Again(lost));
        }
        let mut new = self.nxt..limit.min(self.nxt + size).max(self.nxt);
        // While an ack is to come, a segment is not cut short to fit the window (RFC 9293, section 3.8.6.2.1).
        if new.end < end && (self.una < self.nxt || new.end - new.start > mss) {
            new.end -= (new.end - new.start) % mss;
        }
        if !new.is_empty() {
            self.nxt = new.end;
            self.timer.time(now, new.end);
            return Some(Send::New { range: new, cwr: std::mem::take(&mut self.owes_cwr) });
        }
        probe.then(|| self.probe(limit))
    }

    /// A segment that draws an ack: the first that is missing, or else the last that was sent.
    fn probe(&mut self, limit: u64) -> Send {
        let (end, hole) = (self.nxt.min(limit), self.gap_from(self.una));
        let range = match hole.end < end {
            true => hole.start..hole.end.min(hole.start + self.mss()),
            false => end.saturating_sub(self.mss()).max(self.una)..end,
        };
        self.timer.discard_sample();
        if range.is_empty() { Send::WindowProbe } else { Send::Again(range) }
    }

    fn gap_from(&self, offset: u64) -> Range<u64> {
        self.sacked.as_ref().map_or(offset..u64::MAX, |sacked| sacked.gap_from(offset))
    }

    fn missing(&self, span: Range<u64>) -> u64 {
        self.sacked.as_ref().map_or(span.end.saturating_sub(span.start), |sacked| sacked.missing(span))
    }

    fn unconfirmed(&self) -> u64 {
        self.missing(self.una..self.nxt)
    }

    /// The bytes that are on their way (RFC 6675).
    fn pipe(&self) -> u64 {
        self.unconfirmed() - self.missing(self.resent_to.max(self.una)..self.lost_below)
    }

    pub(super) fn memory(&self) -> usize {
        self.sacked.as_ref().map_or(0, Ranges::memory)
    }
}
