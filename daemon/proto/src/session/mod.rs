//! One conversation with a peer: everything behind the encryption. It outlives rekeying.
//!
//! ```text
//! handle_packet → sender: flow queues → streams, repair → transmit → poll_transmit
//!                                                            ↑
//!                      plan: the schedule, sizes and times ← paths: loss, delay, congestion
//!                                                            ↑
//! handle_frames ───────────────────────────────────────────→ ┴ → receiver: decoders → reassembly → delivery
//! ```
//!
//! [`Session`] only passes calls and frames to the part whose business they are.

mod agreement;
mod bucket;
mod budget;
mod congestion;
mod delay;
mod delivery;
mod events;
mod flow_queues;
pub(crate) mod packet;
mod paths;
mod plan;
pub(crate) mod pool;
mod random;
mod reassembly;
mod receiver;
mod repair;
mod scheduler;
mod sender;
mod steering;
mod stream;
mod timers;
mod transmit;
mod wire;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use agreement::Agreement;
use budget::Budget;
use delivery::Delivery;
use events::Events;
pub use events::SessionEvent;
use packet::{FlowHasher, Segment};
use paths::{Paths, SentFrame};
use plan::{Basis, Plan};
use random::Random;
use reassembly::Sink;
use receiver::Receiver;
use sender::Sender;
use steering::Steered;
use timers::{Timer, Timers};
use transmit::{Batch, Context, Control};
use wire::{Class, Feedback, Frame, Frames, Reader, Settings, SymbolHeader};

use crate::accelerator::Conditions;
use crate::crypto::Sealer;
use crate::status::{PeerStatus, Traffic};
use crate::{
    Dial, DropCounts, DropReason, Link, MAX_DATAGRAM, Packet, Route, Setting, SocketId, TcpMode, Time,
    Transmit, Tuning,
};

/// The least memory that a session can work in, in bytes.
pub const MIN_MEMORY: usize = 512 << 10;

/// A session without traffic for this long frees its buffers: longer than a segment is repaired for.
const IDLE_AFTER: Duration = Duration::from_secs(3);

/// A session above its ceiling frees its spare buffers this often: too dear a job for each packet.
const TRIM_INTERVAL: Duration = Duration::from_millis(50);

/// A packet to send adds at most this many times its length and these bytes to a small session: its buffer, which
/// is rounded up, its segments, and its entries in the tables.
const PACKET_COPIES: usize = 5;
const PACKET_COST: usize = 3 << 10;

/// What a small session may gain besides, as a table doubles or pings go unanswered.
const UNBOUND_MEMORY: usize = 64 << 10;

/// With nothing heard for this long, longer than any round trip, the peer is out of reach.
const UNREACHABLE_AFTER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Began the handshake, and defines the paths.
    Dialler,
    /// Learns the paths from the datagrams that arrive.
    Listener,
}

pub struct Session {
    sender: Sender,
    receiver: Receiver,
    delivery: Delivery,
    paths: Paths,
    control: Control,
    timers: Timers,
    agreement: Agreement,
    budget: Budget,
    /// What it held when last measured, and what it may have gained since. Measuring visits every part.
    memory_bound: usize,
    plan: Plan,
    /// When a packet last passed in either direction.
    active_at: Time,
    drops: DropCounts,
    events: Events,
}

/// A datagram that is being taken in.
struct Arrival<'a> {
    now: Time,
    route: Route,
    path: usize,
    number: u64,
    deliver: &'a mut dyn FnMut(Packet<'_>),
}

impl Session {
    pub fn new(now: Time, role: Role, tuning: Tuning, memory: usize, seed: u64) -> Session {
        let mut random = Random::new(seed);
        let hasher = FlowHasher::new(random.token());
        let budget = Budget::new(memory, 0);
        let mut paths = Paths::new(role, tuning.congestion(), random);
        paths.set_flight_memory(budget.flight());
        let agreement = Agreement::new(role, tuning);
        let plan = Plan::new(now, &paths, &agreement, budget, Duration::ZERO, None);
        Session {
            sender: Sender::new(hasher, tuning, &plan),
            receiver: Receiver::new(budget),
            delivery: Delivery::new(hasher, budget.delivery()),
            paths,
            control: Control::new(now),
            timers: Timers::default(),
            agreement,
            budget,
            memory_bound: usize::MAX,
            plan,
            active_at: now,
            drops: DropCounts::default(),
            events: Events::default(),
        }
    }

