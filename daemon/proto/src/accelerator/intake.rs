//! The receiver that the near host sees: what has come from it, and what it is told of that.

use std::ops::Range;

use super::ranges::Ranges;

/// Nothing is acknowledged early until so much is under way. Keystrokes, requests and screens of text are
/// therefore never owed, and outlive a crash.
const LEAST_TRANSFER: u64 = 4096;

/// The newest bytes are not acknowledged early. The near host thus never believes that all has arrived before it
/// has, and after a crash it retransmits, which is how the next daemon learns of the connection. Each
/// retransmission is granted one of them, so that the near host does not give up: at two minutes each, this
/// many last for eight hours.
const WITHHELD: u64 = 256;

/// Segments beyond a hole get an ack each, up to this many at once: enough for a fast retransmit without SACK.
const MAX_ACKS_DUE: u8 = 4;

/// The window is announced by itself once it has grown by one part in this many.
const WINDOW_UPDATE_PARTS: u64 = 8;

/// What may be promised to the near host.
#[derive(Clone, Copy)]
pub(super) struct Offer {
    /// What the far host has acknowledged.
    pub delivered: u64,
    /// The right edge of the window.
    pub edge: u64,
    /// Whether more than is delivered may be acknowledged.
    pub early: bool,
    pub mss: u64,
}

/// Offsets count from the stream's first byte, and the FIN takes one.
pub(super) struct Intake {
    /// All data below this is here, or delivered.
    received: u64,
    out_of_order: Ranges,
    /// An offset in the range that grew last.
    newest: u64,
    fin: Option<u64>,
    /// What the near host has been told: the ack, and the furthest right edge.
    acked: u64,
    edge: u64,
    scale: u8,
    withheld: u64,
    /// Data that came twice. It is reported (RFC 2883) by the first ack that covers it, which tells the near
    /// host that it has lost nothing.
    duplicate: Option<Range<u64>>,
    acks_due: u8,
}

impl Intake {
    /// The far host's SYN offered `window` bytes, and its later windows have this `scale`.
    pub(super) fn new(window: u16, scale: u8) -> Intake {
        Intake {
            received: 0,
            out_of_order: Ranges::default(),
            newest: 0,
            fin: None,
            acked: 0,
            edge: window.into(),
            scale,
            withheld: WITHHELD,
            duplicate: None,
            acks_due: 0,
        }
    }

    pub(super) fn received(&self) -> u64 {
        self.received
    }

    /// The end of what can be sent on, which includes the FIN once all before it is here.
    pub(super) fn end(&self) -> u64 {
        self.received + u64::from(self.is_finished())
    }

    pub(super) fn is_finished(&self) -> bool {
        self.fin == Some(self.received)
    }

    /// The end of all data that is here.
    pub(super) fn highest(&self) -> u64 {
        self.out_of_order.end().unwrap_or(self.received)
    }

    pub(super) fn acked(&self) -> u64 {
        self.acked
    }

    pub(super) fn edge(&self) -> u64 {
        self.edge
    }

    /// The part of `data` that is new and within the window.
    pub(super) fn wanted(&self, data: &Range<u64>) -> Range<u64> {
        data.start.max(self.received)..data.end.min(self.fin.unwrap_or(self.edge))
    }

    /// Data that is [`wanted`](Self::wanted) has been stored.
    pub(super) fn handle_data(&mut self, data: Range<u64>) {
        let in_order = data.start == self.received;
        if !in_order || !self.out_of_order.is_empty() {
            self.acks_due = (self.acks_due + 1).min(MAX_ACKS_DUE);
        }
        if in_order {
            self.received = self.out_of_order.gap_from(data.end).start;
            self.out_of_order.remove_below(self.received);
            self.withheld = WITHHELD;
        } else if self.out_of_order.insert(data.clone()) {
            self.newest = data.start;
        }
    }

    /// One that no data follows, and that is within the window.
    pub(super) fn handle_fin(&mut self, offset: u64) {
        if (self.highest()..=self.edge).contains(&offset) {
            self.fin.get_or_insert(offset);
        }
    }

    /// `data` was here already.
    pub(super) fn handle_duplicate(&mut self, data: Range<u64>) {
        self.withheld = self.withheld.min(self.received.saturating_sub(self.acked)).saturating_sub(1);
        self.duplicate = Some(data).filter(|data| !data.is_empty());
        self.owe_ack();
    }

    pub(super) fn owe_ack(&mut self) {
        self.acks_due = self.acks_due.max(1);
    }

    /// Whether the offer makes this a transfer that is acknowledged early.
    pub(super) fn is_early(&self, offer: Offer) -> bool {
        offer.early && (self.acked > offer.delivered || self.highest() >= offer.delivered + LEAST_TRANSFER)
    }

    pub(super) fn wants_to_ack(&self, offer: Offer) -> bool {
        self.acks_due > 0 || self.ack_for(offer) > self.acked || self.opens_window(offer)
    }

    fn opens_window(&self, offer: Offer) -> bool {
        let edge = self.acked + (self.offered_window(offer) << self.scale);
        let step = (edge.saturating_sub(self.received) / WINDOW_UPDATE_PARTS).max(offer.mss);
        // A window of less than a segment must still be told, once nothing else would make the near host send.
        let stuck = self.edge <= self.received && self.received <= offer.delivered;
        self.fin.is_none() && edge >= self.edge + if stuck { 1 } else { step }
    }

    /// In the units of the window field.
    fn offered_window(&self, offer: Offer) -> u64 {
        (offer.edge.saturating_sub(self.acked) >> self.scale).min(u16::MAX.into())
    }

    fn ack_for(&self, offer: Offer) -> u64 {
        // A host that has timed out sends nothing new until it has an ack, whatever the window.
        let unblocks =
            self.duplicate.is_some() && self.edge < self.received + offer.mss && self.opens_window(offer);
        let early = match self.is_early(offer) {
            true if unblocks || !self.out_of_order.is_empty() => self.received,
            true => self.received.saturating_sub(self.withheld),
            false => 0,
        };
        self.acked.max(offer.delivered).max(early)
    }

    /// The ack and the window field for a segment that leaves now. No edge moves back.
    pub(super) fn advertise(&mut self, offer: Offer) -> (u64, u16) {
        self.acked = self.ack_for(offer);
        let promised = self.edge.saturating_sub(self.acked).div_ceil(1 << self.scale);
        let window = promised.min(u16::MAX.into()).max(self.offered_window(offer));
        self.edge = self.edge.max(self.acked + (window << self.scale));
        (self.acked, window as u16)
    }

    /// The SACK blocks for a bare ack that leaves now, after [`advertise`](Self::advertise).
    pub(super) fn take_sacks(&mut self) -> impl Iterator<Item = Range<u64>> {
        self.acks_due = self.acks_due.saturating_sub(1);
        let duplicate = self.duplicate.take_if(|duplicate| duplicate.end <= self.acked);
        let newest = self.newest;
        let first = self.out_of_order.iter().find(move |range| range.contains(&newest));
        let others = self.out_of_order.iter().rev().filter(move |range| !range.contains(&newest));
        duplicate.into_iter().chain(first).chain(others)
    }

    pub(super) fn memory(&self) -> usize {
        self.out_of_order.memory()
    }
}
