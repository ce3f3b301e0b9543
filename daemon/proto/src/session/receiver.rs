//! The receiving half of both streams: what is let into the decoders, and what is said of them.
//!
//! Credit is no reservation: the ceiling falls when other peers get busy, and setting memory aside for
//! all credit would let idle peers pin it for ever. So, like TCP under memory pressure, the receiver
//! shrinks its window and refuses what no longer fits, which the sender repairs like a loss.

use std::time::Duration;

use super::bucket::Bucket;
use super::budget::Budget;
use super::reassembly::{Reassembly, Sink};
use super::wire::{Class, NUMBER_BITS, Position, Report, SymbolHeader, Writer, expand};
use crate::coding::{Decoder, MAX_SEGMENT, MAX_SPAN, MAX_WINDOW, Outcome};
use crate::status::Traffic;
use crate::{DropReason, Rate, Time};

/// Segments of each stream that a sender may assume room for before any feedback.
pub(crate) const FIRST_CREDIT: u64 = 32;

/// So much of the credit given is honoured whatever the ceiling: a block of the default sender, since
/// the repair that mends the first hole may reach to its end.
const FIRM_CREDIT: [u64; 2] = [32, 64];

/// Passes over a segment that one peer's repairs may cost in a second, about a quarter of a core,
/// and how long a stretch of that may be spent at once. 3 Gbit/s at 5% loss needs a tenth of it.
const WORK_RATE: Rate = Rate::from_bytes_per_sec(8e6);
const WORK_BURST: Duration = Duration::from_millis(20);

pub(crate) struct Receiver {
    decoders: [Decoder; 2],
    reassembly: Reassembly,
    /// Segments that each decoder may hold.
    windows: [u64; 2],
    /// The first segment that the sender has never had credit for.
    highest_limits: [u64; 2],
    /// The first that it has none for now.
    limits: [u64; 2],
    work: Bucket,
    segments: u64,
    recovered: u64,
    abandoned: u64,
    useless: u64,
}

impl Receiver {
    pub(crate) fn new(budget: Budget) -> Receiver {
        let mut reassembly = Reassembly::default();
        reassembly.set_memory_limit(budget.reassembly());
        Receiver {
            decoders: [Decoder::new(), Decoder::new()],
            reassembly,
            windows: budget.windows(),
            highest_limits: [FIRST_CREDIT; 2],
            limits: [FIRST_CREDIT; 2],
            work: Bucket::default(),
            segments: 0,
            recovered: 0,
            abandoned: 0,
            useless: 0,
        }
    }

    pub(crate) fn set_budget(&mut self, budget: Budget) {
        self.windows = budget.windows();
        self.reassembly.set_memory_limit(budget.reassembly());
        Class::ALL.into_iter().for_each(|class| self.slide(class));
    }

    pub(crate) fn memory(&self) -> usize {
        self.decoders.iter().map(Decoder::memory).sum::<usize>() + self.reassembly.memory()
    }

    /// Decodes a symbol and delivers what it completes. Returns how many lost segments it recovered.
    pub(crate) fn handle_symbol(
        &mut self,
        now: Time,
        header: SymbolHeader,
        payload: &[u8],
        sink: &mut Sink,
    ) -> Result<u64, DropReason> {
        if payload.is_empty() || payload.len() > MAX_SEGMENT {
            return Err(DropReason::BadFrame);
        }
        let class = header.class;
        let decoder = &mut self.decoders[header.class];
        let first = expand(header.first, NUMBER_BITS, decoder.floor());
        let range = first..first + u64::from(header.span);
        if range.end > self.limits[class] || self.reassembly.is_crowded() && first > decoder.floor() {
            return Err(DropReason::OutOfWindow);
        }
        if header.span > 1 && self.work.used(now, WORK_RATE) > WORK_RATE.bytes_in(WORK_BURST) {
            return Err(DropReason::TooCostly);
        }
        let before = decoder.work();
        if first < decoder.base() || matches!(decoder.insert(range, header.seed, payload), Outcome::Useless) {
            self.useless += 1;
        }
        if decoder.work() > before {
            self.work.spend(now, WORK_RATE, (decoder.work() - before) as f64, f64::INFINITY);
        }
        let recovered = self.recovered;
        self.drain(class, header.seed != 0, sink);
        self.reassembly.release_stranded(&self.decoders, sink);
        self.slide(class);
        Ok(self.recovered - recovered)
    }

