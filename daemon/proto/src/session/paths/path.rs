//! One path: an uplink of the dialler and an address of the listener, with its own packet numbers,
//! estimates and congestion controller.

use std::time::Duration;

use super::address::Address;
use super::counters::Counters;
use super::flight::{Flight, SentFrame};
use super::health::Health;
use super::pacer::Allowance;
use super::received::Received;
use super::recovery::Recovery;
use crate::crypto::{HEADER, TAG};
use crate::session::congestion::Controller;
use crate::session::delay::DelayEstimator;
use crate::session::events::SessionEvent;
use crate::session::wire::{Ack, Class, Uplink};
use crate::status::{PathState, PathStatus};
use crate::tuning::Congestion;
use crate::{Dial, DropReason, Mode, Priority, Rate, Route, Time};

pub(crate) struct Path {
    id: u8,
    /// The uplink's. Empty at the listener until the dialler has said; `mode` is `Off` until then.
    name: String,
    mode: Mode,
    /// Whether the uplink has a link, an address and a route.
    up: bool,
    address: Address,
    health: Health,
    recovery: Recovery,
    received: Received,
    counters: Counters,
    /// The first part of a split symbol, after the number of its datagram.
    head: Option<(u64, Vec<u8>)>,
    ping_wanted: bool,
    /// Feedback must go over this path at once, and when it last did.
    feedback_owed: bool,
    feedback_at: Time,
    carried_full_segment: bool,
    /// The state last given in an event.
    announced: PathState,
}

impl Path {
    pub(crate) fn new(now: Time, id: u8, congestion: Congestion) -> Path {
        Path {
            id,
            name: String::new(),
            mode: Mode::Off,
            up: true,
            address: Address::default(),
            health: Health::new(now),
            recovery: Recovery::new(now, congestion),
            received: Received::default(),
            counters: Counters::default(),
            head: None,
            ping_wanted: false,
            feedback_owed: false,
            feedback_at: Time::ZERO,
            carried_full_segment: false,
            announced: PathState::Probing,
        }
    }

    // What is known of it.

