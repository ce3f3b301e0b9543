//! The datagrams under way on one path, and the finding of those that are lost.

use std::collections::VecDeque;
use std::time::Duration;

use crate::session::stream::SymbolId;
use crate::session::wire::{Ack, Class, NUMBER_BITS, expand};
use crate::{DropReason, Time};

/// The most datagrams tracked: above the largest window, so only a peer that never acks reaches it.
const MAX_FLIGHT: usize = 1 << 17;

/// How many losses are remembered, in case they turn out to be reordering.
const MAX_DOUBTS: usize = 256;

/// The allowance for reordering halves in this time, unless reordering renews it.
const REORDER_HALF_LIFE: Duration = Duration::from_secs(20);

/// What a datagram carried that its fate matters for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cargo {
    Nothing,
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
    pub cargo: Cargo,
    /// Whether it counts against the congestion window.
    pub counted: bool,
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

#[derive(Default)]
pub(crate) struct Flight {
    /// Only datagrams that ask for an ack, in order. `None` once resolved; never so at the front.
    sent: VecDeque<(u64, Option<Sent>)>,
    doubts: VecDeque<Sent>,
    next: u64,
    total: u64,
    bytes: usize,
    /// The newest datagram that has been acked.
    newest: Option<Sent>,
    /// How long after a later datagram an earlier one has been seen to arrive.
    reorder: Duration,
    reorder_at: Time,
    /// Cargo below this number has been handed to other paths.
    written_off: u64,
}

impl Flight {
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

    pub(crate) fn is_full(&self) -> bool {
        self.sent.len() >= MAX_FLIGHT
    }

    pub(crate) fn memory(&self) -> usize {
        self.sent.capacity() * size_of::<(u64, Option<Sent>)>() + self.doubts.capacity() * size_of::<Sent>()
    }

    pub(crate) fn oldest(&self) -> Option<&Sent> {
        self.sent.front()?.1.as_ref()
    }

    /// The datagrams sent after the newest that was acked.
    pub(crate) fn unanswered(&self) -> impl DoubleEndedIterator<Item = &Sent> {
        let newest = self.newest.map(|newest| newest.number);
        let start = self.sent.partition_point(|(number, _)| Some(*number) <= newest);
        self.sent.range(start..).filter_map(|(_, sent)| sent.as_ref())
    }

    pub(crate) fn push(
        &mut self,
        number: u64,
        at: Time,
        answer: Duration,
        size: u16,
        cargo: Cargo,
        counted: bool,
    ) {
        if counted {
            self.total += u64::from(size);
            self.bytes += usize::from(size);
        }
        self.sent.push_back((
            number,
            Some(Sent { number, at, expected: at + answer, size, total: self.total, cargo, counted }),
        ));
    }

    pub(crate) fn largest_in(&self, ack: &Ack) -> Result<u64, DropReason> {
        Some(expand(ack.largest, NUMBER_BITS, self.next))
            .filter(|largest| *largest < self.next)
            .ok_or(DropReason::BadFrame)
    }

    /// Gives a verdict on each datagram that the ack settles, in the order sent. Returns the one
    /// that the ack's timing is about, if that is news.
    pub(crate) fn handle_ack(
        &mut self,
        now: Time,
        ack: &Ack,
        largest: u64,
        rtt: Duration,
        mut judge: impl FnMut(&Sent, Verdict),
    ) -> Option<Sent> {
        self.revisit_doubts(now, ack, largest, rtt, &mut judge);
        let end = self.sent.partition_point(|(number, _)| *number <= largest);
        let timed =
            end.checked_sub(1).and_then(|last| self.sent[last].1).filter(|sent| sent.number == largest);
        let overtaken_by = self.newest;
        if timed.is_some_and(|timed| self.newest.is_none_or(|newest| timed.number > newest.number)) {
            self.newest = timed;
        }
        // An ack that was itself overtaken knows less than one already seen: it condemns nothing.
        let newest = self.newest.filter(|newest| newest.number <= largest).map(|newest| newest.at);
        let allowance = self.allowance(now);
        for at in 0..end {
            let Some(sent) = self.sent[at].1 else { continue };
            let verdict = match ack.came(largest - sent.number) {
                Some(true) => Verdict::Arrived,
                _ if newest.is_none_or(|newest| newest - sent.at < allowance) => continue,
                Some(false) => Verdict::Lost,
                None => Verdict::Unknown,
            };
            if let Some(later) = overtaken_by
                .filter(|later| verdict == Verdict::Arrived && sent.counted && later.number > sent.number)
            {
                self.note_reordering(now, later.at - sent.at, rtt);
            }
            self.resolve(at, verdict, &mut judge);
        }
        self.pop_resolved();
        timed
    }

