//! A report read as TCP/NC's acks, which name the oldest segment that the receiver has not "seen":
//! the first that leads no row of its decoder.

use crate::Time;
use crate::session::stream::{Fate, Stream};
use crate::session::wire::Report;

/// The width W of the coding window. The paper gives none; its receive window would allow 43.
pub(crate) const WIDTH: u64 = 32;

/// TCP's threshold for taking a segment to be lost.
const DUPACKS: u64 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Seen {
    /// The oldest unseen segment.
    pub ack: u64,
    /// One past the newest segment that the receiver knows of.
    pub horizon: u64,
    /// The duplicates that a receiver which acked every packet would have sent.
    pub dupacks: u64,
}

impl Seen {
    pub(crate) fn new(floor: u64, report: &Report) -> Seen {
        let horizon = floor + u64::from(report.horizon);
        let hole = report.unseen(floor).next().unwrap_or(horizon..horizon);
        Seen { ack: hole.start, horizon, dupacks: horizon.saturating_sub(hole.end) }
    }

    /// Whether a window of `width` has left `segment` so far behind that TCP would send it again.
    pub(crate) fn has_passed(self, segment: u64, width: u64) -> bool {
        segment + width + DUPACKS <= self.horizon
    }

    /// When the oldest unseen segment was cut, if it is lost and no repair is going to make up for it.
    pub(crate) fn unmasked(self, stream: &Stream, width: u64) -> Option<Time> {
        let (fate, cut_at) = stream.segment(self.ack)?;
        (fate == Fate::Lost && (self.has_passed(self.ack, width) || is_stalled(stream))).then_some(cut_at)
    }
}

/// Whether the receive window is full, with nothing under way that could open it. TCP would time out.
pub(crate) fn is_stalled(stream: &Stream) -> bool {
    !stream.has_room() && stream.staged().is_empty() && !stream.has_symbols_under_way()
}
