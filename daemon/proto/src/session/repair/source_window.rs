//! The source controller of `tcp-rlc`: the window W, above those of the paths.
//!
//! Time passes in slots of a round trip, and each slot sends one block of W segments. W gains one if
//! the block is decoded from what its slot sent, and is halved if not. It can exceed the sum of the
//! paths' windows, which is where the paper's gain from several paths comes from.

use std::collections::VecDeque;
use std::ops::Range;

use super::{Intake, Offer};
use crate::Time;
use crate::session::stream::Stream;
use crate::session::timers::{Timer, Timers};

/// W starts where a path's window does, and has the same floor.
const INITIAL: f64 = 10.0;
const LEAST: f64 = 2.0;

/// A larger W takes several slots in a round trip, which keeps coding affordable.
pub(crate) const BLKSIZE: usize = 128;

/// The slot that is sending.
#[derive(Clone, Copy)]
struct Slot {
    /// Its first segment, and how many it may have.
    start: u64,
    quota: usize,
    /// The part of W, and so of a round trip, that it stands for.
    share: f64,
    ends: Time,
}

/// A slot that has ended, and whose feedback is under way.
struct Pending {
    segments: Range<u64>,
    /// What W gains if it succeeds.
    gain: f64,
    verdict_at: Time,
}

pub(crate) struct SourceWindow {
    w: f64,
    slot: Option<Slot>,
    /// Oldest first. They end within one ack latency, and each holds a segment at least.
    pending: VecDeque<Pending>,
    /// Slots that begin below this segment were sized before the last halving, and do not count.
    recover: u64,
}

impl Default for SourceWindow {
    fn default() -> Self {
        SourceWindow { w: INITIAL, slot: None, pending: VecDeque::new(), recover: 0 }
    }
}

impl SourceWindow {
    /// A slot begins with its first segment, and takes at once as many as are waiting.
    pub(crate) fn intake(&mut self, stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Intake {
        self.judge(stream, offer, timers);
        let end = stream.encoder().end();
        if let Some(slot) = self.slot.filter(|slot| slot.start < end) {
            return Intake { at_once: 0, most: slot.quota.saturating_sub((end - slot.start) as usize) };
        }
        let quota = (self.w as usize).min(stream.blksize());
        let share = quota as f64 / self.w.floor();
        self.slot = Some(Slot { start: end, quota, share, ends: offer.now + offer.rtt.mul_f64(share) });
        Intake { at_once: quota, most: 0 }
    }

    /// Whether the slot that is sending has all the segments that it may have.
    pub(crate) fn is_full(&self, stream: &Stream) -> bool {
        self.slot.is_some_and(|slot| stream.encoder().end() - slot.start >= slot.quota as u64)
    }

    /// Ends the slot and gives the verdicts that are due. Returns the first segment that has had none.
    pub(crate) fn judge(&mut self, stream: &mut Stream, offer: Offer, timers: &mut Timers) -> u64 {
        let end = stream.encoder().end();
        match self.slot.filter(|slot| slot.start < end) {
            Some(slot) if slot.ends <= offer.now => self.end_slot(slot, stream, offer),
            Some(slot) => timers.expire_by(Timer::Repair, slot.ends),
            None => {}
        }
        while let Some(slot) = self.pending.pop_front_if(|slot| slot.verdict_at <= offer.now) {
            if slot.segments.start < self.recover {
                continue;
            }
            if lacks_dofs(stream, slot.segments) {
                self.w = (self.w / 2.0).ceil().max(LEAST);
                self.recover = end;
            } else {
                self.w += slot.gain;
            }
        }
        let Some(next) = self.pending.front() else { return self.slot.map_or(end, |slot| slot.start) };
        timers.expire_by(Timer::Repair, next.verdict_at);
        next.segments.start
    }

    fn end_slot(&mut self, slot: Slot, stream: &mut Stream, offer: Offer) {
        stream.leave_to_repairs();
        let segments = slot.start..stream.encoder().end();
        // Like a path's window, W grows only while half of it is in use.
        let in_use = (segments.end - segments.start) as usize * 2 >= slot.quota;
        let gain = if in_use { slot.share } else { 0.0 };
        self.pending.push_back(Pending { segments, gain, verdict_at: slot.ends + offer.ack_latency });
        self.slot = None;
    }
}

fn lacks_dofs(stream: &Stream, segments: Range<u64>) -> bool {
    let holds_some = |at: &usize| {
        let held = stream.held(*at);
        held.start < segments.end && segments.start < held.end
    };
    (0..stream.blocks().len()).filter(holds_some).any(|at| stream.tally(at, None).need > 0)
}
