//! One direction of a link, free of I/O and clocks, so that it serves virtual and real time alike.
//!
//! A packet meets, in order: the MTU, loss (if `loss_first`), the policer, the queue, the bottleneck,
//! loss (otherwise), and delay. The bottleneck keeps its own clock: a caller that comes late gets its
//! packets late, but the link loses no capacity.

mod curve;
mod model;
mod radio;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

pub use ctcp_proto::{Priority, Rate, Time};
pub(crate) use curve::NEVER;
pub use curve::{Curve, at_secs};
pub use model::{Model, Nat, Policer, Throttle};

use crate::Rng;

/// What has happened on a link so far.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    pub offered: u64,
    pub offered_bytes: u64,
    pub delivered: u64,
    pub delivered_bytes: u64,
    /// Random loss and outages.
    pub lost: u64,
    pub overflowed: u64,
    pub policed: u64,
    pub too_big: u64,
    /// Packets that the bottleneck has started on, and how long they had waited in all.
    pub served: u64,
    pub waited: Duration,
}

struct Carried<T> {
    /// When it joined the queue, will leave the bottleneck, or is due, according to where it is.
    time: Time,
    size: usize,
    item: T,
}

/// A running link that carries items of any kind.
pub struct Link<T> {
    model: Model,
    rng: Rng,
    /// Normal priority, then low.
    waiting: [VecDeque<Carried<T>>; 2],
    serving: Option<Carried<T>>,
    queued: usize,
    flying: VecDeque<Carried<T>>,
    /// Reordered packets and duplicates, by due time.
    held: VecDeque<Carried<T>>,
    in_burst: bool,
    /// What the policer's bucket lacked of being full, and when.
    spent: (f64, Time),
    counters: Counters,
}

impl<T: Clone> Link<T> {
    pub fn new(model: Model, seed: u64) -> Link<T> {
        Link {
            model,
            rng: Rng::new(seed),
            waiting: Default::default(),
            serving: None,
            queued: 0,
            flying: VecDeque::new(),
            held: VecDeque::new(),
            in_burst: false,
            spent: (0.0, Time::ZERO),
            counters: Counters::default(),
        }
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Changes the link under its traffic. Packets past the bottleneck keep their fate.
    pub fn set_model(&mut self, now: Time, model: Model) {
        self.advance(now);
        self.model = model;
        if let Some(packet) = &mut self.serving {
            packet.time = packet.time.min(self.model.finish(now, packet.size));
        }
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The bytes in the queue.
    pub fn queued(&mut self, now: Time) -> usize {
        self.advance(now);
        self.queued
    }

    /// Offers a packet of `size` IP bytes, which may be dropped.
    pub fn send(&mut self, now: Time, size: usize, priority: Priority, item: T) {
        self.advance(now);
        self.counters.offered += 1;
        self.counters.offered_bytes += size as u64;
        let low = self.model.strict_priority && priority == Priority::Low;
        if size > self.model.mtu {
            self.counters.too_big += 1;
        } else if self.model.loss_first && self.loses(now) {
            self.counters.lost += 1;
        } else if !self.conforms(now, size) {
            self.counters.policed += 1;
        } else if !self.make_room(size, low) {
            self.counters.overflowed += 1;
        } else {
            self.queued += size;
            let packet = Carried { time: now, size, item };
            if low && self.model.newest_low_first {
                self.waiting[1].push_front(packet);
            } else {
                self.waiting[usize::from(low)].push_back(packet);
            }
            if self.serving.is_none() {
                self.serve_next(now);
            }
        }
    }

    /// When to call [`Link::receive`] next. It may then have nothing, and name a later time.
    pub fn next_due(&self) -> Option<Time> {
        // Whatever is still queued arrives after everything in `flying`.
        let ordered = self.flying.front().or(self.serving.as_ref());
        ordered
            .into_iter()
            .chain(self.held.front())
            .map(|packet| packet.time)
            .min()
            .filter(|due| *due < NEVER)
    }

    /// The next packet that has arrived by `now`.
    pub fn receive(&mut self, now: Time) -> Option<T> {
        self.advance(now);
        let due = |line: &VecDeque<Carried<T>>| line.front().map_or(NEVER, |packet| packet.time);
        let line = if due(&self.held) < due(&self.flying) { &mut self.held } else { &mut self.flying };
        if due(line) > now {
            return None;
        }
        let packet = line.pop_front()?;
        self.counters.delivered += 1;
        self.counters.delivered_bytes += packet.size as u64;
        Some(packet.item)
    }

    fn advance(&mut self, now: Time) {
        while let Some(packet) = self.serving.take_if(|packet| packet.time <= now) {
            self.queued -= packet.size;
            self.serve_next(packet.time);
            if !self.model.loss_first && self.loses(packet.time) {
                self.counters.lost += 1;
            } else {
                self.launch(packet);
            }
        }
    }

    fn serve_next(&mut self, start: Time) {
        let Some(packet) = self.waiting.iter_mut().find_map(VecDeque::pop_front) else { return };
        self.counters.served += 1;
        self.counters.waited += start - packet.time;
        self.serving = Some(Carried { time: self.model.finish(start, packet.size), ..packet });
    }

    fn launch(&mut self, mut packet: Carried<T>) {
        packet.time += Duration::from_nanos((self.model.delay_ms.at(packet.time) * 1e6) as u64);
        if !self.model.jitter.is_zero() {
            packet.time += self.model.jitter.mul_f64(self.rng.unit());
        }
        packet.time = packet.time.max(self.flying.back().map_or(Time::ZERO, |last| last.time));
        if self.rng.chance(self.model.duplicate) {
            self.hold(Carried { item: packet.item.clone(), ..packet });
        }
        if self.rng.chance(self.model.reorder) {
            self.hold(packet);
        } else {
            self.flying.push_back(packet);
        }
    }

    fn hold(&mut self, mut packet: Carried<T>) {
        packet.time += self.model.reorder_by.mul_f64(self.rng.unit());
        let place = self.held.partition_point(|other| other.time <= packet.time);
        self.held.insert(place, packet);
    }

    fn loses(&mut self, time: Time) -> bool {
        let (loss, burst) = (self.model.loss.at(time), self.model.burst);
        // These odds of entering and leaving a burst keep the mean at `loss`.
        self.in_burst = self.rng.chance(match self.in_burst {
            _ if burst <= 1.0 || loss <= 0.0 || loss >= 1.0 - 1.0 / burst => loss,
            true => 1.0 - 1.0 / burst,
            false => loss / (burst * (1.0 - loss)),
        });
        self.in_burst || self.model.is_out(time)
    }

    fn conforms(&mut self, now: Time, size: usize) -> bool {
        self.model.policer.is_none_or(|policer| policer.admits(&mut self.spent, now, size))
    }

    fn make_room(&mut self, size: usize, low: bool) -> bool {
        let evicts = !low || self.model.newest_low_first;
        while self.queued + size > self.model.queue {
            let Some(victim) = evicts.then(|| self.waiting[1].pop_back()).flatten() else { return false };
            self.queued -= victim.size;
            self.counters.overflowed += 1;
        }
        true
    }
}