    pub(crate) fn id(&self) -> u8 {
        self.id
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn is_named(&self) -> bool {
        !self.name.is_empty()
    }

    pub(crate) fn mode(&self) -> Mode {
        self.mode
    }

    pub(crate) fn is_up(&self) -> bool {
        self.up
    }

    pub(crate) fn route(&self) -> Option<Route> {
        self.address.route()
    }

    /// Whether anything may be sent on it.
    pub(crate) fn is_open(&self) -> bool {
        self.up && self.mode != Mode::Off && self.route().is_some()
    }

    pub(crate) fn works(&self) -> bool {
        self.is_open() && self.health.is_responsive()
    }

    pub(crate) fn health(&self) -> &Health {
        &self.health
    }

    pub(crate) fn received(&self) -> &Received {
        &self.received
    }

    pub(crate) fn flight(&self) -> &Flight {
        self.recovery.flight()
    }

    pub(crate) fn delay(&self) -> &DelayEstimator {
        self.recovery.delay()
    }

    pub(crate) fn controller(&self) -> &Controller {
        self.recovery.controller()
    }

    /// The chance that a datagram is lost for reasons that sending less would not remove.
    pub(crate) fn random_loss(&self) -> f64 {
        self.recovery.random_loss()
    }

    pub(crate) fn goodput(&self) -> Rate {
        self.controller().capacity() * (1.0 - self.random_loss())
    }

    /// The longest datagram that it is known to carry.
    pub(crate) fn max_datagram(&self) -> usize {
        usize::from(self.recovery.mtu()) - self.address.overhead()
    }

    /// Whether a larger MTU would be of use.
    pub(crate) fn has_carried_full_segment(&self) -> bool {
        self.carried_full_segment
    }

    /// When its controller last started, or had bulk or padding to measure with.
    pub(crate) fn loaded_at(&self) -> Time {
        self.recovery.loaded_at()
    }

    // Its uplink.

    pub(super) fn set_dial(&mut self, now: Time, dial: &Dial) {
        if self.name != dial.interface {
            self.name.clone_from(&dial.interface);
            self.counters = Counters::default();
        }
        let was_open = self.is_open();
        let moved = self.address.offer(&dial.routes);
        self.mode = dial.mode;
        self.up = !dial.routes.is_empty();
        if !self.is_open() {
            self.health.end_silence();
        } else if moved || !was_open {
            self.reset(now);
        }
    }

    pub(super) fn remove_dial(&mut self) {
        self.name.clear();
        self.mode = Mode::Off;
        self.up = false;
        self.address.offer(&[]);
    }

    pub(super) fn uplink(&self) -> Uplink {
        Uplink { path: self.id, mode: self.mode, up: self.up, name: self.name.clone() }
    }

    /// At the listener: what the dialler says of this path, if it lists it.
    pub(super) fn set_uplink(&mut self, now: Time, uplink: Option<&Uplink>) {
        let Some(uplink) = uplink else {
            self.name = String::new();
            self.mode = Mode::Off;
            return;
        };
        let was_away = if self.is_named() { !self.is_open() } else { self.health.acked_at().is_some() };
        self.name.clone_from(&uplink.name);
        self.mode = uplink.mode;
        self.up = uplink.up;
        if was_away && self.is_open() {
            self.health.end_silence();
            self.reset(now);
        }
    }

    /// The path leads through another network now: what was measured no longer holds.
    pub(super) fn reset(&mut self, now: Time) {
        self.recovery.reset(now);
        self.health.invalidate(now, self.flight().next_number());
    }

    // Its address.

    pub(super) fn offers(&self, route: Route) -> bool {
        self.address.offers(route)
    }

    /// The `n`th route to try while the path does not answer.
    pub(crate) fn candidate_route(&self, n: u32) -> Option<Route> {
        self.address.candidate(n)
    }

    /// At the dialler: the peer was heard by another route, which is taken unless the present one works.
    pub(super) fn try_route(&mut self, now: Time, route: Route) {
        if self.offers(route) && !self.health.is_responsive() {
            self.address.adopt(now, route);
        }
    }

    /// A handshake has shown that `route` works both ways.
    pub(super) fn validate(&mut self, now: Time, route: Route, rtt: Option<Duration>) {
        self.address.adopt(now, route);
        self.health.validate();
        if let Some(rtt) = rtt {
            self.recovery.sample_handshake(now, rtt);
        }
    }

    /// At the listener: the peer was heard by another route, which must be validated before it is used.
    pub(super) fn challenge(&mut self, now: Time, route: Route, token: impl FnOnce() -> u64) {
        self.address.claim(now, route, token);
    }

    pub(crate) fn challenge_due(&self) -> Option<Time> {
        self.address.challenge_due()
    }

    pub(crate) fn take_challenge(&mut self, now: Time) -> Option<(u64, Route)> {
        self.address.take_challenge(now)
    }

    pub(crate) fn handle_challenge(&mut self, token: u64, route: Route) {
        self.address.handle_challenge(token, route);
    }

    pub(crate) fn take_response(&mut self) -> Option<(u64, Route)> {
        self.address.take_response()
    }

    /// At the listener: the peer has drawn more traffic. Returns false if the peer's consent to
    /// that has expired, which closes the path until an address is validated again.
    pub(super) fn check_consent(&mut self, now: Time, token: impl FnOnce() -> u64) -> bool {
        self.address.check_consent(now, token)
    }

    pub(super) fn renew_consent(&mut self, now: Time, token: u64) {
        self.address.renew_consent(now, token);
    }

    pub(super) fn route_validated_by(&self, token: u64) -> Option<Route> {
        self.address.validated_by(token)
    }

    /// Moves to a route that has passed its challenge.
    pub(super) fn migrate(&mut self, now: Time, route: Route) {
        // A new port alone is a NAT at work, and the network is the same.
        if self.route().is_none_or(|old| old.remote.ip() != route.remote.ip()) {
            self.reset(now);
        }
        self.address.adopt(now, route);
        self.health.fall_silent(now, self.flight().next_number());
        self.owe_feedback();
    }

    pub(super) fn note_new_port_asked(&mut self, now: Time) {
        self.health.note_new_port_asked(now);
    }

    // Sending.

    /// The pacer remembers when it told bulk to come back, so ask only with something to send.
    pub(crate) fn request_send(&mut self, now: Time, class: Class) -> Allowance {
        self.recovery.request_send(now, class)
    }

    /// Records a datagram of `len` bytes, and returns its number. `frame` is `None` if it asks for no ack.
    pub(crate) fn record_sent(
        &mut self,
        now: Time,
        len: usize,
        frame: Option<SentFrame>,
        priority: Priority,
    ) -> u64 {
        self.counters.record_sent(now, len, frame);
        if frame.is_some() {
            self.health.ask(now);
        }
        self.recovery.record_sent(now, len + self.address.overhead(), frame, priority)
    }

    pub(crate) fn note_full_segment(&mut self) {
        self.carried_full_segment = true;
    }

    /// The length of the datagram to probe with now, if one is due.
    pub(crate) fn take_mtu_probe(&mut self, now: Time) -> Option<usize> {
        Some(usize::from(self.recovery.take_mtu_probe(now)?) - self.address.overhead())
    }

    pub(crate) fn wants_ping(&self) -> bool {
        self.ping_wanted
    }

    pub(crate) fn want_ping(&mut self) {
        self.ping_wanted = true;
    }

    pub(crate) fn note_ping_sent(&mut self) {
        self.ping_wanted = false;
        self.health.note_ping_sent();
    }

    // Loss detection and congestion control.

    /// Takes in an ack that the peer wrote at `written`, and sent over this path if `own`.
    pub(super) fn handle_ack(
        &mut self,
        now: Time,
        ack: &Ack,
        written: Time,
        own: bool,
        resolve: impl FnMut(SentFrame, bool),
    ) -> Result<(), DropReason> {
        let event = self.recovery.handle_ack(now, ack, written, own, &mut self.health, resolve)?;
        self.counters.record_losses(&event);
        Ok(())
    }

    /// Feedback that the peer wrote at `written` has come over this path.
    pub(super) fn sample_return_delay(&mut self, now: Time, written: Time) {
        self.recovery.sample_return_delay(now, written);
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.recovery.poll_timeout(&self.health)
    }

    pub(super) fn handle_timeout(&mut self, now: Time, resolve: impl FnMut(SentFrame, bool)) {
        let event = self.recovery.handle_timeout(now, &mut self.health, resolve);
        self.counters.record_losses(&event);
    }

    /// Tells `resolve` that all in flight is lost, so that other paths send it again.
    pub(crate) fn reinject(&mut self, mut resolve: impl FnMut(SentFrame, bool)) {
        self.recovery.reinject().for_each(|frame| resolve(frame, false));
    }

    pub(super) fn controller_mut(&mut self) -> &mut Controller {
        self.recovery.controller_mut()
    }

    pub(super) fn set_congestion(&mut self, now: Time, congestion: Congestion) {
        self.recovery.set_congestion(now, congestion);
    }

    pub(crate) fn restart_controller(&mut self, now: Time) {
        self.recovery.restart_controller(now);
    }

    pub(super) fn set_flight_memory(&mut self, bytes: usize) {
        self.recovery.set_flight_memory(bytes);
    }

    pub(super) fn trim(&mut self) {
        self.recovery.trim();
    }

    // Receiving.

    /// Records a datagram with `len` bytes of frames. `outcome` says whether they ask for an ack.
    pub(crate) fn record_received(
        &mut self,
        now: Time,
        number: u64,
        len: usize,
        outcome: Result<bool, DropReason>,
    ) {
        self.counters.record_received(now, HEADER + len + TAG, number.checked_sub(self.received.end()));
        self.health.hear(now);
        match outcome {
            Ok(ack_eliciting) => self.received.insert(now, number, ack_eliciting),
            // It goes unacknowledged, and the peer repairs it like any loss.
            Err(_) => self.received.refuse(number),
        }
    }

    /// A symbol that came over this path has recovered so many lost segments.
    pub(crate) fn record_recovered(&mut self, segments: u64) {
        self.counters.record_recovered(segments);
    }

    pub(crate) fn keep_head(&mut self, number: u64, head: &[u8]) {
        self.head = Some((number, head.to_vec()));
    }

    /// The whole frame, if the datagram before this one brought its head.
    pub(crate) fn join_tail(&mut self, number: u64, tail: &[u8]) -> Option<Vec<u8>> {
        let (_, mut whole) = self.head.take_if(|(head, _)| *head + 1 == number)?;
        whole.extend_from_slice(tail);
        Some(whole)
    }

    // Feedback.

    /// When what came over this path must be acknowledged, over whichever path.
    pub(crate) fn ack_due(&self) -> Option<Time> {
        // This is asked for every batch, and the gap takes some working out.
        let due = || self.received.ack_due(self.recovery.ack_gap(), self.recovery.ack_hold());
        self.received.has_unacked().then(due)?
    }

    /// The ack that was due has been given a path to carry it.
    pub(crate) fn note_ack_assigned(&mut self, now: Time) {
        self.received.note_acked(now);
    }

    pub(crate) fn owe_feedback(&mut self) {
        self.feedback_owed = true;
    }

    pub(crate) fn owes_feedback(&self) -> bool {
        self.feedback_owed
    }

    /// Whether feedback is worth adding to a datagram that leaves anyway.
    pub(crate) fn feedback_welcome(&self, now: Time) -> bool {
        self.received.has_unacked() && self.received.ack_welcome(now, self.recovery.ack_gap())
    }

    pub(crate) fn feedback_at(&self) -> Time {
        self.feedback_at
    }

    pub(crate) fn note_feedback_sent(&mut self, now: Time) {
        if self.received.has_unacked() {
            self.received.note_acked(now);
        }
        self.feedback_owed = false;
        self.feedback_at = now;
    }

    // Reports. `in_use` says whether its mode lets it carry traffic now.

    fn state(&self, now: Time, in_use: bool) -> PathState {
        match self.health.trouble(now) {
            _ if !self.is_named() => PathState::Probing,
            _ if self.mode == Mode::Off => PathState::Off,
            _ if !self.up => PathState::Down,
            Some(trouble) => trouble,
            None if in_use || self.mode == Mode::Bond => PathState::Active,
            None => PathState::Standby,
        }
    }

    pub(crate) fn take_state_change(&mut self, now: Time, in_use: bool) -> Option<SessionEvent> {
        let state = self.state(now, in_use);
        // Short silences come and go on any lossy link, and would fill the log.
        if state == PathState::Silent || state == self.announced {
            return None;
        }
        self.announced = state;
        Some(SessionEvent::PathChanged { interface: self.name.clone(), state })
    }

    pub(crate) fn status(&self, now: Time, in_use: bool) -> PathStatus {
        let mut status = PathStatus {
            interface: self.name.clone(),
            state: self.state(now, in_use),
            mode: self.mode,
            remote: self.route().map(|route| route.remote),
            ..PathStatus::default()
        };
        self.recovery.report(&mut status);
        self.counters.report(now, &mut status);
        status
    }
}

#[cfg(test)]
impl Path {
    pub(super) fn skip_to(&mut self, number: u64) {
        self.recovery.skip_to(number);
        self.received.refuse(number.saturating_sub(1));
    }
}