    // What the owner sets.

    /// Dialler only. Every usable path is pinged at once, which confirms the handshake.
    pub fn set_dials(&mut self, now: Time, dials: &[Dial]) {
        let before = self.paths.uplinks();
        self.paths.set_dials(now, dials);
        if self.paths.uplinks() != before {
            self.ping(now);
        }
    }

    /// Dialler only.
    pub(crate) fn set_links(&mut self, links: &[Link]) {
        self.paths.set_links(links);
    }

    pub(crate) fn set_blocked(&mut self, socket: SocketId, blocked: bool) {
        self.paths.set_blocked(socket, blocked);
    }

    /// The handshake that made this session was answered over `route` after `rtt`.
    pub fn handshake_seen(&mut self, now: Time, route: Route, rtt: Duration) {
        self.paths.handle_handshake(now, route, rtt);
    }

    /// Sends a ping soon, and again until it is answered: confirms new keys.
    pub fn ping(&mut self, now: Time) {
        self.agreement.changed();
        self.control.notify(now);
    }

    pub fn tune(&mut self, now: Time, setting: Setting) {
        let before = self.tuning();
        self.agreement.set(setting);
        self.control.notify(now);
        self.retune(now, before);
    }

    pub(crate) fn set_tcp(&mut self, now: Time, mode: TcpMode) {
        self.agreement.set_tcp(mode);
        self.control.notify(now);
    }

    fn retune(&mut self, now: Time, before: Tuning) {
        let tuning = self.tuning();
        if tuning != before {
            self.paths.set_congestion(now, tuning.congestion());
            self.sender.retune(tuning);
        }
    }

    /// A lower limit stops growth at once, whatever credit the peer has, and is reached as buffers drain.
    pub fn set_memory_limit(&mut self, bytes: usize) {
        let held = self.measure_memory(0);
        self.set_ceiling(bytes, held);
    }

    /// The bytes held now. If they are plainly under `enough`, any figure under that will do.
    pub(crate) fn measure_memory(&mut self, enough: usize) -> usize {
        if self.memory_bound.saturating_add(UNBOUND_MEMORY) > enough {
            self.memory_bound = self.memory();
        }
        self.memory_bound
    }

    /// As `set_memory_limit`, for a session that has been measured to hold `held`.
    pub(crate) fn set_ceiling(&mut self, bytes: usize, held: usize) {
        let budget = Budget::new(bytes, held);
        if budget != self.budget {
            self.budget = budget;
            self.receiver.set_budget(budget);
            self.delivery.set_memory_limit(budget.delivery());
            self.paths.set_flight_memory(budget.flight());
        }
    }

    /// Lets packets be held back, to be handed out by [`handle_timers`](Self::handle_timers). TCP for one of the
    /// `local` addresses never is.
    pub(crate) fn pace_delivery(&mut self, local: Arc<[IpAddr]>) {
        self.delivery.enable(local);
    }

    /// Queues a Close on every path for the next `poll_transmit`.
    pub fn close(&mut self) {
        self.control.close();
    }

    // Sending.

    pub fn handle_packet(&mut self, now: Time, packet: Packet<'_>) {
        self.refresh_plan(now);
        self.memory_bound =
            self.memory_bound.saturating_add(PACKET_COPIES * packet.bytes.len() + PACKET_COST);
        self.sender.push(now, packet, &mut self.drops);
        self.paths.note_demand(now);
        self.note_traffic(now);
    }

    /// `buffer` holds at least `MAX_BATCH` bytes.
    pub fn poll_transmit(&mut self, now: Time, sealer: &Sealer, buffer: &mut [u8]) -> Option<Transmit> {
        self.refresh_plan(now);
        let mut context = Context {
            sender: &mut self.sender,
            receiver: &mut self.receiver,
            paths: &mut self.paths,
            timers: &mut self.timers,
            drops: &mut self.drops,
            events: &mut self.events,
            agreement: &self.agreement,
            plan: &self.plan,
            active_at: self.active_at,
        };
        transmit::poll(&mut context, &mut self.control, &mut Batch::new(now, sealer, buffer))
    }

