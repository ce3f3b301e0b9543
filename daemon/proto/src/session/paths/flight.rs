//! The datagrams in flight on one path, and loss detection.
//!
//! As in RACK (RFC 8985), a datagram is lost once one that was sent a reordering window later has been
//! acked. The window starts at zero, opens as reordering is seen, and closes a little with each loss. A false
//! alarm costs only one repair, so on a lossy path it is not worth waiting for the very latest datagram.

use std::collections::VecDeque;
use std::time::Duration;

use super::overtaken::Overtaken;
use crate::session::stream::SymbolId;
use crate::session::wire::{Ack, Class, NUMBER_BITS, expand};
use crate::{DropReason, Time};

/// What tracking a datagram may cost: its entry and one among the recently lost, each in a table that
/// grows by doubling. The second table is a quarter as long.
const TRACKING_COST: usize =
    2 * (size_of::<(u64, Option<Sent>)>() + size_of::<Sent>() / RECENTLY_LOST_DIVISOR);
const RECENTLY_LOST_DIVISOR: usize = 4;

/// The most losses that are remembered, in case they turn out to be reordering.
const MAX_RECENTLY_LOST: usize = 256;

/// The reordering window halves in this time, unless reordering renews it, and closes after so many halvings.
const REORDER_HALF_LIFE: Duration = Duration::from_secs(20);
const REORDER_HALVINGS: u64 = 8;

/// Reordering beyond the window opens it by one part in so many of the difference, and a loss closes it by one part in
/// so many. They balance where about a tenth of the losses declared are false.
const REORDER_OPENING: u32 = 2;
const REORDER_CLOSING: u32 = 32;

/// What comes more than this many round trips late is as good as lost: its repair is there already.
const MAX_REORDER_ROUNDS: u32 = 2;

/// What a datagram carried that its fate matters for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SentFrame {
    /// A Ping or a Head: nobody needs to know.
    Other,
    Symbol(Class, SymbolId),
    Settings(u32),
    MtuProbe,
    Padding,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Sent {
    pub number: u64,
    pub at: Time,
    /// When it should have been heard of, as things stood then.
    pub expected: Time,
    /// As an IP packet.
    pub size: u16,
    /// Bytes sent on the path up to and with this one.
    pub total: u64,
    pub frame: SentFrame,
    /// Whether it counts against the congestion window.
    pub counted: bool,
    /// Whether an ack has shown a gap in its place. Had it come since, later acks would have reached back to it.
    missed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Arrived,
    Lost,
    /// No ack that covered it got through.
    Unknown,
    /// It was declared lost, and has arrived after all.
    Late,
}

impl Verdict {
    pub(crate) fn has_arrived(self) -> bool {
        matches!(self, Verdict::Arrived | Verdict::Late)
    }
}

pub(crate) struct Flight {
    /// Only datagrams that ask for an ack, in order. `None` once resolved; never so at the front.
    sent: VecDeque<(u64, Option<Sent>)>,
    recently_lost: VecDeque<Sent>,
    /// Those of low priority, once there has been one.
    overtaken: Option<Box<Overtaken>>,
    /// The most datagrams tracked.
    limit: usize,
    next: u64,
    total: u64,
    bytes: usize,
    /// The newest datagram that has been acked.
    newest: Option<Sent>,
    /// How long after a later datagram an earlier one has been seen to arrive.
    reorder: Duration,
    reorder_at: Time,
    /// Frames below this number have been handed to other paths.
    reinjected_below: u64,
}

impl Default for Flight {
    /// Without a limit, until one is set.
    fn default() -> Flight {
        Flight {
            sent: VecDeque::new(),
            recently_lost: VecDeque::new(),
            overtaken: None,
            limit: usize::MAX,
            next: 0,
            total: 0,
            bytes: 0,
            newest: None,
            reorder: Duration::ZERO,
            reorder_at: Time::ZERO,
            reinjected_below: 0,
        }
    }
}

impl Flight {
    pub(crate) fn set_memory_limit(&mut self, bytes: usize) {
        self.limit = bytes / TRACKING_COST;
    }

    pub(crate) fn next_number(&self) -> u64 {
        self.next
    }

    pub(crate) fn take_number(&mut self) -> u64 {
        self.next += 1;
        self.next - 1
    }

