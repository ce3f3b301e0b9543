//! One conversation with a peer: everything behind the encryption. It outlives rekeying.
//!
//! ```text
//! handle_packet → entrance → stream ─┬→ schedule → path → poll_transmit
//!                            repair ─┘              ↑ congestion
//! handle_frames → path → receiver → exit → deliver
//! ```

mod agreement;
mod bucket;
mod budget;
mod congestion;
mod control;
mod datagram;
mod delay;
mod entrance;
mod exit;
mod path;
mod plan;
mod pool;
mod random;
mod receive;
mod receiver;
mod repair;
mod report;
mod schedule;
mod send;
mod stream;
mod uplinks;
mod wire;

use std::collections::VecDeque;
use std::time::Duration;

use agreement::Agreement;
use budget::Budget;
use datagram::Batch;
use delay::PeerClock;
use entrance::Entrance;
use path::{Cargo, Path};
use plan::{Delivery, Plan};
use random::Random;
use receiver::Receiver;
use repair::Policy;
use stream::Stream;
use wire::Class;

use super::crypto::Sealer;
use super::status::PathState;
use super::{DropCounts, Packet, Route, Setting, Time, Transmit, Tuning};

/// The least memory that a session can work in, in bytes.
pub const MIN_MEMORY: usize = 512 << 10;

/// A session without traffic for this long frees its buffers.
const IDLE_AFTER: Duration = Duration::from_secs(3);

/// Events kept for a caller that does not collect them.
const MAX_EVENTS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Began the handshake, and defines the paths.
    Dialler,
    /// Learns the paths from the datagrams that arrive.
    Listener,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SessionEvent {
    /// The peer said goodbye.
    Closed,
    /// A dialled uplink stays silent. Repeats with backoff.
    Silent {
        interface: String,
    },
    PathChanged {
        interface: String,
        state: PathState,
    },
}

/// Collects, while looking for something to send, the first time at which to look again.
#[derive(Clone, Copy, Debug, Default)]
struct Wake {
    now: Time,
    at: Option<Time>,
}

impl Wake {
    fn due(&mut self, time: Time) -> bool {
        if time > self.now {
            self.at = Some(self.at.map_or(time, |at| at.min(time)));
        }
        time <= self.now
    }
}

pub struct Session {
    role: Role,
    agreement: Agreement,
    budget: Budget,
    random: Random,
    entrance: Entrance,
    streams: [Stream; 2],
    policies: [Policy; 2],
    receiver: Receiver,
    /// At most `MAX_PATHS`. None is ever removed: its packet numbers must not be used twice.
    paths: Vec<Path>,
    peer_clock: PeerClock,
    plan: Plan,
    /// Whether something has happened that the plan does not reflect yet.
    stale: bool,
    delivery: Delivery,
    wake: Wake,
    /// The route of the handshake, and its round trip, until a path takes it up.
    vouched: Option<(Route, Option<Duration>)>,
    /// When settings or an abandonment may next be told.
    notice_at: Time,
    /// A bit for each path that a goodbye has yet to go over.
    goodbyes: u8,
    /// When a packet last came in to be sent, and when one last passed in either direction.
    sent_at: Option<Time>,
    active_at: Time,
    /// Since when bulk packets have waited without a break.
    backlogged_since: Option<Time>,
    /// Since when a listener has had packets to send, no path for them, and no word from the peer.
    pathless_since: Option<Time>,
    tidy_at: Option<Time>,
    taken: (u64, u64),
    drops: DropCounts,
    events: VecDeque<SessionEvent>,
}

impl Session {
    pub fn new(now: Time, role: Role, tuning: Tuning, memory: usize, seed: u64) -> Session {
        let (budget, mut random) = (Budget(memory.max(MIN_MEMORY)), Random::new(seed));
        let plan = Plan::new(now, &[], tuning, budget, Duration::ZERO, 0);
        Session {
            role,
            agreement: Agreement::new(role, tuning),
            budget,
            entrance: Entrance::new(random.token(), plan.conditions),
            random,
            streams: plan.shapes.map(Stream::new),
            policies: Class::ALL.map(|_| Policy::new(tuning)),
            receiver: Receiver::new(budget),
            paths: Vec::new(),
            peer_clock: PeerClock::default(),
            plan,
            stale: false,
            delivery: Delivery::default(),
            wake: Wake::default(),
            vouched: None,
            notice_at: now,
            goodbyes: 0,
            sent_at: None,
            active_at: now,
            backlogged_since: None,
            pathless_since: None,
            tidy_at: None,
            taken: (0, 0),
            drops: DropCounts::default(),
            events: VecDeque::new(),
        }
    }

    /// Sends a ping soon, and again until it is answered: confirms new keys.
    pub fn ping(&mut self, now: Time) {
        self.agreement.changed();
        self.notice_at = now;
    }

    pub fn tune(&mut self, now: Time, setting: Setting) {
        let before = self.tuning();
        self.agreement.set(setting);
        self.notice_at = now;
        self.retune(now, before);
    }

    fn retune(&mut self, now: Time, before: Tuning) {
        let tuning = self.tuning();
        if tuning.congestion() != before.congestion() {
            self.paths.iter_mut().for_each(|path| path.restart(now, tuning.congestion()));
        }
        if tuning != before {
            self.policies = Class::ALL.map(|_| Policy::new(tuning));
        }
        self.stale = true;
    }

    /// The knobs as the two ends have agreed them.
    pub fn tuning(&self) -> Tuning {
        self.agreement.tuning()
    }

    /// A lower limit is reached as buffers drain.
    pub fn set_memory_limit(&mut self, bytes: usize) {
        let budget = Budget(bytes.max(MIN_MEMORY));
        self.stale |= budget != self.budget;
        self.budget = budget;
        self.receiver.set_budget(budget);
    }

