//! A session's set of paths. They come from the dialler's uplinks, and at the listener from what the
//! dialler sends and says.

mod address;
mod consent;
mod counters;
mod fallback;
mod flight;
mod health;
mod keepalive;
mod load;
mod meter;
mod mtu;
mod overtaken;
mod pacer;
mod path;
mod quality;
mod received;
mod recovery;
mod throttle;

use std::ops::{Deref, DerefMut};
use std::time::Duration;

pub(crate) use flight::SentFrame;
pub(crate) use health::Silence;
pub(crate) use keepalive::MAX_KEEPALIVE;
pub(crate) use pacer::Allowance;
pub(crate) use path::Path;
use received::Received;

use super::Role;
use super::delay::PeerClock;
use super::events::{Events, SessionEvent};
use super::random::Random;
use super::wire::{Feedback, Uplink};
use crate::status::PathStatus;
use crate::tuning::Congestion;
use crate::{Dial, DropReason, Link, MAX_PATHS, Route, SocketId, Time};

/// A path that has been silent for this long, while the peer is heard, must renew its consent. By then
/// its window is freed without acks.
const DEAF_AFTER: Duration = Duration::from_secs(10);

/// A route that a handshake has shown to work both ways.
#[derive(Clone, Copy, Debug)]
struct Handshake {
    route: Route,
    rtt: Option<Duration>,
}

/// It lends its paths out as a slice, for sending and receiving. All that changes whether a path
/// works, or what is known of it, goes through the set.
pub(crate) struct Paths {
    role: Role,
    /// At most `MAX_PATHS`. None is ever removed: its packet numbers must not be used twice.
    paths: Vec<Path>,
    /// At the dialler: each uplink's routes over streams, and what is known of the uplinks.
    fallbacks: Vec<Dial>,
    links: Vec<Link>,
    generation: u64,
    congestion: Congestion,
    /// Bytes for the tables of datagrams in flight, which the paths share evenly.
    flight_memory: usize,
    peer_clock: PeerClock,
    /// For challenges.
    random: Random,
    /// Until a path takes it up.
    handshake: Option<Handshake>,
    /// Since when a listener has had packets to send, no path for them, and no word from the peer.
    pathless_since: Option<Time>,
}

impl Paths {
    pub(crate) fn new(role: Role, congestion: Congestion, random: Random) -> Paths {
        Paths {
            role,
            paths: Vec::new(),
            fallbacks: Vec::new(),
            links: Vec::new(),
            generation: 0,
            congestion,
            flight_memory: usize::MAX,
            peer_clock: PeerClock::default(),
            random,
            handshake: None,
            pathless_since: None,
        }
    }

    pub(crate) fn role(&self) -> Role {
        self.role
    }

