//! The sending of symbols: which one each path takes next.

use std::ops::Range;
use std::time::Duration;

use super::Session;
use super::control::FEEDBACK_ROOM;
use super::datagram::{Batch, SYMBOL_OVERHEAD};
use super::path::Cargo;
use super::repair::{Offer, Order};
use super::schedule::Seat;
use super::wire::{Class, Frame, Position, SYMBOL_HEADER, SymbolHeader, Writer};
use crate::coding::MAX_SEGMENT;
use crate::{Priority, Time, Transmit};

/// A backlog must last this long before an overflow path is used or an idle one is explored: a
/// burst, or a controller that is still speeding up, is no reason to.
const LASTING: Duration = Duration::from_millis(200);

/// A path that was not worth using is measured again after this long.
const EXPLORE_AGAIN: Duration = Duration::from_secs(8);

enum Job {
    /// The staged segment with this index.
    Source(usize),
    Repair(Order),
}

impl Session {
    pub(super) fn send_interactive(&mut self, batch: &mut Batch) -> Option<Transmit> {
        let class = Class::Interactive;
        if !self.has_work(class) {
            return None;
        }
        // A slower path is only taken if the wait for a faster one would be longer than the difference.
        let mut ready_at: Option<Time> = None;
        for at in 0..self.plan.schedule.seats().len() {
            let skew = self.plan.schedule.seats()[at].skew;
            let seat = Seat { lead: 0, skew: Duration::ZERO, ..self.plan.schedule.seats()[at] };
            if seat.overflow || ready_at.is_some_and(|ready_at| ready_at - batch.now <= skew) {
                break;
            }
            match self.paths[seat.path].allowance(batch.now, class) {
                Ok(_) => return self.send_on(batch, class, seat, 1),
                Err(time) => ready_at = ready_at.or(time.filter(|time| !self.wake.due(*time))),
            }
        }
        None
    }

    pub(super) fn send_bulk(&mut self, batch: &mut Batch) -> Option<Transmit> {
        let (class, now) = (Class::Bulk, batch.now);
        if !self.has_work(class) {
            self.backlogged_since = None;
            return None;
        }
        let lasting = self.backlogged_since.is_some_and(|since| now - since >= LASTING);
        for at in 0..self.plan.schedule.seats().len() {
            let seat = self.plan.schedule.seats()[at];
            if !lasting && (seat.overflow || !seat.worthwhile) {
                continue;
            }
            let Some(allowance) = self.allowance(seat) else { continue };
            let transmit = match seat.worthwhile {
                true => self.send_on(batch, class, seat, allowance),
                false => self.explore(batch, seat, allowance),
            };
            if transmit.is_some() {
                return transmit;
            }
        }
        self.backlogged_since = self.waiting(class).then(|| self.backlogged_since.unwrap_or(now));
        None
    }

    /// Repairs of low priority follow the datagrams that earned them, outside window and pace.
    pub(super) fn send_low(&mut self, batch: &mut Batch) -> Option<Transmit> {
        for class in Class::ALL {
            let Some(at) = self.policies[class].path_owed() else { continue };
            let route = self.paths[at].address.route().filter(|_| self.paths[at].is_open());
            while route.is_some() && !self.paths[at].flight.is_full() {
                let Some(order) = self.policies[class].low_order(&mut self.streams[class], at) else { break };
                if self.send_job(batch, class, at, Job::Repair(order)).is_none() {
                    break;
                }
            }
            match route.and_then(|route| batch.finish(route)) {
                Some(transmit) => return Some(transmit),
                None => self.policies[class].forgive(at),
            }
        }
        None
    }

    fn has_work(&self, class: Class) -> bool {
        self.entrance.backlog(class) > 0 || !self.streams[class].blocks().is_empty()
    }

    /// Whether anything has yet to be sent for the first time.
    fn waiting(&self, class: Class) -> bool {
        self.entrance.backlog(class) > 0 || !self.streams[class].staged().is_empty()
    }

    fn allowance(&mut self, seat: Seat) -> Option<usize> {
        let allowance = self.paths[seat.path].allowance(self.wake.now, Class::Bulk);
        if let Err(Some(time)) = allowance {
            self.wake.due(time);
        }
        allowance.ok()
    }

    fn send_on(&mut self, batch: &mut Batch, class: Class, seat: Seat, allowance: usize) -> Option<Transmit> {
        let route = self.paths[seat.path].address.route()?;
        // Looking for repairs means a walk over the blocks, and sending a source makes none urgent.
        let mut repairs = true;
        while batch.bytes() < allowance {
            let Some(job) = self.next_job(batch.now, class, seat, repairs) else { break };
            repairs = matches!(job, Job::Repair(_));
            if self.send_job(batch, class, seat.path, job).is_none() {
                break;
            }
        }
        batch.finish(route)
    }