    // Receiving.

    /// The full packet number for a header's 24 bits, unless it is a replay. Changes nothing.
    pub fn packet_number(&self, path: u8, truncated: u32) -> Result<u64, DropReason> {
        self.paths.packet_number(path, truncated)
    }

    /// The frames of an authentic datagram. `deliver` gets unchecked bytes from the peer.
    pub fn handle_frames(
        &mut self,
        now: Time,
        route: Route,
        path: u8,
        number: u64,
        frames: &[u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        if !self.paths.accepts(path) || frames.len() > MAX_DATAGRAM {
            return self.drops.count(DropReason::BadFrame);
        }
        let path = self.paths.handle_arrival(now, route, path, number);
        let mut arrival = Arrival { now, route, path, number, deliver };
        let outcome = Frames::new(frames).try_fold(false, |ack_eliciting, frame| {
            let frame = frame?;
            let ack_eliciting = ack_eliciting || frame.is_ack_eliciting();
            self.handle_frame(&mut arrival, frame).map(|()| ack_eliciting)
        });
        self.paths[path].record_received(now, number, frames.len(), outcome);
        if let Err(reason) = outcome {
            self.drops.count(reason);
        }
    }

    fn handle_frame(&mut self, arrival: &mut Arrival, frame: Frame) -> Result<(), DropReason> {
        let Arrival { now, route, path, number, .. } = *arrival;
        match frame {
            Frame::Symbol(header, payload) => self.handle_symbol(arrival, header, payload)?,
            Frame::Feedback(feedback) => self.handle_feedback(now, path, &feedback)?,
            Frame::Ping => self.paths[path].owe_feedback(),
            Frame::Probe => {}
            Frame::Head(head) => self.paths[path].keep_head(number, head),
            Frame::Middle(middle) => self.paths[path].join_middle(number, middle),
            Frame::Tail(tail) => {
                let whole = self.paths[path].join_tail(number, tail).ok_or(DropReason::OutOfWindow)?;
                let Some(Frame::Symbol(header, payload)) = Frame::read(&mut Reader(&whole))? else {
                    return Err(DropReason::BadFrame);
                };
                self.handle_symbol(arrival, header, payload)?;
            }
            Frame::Abandon(cuts) => {
                self.receive(arrival, Class::Bulk, |receiver, sink| receiver.handle_abandon(cuts, sink))?;
                self.timers.start(Timer::Idle, now);
            }
            Frame::Settings(body) => self.handle_settings(now, &Settings::read(body)?),
            Frame::Challenge(token) => self.paths[path].handle_challenge(token, route),
            Frame::Response(token) => self.paths.handle_response(now, path, token),
            Frame::PingRequest(after) => self.paths[path].request_ping(number, now + after),
            Frame::NewPort => self.paths.handle_new_port_request(now, path, &mut self.events),
            Frame::Close => self.events.push(SessionEvent::Closed),
        }
        Ok(())
    }

    fn handle_symbol(
        &mut self,
        arrival: &mut Arrival,
        header: SymbolHeader,
        payload: &[u8],
    ) -> Result<(), DropReason> {
        let now = arrival.now;
        self.delivery.note_arrival(now, payload.len());
        let recovered = self.receive(arrival, header.class, |receiver, sink| {
            receiver.handle_symbol(now, header, payload, sink)
        })?;
        self.paths[arrival.path].record_symbol(now, header.class, recovered);
        self.note_traffic(arrival.now);
        Ok(())
    }

    /// Lets the receiver `act` on a frame of `class`, and passes on the packets that this completes.
    fn receive<T>(
        &mut self,
        arrival: &mut Arrival,
        class: Class,
        act: impl FnOnce(&mut Receiver, &mut Sink) -> T,
    ) -> T {
        let now = arrival.now;
        self.memory_bound = usize::MAX;
        self.delivery.begin(class);
        let mut thinned = 0;
        let mut deliver = |packet: Packet<'_>| {
            let segment = Segment::parse(packet.bytes);
            let for_us = segment.as_ref().is_some_and(|segment| self.delivery.is_for_us(segment));
            let bytes = match segment.map_or(Steered::Unchanged, |segment| self.sender.steer(now, &segment)) {
                Steered::Unchanged => packet.bytes,
                Steered::Lowered(bytes) => bytes,
                Steered::Thinned => return thinned += 1,
            };
            self.delivery.push(now, Packet { bytes, ..packet }, for_us, arrival.deliver);
        };
        let outcome = act(&mut self.receiver, &mut Sink { deliver: &mut deliver, drops: &mut self.drops });
        (0..thinned).for_each(|_| self.drops.count(DropReason::Superseded));
        self.sender.push_resets(now, &mut self.drops);
        self.timers.set(Timer::Delivery, self.delivery.release(now, arrival.deliver));
        outcome
    }

