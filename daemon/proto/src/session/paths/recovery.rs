//! Loss detection and congestion control for one path: what may be sent, and what is learnt from
//! acks and from their absence.

use std::time::Duration;

use super::flight::{Flight, Sent, SentFrame, Verdict};
use super::health::Health;
use super::load::Load;
use super::meter::Loss;
use super::mtu::Mtu;
use super::pacer::{Allowance, Pacer};
use crate::session::congestion::{AckEvent, Controller, DATAGRAM, Sample};
use crate::session::delay::{DelayEstimator, MAX_ACK_DELAY};
use crate::session::wire::{Ack, Class};
use crate::status::PathStatus;
use crate::tuning::Congestion;
use crate::{DropReason, Priority, Time};

/// Acks are this many to a round trip, so that losing a few delays little, and within these bounds.
const ACKS_PER_ROUND: u32 = 8;
const MIN_ACK_GAP: Duration = Duration::from_micros(500);
const MAX_ACK_GAP: Duration = Duration::from_millis(10);

/// On a narrow path the gap stretches up to this, so that feedback takes at most this share of the
/// capacity, taking each to be this many bytes.
const NARROW_ACK_GAP: Duration = Duration::from_millis(40);
const FEEDBACK_SHARE: f64 = 0.2;
const FEEDBACK_BYTES: f64 = 100.0;

/// After this long, and this many round trips, in which nothing was acked, a silent path may have become anything,
/// so its controller starts afresh. One that has only slowed down has been measured all along.
const RESTART_AFTER: Duration = Duration::from_secs(1);
const RESTART_AFTER_ROUNDS: u32 = 4;

/// A datagram that nothing has been heard of for this long, and this many round trips, is no longer tracked.
const TRACKED_FOR: Duration = Duration::from_secs(10);
const TRACKED_FOR_ROUNDS: u32 = 3;

/// A silence counts as this many losses at most: an outage says nothing of the loss before or after it.
const LOST_IN_SILENCE: u32 = 3;

/// More loss than this in startup may be its own overshoot, and is measured afresh. It could make a good path seem
/// not worth using, and so never be corrected.
const OVERSHOOT_LOSS: f64 = 0.1;

/// The most loss that is planned for. Beyond it, repairs would only be repaired in turn.
const MAX_RANDOM_LOSS: f64 = 0.6;

/// The resolution of the peer's timestamps.
const MIN_RTT_SAMPLE: Duration = Duration::from_micros(1);

pub(super) struct Recovery {
    flight: Flight,
    delay: DelayEstimator,
    /// All loss, and the loss while no queue was long.
    loss: Loss,
    uncongested_loss: Loss,
    /// Kept until all that startup sent has been heard of.
    startup_ended_at: Option<Time>,
    mtu: Mtu,
    controller: Controller,
    pacer: Pacer,
    /// How soon an ack is expected. Every datagram needs it, so it is worked out once for each sample.
    expected_ack: Duration,
    load: Load,
}

impl Recovery {
    pub(super) fn new(now: Time, congestion: Congestion) -> Recovery {
        let delay = DelayEstimator::default();
        Recovery {
            flight: Flight::default(),
            loss: Loss::default(),
            uncongested_loss: Loss::default(),
            startup_ended_at: None,
            mtu: Mtu::default(),
            controller: Controller::new(congestion, now, &delay),
            pacer: Pacer::default(),
            expected_ack: delay.ack_latency(),
            load: Load::new(now),
            delay,
        }
    }

    /// Forgets all that was measured. What is in flight stays tracked.
    pub(super) fn reset(&mut self, now: Time) {
        self.delay = DelayEstimator::default();
        self.mtu.reset();
        self.probe_afresh(now);
    }

    /// Forgets the loss and the capacity, whose cause is gone.
    pub(super) fn probe_afresh(&mut self, now: Time) {
        self.loss = Loss::default();
        self.uncongested_loss = Loss::default();
        self.restart_controller(now);
    }

    fn restart_controller(&mut self, now: Time) {
        self.set_congestion(now, self.controller.kind());
    }

    pub(super) fn set_congestion(&mut self, now: Time, congestion: Congestion) {
        self.controller = Controller::new(congestion, now, &self.delay);
        self.load = Load::new(now);
    }

