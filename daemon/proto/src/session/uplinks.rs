//! How paths come to be: from the dialler's uplinks, and at the listener from what the dialler says.

use std::time::Duration;

use super::path::Path;
use super::wire::Uplink;
use super::{Role, Session, SessionEvent};
use crate::{Dial, MAX_PATHS, Mode, Route, Time};

impl Session {
    /// Dialler only. Every usable path is pinged at once, which confirms the handshake.
    pub fn set_dials(&mut self, now: Time, dials: &[Dial]) {
        let (dials, before) = (&dials[..dials.len().min(MAX_PATHS)], self.uplinks());
        for path in self.paths.iter_mut().filter(|path| dials.iter().all(|dial| dial.interface != path.name))
        {
            (path.mode, path.up) = (Mode::Off, false);
            path.name.clear();
            path.address.offer(&[]);
        }
        for dial in dials {
            let path = self.path_for(now, &dial.interface);
            let was_open = path.is_open();
            let moved = path.address.offer(&dial.routes);
            (path.mode, path.up) = (dial.mode, !dial.routes.is_empty());
            if path.is_open() && (moved || !was_open) {
                path.forget(now);
            } else if !path.is_open() {
                path.health.silence = None;
            }
        }
        if self.uplinks() != before {
            self.agreement.changed();
            self.notice_at = now;
        }
        self.take_up_handshake(now);
        self.stale = true;
    }

    fn path_for(&mut self, now: Time, name: &str) -> &mut Path {
        let known = self.paths.iter().position(|path| path.name == name);
        let vacant = || self.paths.iter().position(|path| path.name.is_empty());
        let at = known.or_else(vacant).unwrap_or(self.paths.len());
        let at = self.path_index(now, at as u8);
        if known.is_none() {
            self.paths[at].name = name.to_owned();
            self.paths[at].counters = Default::default();
        }
        &mut self.paths[at]
    }

    /// Makes the path with this id, and any below it, if need be.
    pub(super) fn path_index(&mut self, now: Time, id: u8) -> usize {
        for id in self.paths.len() as u8..=id {
            self.paths.reserve_exact(1);
            self.paths.push(Path::new(now, id, self.tuning().congestion()));
        }
        id.into()
    }

    /// The handshake that made this session was answered over `route` after `rtt`.
    pub fn handshake_seen(&mut self, now: Time, route: Route, rtt: Duration) {
        self.vouched = Some((route, Some(rtt).filter(|rtt| !rtt.is_zero())));
        self.take_up_handshake(now);
    }

    fn take_up_handshake(&mut self, now: Time) {
        let Some((route, rtt)) = self.vouched else { return };
        if let Some(path) = self.paths.iter_mut().find(|path| path.address.offers(route)) {
            path.vouch(now, route, rtt);
            path.ping_wanted = true;
            (self.vouched, self.stale) = (None, true);
        }
    }

    /// A datagram that is the newest on its path came by `route`.
    pub(super) fn follow(&mut self, now: Time, at: usize, route: Route) {
        let path = &mut self.paths[at];
        match self.role {
            _ if path.address.route() == Some(route) => {}
            Role::Dialler if path.address.offers(route) && !path.health.answers() => {
                path.address.adopt(route)
            }
            Role::Dialler => {}
            Role::Listener => match self.vouched.take_if(|(vouched, _)| *vouched == route) {
                Some((_, rtt)) => {
                    path.vouch(now, route, rtt);
                    self.stale = true;
                }
                None => path.address.claim(now, route, || self.random.token()),
            },
        }
    }

    /// The peer has answered a challenge.
    pub(super) fn handle_response(&mut self, now: Time, at: usize, token: u64) {
        let path = &mut self.paths[at];
        let Some(route) = path.address.proven(token) else { return };
        // A new port alone is a NAT at work, and the network is the same.
        if path.address.route().is_none_or(|old| old.remote.ip() != route.remote.ip()) {
            path.forget(now);
        }
        path.address.adopt(route);
        path.health.fall_silent(now, path.flight.next_number());
        (path.feedback_owed, self.stale) = (true, true);
    }

    /// What the dialler tells the listener.
    pub(super) fn uplinks(&self) -> Vec<Uplink> {
        let named = self.paths.iter().filter(|path| self.role == Role::Dialler && !path.name.is_empty());
        named
            .map(|path| Uplink { path: path.id, mode: path.mode, up: path.up, name: path.name.clone() })
            .collect()
    }

    pub(super) fn handle_uplinks(&mut self, now: Time, uplinks: &[Uplink]) {
        if let Some(highest) = uplinks.iter().map(|uplink| uplink.path).max() {
            self.path_index(now, highest);
        }
        for path in &mut self.paths {
            let Some(uplink) = uplinks.iter().find(|uplink| uplink.path == path.id) else {
                (path.mode, path.name) = (Mode::Off, String::new());
                continue;
            };
            let back = !path.name.is_empty() && !path.is_open()
                || path.name.is_empty() && path.health.acked_at.is_some();
            (path.mode, path.up) = (uplink.mode, uplink.up);
            path.name.clone_from(&uplink.name);
            if back && path.is_open() {
                path.health.silence = None;
                path.forget(now);
            }
        }
    }

    pub(super) fn new_port_due(&self) -> Option<Time> {
        let dialled = self.paths.iter().filter(|path| self.role == Role::Dialler && path.is_open());
        dialled.filter_map(|path| path.health.new_port_due()).min()
    }

    pub(super) fn ask_for_new_ports(&mut self, now: Time) {
        while let Some(due) = self.new_port_due().filter(|due| *due <= now) {
            let silent =
                self.paths.iter_mut().find(|path| path.is_open() && path.health.new_port_due() == Some(due));
            let Some(path) = silent else { return };
            path.health.new_port_asked(now);
            let interface = path.name.clone();
            self.announce(SessionEvent::Silent { interface });
            self.stale = true;
        }
    }
}