    fn handle_feedback(&mut self, now: Time, carrier: usize, feedback: &Feedback) -> Result<(), DropReason> {
        let resolve = resolver(&mut self.sender, &mut self.agreement);
        let newest = self.paths.handle_feedback(now, carrier, feedback, resolve)?;
        if !newest {
            return Ok(());
        }
        for class in Class::ALL {
            let report = &feedback.reports[class];
            if let Some(cut_at) = self.sender.handle_report(now, class, report, &self.paths[carrier])? {
                self.paths.handle_unmasked_loss(now, cut_at);
            }
        }
        Ok(())
    }

    fn handle_settings(&mut self, now: Time, settings: &Settings) {
        let before = self.tuning();
        if self.agreement.merge(settings) {
            self.paths.handle_uplinks(now, &settings.uplinks);
            self.retune(now, before);
        }
    }

    // Time.

    /// Valid once `poll_transmit` has returned `None`.
    pub fn poll_timeout(&self) -> Option<Time> {
        let abandon = self.sender.abandon_due(self.plan.deadline());
        let reinject = self.plan.schedule().reinject_due(&self.paths);
        Time::earliest([self.timers.next_timeout(), self.paths.poll_timeout(), abandon, reinject])
    }

    pub fn handle_timeout(&mut self, now: Time) {
        self.handle_timers(now, &mut |_| {});
    }

    /// The same, for a session that paces its delivery. `deliver` gets unchecked bytes from the peer.
    pub(crate) fn handle_timers(&mut self, now: Time, deliver: &mut dyn FnMut(Packet<'_>)) {
        self.timers.set(Timer::Delivery, self.delivery.release(now, deliver));
        self.paths.handle_timeout(now, &mut self.events, resolver(&mut self.sender, &mut self.agreement));
        if self.paths.update_twins(now) {
            self.ping(now);
        }
        let overdue = self.plan.schedule().reinject_due(&self.paths).is_some_and(|due| due <= now);
        if overdue || self.timers.is_expired(Timer::Grace, now) {
            self.replan(now);
        }
        self.refresh_plan(now);
        if self.sender.abandon_due(self.plan.deadline()).is_some_and(|due| due <= now) {
            self.sender.abandon(now, self.plan.deadline());
            self.control.notify(now);
        }
        if self.timers.is_expired(Timer::Trim, now) {
            self.trim(now);
        }
        if self.timers.is_expired(Timer::Idle, now) {
            self.handle_idle_timeout(now);
        }
    }

    fn note_traffic(&mut self, now: Time) {
        self.active_at = now;
        self.timers.start(Timer::Idle, now + IDLE_AFTER);
        if self.budget.is_exceeded() {
            self.timers.start(Timer::Trim, now + TRIM_INTERVAL);
        }
    }

    fn handle_idle_timeout(&mut self, now: Time) {
        if now - self.active_at < IDLE_AFTER {
            return self.timers.set(Timer::Idle, Some(self.active_at + IDLE_AFTER));
        }
        self.trim(now);
        self.timers.set(Timer::Idle, self.sender.holds_data().then(|| now + IDLE_AFTER));
    }

    fn trim(&mut self, now: Time) {
        self.sender.trim(now, &mut self.drops);
        self.receiver.trim();
        self.delivery.trim();
        self.paths.trim();
        self.timers.set(Timer::Trim, None);
    }

    // The plan.

    /// The plan is remade when it is next needed, not when its basis changes. After a stall of the host
    /// much feedback is read at once, and by the first of it alone every path would seem late.
    fn refresh_plan(&mut self, now: Time) {
        if self.plan.basis() != Basis::of(&self.paths, &self.agreement, self.budget) {
            self.replan(now);
        }
    }

    fn make_plan(&self, now: Time) -> Plan {
        let credit = self.paths.has_had_feedback().then(|| self.sender.bulk_credit());
        Plan::new(now, &self.paths, &self.agreement, self.budget, self.sender.delivery_time(), credit)
    }

    fn replan(&mut self, now: Time) {
        self.plan = self.make_plan(now);
        self.sender.follow(&self.plan);
        let schedule = self.plan.schedule();
        self.timers.set(Timer::Grace, schedule.expires());
        for at in 0..self.paths.len() {
            if schedule.should_reinject(now, &self.paths, at) {
                self.paths[at].reinject(resolver(&mut self.sender, &mut self.agreement));
            }
            if let Some(event) = self.paths[at].take_state_change(now, schedule.in_use(at)) {
                self.events.push(event);
            }
        }
    }

    // What the owner asks.

    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        self.events.pop()
    }