    /// Starts the controller afresh if the capacity is more than `age` old, once all of our own queue has gone.
    pub(super) fn measure_again(&mut self, now: Time, age: Duration) {
        if now - self.load.measured_at() > age && self.flight.oldest().is_none() {
            self.delay.forget_queue();
            self.controller = self.controller.renewed(now, &self.delay);
            self.load = Load::new(now);
        }
    }

    pub(super) fn flight(&self) -> &Flight {
        &self.flight
    }

    pub(super) fn delay(&self) -> &DelayEstimator {
        &self.delay
    }

    pub(super) fn controller(&self) -> &Controller {
        &self.controller
    }

    pub(super) fn controller_mut(&mut self) -> &mut Controller {
        &mut self.controller
    }

    pub(super) fn mtu(&self) -> u16 {
        self.mtu.size()
    }

    pub(super) fn set_interface_mtu(&mut self, mtu: Option<u16>) {
        self.mtu.set_ceiling(mtu);
    }

    pub(super) fn loaded_at(&self) -> Time {
        self.load.last_at()
    }

    pub(super) fn random_loss(&self) -> f64 {
        self.controller.random_loss(self.uncongested_loss.expected()).min(MAX_RANDOM_LOSS)
    }

    /// How far apart acks are sent on this path, and are taken to be sent by the peer.
    pub(super) fn ack_gap(&self) -> Duration {
        if self.controller.wants_every_ack() {
            return MIN_ACK_GAP;
        }
        let narrow = (self.controller.capacity() * FEEDBACK_SHARE).time_for(FEEDBACK_BYTES);
        (self.delay.min_rtt() / ACKS_PER_ROUND)
            .max(narrow.min(NARROW_ACK_GAP))
            .clamp(MIN_ACK_GAP, MAX_ACK_GAP.max(narrow))
    }

    /// How long the ack of a lone datagram waits for company.
    pub(super) fn ack_hold(&self) -> Duration {
        if self.controller.wants_every_ack() { Duration::ZERO } else { MAX_ACK_DELAY }
    }

    // Sending.

    pub(super) fn request_send(&mut self, now: Time, class: Class) -> Allowance {
        let mut window = self.controller.window();
        match class {
            Class::Bulk => self.pacer.note_wakeup(now, |stall| self.controller.handle_stall(now, stall)),
            // The window and the pace stretch a little, so that a call does not wait for a download
            // that has used them up. The download pays it back.
            Class::Interactive => window += window / 4 + 2 * DATAGRAM,
        }
        if self.flight.bytes() >= window || self.flight.is_full() {
            return Allowance::WindowFull;
        }
        if now < self.controller.drain_until() {
            return Allowance::NotBefore(self.controller.drain_until());
        }
        match self.pacer.request(now, self.controller.pacing_rate(), class, self.controller.is_shallow()) {
            Allowance::Bytes(paced) => Allowance::Bytes(paced.min(window - self.flight.bytes())),
            refusal => refusal,
        }
    }

    /// Records an IP packet of `size` bytes, and returns its number.
    pub(super) fn record_sent(
        &mut self,
        now: Time,
        size: usize,
        frame: Option<SentFrame>,
        priority: Priority,
    ) -> u64 {
        let number = self.flight.take_number();
        let Some(frame) = frame else { return number };
        let counted = priority == Priority::Normal;
        if counted {
            let class = if let SentFrame::Symbol(class, _) = frame { class } else { Class::Bulk };
            self.pacer.spend(now, self.controller.pacing_rate(), class, size);
        }
        if matches!(frame, SentFrame::Symbol(Class::Bulk, _) | SentFrame::Padding) {
            self.load.record(now, self.expected_ack, 2 * self.flight.bytes() >= self.controller.window());
        }
        self.flight.push(number, now, self.expected_ack, size as u16, frame, counted);
        number
    }

    pub(super) fn take_mtu_probe(&mut self, now: Time) -> Option<u16> {
        if self.flight.is_full() { None } else { self.mtu.take_probe(now) }
    }

    pub(super) fn reinject(&mut self) -> impl Iterator<Item = SentFrame> {
        self.flight.reinject()
    }

    // Acks.

    pub(super) fn sample_handshake(&mut self, now: Time, rtt: Duration) {
        self.delay.sample_rtt(now, rtt);
        self.restart_controller(now);
    }