    /// Heap bytes held now.
    pub fn memory(&self) -> usize {
        let paths = self.paths.iter().map(|path| size_of::<Path>() + path.flight.memory());
        let streams = self.streams.iter().map(Stream::memory);
        self.entrance.memory() + self.receiver.memory() + paths.chain(streams).sum::<usize>()
    }

    /// Queues a goodbye for the next `poll_transmit`.
    pub fn close(&mut self) {
        self.goodbyes = u8::MAX;
    }

    pub fn handle_packet(&mut self, now: Time, packet: Packet<'_>) {
        self.replan(now);
        self.taken = (self.taken.0 + 1, self.taken.1 + packet.bytes.len() as u64);
        self.entrance.push(now, packet, self.floors(), &mut self.drops);
        // An uplink that the dialler has named and closed is meant to be silent.
        if self.role == Role::Listener
            && self.paths.iter().all(|path| !path.is_open() && path.name.is_empty())
        {
            self.pathless_since.get_or_insert(now);
        }
        self.sent_at = Some(now);
        self.note_traffic(now);
    }

    fn note_traffic(&mut self, now: Time) {
        self.active_at = now;
        self.tidy_at.get_or_insert(now + IDLE_AFTER);
    }

    /// How far the peer has decoded each stream.
    fn floors(&self) -> [u64; 2] {
        self.streams.each_ref().map(Stream::acknowledged)
    }

    pub fn handle_timeout(&mut self, now: Time) {
        for path in &mut self.paths {
            let (answered, due) = (path.health.answers(), path.poll_timeout());
            if due.is_some_and(|due| due <= now) {
                path.handle_timeout(now, |cargo, arrived| {
                    settle(&mut self.streams, &mut self.agreement, cargo, arrived)
                });
            }
            self.stale |= answered != path.health.answers();
        }
        self.ask_for_new_ports(now);
        self.stale |= self.plan.schedule.expires.is_some_and(|end| end <= now);
        self.replan(now);
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            // Going a little further than needed keeps the notices few.
            let before = now - (self.plan.deadline - self.plan.deadline / 8);
            self.streams.iter_mut().for_each(|stream| stream.abandon(before));
            self.notice_at = now;
        }
        if self.tidy_at.take_if(|at| *at <= now).is_some() {
            self.tidy(now);
        }
    }

    /// When the oldest segment is given up.
    fn deadline(&self) -> Option<Time> {
        Some(self.streams.iter().filter_map(Stream::oldest).min()? + self.plan.deadline)
    }

    fn tidy(&mut self, now: Time) {
        let idle = now - self.active_at >= IDLE_AFTER;
        if idle {
            self.entrance.tidy(now, self.floors(), &mut self.drops);
            self.receiver.trim();
            self.streams.iter_mut().for_each(Stream::trim);
            self.paths.iter_mut().for_each(|path| path.flight.trim());
        }
        let unfinished = Class::ALL
            .iter()
            .any(|&class| self.streams[class].oldest().is_some() || self.entrance.backlog(class) > 0);
        self.tidy_at =
            if idle { unfinished.then(|| now + IDLE_AFTER) } else { Some(self.active_at + IDLE_AFTER) };
    }

    /// `buffer` holds at least `MAX_BATCH` bytes.
    pub fn poll_transmit(&mut self, now: Time, sealer: &Sealer, buffer: &mut [u8]) -> Option<Transmit> {
        self.replan(now);
        self.wake = Wake { now, at: None };
        let mut batch = Batch::new(now, sealer, buffer);
        // Interactive data goes first because feedback can ride on it, and bulk last because there
        // may be no end to it.
        self.send_interactive(&mut batch)
            .or_else(|| self.send_control(&mut batch))
            .or_else(|| self.send_low(&mut batch))
            .or_else(|| self.send_bulk(&mut batch))
    }

    /// Valid once `poll_transmit` has returned `None`.
    pub fn poll_timeout(&self) -> Option<Time> {
        let own =
            [self.wake.at, self.plan.schedule.expires, self.deadline(), self.tidy_at, self.new_port_due()];
        own.into_iter().chain(self.paths.iter().map(Path::poll_timeout)).flatten().min()
    }

    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        self.events.pop_front()
    }

    fn announce(&mut self, event: SessionEvent) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    /// Since when something has waited for an answer, or for a first path, with nothing heard on any.
    pub fn unanswered_since(&self) -> Option<Time> {
        let heard = self.paths.iter().filter_map(|path| path.health.heard_at).max();
        // While one path works, the silence of another says nothing about the peer.
        let any_works = self.paths.iter().any(Path::works);
        let telling = self.paths.iter().filter(|path| if any_works { path.works() } else { path.is_open() });
        telling
            .filter_map(|path| path.health.unanswered_since)
            .min()
            .map(|since| since.max(heard.unwrap_or(since)))
            .or(self.pathless_since)
    }

    /// The best working route that its mode allows: for a rekey.
    pub fn best_route(&self) -> Option<Route> {
        self.paths[self.plan.schedule.best()?].address.route()
    }

    pub fn drops(&self) -> &DropCounts {
        &self.drops
    }
}

/// Passes a datagram's fate on to whatever it carried.
fn settle(streams: &mut [Stream; 2], agreement: &mut Agreement, cargo: Cargo, arrived: bool) {
    match cargo {
        Cargo::Symbol(class, symbol) => streams[class].resolve(symbol, arrived),
        Cargo::Settings(version) if arrived => agreement.acked(version),
        _ => {}
    }
}

#[cfg(test)]
mod tests;