    /// The knobs as the two ends have agreed them.
    pub fn tuning(&self) -> Tuning {
        self.agreement.tuning()
    }

    /// What the two ends' choices come to.
    pub(crate) fn tcp(&self) -> TcpMode {
        self.agreement.tcp()
    }

    pub(crate) fn conditions(&self, now: Time) -> Conditions {
        let reachable = self.unanswered_since().is_none_or(|since| now - since < UNREACHABLE_AFTER);
        Conditions {
            rate: self.plan.steering_params().rate,
            stall: reachable.then(|| now - self.sender.oldest().unwrap_or(now)),
        }
    }

    /// Heap bytes held now.
    pub fn memory(&self) -> usize {
        self.sender.memory() + self.receiver.memory() + self.delivery.memory() + self.paths.memory()
    }

    /// Since when something has waited for an answer, or for a first path, with nothing heard on any.
    pub fn unanswered_since(&self) -> Option<Time> {
        self.paths.unanswered_since()
    }

    /// Since when no path has worked and nothing has been acked, whatever was heard meanwhile.
    pub(crate) fn unacked_since(&self) -> Option<Time> {
        self.paths.unacked_since()
    }

    /// The best working route that its mode allows: for a rekey.
    pub fn best_route(&self) -> Option<Route> {
        self.paths[self.plan.schedule().best()?].route()
    }

    pub fn drops(&self) -> &DropCounts {
        &self.drops
    }

    /// Fills `tuning`, `paths`, `traffic`, `queue_*` and `memory_bytes`.
    pub fn status(&self, now: Time) -> PeerStatus {
        let mut traffic = Traffic::default();
        self.sender.count(&mut traffic);
        self.receiver.count(&mut traffic);
        let plan = self.make_plan(now);
        PeerStatus {
            tuning: self.agreement.status(plan.shape(Class::Bulk)),
            paths: self.paths.status(now, |at| plan.schedule().in_use(at)),
            traffic,
            queue_bytes: self.sender.queued_bytes() as u64,
            queue_ms: self.sender.sojourn().as_secs_f64() * 1e3,
            memory_bytes: self.memory() as u64,
            ..PeerStatus::default()
        }
    }
}

/// Tells whoever sent a frame whether it arrived.
fn resolver(sender: &mut Sender, agreement: &mut Agreement) -> impl FnMut(SentFrame, bool) {
    |frame, arrived| match frame {
        SentFrame::Symbol(class, symbol) => sender.resolve(class, symbol, arrived),
        SentFrame::Settings(version) if arrived => agreement.acked(version),
        _ => {}
    }
}

#[cfg(test)]
mod tests;