    fn next_job(&mut self, now: Time, class: Class, seat: Seat, repairs: bool) -> Option<Job> {
        let best = &self.paths[self.plan.schedule.best()?];
        let (rtt, loss) = (best.delay.rtt(), self.paths[seat.path].random_loss());
        // Until the capacity is found there is taken to be some to spare. A wait for a repair would end
        // the inner flow's slow start, and it would then take many seconds to fill a long path.
        let spare = seat.lead == 0 && self.paths[seat.path].controller.in_startup();
        let mut offer = Offer { class, spare, rtt, answer: self.plan.answer, loss };
        // Repairs are at the head of the queue, so a slower path takes one only if there are many.
        let ahead = if seat.lead > 0 { self.streams[class].deficit() } else { 0 };
        if repairs
            && (seat.lead == 0 || ahead > seat.lead)
            && let Some(order) = self.policies[class].order(&mut self.streams[class], offer, &mut self.wake)
        {
            return Some(Job::Repair(order));
        }
        let depth = seat.lead.saturating_sub(ahead);
        if self.stage(now, class, depth) {
            return Some(Job::Source(depth));
        }
        // By a path that is a round trip slower, a repair would come no sooner than one on request.
        offer.spare = !seat.overflow && seat.skew < rtt / 2 && self.streams[class].staged().is_empty();
        let order =
            offer.spare.then(|| self.policies[class].order(&mut self.streams[class], offer, &mut self.wake));
        order.flatten().map(Job::Repair)
    }

    /// Cuts segments until one is staged at `depth`. Cuts none if too little is waiting for that.
    fn stage(&mut self, now: Time, class: Class, depth: usize) -> bool {
        let (floors, size, stream) = (self.floors(), self.plan.segment, &mut self.streams[class]);
        if stream.staged().len() + self.entrance.backlog(class).div_ceil(size) <= depth {
            return false;
        }
        while stream.staged().len() <= depth {
            if !stream.has_room() || !self.entrance.ready(now, class, &mut self.drops) {
                return false;
            }
            let at = Position { class, number: stream.encoder().end() };
            stream.cut(now, |segment| {
                self.entrance.fill(now, at, floors, &mut segment[..size], &mut self.drops)
            });
        }
        true
    }

    /// `None` if the job's datagram does not go with those in the batch.
    fn send_job(&mut self, batch: &mut Batch, class: Class, at: usize, job: Job) -> Option<()> {
        let (stream, path) = (&mut self.streams[class], &mut self.paths[at]);
        let (range, priority) = match &job {
            Job::Source(depth) => (stream.staged()[*depth]..stream.staged()[*depth] + 1, Priority::Normal),
            Job::Repair(order) => (order.range.clone(), order.priority),
        };
        let len = stream.encoder().symbol_len(range.clone());
        let split = len + SYMBOL_OVERHEAD > path.max_datagram();
        if batch.bytes() > 0 && (split || priority != batch.priority || !batch.fits(len + SYMBOL_OVERHEAD)) {
            return None;
        }
        batch.priority = priority;
        path.mtu_matters |= len >= self.plan.segment;
        let loss = path.random_loss() as f32;
        let symbol = match job {
            Job::Source(depth) => stream.send_source(batch.now, depth, loss)?,
            Job::Repair(_) => stream.send_repair(batch.now, &range, loss)?,
        };
        self.policies[class].handle_sent(stream, at, symbol, priority);
        let (header, cargo) = (SymbolHeader::new(class, &range, symbol.seed), Cargo::Symbol(class, symbol));
        if split {
            self.write_split(batch, at, header, range, cargo);
            return None;
        }
        let alone = batch.bytes() == 0;
        let mut out = batch.frames(self.paths[at].max_datagram());
        let room = out.room() - SYMBOL_HEADER - len;
        if alone && room >= FEEDBACK_ROOM && self.feedback_welcome(at) {
            self.write_feedback(at, room, &mut out);
        }
        header.write(&mut out);
        self.streams[class].encoder().write_symbol(range, header.seed, out.reserve(len));
        let written = out.written();
        batch.seal(&mut self.paths[at], written, Some(cargo));
        Some(())
    }

    /// A segment that was cut for a larger MTU than this path's crosses it in two datagrams.
    fn write_split(
        &mut self,
        batch: &mut Batch,
        at: usize,
        header: SymbolHeader,
        range: Range<u64>,
        cargo: Cargo,
    ) {
        let (encoder, path) = (self.streams[header.class].encoder(), &mut self.paths[at]);
        let mut buffer = [0; SYMBOL_HEADER + MAX_SEGMENT];
        let mut whole = Writer::new(&mut buffer);
        header.write(&mut whole);
        encoder.write_symbol(range.clone(), header.seed, whole.reserve(encoder.symbol_len(range)));
        let len = whole.written();
        let (head, tail) = buffer[..len].split_at(len.div_ceil(2));
        for (frame, cargo) in [(Frame::Head(head), Cargo::Nothing), (Frame::Tail(tail), cargo)] {
            let mut out = batch.frames(path.max_datagram());
            frame.write(&mut out);
            let written = out.written();
            batch.seal(path, written, Some(cargo));
        }
    }

    /// Measures with padding what a path could add, so that no packet has to wait for the answer.
    fn explore(&mut self, batch: &mut Batch, seat: Seat, allowance: usize) -> Option<Transmit> {
        let path = &mut self.paths[seat.path];
        if batch.now - path.loaded_at > EXPLORE_AGAIN {
            path.restart(batch.now, path.controller.kind());
        }
        let len = path.max_datagram();
        while !path.controller.filled_pipe() && batch.bytes() < allowance && batch.fits(len) {
            batch.pad(path, len, Cargo::Padding);
        }
        batch.finish(path.address.route()?)
    }
}