    /// Bytes that count against the window.
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Whether nothing more that asks for an ack may be sent.
    pub(crate) fn is_full(&self) -> bool {
        self.sent.len() >= self.limit
    }

    /// When the datagram that filled the table was sent, while it is full.
    pub(crate) fn full_since(&self) -> Option<Time> {
        self.is_full().then(|| self.sent.iter().rev().find_map(|(_, sent)| *sent))?.map(|last| last.at)
    }

    pub(crate) fn memory(&self) -> usize {
        self.sent.capacity() * size_of::<(u64, Option<Sent>)>()
            + self.recently_lost.capacity() * size_of::<Sent>()
            + self.overtaken.as_deref().map_or(0, size_of_val)
    }

    pub(crate) fn oldest(&self) -> Option<&Sent> {
        self.sent.front()?.1.as_ref()
    }

    /// The datagrams sent after the newest that was acked.
    pub(crate) fn after_largest_acked(&self) -> impl DoubleEndedIterator<Item = &Sent> {
        let newest = self.newest.map(|newest| newest.number);
        let start = self.sent.partition_point(|(number, _)| Some(*number) <= newest);
        self.sent.range(start..).filter_map(|(_, sent)| sent.as_ref())
    }

    pub(crate) fn push(
        &mut self,
        number: u64,
        at: Time,
        expected_ack: Duration,
        size: u16,
        frame: SentFrame,
        counted: bool,
    ) {
        if counted {
            self.total += u64::from(size);
            self.bytes += usize::from(size);
        }
        self.sent.push_back((
            number,
            Some(Sent {
                number,
                at,
                expected: at + expected_ack,
                size,
                total: self.total,
                frame,
                counted,
                missed: false,
            }),
        ));
    }

    pub(crate) fn largest_in(&self, ack: &Ack) -> Result<u64, DropReason> {
        Some(expand(ack.largest, NUMBER_BITS, self.next))
            .filter(|largest| *largest < self.next)
            .ok_or(DropReason::BadFrame)
    }

    /// Gives a verdict on each datagram that the ack decides, in the order sent. Returns the one
    /// that the ack's timing is about, if that is news.
    pub(crate) fn handle_ack(
        &mut self,
        now: Time,
        ack: &Ack,
        largest: u64,
        rtt: Duration,
        mut on_verdict: impl FnMut(&Sent, Verdict),
    ) -> Option<Sent> {
        self.detect_spurious_losses(now, ack, largest, rtt, &mut on_verdict);
        let end = self.sent.partition_point(|(number, _)| *number <= largest);
        let timed =
            end.checked_sub(1).and_then(|last| self.sent[last].1).filter(|sent| sent.number == largest);
        let overtaken_by = self.newest;
        if timed.is_some_and(|timed| self.newest.is_none_or(|newest| timed.number > newest.number)) {
            self.newest = timed;
        }
        // An ack that was itself overtaken knows less than one already seen: it declares nothing lost.
        let newest = self.newest.filter(|newest| newest.number <= largest).map(|newest| newest.at);
        let reorder_window = self.reorder_window(now);
        for at in 0..end {
            let Some(sent) = self.sent[at].1 else { continue };
            let came = ack.came(largest - sent.number);
            let missed = sent.missed || came == Some(false);
            let verdict = match came {
                Some(true) => Verdict::Arrived,
                _ if newest.is_none_or(|newest| newest - sent.at < reorder_window) => {
                    self.sent[at].1 = Some(Sent { missed, ..sent });
                    continue;
                }
                _ if missed => Verdict::Lost,
                _ => Verdict::Unknown,
            };
            if let Some(later) = overtaken_by
                .filter(|later| verdict == Verdict::Arrived && sent.counted && later.number > sent.number)
            {
                self.note_reordering(now, later.at - sent.at, rtt);
            }
            self.resolve(at, verdict, &mut on_verdict);
        }
        self.pop_resolved();
        timed
    }