    /// Grows whenever the paths' states or estimates change.
    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }

    /// The paths, for such a change.
    fn change(&mut self) -> &mut [Path] {
        self.generation += 1;
        &mut self.paths
    }

    /// Makes the path with this id, and any below it, if need be.
    fn grow_to(&mut self, now: Time, id: u8) {
        for id in self.paths.len() as u8..=id {
            self.paths.reserve_exact(1);
            self.paths.push(Path::new(now, id, self.congestion));
            self.set_flight_memory(self.flight_memory);
        }
    }

    pub(crate) fn set_flight_memory(&mut self, bytes: usize) {
        self.flight_memory = bytes;
        let share = bytes / self.len().max(1);
        self.paths.iter_mut().for_each(|path| path.set_flight_memory(share));
    }

    pub(crate) fn set_congestion(&mut self, now: Time, congestion: Congestion) {
        if congestion != self.congestion {
            self.congestion = congestion;
            self.change().iter_mut().for_each(|path| path.set_congestion(now, congestion));
        }
    }

    // Uplinks.

    pub(crate) fn set_dials(&mut self, now: Time, dials: &[Dial]) {
        let (dials, fallbacks): (Vec<_>, Vec<_>) = dials.iter().take(MAX_PATHS).map(fallback::split).unzip();
        self.fallbacks = fallbacks.into_iter().flatten().collect();
        for at in 0..self.len() {
            let wanted = if self.paths[at].is_stream() { &self.fallbacks } else { &dials };
            match wanted.iter().find(|dial| dial.interface == self.paths[at].name()) {
                Some(dial) => self.paths[at].set_dial(now, dial),
                None => self.remove(at),
            }
        }
        for dial in &dials {
            if self.find(&dial.interface, false).is_none() {
                self.add(now, dial);
            }
        }
        self.generation += 1;
        self.take_up_handshake(now);
        self.update_twins(now);
    }

    pub(crate) fn set_links(&mut self, links: &[Link]) {
        self.links = links.to_vec();
        for path in self.change() {
            path.set_link(links.iter().find(|link| link.interface == path.name()));
        }
    }

    pub(crate) fn set_blocked(&mut self, socket: SocketId, blocked: bool) {
        self.paths.iter_mut().for_each(|path| path.set_blocked(socket, blocked));
    }

    /// At the dialler: an uplink's twin, or its UDP path.
    fn find(&self, interface: &str, twin: bool) -> Option<usize> {
        self.iter().position(|path| path.name() == interface && path.is_stream() == twin)
    }

    /// The other path of the same uplink.
    pub(crate) fn sibling(paths: &[Path], of: &Path) -> Option<usize> {
        paths.iter().position(|path| path.id() != of.id() && path.is_named() && path.name() == of.name())
    }

    fn vacancy(&self) -> Option<usize> {
        (0..MAX_PATHS).find(|at| self.get(*at).is_none_or(|path| !path.is_named()))
    }

    /// Only an uplink's UDP path may take the place of a twin.
    fn add(&mut self, now: Time, dial: &Dial) {
        let twin =
            || self.iter().position(Path::is_stream).filter(|_| !dial.routes.iter().any(Route::is_stream));
        let Some(at) = self.vacancy().or_else(twin) else { return };
        self.grow_to(now, at as u8);
        self.remove(at);
        self.paths[at].set_dial(now, dial);
        self.paths[at].set_link(self.links.iter().find(|link| link.interface == dial.interface));
        self.inherit_quality(at);
    }

    /// A stream over a link that loses most of its packets answers now and then, and must not displace a backup.
    fn inherit_quality(&mut self, at: usize) {
        if let Some(sibling) = Paths::sibling(self, &self.paths[at]) {
            let quality = self.paths[sibling].quality();
            self.paths[at].inherit(quality);
        }
    }

    fn remove(&mut self, at: usize) {
        self.hand_over_counters(at);
        self.change()[at].remove_dial();
    }

    /// An uplink's totals must not fall when one of its two paths goes.
    fn hand_over_counters(&mut self, at: usize) {
        if let Some(sibling) = Paths::sibling(self, &self.paths[at]) {
            let counters = self.paths[at].take_counters();
            self.paths[sibling].absorb(&counters);
        }
    }

    /// When a twin is next to be opened or closed, and the index of its fallback.
    fn next_twin_change(&self) -> Option<(Time, usize)> {
        let due = |dial: &Dial| {
            let udp = &self.paths[self.find(&dial.interface, false)?];
            match self.find(&dial.interface, true) {
                Some(_) => fallback::close_due(udp),
                None => self.vacancy().and(fallback::open_due(udp)),
            }
        };
        self.fallbacks.iter().enumerate().filter_map(|(index, dial)| Some((due(dial)?, index))).min()
    }

    /// Returns whether any was opened or closed.
    pub(crate) fn update_twins(&mut self, now: Time) -> bool {
        let before = self.generation;
        while let Some((_, index)) = self.next_twin_change().filter(|(due, _)| *due <= now) {
            let dial = self.fallbacks[index].clone();
            match self.find(&dial.interface, true) {
                Some(twin) => self.remove(twin),
                None => self.add(now, &dial),
            }
        }
        self.generation != before
    }

    /// What the dialler tells the listener.
    pub(crate) fn uplinks(&self) -> Vec<Uplink> {
        self.iter().filter(|path| self.role == Role::Dialler && path.is_named()).map(Path::uplink).collect()
    }

    /// Takes in what the peer's settings list. Only a dialler's list counts.
    pub(crate) fn handle_uplinks(&mut self, now: Time, uplinks: &[Uplink]) {
        if self.role == Role::Dialler {
            return;
        }
        if let Some(highest) = uplinks.iter().map(|uplink| uplink.path).max() {
            self.grow_to(now, highest);
        }
        for at in 0..self.len() {
            let uplink = uplinks.iter().find(|uplink| usize::from(uplink.path) == at);
            let renamed = uplink.is_none_or(|uplink| uplink.name != self.paths[at].name());
            if renamed {
                self.hand_over_counters(at);
            }
            self.change()[at].set_uplink(now, uplink);
            if renamed {
                self.inherit_quality(at);
            }
        }
    }

    // Addresses.

    /// A zero `rtt` is one that was not measured.
    pub(crate) fn handle_handshake(&mut self, now: Time, route: Route, rtt: Duration) {
        self.handshake = Some(Handshake { route, rtt: Some(rtt).filter(|rtt| !rtt.is_zero()) });
        self.take_up_handshake(now);
    }

    fn take_up_handshake(&mut self, now: Time) {
        let Some(Handshake { route, rtt }) = self.handshake else { return };
        // It went over a stream because UDP had no answer.
        let unopened =
            |dial: &&Dial| dial.routes.contains(&route) && self.find(&dial.interface, true).is_none();
        if let Some(dial) = self.fallbacks.iter().find(unopened).cloned() {
            self.add(now, &dial);
        }
        let Some(at) = self.iter().position(|path| path.offers(route)) else { return };
        self.handshake = None;
        self.change()[at].validate(now, route, rtt);
        self.paths[at].want_ping();
    }

    /// The newest datagram on a path came by `route`, which is not the one in use.
    fn migrate(&mut self, now: Time, at: usize, route: Route) {
        if self.role == Role::Dialler {
            self.paths[at].try_route(now, route);
        } else if let Some(handshake) = self.handshake.take_if(|handshake| handshake.route == route) {
            self.change()[at].validate(now, route, handshake.rtt);
        } else {
            self.paths[at].challenge(now, route, || self.random.token());
        }
    }

    pub(crate) fn handle_response(&mut self, now: Time, at: usize, token: u64) {
        self.paths[at].renew_consent(now, token);
        if let Some(route) = self.paths[at].route_validated_by(token) {
            self.change()[at].migrate(now, route);
        }
    }

    /// A dialler needs none: it sends only to the addresses that it was configured with.
    fn check_consent(&mut self, now: Time, at: usize) {
        if self.role == Role::Listener && !self.paths[at].check_consent(now, || self.random.token()) {
            self.change()[at].reset(now);
            // An old handshake must not validate the address again.
            self.handshake = None;
        }
    }

    /// A silent path is pinged for as long as the peer is heard over it, and gets traffic while no path works.
    fn check_silent_paths(&mut self, now: Time, heard_over: usize) {
        for at in 0..self.len() {
            let deaf =
                self.paths[at].health().silence().is_some_and(|silence| now - silence.since > DEAF_AFTER);
            if deaf && self.paths[at].is_open() && (at == heard_over || !self.iter().any(Path::works)) {
                self.check_consent(now, at);
            }
        }
    }

    // Datagrams and their absence.

    /// Whether the peer may send on a path with this id.
    pub(crate) fn accepts(&self, id: u8) -> bool {
        usize::from(id) < if self.role == Role::Listener { MAX_PATHS } else { self.len() }
    }

    pub(crate) fn packet_number(&self, id: u8, truncated: u32) -> Result<u64, DropReason> {
        match self.get(usize::from(id)) {
            Some(path) => path.received().check(truncated),
            None if self.accepts(id) => Received::default().check(truncated),
            None => Err(DropReason::Malformed),
        }
    }

    /// An authentic datagram has come with an id that is accepted. Returns its path's index.
    pub(crate) fn handle_arrival(&mut self, now: Time, route: Route, id: u8, number: u64) -> usize {
        self.grow_to(now, id);
        self.pathless_since = None;
        let at = usize::from(id);
        if number >= self.paths[at].received().end() && self.paths[at].route() != Some(route) {
            self.migrate(now, at, route);
        }
        self.check_silent_paths(now, at);
        at
    }

    /// Takes in the acks, and tells `resolve` whether each frame arrived. Returns whether the
    /// feedback is the newest so far.
    pub(crate) fn handle_feedback(
        &mut self,
        now: Time,
        carrier: usize,
        feedback: &Feedback,
        mut resolve: impl FnMut(SentFrame, bool),
    ) -> Result<bool, DropReason> {
        let (written, newest) = self.peer_clock.read(now, feedback.timestamp);
        for ack in feedback.acks() {
            let at = usize::from(ack.path);
            let path = self.change().get_mut(at).ok_or(DropReason::BadFrame)?;
            let in_flight = path.flight().bytes();
            path.handle_ack(now, &ack, written, at == carrier, &mut resolve)?;
            if path.flight().bytes() < in_flight {
                self.check_consent(now, at);
            }
        }
        let paths = self.change();
        paths[carrier].sample_return_delay(now, written);
        // Paths may share a queue, which drains only if they all pause together.
        if paths.iter_mut().any(|path| path.controller_mut().take_drain_request()) {
            paths.iter_mut().for_each(|path| path.controller_mut().join_drain(now));
        }
        Ok(newest)
    }

    /// The peer has yet to see a segment, cut at `cut_at`, that the coding window has left behind.
    pub(crate) fn handle_unmasked_loss(&mut self, now: Time, cut_at: Time) {
        self.change().iter_mut().for_each(|path| path.controller_mut().handle_unmasked_loss(now, cut_at));
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        let new_port = self.next_new_port().map(|(due, _)| due);
        let twin = self.next_twin_change().map(|(due, _)| due);
        Time::earliest([self.iter().filter_map(Path::poll_timeout).min(), new_port, twin])
    }

    pub(crate) fn handle_timeout(
        &mut self,
        now: Time,
        events: &mut Events,
        mut resolve: impl FnMut(SentFrame, bool),
    ) {
        for path in &mut self.paths {
            if path.poll_timeout().is_some_and(|due| due <= now) {
                let was_responsive = path.health().is_responsive();
                path.handle_timeout(now, &mut resolve);
                self.generation += u64::from(path.health().is_responsive() != was_responsive);
            }
        }
        while let Some((_, at)) = self.next_new_port().filter(|(due, _)| *due <= now) {
            let path = &mut self.change()[at];
            path.note_new_port_asked(now);
            events.push(SessionEvent::Silent { interface: path.name().to_owned() });
        }
    }

    /// When a silent uplink next asks for a new source port, and its index.
    fn next_new_port(&self) -> Option<(Time, usize)> {
        if self.role == Role::Listener {
            return None;
        }
        let has_port = |path: &Path| path.is_open() && !path.is_stream();
        let dialled = self.iter().enumerate().filter(|(_, path)| has_port(path));
        let alone = !self.iter().any(Path::works);
        dialled.filter_map(|(at, path)| Some((path.health().new_port_due(alone)?, at))).min()
    }

    /// There is more to send than this path and the others carry. If it seems throttled, a dialler gives it a
    /// new port, and a listener asks for one with its next pings.
    pub(crate) fn note_backlog(&mut self, now: Time, at: usize, events: &mut Events) {
        if self.paths[at].check_throttle(now) && self.role == Role::Dialler {
            events.push(SessionEvent::Silent { interface: self.paths[at].name().to_owned() });
        }
    }

    pub(crate) fn handle_new_port_request(&mut self, now: Time, at: usize, events: &mut Events) {
        if self.role == Role::Dialler && self.paths[at].grant_new_port(now) {
            events.push(SessionEvent::Silent { interface: self.paths[at].name().to_owned() });
        }
    }

    /// There is a packet to send.
    pub(crate) fn note_demand(&mut self, now: Time) {
        // An uplink that the dialler has named and closed is meant to be silent.
        if self.role == Role::Listener && self.iter().all(|path| !path.is_named() && !path.is_open()) {
            self.pathless_since.get_or_insert(now);
        }
    }

    /// Since when something has waited for an answer, or for a first path, with nothing heard on any.
    pub(crate) fn unanswered_since(&self) -> Option<Time> {
        let heard = self.iter().filter_map(|path| path.health().heard_at()).max();
        // While one path works, the silence of another says nothing about the peer.
        let any_works = self.iter().any(Path::works);
        self.iter()
            .filter(|path| if any_works { path.works() } else { path.is_open() })
            // An ack over another path is an answer too.
            .filter(|path| path.health().acked_at() < Some(path.health().asked_at()))
            .filter_map(|path| path.health().unanswered_since())
            .min()
            .map(|since| since.max(heard.unwrap_or(since)))
            .or(self.pathless_since)
    }

    /// Since when no path has worked and nothing has been acked, whatever was heard meanwhile.
    pub(crate) fn unacked_since(&self) -> Option<Time> {
        if self.iter().any(Path::works) {
            return None;
        }
        let open = self.iter().filter(|path| path.is_open());
        let last = open.map(Path::health).max_by_key(|health| health.acked_at())?;
        last.acked_at().max(Some(last.silence()?.since))
    }

    /// One for each uplink: that of its UDP path, unless that does not work and its twin has answered.
    pub(crate) fn status(&self, now: Time, in_use: impl Fn(usize) -> bool) -> Vec<PathStatus> {
        let rank = |path: &Path| match path.is_stream() {
            false if path.works() => 0,
            true if path.health().is_validated() => 1,
            false => 2,
            true => 3,
        };
        let mut rows = Vec::new();
        for first in self.iter().filter(|path| path.is_named()) {
            let (shown, other) = match Paths::sibling(self, first).map(|at| &self.paths[at]) {
                Some(second) if second.id() < first.id() => continue,
                Some(second) if rank(second) < rank(first) => (second, Some(first)),
                second => (first, second),
            };
            let mut row = shown.status(now, in_use(shown.id().into()), other);
            if self.role == Role::Dialler {
                row.keepalive_s = shown.keepalive_interval().as_secs_f64();
            }
            rows.push(row);
        }
        rows
    }

    pub(crate) fn has_had_feedback(&self) -> bool {
        self.peer_clock.is_set()
    }

    pub(crate) fn memory(&self) -> usize {
        self.iter().map(|path| size_of::<Path>() + path.flight().memory()).sum()
    }

    /// Frees all that an idle session can spare.
    pub(crate) fn trim(&mut self) {
        self.paths.iter_mut().for_each(Path::trim);
    }
}

impl Deref for Paths {
    type Target = [Path];

    fn deref(&self) -> &[Path] {
        &self.paths
    }
}

impl DerefMut for Paths {
    fn deref_mut(&mut self) -> &mut [Path] {
        &mut self.paths
    }
}

#[cfg(test)]
impl Paths {
    /// Makes paths up to `id`, with packet numbers that begin at `number`.
    pub(crate) fn skip_to(&mut self, now: Time, id: u8, number: u64) {
        self.grow_to(now, id);
        self.paths.iter_mut().for_each(|path| path.skip_to(number));
    }
}
