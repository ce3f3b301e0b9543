//! One path: an uplink of the dialler and an address of the listener, with its own packet numbers,
//! estimates and congestion controller.

use std::time::Duration;

use super::address::Address;
use super::counters::Counters;
use super::flight::{Flight, SentFrame};
use super::health::Health;
use super::keepalive::{Keepalive, MAX_KEEPALIVE};
use super::mtu::{BASE_MTU, STREAM_MTU};
use super::pacer::Allowance;
use super::quality::{Quality, RECOVERED};
use super::received::Received;
use super::recovery::Recovery;
use super::throttle::Throttle;
use crate::crypto::{HEADER, TAG};
use crate::session::congestion::{AckEvent, Controller};
use crate::session::delay::DelayEstimator;
use crate::session::events::SessionEvent;
use crate::session::wire::{Ack, Class, Uplink};
use crate::status::{PathState, PathStatus};
use crate::tuning::Congestion;
use crate::{Dial, DropReason, Link, MAX_DATAGRAM, Mode, Priority, Rate, Route, SocketId, Time};

pub(crate) struct Path {
    id: u8,
    /// The uplink's. Empty at the listener until the dialler has said; `mode` is `Off` until then.
    name: String,
    mode: Mode,
    /// Whether the uplink has a link, an address and a route.
    up: bool,
    /// At the dialler: whether the uplink is marked as costing money.
    metered: bool,
    address: Address,
    /// A stream's socket that takes no bulk for now.
    blocked: Option<SocketId>,
    health: Health,
    quality: Quality,
    keepalive: Keepalive,
    throttle: Throttle,
    recovery: Recovery,
    received: Received,
    counters: Counters,
    /// The start of a split symbol, after the number of its last datagram.
    head: Option<(u64, Vec<u8>)>,
    ping_wanted: bool,
    /// At the listener: when the dialler wants a ping, unless it sends anything first.
    ping_requested: Option<(u64, Time)>,
    /// Feedback must go over this path at once, and when it last did.
    feedback_owed: bool,
    feedback_at: Time,
    full_segment_at: Option<Time>,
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
            metered: false,
            address: Address::default(),
            blocked: None,
            health: Health::new(now),
            quality: Quality::default(),
            keepalive: Keepalive::default(),
            throttle: Throttle::starting_at(now),
            recovery: Recovery::new(now, congestion),
            received: Received::default(),
            counters: Counters::default(),
            head: None,
            ping_wanted: false,
            ping_requested: None,
            feedback_owed: false,
            feedback_at: Time::ZERO,
            full_segment_at: None,
            announced: PathState::Probing,
        }
    }

    // What is known of it.

    pub(crate) fn id(&self) -> u8 {
        self.id
    }

    pub(crate) fn name(&self) -> &str {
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

    pub(crate) fn is_stream(&self) -> bool {
        self.address.carrier().is_stream()
    }

    pub(crate) fn is_metered(&self) -> bool {
        self.metered || self.mode != Mode::Bond
    }

    /// Whether anything may be sent on it.
    pub(crate) fn is_open(&self) -> bool {
        self.up && self.mode != Mode::Off && self.route().is_some()
    }

    pub(crate) fn works(&self) -> bool {
        self.is_open() && self.health.is_responsive()
    }

    pub(crate) fn is_degraded(&self) -> bool {
        self.quality.is_degraded()
    }

    /// Whether so much is lost on the way in that the peer may be taking it for degraded.
    pub(crate) fn is_lossy_inbound(&self) -> bool {
        self.counters.rx_loss() >= RECOVERED.loss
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
        if self.is_stream() { 0.0 } else { self.recovery.random_loss() }
    }

    pub(crate) fn goodput(&self) -> Rate {
        self.controller().capacity() * (1.0 - self.random_loss())
    }

    fn mtu(&self) -> u16 {
        if self.is_stream() { STREAM_MTU } else { self.recovery.mtu() }
    }

    /// The longest datagram that it is known to carry.
    pub(crate) fn max_datagram(&self) -> usize {
        usize::from(self.mtu()) - self.address.overhead()
    }

    /// Whether its MTU is below the least that is usual.
    pub(crate) fn is_narrow(&self) -> bool {
        self.mtu() < BASE_MTU
    }

    /// When a larger MTU would last have been of use.
    pub(crate) fn full_segment_at(&self) -> Option<Time> {
        self.full_segment_at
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
        if !was_open {
            self.quality = Quality::default();
        }
        if !self.is_open() {
            self.health.end_silence();
        } else if moved || !was_open {
            self.reset(now);
        }
    }

    pub(super) fn set_link(&mut self, link: Option<&Link>) {
        self.metered = link.is_some_and(|link| link.metered);
        self.keepalive.set(link.and_then(|link| link.keepalive));
        self.recovery.set_interface_mtu(link.and_then(|link| link.mtu));
    }

    /// Hands its totals over, when it ceases to be a twin.
    pub(super) fn take_counters(&mut self) -> Counters {
        std::mem::take(&mut self.counters)
    }

    pub(super) fn absorb(&mut self, counters: &Counters) {
        self.counters.absorb(counters);
    }

    pub(super) fn quality(&self) -> Quality {
        self.quality.clone()
    }

    pub(super) fn inherit(&mut self, quality: Quality) {
        self.quality = quality;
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
            self.quality = Quality::default();
            self.health.end_silence();
            self.reset(now);
        }
    }

    /// The path leads through another network now: what was measured no longer holds.
    pub(super) fn reset(&mut self, now: Time) {
        self.recovery.reset(now);
        self.keepalive.reset();
        self.throttle.restart(now);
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
        self.health.validate(now);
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
        } else if self.throttle.is_asking(now) || self.throttle.has_fallen(self.goodput()) {
            self.recovery.probe_afresh(now);
            self.throttle.restart(now);
        }
        self.address.adopt(now, route);
        self.health.fall_silent(now, self.flight().next_number());
        self.owe_feedback();
    }

    pub(super) fn note_new_port_asked(&mut self, now: Time) {
        self.health.note_new_port_asked(now);
    }

    /// Call under a backlog. Returns whether the flow seems throttled, and is to get a new port now.
    pub(super) fn check_throttle(&mut self, now: Time) -> bool {
        if !self.throttle.is_check_due(now) || self.is_stream() {
            return false;
        }
        let throttled = self.throttle.check(now, self.goodput(), self.controller().is_shallow());
        self.ping_wanted |= self.wants_new_port(now);
        throttled
    }

    pub(crate) fn wants_new_port(&self, now: Time) -> bool {
        self.throttle.is_asking(now)
    }

    /// The peer asks for one. Returns whether it gets it.
    pub(super) fn grant_new_port(&mut self, now: Time) -> bool {
        self.is_open() && !self.is_stream() && self.throttle.grant(now)
    }

    // Keeping it open.

    /// A stream must not idle for longer whatever is set, or a proxy would hang up.
    pub(crate) fn keepalive_interval(&self) -> Duration {
        let interval = self.keepalive.interval();
        if self.is_stream() { interval.min(MAX_KEEPALIVE) } else { interval }
    }

    pub(crate) fn keepalive(&self) -> &Keepalive {
        &self.keepalive
    }

    /// Returns after how long the peer is to be asked for a ping.
    pub(crate) fn start_keepalive_trial(&mut self) -> Duration {
        self.keepalive.start_trial(self.delay().rtt())
    }

    /// The datagram with this number asks for a ping at `due`.
    pub(crate) fn request_ping(&mut self, number: u64, due: Time) {
        self.ping_requested = Some((number, due));
    }

    pub(crate) fn ping_requested_at(&self) -> Option<Time> {
        self.ping_requested.filter(|(number, _)| number + 1 == self.received.end()).map(|(_, due)| due)
    }

    // Sending.

    pub(super) fn set_blocked(&mut self, socket: SocketId, blocked: bool) {
        if !blocked {
            self.blocked.take_if(|known| *known == socket);
        } else if self.route().is_some_and(|route| route.socket == socket) {
            self.blocked = Some(socket);
        }
    }

    /// The pacer remembers when it told bulk to come back, so ask only with something to send.
    pub(crate) fn request_send(&mut self, now: Time, class: Class) -> Allowance {
        if class == Class::Bulk
            && self.blocked.is_some()
            && self.blocked == self.route().map(|route| route.socket)
        {
            return Allowance::WindowFull;
        }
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
        if !self.is_stream() {
            self.keepalive.record_sent(now);
        }
        if frame.is_some() {
            self.health.ask(now);
        }
        self.recovery.record_sent(now, len + self.address.overhead(), frame, priority)
    }

    pub(crate) fn note_full_segment(&mut self, now: Time) {
        self.full_segment_at = Some(now);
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
        self.ping_requested = None;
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
        self.record_verdicts(&event);
        Ok(())
    }

    fn record_verdicts(&mut self, event: &AckEvent) {
        self.counters.record_losses(event);
        self.quality.record(event.now, (event.arrived, event.lost, event.late), self.delay().rtt());
        self.throttle.record_acked(event.now, event.arrived_bytes);
    }

    /// Feedback that the peer wrote at `written` has come over this path.
    pub(super) fn sample_return_delay(&mut self, now: Time, written: Time) {
        self.recovery.sample_return_delay(now, written);
    }

    pub(super) fn poll_timeout(&self) -> Option<Time> {
        self.recovery.poll_timeout(&self.health)
    }

    pub(super) fn handle_timeout(&mut self, now: Time, resolve: impl FnMut(SentFrame, bool)) {
        let event = self.recovery.handle_timeout(now, self.is_stream(), &mut self.health, resolve);
        self.record_verdicts(&event);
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

    pub(crate) fn measure_again(&mut self, now: Time, age: Duration) {
        self.recovery.measure_again(now, age);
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
        let skipped = number.checked_sub(self.received.end());
        self.counters.record_received(now, HEADER + len + TAG, skipped);
        self.keepalive.record_received(now, skipped.unwrap_or(0));
        self.health.hear(now);
        match outcome {
            Ok(ack_eliciting) => self.received.insert(now, number, ack_eliciting),
            // It goes unacknowledged, and the peer repairs it like any loss.
            Err(_) => self.received.refuse(number),
        }
    }

    /// A symbol has come over this path, and has `recovered` so many lost segments.
    pub(crate) fn record_symbol(&mut self, now: Time, class: Class, recovered: u64) {
        self.counters.record_recovered(recovered);
        if class == Class::Bulk {
            self.health.hear_bulk(now);
        }
    }

    pub(crate) fn keep_head(&mut self, number: u64, head: &[u8]) {
        self.head = Some((number, head.to_vec()));
    }

    /// Adds to the head that the datagram before this one brought.
    pub(crate) fn join_middle(&mut self, number: u64, middle: &[u8]) {
        let joined = self.join_tail(number, middle).filter(|joined| joined.len() <= MAX_DATAGRAM);
        self.head = joined.map(|joined| (number, joined));
    }

    /// The whole frame, if the datagrams before this one brought the rest.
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
        let over = if self.is_stream() { format!(" over {}", self.address.carrier()) } else { String::new() };
        self.is_named().then(|| SessionEvent::PathChanged { interface: self.name.clone() + &over, state })
    }

    /// The totals include those of the uplink's `other` path.
    pub(super) fn status(&self, now: Time, in_use: bool, other: Option<&Path>) -> PathStatus {
        let mut status = PathStatus {
            interface: self.name.clone(),
            state: self.state(now, in_use),
            mode: self.mode,
            carrier: self.address.carrier(),
            degraded: self.is_degraded(),
            mtu: self.mtu(),
            remote: self.route().map(|route| route.remote),
            ..PathStatus::default()
        };
        self.recovery.report(&mut status);
        let mut counters = self.counters.clone();
        other.into_iter().for_each(|other| counters.absorb(&other.counters));
        counters.report(now, &mut status);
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