    fn revisit_doubts(
        &mut self,
        now: Time,
        ack: &Ack,
        largest: u64,
        rtt: Duration,
        judge: &mut impl FnMut(&Sent, Verdict),
    ) {
        let (newest, mut extent) = (self.newest.map_or(Time::ZERO, |newest| newest.at), None);
        self.doubts.retain(|sent| match largest.checked_sub(sent.number).map(|depth| ack.came(depth)) {
            Some(Some(true)) => {
                // A datagram of low priority is meant to be overtaken.
                extent = extent.max(sent.counted.then(|| newest - sent.at));
                judge(sent, Verdict::Late);
                false
            }
            _ => newest - sent.at < rtt * 2,
        });
        if let Some(extent) = extent {
            self.note_reordering(now, extent, rtt);
        }
    }

    fn note_reordering(&mut self, now: Time, extent: Duration, rtt: Duration) {
        // Datagrams of one batch leave at one instant, and may still swap places.
        let wanted = (extent + extent / 4 + rtt / 16).min(rtt * 2);
        (self.reorder, self.reorder_at) = (self.allowance(now).max(wanted), now);
    }

    fn allowance(&self, now: Time) -> Duration {
        let halvings = (now - self.reorder_at).as_secs() / REORDER_HALF_LIFE.as_secs();
        if halvings < 8 { self.reorder / (1 << halvings) } else { Duration::ZERO }
    }

    fn resolve(&mut self, at: usize, verdict: Verdict, judge: &mut impl FnMut(&Sent, Verdict)) {
        let Some(sent) = self.sent[at].1.take() else { return };
        self.bytes -= if sent.counted { usize::from(sent.size) } else { 0 };
        if verdict == Verdict::Lost {
            if self.doubts.len() == MAX_DOUBTS {
                self.doubts.pop_front();
            }
            self.doubts.push_back(sent);
        }
        judge(&sent, verdict);
    }

    fn pop_resolved(&mut self) {
        while self.sent.pop_front_if(|(_, sent)| sent.is_none()).is_some() {}
    }

    /// When the oldest datagram that has been overtaken runs out of its allowance.
    pub(crate) fn loss_due(&self, rtt: Duration) -> Option<Time> {
        let oldest =
            self.oldest().filter(|oldest| self.newest.is_some_and(|newest| newest.number > oldest.number))?;
        Some(oldest.at + rtt + self.reorder * 2)
    }

    /// Gives `verdict` on the oldest datagram.
    pub(crate) fn condemn_oldest(&mut self, verdict: Verdict, mut judge: impl FnMut(&Sent, Verdict)) {
        if !self.sent.is_empty() {
            self.resolve(0, verdict, &mut judge);
            self.pop_resolved();
        }
    }

    /// How much later than expected the oldest cargo is that is neither acked nor written off.
    pub(crate) fn lateness(&self, now: Time) -> Duration {
        let from = self.newest.map_or(0, |newest| newest.number).max(self.written_off);
        let start = self.sent.partition_point(|(number, _)| *number < from);
        self.sent
            .range(start..)
            .find_map(|(_, sent)| *sent)
            .map_or(Duration::ZERO, |sent| now - sent.expected)
    }

    /// The cargo under way that has not been handed to other paths yet. It still counts as in flight.
    pub(crate) fn write_off(&mut self) -> impl Iterator<Item = Cargo> {
        let from = std::mem::replace(&mut self.written_off, self.next);
        let start = self.sent.partition_point(|(number, _)| *number < from);
        self.sent.range(start..).filter_map(|(_, sent)| sent.map(|sent| sent.cargo))
    }

    pub(crate) fn trim(&mut self) {
        self.sent.shrink_to_fit();
        self.doubts = VecDeque::new();
    }
}

#[cfg(test)]
impl Flight {
    pub(crate) fn skip_to(&mut self, number: u64) {
        self.next = number;
    }
}
