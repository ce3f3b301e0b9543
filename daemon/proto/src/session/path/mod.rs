//! One path: an uplink of the dialler and an address of the listener, with its own packet numbers,
//! estimates and congestion controller.

mod acks;
mod address;
mod flight;
mod health;
mod meter;
mod mtu;
mod pacer;
mod received;
mod report;

use std::time::Duration;

use address::Address;
use flight::Flight;
pub(crate) use flight::{Cargo, Sent, Verdict};
use health::Health;
use meter::Loss;
use mtu::Mtu;
use pacer::Pacer;
pub(crate) use received::Received;
use report::Counters;

use super::congestion::{Controller, DATAGRAM};
use super::delay::DelayEstimator;
use super::wire::Class;
use crate::status::PathState;
use crate::tuning::Congestion;
use crate::{Mode, Priority, Route, Time};

/// Acks are an eighth of a round trip apart, within these bounds.
const ACK_GAP: (Duration, Duration) = (Duration::from_micros(500), Duration::from_millis(10));

/// Feedback takes at most this share of a path's capacity, taking each to be this many bytes.
const FEEDBACK_SHARE: (f64, f64) = (0.2, 100.0);

pub(crate) struct Path {
    pub id: u8,
    /// Empty at the listener until the dialler has said; `mode` is `Off` until then.
    pub name: String,
    pub mode: Mode,
    /// Whether the dialler's uplink has a link, an address and a route.
    pub up: bool,
    pub address: Address,
    pub health: Health,
    pub received: Received,
    pub flight: Flight,
    pub delay: DelayEstimator,
    /// All loss, and the loss while no queue was long.
    loss: Loss,
    calm_loss: Loss,
    pub mtu: Mtu,
    pub controller: Controller,
    pub counters: Counters,
    pacer: Pacer,
    /// How soon an ack is expected, which every datagram needs.
    ack_latency: Duration,
    /// The first part of a split symbol, and the number of its datagram.
    pub head: Option<(u64, Vec<u8>)>,
    pub ping_wanted: bool,
    /// Feedback must go over this path at once, and when it last did.
    pub feedback_owed: bool,
    pub feedback_at: Time,
    /// When its controller last started, or had bulk or padding to measure with.
    pub loaded_at: Time,
    /// Whether it has carried a full segment, so that a larger MTU would be of use.
    pub mtu_matters: bool,
    /// The state last given in an event.
    pub announced: PathState,
}

impl Path {
    pub(crate) fn new(now: Time, id: u8, congestion: Congestion) -> Path {
        let delay = DelayEstimator::default();
        let mut health = Health::default();
        health.fall_silent(now, 0);
        Path {
            id,
            name: String::new(),
            mode: Mode::Off,
            up: true,
            address: Address::default(),
            health,
            received: Received::default(),
            flight: Flight::default(),
            controller: Controller::new(congestion, now, &delay),
            delay,
            loss: Loss::default(),
            calm_loss: Loss::default(),
            mtu: Mtu::default(),
            counters: Counters::default(),
            pacer: Pacer::default(),
            ack_latency: DelayEstimator::default().ack_latency(),
            head: None,
            ping_wanted: false,
            feedback_owed: false,
            feedback_at: Time::ZERO,
            loaded_at: now,
            mtu_matters: false,
            announced: PathState::Probing,
        }
    }

    /// Whether anything may be sent on it.
    pub(crate) fn is_open(&self) -> bool {
        self.up && self.mode != Mode::Off && self.address.route().is_some()
    }

    pub(crate) fn works(&self) -> bool {
        self.is_open() && self.health.answers()
    }

    /// The path leads through another network now: what was measured no longer holds.
    pub(crate) fn forget(&mut self, now: Time) {
        (self.delay, self.loss, self.calm_loss, self.mtu) = Default::default();
        self.health.proven = false;
        self.health.fall_silent(now, self.flight.next_number());
        self.restart(now, self.controller.kind());
    }

    pub(crate) fn restart(&mut self, now: Time, congestion: Congestion) {
        self.controller = Controller::new(congestion, now, &self.delay);
        self.loaded_at = now;
    }

    /// A handshake has shown that `route` works both ways.
    pub(crate) fn vouch(&mut self, now: Time, route: Route, rtt: Option<Duration>) {
        self.address.adopt(route);
        (self.health.proven, self.health.silence) = (true, None);
        if let Some(rtt) = rtt {
            self.delay.sample_rtt(now, rtt);
            self.restart(now, self.controller.kind());
        }
    }

    /// The bytes of IP and UDP header on each datagram.
    pub(crate) fn overhead(&self) -> usize {
        if self.address.route().is_some_and(|route| route.remote.ip().to_canonical().is_ipv4()) {
            28
        } else {
            48
        }
    }

    /// The longest datagram that it is known to carry.
    pub(crate) fn max_datagram(&self) -> usize {
        usize::from(self.mtu.size()) - self.overhead()
    }

    /// The chance that a datagram is lost for reasons that sending less would not remove.
    pub(crate) fn random_loss(&self) -> f64 {
        // Beyond this, repairs would only be repaired in turn.
        const WORST: f64 = 0.6;
        self.controller.random_loss(self.calm_loss.expected()).min(WORST)
    }

    pub(crate) fn ack_gap(&self) -> Duration {
        let narrow = (self.controller.capacity() * FEEDBACK_SHARE.0).time_for(FEEDBACK_SHARE.1);
        (self.delay.min_rtt() / 8).max(narrow.min(ACK_GAP.1 * 4)).clamp(ACK_GAP.0, ACK_GAP.1.max(narrow))
    }

    /// Bytes that may be sent at once, or when to ask again; `None` if that takes an ack.
    ///
    /// For interactive traffic the window and the pace stretch a little, so that a call does not wait
    /// for a download that has used them up. The download pays it back.
    pub(crate) fn allowance(&mut self, now: Time, class: Class) -> Result<usize, Option<Time>> {
        if class == Class::Bulk {
            self.pacer.attend(now);
        }
        let window = self.controller.window();
        let window = if class == Class::Interactive { window + window / 4 + 2 * DATAGRAM } else { window };
        if self.flight.bytes() >= window || self.flight.is_full() {
            return Err(None);
        }
        if now < self.controller.drain_until() {
            return Err(Some(self.controller.drain_until()));
        }
        let paced = self
            .pacer
            .allowance(now, self.controller.pacing_rate(), class, self.controller.is_shallow())
            .map_err(Some)?;
        Ok(paced.min(window - self.flight.bytes()))
    }

    /// Records a datagram of `len` bytes. `cargo` is `None` if it asks for no ack.
    pub(crate) fn record(
        &mut self,
        now: Time,
        number: u64,
        len: usize,
        cargo: Option<Cargo>,
        priority: Priority,
    ) {
        let size = len + self.overhead();
        self.counters.sent(now, len, cargo);
        let Some(cargo) = cargo else { return };
        let counted = priority == Priority::Normal;
        if counted {
            let class = if let Cargo::Symbol(class, _) = cargo { class } else { Class::Bulk };
            self.pacer.spend(now, self.controller.pacing_rate(), class, size);
        }
        if matches!(cargo, Cargo::Symbol(Class::Bulk, _) | Cargo::Padding) {
            self.loaded_at = now;
        }
        self.flight.push(number, now, self.ack_latency, size as u16, cargo, counted);
        self.health.ask(now);
    }
}

#[cfg(test)]
impl Path {
    pub(crate) fn skip_to(&mut self, number: u64) {
        self.flight.skip_to(number);
        self.received.refuse(number.saturating_sub(1));
    }
}