    fn detect_spurious_losses(
        &mut self,
        now: Time,
        ack: &Ack,
        largest: u64,
        rtt: Duration,
        on_verdict: &mut impl FnMut(&Sent, Verdict),
    ) {
        let newest = self.newest.map_or(Time::ZERO, |newest| newest.at);
        let mut extent = None;
        self.recently_lost.retain(|sent| {
            match largest.checked_sub(sent.number).map(|depth| ack.came(depth)) {
                Some(Some(true)) => {
                    extent = extent.max(Some(newest - sent.at));
                    on_verdict(sent, Verdict::Late);
                    false
                }
                _ => newest - sent.at < rtt * MAX_REORDER_ROUNDS,
            }
        });
        if let Some(extent) = extent {
            self.note_reordering(now, extent, rtt);
        }
    }

    /// How many datagrams of low priority that were declared lost the ack shows to have arrived.
    pub(crate) fn take_late_low_priority(&mut self, ack: &Ack, largest: u64) -> u32 {
        self.overtaken.as_mut().map_or(0, |overtaken| overtaken.take_arrived(ack, largest))
    }

    fn note_reordering(&mut self, now: Time, extent: Duration, rtt: Duration) {
        // Datagrams of one batch leave at one instant, and may still swap places.
        let wanted = (extent + extent / 4 + rtt / 16).min(rtt * MAX_REORDER_ROUNDS);
        let open = self.reorder_window(now);
        self.reorder = open + wanted.saturating_sub(open) / REORDER_OPENING;
        self.reorder_at = now;
    }

    fn reorder_window(&self, now: Time) -> Duration {
        let halvings = (now - self.reorder_at).as_secs() / REORDER_HALF_LIFE.as_secs();
        if halvings < REORDER_HALVINGS { self.reorder / (1 << halvings) } else { Duration::ZERO }
    }

    fn resolve(&mut self, at: usize, verdict: Verdict, on_verdict: &mut impl FnMut(&Sent, Verdict)) {
        let Some(sent) = self.sent[at].1.take() else { return };
        self.bytes -= if sent.counted { usize::from(sent.size) } else { 0 };
        if verdict == Verdict::Lost && !sent.counted {
            self.overtaken.get_or_insert_default().insert(sent.number);
        } else if verdict == Verdict::Lost {
            if self.recently_lost.len() >= MAX_RECENTLY_LOST.min(self.limit / RECENTLY_LOST_DIVISOR) {
                self.recently_lost.pop_front();
            }
            self.recently_lost.push_back(sent);
            self.reorder -= self.reorder / REORDER_CLOSING;
        }
        on_verdict(&sent, verdict);
    }

    fn pop_resolved(&mut self) {
        while self.sent.pop_front_if(|(_, sent)| sent.is_none()).is_some() {}
    }

    /// When the oldest datagram that has been overtaken runs out of time.
    pub(crate) fn loss_due(&self, ack_latency: Duration) -> Option<Time> {
        let oldest =
            self.oldest().filter(|oldest| self.newest.is_some_and(|newest| newest.number > oldest.number))?;
        Some(oldest.at + ack_latency + self.reorder * 2)
    }

    /// Gives `verdict` on the oldest datagram.
    pub(crate) fn declare_oldest(&mut self, verdict: Verdict, mut on_verdict: impl FnMut(&Sent, Verdict)) {
        if !self.sent.is_empty() {
            self.resolve(0, verdict, &mut on_verdict);
            self.pop_resolved();
        }
    }

    /// When the oldest frame should have been heard of that is neither acked nor reinjected.
    pub(crate) fn expected_at(&self) -> Option<Time> {
        let from = self.newest.map_or(0, |newest| newest.number).max(self.reinjected_below);
        let start = self.sent.partition_point(|(number, _)| *number < from);
        self.sent.range(start..).find_map(|(_, sent)| *sent).map(|sent| sent.expected)
    }

    /// The frames that have not been handed to other paths yet. They still count as in flight.
    pub(crate) fn reinject(&mut self) -> impl Iterator<Item = SentFrame> {
        let from = std::mem::replace(&mut self.reinjected_below, self.next);
        let start = self.sent.partition_point(|(number, _)| *number < from);
        self.sent.range(start..).filter_map(|(_, sent)| sent.map(|sent| sent.frame))
    }

    pub(crate) fn trim(&mut self) {
        self.sent.shrink_to_fit();
        self.recently_lost = VecDeque::new();
        self.overtaken = None;
    }
}

#[cfg(test)]
impl Flight {
    pub(crate) fn skip_to(&mut self, number: u64) {
        self.next = number;
    }
}

#[cfg(test)]
mod tests;