    pub(super) fn sample_return_delay(&mut self, now: Time, written: Time) {
        self.delay.sample_back(now, written);
    }

    /// Takes in an ack that the peer wrote at `written`, and sent over this path if `own`. Tells
    /// `resolve` whether each frame arrived.
    pub(super) fn handle_ack(
        &mut self,
        now: Time,
        ack: &Ack,
        written: Time,
        own: bool,
        health: &mut Health,
        mut resolve: impl FnMut(SentFrame, bool),
    ) -> Result<AckEvent, DropReason> {
        let largest = self.flight.largest_in(ack)?;
        let acked_at = health.acked_at().unwrap_or_default();
        let mut event = AckEvent::new(now, health.silence().is_some());
        let timed = self.flight.handle_ack(now, ack, largest, self.delay.rtt(), |sent, verdict| {
            record_verdict(sent, verdict, &mut self.mtu, &mut event);
            resolve(sent.frame, verdict.has_arrived());
        });
        event.low_arrived += self.flight.take_late_low_priority(ack, largest);
        if let Some(sent) = timed {
            let sample = Sample {
                sent_at: sent.at,
                sent_total: sent.total,
                ack_latency: now - event.oldest.unwrap_or(sent.at),
                one_way: written - ack.age - sent.at,
                rtt: (now - sent.at).saturating_sub(ack.age).max(MIN_RTT_SAMPLE),
                size: sent.size,
            };
            self.sample_delay(now, &sample);
            health.note_acked(now);
            event.sample = Some(sample);
        }
        let narrowed = self.mtu.detect_black_hole(now, self.delay.rtt(), event.after_silence);
        self.update_estimates(&mut event);
        if narrowed {
            self.probe_afresh(now);
        }
        if let Some(silence) = health.silence().filter(|silence| own && largest >= silence.first_number) {
            let unacked = now - silence.since.max(acked_at);
            if unacked > RESTART_AFTER.max(self.delay.min_rtt() * RESTART_AFTER_ROUNDS) {
                self.restart_controller(now);
            }
            health.validate(now);
        }
        Ok(event)
    }

    fn sample_delay(&mut self, now: Time, sample: &Sample) {
        let first = !self.delay.is_measured();
        self.delay.sample(now, sample.rtt, sample.ack_latency, sample.one_way);
        if first {
            self.restart_controller(now);
        }
        self.expected_ack = self.delay.rtt() + self.ack_gap();
    }

    fn update_estimates(&mut self, event: &mut AckEvent) {
        if event.arrived + event.lost + event.late + event.low_arrived == 0 {
            return;
        }
        let arrived = event.arrived + event.late;
        let declared = if event.after_silence { event.lost.min(LOST_IN_SILENCE) } else { event.lost };
        let lost = i64::from(declared) - i64::from(event.late);
        self.loss.record(event.now, arrived, lost);
        event.in_flight = self.flight.bytes();
        let starting = !self.controller.filled_pipe();
        self.controller.handle_ack(event, &self.delay);
        if starting && self.controller.filled_pipe() {
            self.startup_ended_at = Some(event.now);
        }
        let newest = event.sample.map_or(Time::ZERO, |sample| sample.sent_at);
        let settled = self.startup_ended_at.take_if(|ended_at| newest > *ended_at).is_some();
        if settled && self.uncongested_loss.share() > OVERSHOOT_LOSS {
            self.uncongested_loss = Loss::default();
        } else if !self.controller.queue_may_overflow() {
            self.uncongested_loss.record(event.now, arrived, lost);
        }
    }

    // Their absence.

    /// When each datagram was sent that an ack is owed for. A probe may be too large, and one of low
    /// priority starved.
    fn awaiting_ack(&self) -> impl Iterator<Item = Time> {
        let owed = |sent: &&Sent| sent.frame != SentFrame::MtuProbe && sent.counted;
        self.flight.after_largest_acked().filter(owed).map(|sent| sent.at)
    }

    /// When the path falls silent, unless an ack comes first.
    fn silence_due(&self, health: &Health) -> Option<Time> {
        if health.silence().is_some() {
            return None;
        }
        let mut sent = self.awaiting_ack();
        let lone = sent.next()? + MAX_ACK_DELAY;
        let ack_written = sent.next().map_or(lone, |second| lone.min(second + MAX_ACK_GAP));
        let timeout = self.delay.timeout();
        Some((ack_written + timeout).max(health.acked_at().unwrap_or_default() + timeout / 2))
    }

