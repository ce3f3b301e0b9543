//! Where a path's datagrams go.

use std::time::Duration;

use super::consent::Consent;
use crate::{Carrier, Route, Time};

/// A challenge is repeated this often, and this many times for each datagram from the new address,
/// which keeps what is sent there below three times what came.
const CHALLENGE_INTERVAL: Duration = Duration::from_millis(100);
const CHALLENGES: u8 = 2;

/// The most addresses of the peer that one uplink tries.
const MAX_CANDIDATES: usize = 8;

/// The IP and UDP headers, in bytes.
const IPV4_OVERHEAD: usize = 20 + 8;
const IPV6_OVERHEAD: usize = 40 + 8;

/// A new address of the peer, which has yet to prove that it receives.
#[derive(Clone, Debug)]
struct Claim {
    route: Route,
    token: u64,
    due: Time,
    left: u8,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Address {
    route: Option<Route>,
    /// At the dialler: the routes that the uplink offers.
    candidates: Vec<Route>,
    claim: Option<Claim>,
    /// At the listener: the peer's, to traffic by `route`.
    consent: Consent,
    /// A challenge to answer, and the route that it came by.
    response: Option<(u64, Route)>,
}

impl Address {
    pub(super) fn route(&self) -> Option<Route> {
        self.route
    }

    pub(super) fn carrier(&self) -> Carrier {
        self.route.map_or(Carrier::Udp, |route| route.socket.carrier())
    }

    /// The bytes of IP and UDP header on each datagram. A stream is taken to add the least.
    pub(super) fn overhead(&self) -> usize {
        let ipv4 = self.route.is_some_and(|route| route.remote.ip().to_canonical().is_ipv4());
        if ipv4 || self.carrier().is_stream() { IPV4_OVERHEAD } else { IPV6_OVERHEAD }
    }

    /// Returns whether the route in use has changed.
    pub(super) fn offer(&mut self, routes: &[Route]) -> bool {
        self.candidates = routes.iter().copied().take(MAX_CANDIDATES).collect();
        self.response = None;
        let before = self.route;
        let best =
            |route: &&Route| (Some(**route) != before, Some(route.remote) != before.map(|old| old.remote));
        self.route = self.candidates.iter().min_by_key(best).copied();
        self.route != before
    }

    pub(super) fn offers(&self, route: Route) -> bool {
        self.candidates.contains(&route)
    }

    /// The `n`th route to try while the path does not answer.
    pub(super) fn candidate(&self, n: u32) -> Option<Route> {
        let current = self.candidates.iter().position(|route| Some(*route) == self.route);
        current.map(|at| self.candidates[(at + n as usize) % self.candidates.len()]).or(self.route)
    }

    pub(super) fn adopt(&mut self, now: Time, route: Route) {
        self.route = Some(route);
        self.claim = None;
        self.consent = Consent::Given(now);
    }

    /// At the listener: the peer has drawn more traffic. Returns false, and gives the route up,
    /// if the peer has not shown for too long that it receives there.
    pub(super) fn check_consent(&mut self, now: Time, token: impl FnOnce() -> u64) -> bool {
        if self.route.is_none() {
            return true;
        }
        self.consent.require(now, token);
        self.route.take_if(|_| self.consent.has_expired(now)).is_none()
    }

    pub(super) fn renew_consent(&mut self, now: Time, token: u64) {
        self.consent.handle_response(now, token);
    }

    /// At the listener: the newest datagram came by a route that is not the one in use.
    pub(super) fn claim(&mut self, now: Time, route: Route, token: impl FnOnce() -> u64) {
        match &mut self.claim {
            Some(claim) if claim.route == route => claim.left = CHALLENGES,
            _ => self.claim = Some(Claim { route, token: token(), due: now, left: CHALLENGES }),
        }
    }

    pub(super) fn challenge_due(&self) -> Option<Time> {
        let claim = self.claim.as_ref().filter(|claim| claim.left > 0).map(|claim| claim.due);
        claim.into_iter().chain(self.consent.challenge_due()).min()
    }

    /// A challenge that is due, and where to send it.
    pub(super) fn take_challenge(&mut self, now: Time) -> Option<(u64, Route)> {
        let Some(claim) = self.claim.as_mut().filter(|claim| claim.left > 0 && claim.due <= now) else {
            return self.consent.take_challenge(now).zip(self.route);
        };
        claim.due = now + CHALLENGE_INTERVAL;
        claim.left -= 1;
        Some((claim.token, claim.route))
    }

    /// The claimed route, if `token` is that of its challenge.
    pub(super) fn validated_by(&self, token: u64) -> Option<Route> {
        self.claim.as_ref().filter(|claim| claim.token == token).map(|claim| claim.route)
    }

    pub(super) fn handle_challenge(&mut self, token: u64, route: Route) {
        if self.offers(route) {
            self.response = Some((token, route));
        }
    }

    pub(super) fn take_response(&mut self) -> Option<(u64, Route)> {
        self.response.take()
    }
}