    fn drain(&mut self, class: Class, repaired: bool, sink: &mut Sink) {
        while let Some(ready) = self.decoders[class].pop_ready() {
            self.segments += 1;
            self.recovered += u64::from(ready.recovered || repaired);
            self.reassembly.accept(Position { class, number: ready.number }, &self.decoders, sink);
        }
    }

    /// Frees what neither a repair nor a waiting lane can need, and offers the room to the sender.
    fn slide(&mut self, class: Class) {
        let decoder = &mut self.decoders[class];
        let kept = (MAX_SPAN as u64).min(self.windows[class] / 2);
        let needed = self.reassembly.oldest_held(class).unwrap_or(u64::MAX).min(decoder.floor());
        decoder.release(needed.min(decoder.floor().saturating_sub(kept)));
        let limit = (needed + self.windows[class] - kept).min(decoder.base() + MAX_WINDOW);
        self.highest_limits[class] = self.highest_limits[class].max(limit);
        self.limits[class] = self.highest_limits[class].min(limit.max(needed + FIRM_CREDIT[class]));
    }

    pub(crate) fn handle_abandon(
        &mut self,
        cuts: [Option<u32>; 2],
        sink: &mut Sink,
    ) -> Result<(), DropReason> {
        let floors = self.decoders.each_ref().map(Decoder::floor);
        let cuts =
            Class::ALL.map(|class| cuts[class].map_or(0, |cut| expand(cut, NUMBER_BITS, floors[class])));
        if Class::ALL.into_iter().any(|class| cuts[class] > self.highest_limits[class]) {
            return Err(DropReason::OutOfWindow);
        }
        // Looking through the waiting lanes is dear, and a repeated frame needs none of it.
        if Class::ALL.into_iter().any(|class| cuts[class] > floors[class]) {
            self.abandoned +=
                Class::ALL.map(|class| self.decoders[class].abandon(cuts[class])).iter().sum::<u64>();
            self.reassembly.abandon(cuts, &self.decoders, sink);
            Class::ALL.into_iter().for_each(|class| self.drain(class, true, sink));
            self.reassembly.release_stranded(&self.decoders, sink);
            Class::ALL.into_iter().for_each(|class| self.slide(class));
        }
        Ok(())
    }

    /// Writes both reports, in at most `room` bytes.
    pub(crate) fn write_reports(&mut self, room: usize, out: &mut Writer) {
        let kept = out.room() - room;
        for class in Class::ALL {
            self.slide(class);
            let room = if class == Class::Interactive { room / 2 } else { out.room() - kept };
            let decoder = &self.decoders[class];
            let known = decoder.floor()..decoder.end().max(decoder.floor());
            Report::write(out, room, known, self.limits[class], decoder.unseen());
        }
    }

    /// Frees all that an idle session can spare.
    pub(crate) fn trim(&mut self) {
        if self.decoders.iter().all(|decoder| decoder.floor() >= decoder.end()) {
            self.reassembly.trim(self.decoders.each_ref().map(Decoder::floor));
        }
        for class in Class::ALL {
            let decoder = &mut self.decoders[class];
            if decoder.floor() >= decoder.end() {
                decoder.release(self.reassembly.oldest_held(class).unwrap_or(u64::MAX));
            }
            decoder.trim();
        }
    }

    pub(crate) fn count(&self, traffic: &mut Traffic) {
        self.reassembly.count(traffic);
        traffic.rx_segments = self.segments;
        traffic.recovered = self.recovered;
        traffic.rx_abandoned = self.abandoned;
        traffic.rx_useless = self.useless;
        traffic.decode_work = self.decoders.iter().map(Decoder::work).sum();
    }
}

#[cfg(test)]
impl Receiver {
    pub(crate) fn skip_to(&mut self, number: u64) {
        for class in Class::ALL {
            self.decoders[class].abandon(number);
            self.decoders[class].release(number);
            self.slide(class);
        }
    }
}