    /// When the oldest datagram gets a verdict without an ack, and which.
    fn loss_due(&self) -> Option<(Time, Verdict)> {
        if let Some(due) = self.flight.loss_due(self.delay.ack_latency()) {
            return Some((due, Verdict::Lost));
        }
        let oldest = self.flight.oldest()?;
        let due = match self.flight.full_since() {
            // Room is made once a timeout, or a path that comes back could not even be pinged.
            Some(since) => since + self.delay.timeout() + MAX_ACK_DELAY,
            None => oldest.at + TRACKED_FOR.max(self.delay.rtt() * TRACKED_FOR_ROUNDS),
        };
        Some((due, Verdict::Unknown))
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has something to do.
    pub(super) fn poll_timeout(&self, health: &Health) -> Option<Time> {
        let loss = self.loss_due().map(|(due, _)| due);
        let controller = self.controller.poll_timeout(self.awaiting_ack().next());
        Time::earliest([self.silence_due(health), loss, controller])
    }

    /// A `reliable` carrier that is silent has lost nothing: a copy would only queue behind the original.
    pub(super) fn handle_timeout(
        &mut self,
        now: Time,
        reliable: bool,
        health: &mut Health,
        mut resolve: impl FnMut(SentFrame, bool),
    ) -> AckEvent {
        if self.silence_due(health).is_some_and(|due| due <= now) {
            health.fall_silent(now, self.flight.next_number());
            // Most likely the tail of a burst was lost, and then its repair is the best probe.
            if let Some(last) = self.flight.after_largest_acked().next_back().filter(|_| !reliable) {
                resolve(last.frame, false);
            }
        }
        let mut event = AckEvent::new(now, health.silence().is_some());
        while let Some((_, verdict)) = self.loss_due().filter(|(due, _)| *due <= now) {
            self.flight.declare_oldest(verdict, |sent, verdict| {
                record_verdict(sent, verdict, &mut self.mtu, &mut event);
                resolve(sent.frame, false);
            });
        }
        self.update_estimates(&mut event);
        let oldest = self.awaiting_ack().next();
        self.controller.handle_timeout(now, oldest);
        event
    }

    pub(super) fn set_flight_memory(&mut self, bytes: usize) {
        self.flight.set_memory_limit(bytes);
    }

    pub(super) fn trim(&mut self) {
        self.flight.trim();
    }

    pub(super) fn report(&self, status: &mut PathStatus) {
        let ms = |span: Duration| if self.delay.is_measured() { span.as_secs_f64() * 1e3 } else { 0.0 };
        status.rtt_ms = ms(self.delay.own_rtt());
        status.min_rtt_ms = ms(self.delay.min_rtt());
        status.queue_ms = ms(self.controller.queue(&self.delay));
        status.loss = self.loss.share();
        status.capacity_mbit = self.controller.capacity().mbit();
        status.congestion_state = self.controller.state_name().to_owned();
        status.window_bytes = self.controller.window() as u64;
        status.in_flight_bytes = self.flight.bytes() as u64;
    }
}

fn record_verdict(sent: &Sent, verdict: Verdict, mtu: &mut Mtu, event: &mut AckEvent) {
    if sent.frame == SentFrame::MtuProbe {
        mtu.handle_probe_verdict(event.now, sent.size, verdict);
    } else if sent.counted {
        mtu.handle_verdict(sent.at, sent.size, verdict);
    }
    // The loss of what may not have fitted is no sign of congestion.
    let too_large = sent.frame == SentFrame::MtuProbe || mtu.explains_loss_of(sent.size);
    if sent.counted && (!too_large || verdict == Verdict::Arrived) {
        match verdict {
            Verdict::Arrived => event.record_arrived(sent.at, sent.size),
            Verdict::Late => event.record_late(sent.size),
            Verdict::Lost => event.record_lost(sent.at, sent.number),
            Verdict::Unknown => {}
        }
    }
    event.low_arrived += u32::from(!sent.counted && verdict.has_arrived());
}

#[cfg(test)]
impl Recovery {
    pub(super) fn skip_to(&mut self, number: u64) {
        self.flight.skip_to(number);
    }
}

#[cfg(test)]
mod tests;
