//! Everything that the loop does besides moving packets. Each chore finds out for itself whether it is due.

use std::ops::ControlFlow;
use std::time::Duration;

use super::Daemon;
use crate::linux::clock::{self, earliest};
use crate::linux::error::Error;
use crate::linux::host;
use crate::linux::netlink::{LinkKind, Network};
use crate::linux::service::Signal;
use crate::linux::uplinks::Surroundings;
use crate::protocol::{Event, Mode, PeerId, Time};

/// A link, its address and its route are announced in a burst, which is best read as one change.
const SETTLE: Duration = Duration::from_millis(10);

/// On a router with huge tables that never rest, surveys get no more than one part in this many of the time.
const SURVEY_DUTY: u32 = 20;

/// After a failure to read the network or to open a socket.
const RETRY: Duration = Duration::from_secs(1);

impl Daemon {
    /// Breaks when it is time to stop.
    pub(super) fn do_chores(&mut self, now: Time) -> Result<ControlFlow<()>, Error> {
        match self.signals.take() {
            Some(Signal::Stop) => return Ok(ControlFlow::Break(())),
            Some(Signal::Reload) => self.reload(now, None),
            None => {}
        }
        if self.monitor.changed() {
            self.survey_by(now + SETTLE.max(self.survey_cost * SURVEY_DUTY));
        }
        if self.survey_at.take_if(|due| *due <= now).is_some() {
            self.survey(now);
            if self.survey.network.link(self.survey.tunnel).is_none() {
                return Err(self.device_lost());
            }
        }
        if self.names.collect(now) | self.usage.review(now) {
            self.select_uplinks(now);
        }
        self.problems.report("names", self.names.failures());
        if let Some((client, request)) = self.control.next_request(now) {
            self.handle_request(now, client, request);
        }
        let services_at = self.services.tend(now, &mut self.journal, &mut self.problems);
        self.finish_reloads();
        self.chores_at = earliest([
            services_at,
            self.survey_at,
            self.control.deadline(),
            self.watchdog.feed(now),
            self.names.look_up(now, &self.name_servers),
            self.usage.save_when_due(now, &mut self.problems),
        ]);
        Ok(ControlFlow::Continue(()))
    }

    fn survey_by(&mut self, due: Time) {
        self.survey_at = earliest([self.survey_at, Some(due)]);
        self.chores_at = earliest([self.chores_at, Some(due)]);
    }

    /// Reads the network afresh, mends the tunnel's routing, and adapts to the rest.
    pub(super) fn survey(&mut self, now: Time) {
        let began = clock::now();
        let mut errors = Vec::new();
        // The second round sees what the first one changed, and what the kernel removed along with it.
        for _ in 0..2 {
            errors.clear();
            match Network::read(&mut self.netlink) {
                Ok(network) => self.survey.network = network,
                Err(cause) => {
                    errors.push(Error::cannot("read the network's state", cause, "ctcpd keeps trying"));
                    self.survey_by(now + RETRY);
                    break;
                }
            }
            if !self.routing.reconcile(&mut self.netlink, &self.survey.network, &mut errors) {
                break;
            }
        }
        self.problems.report("routing", errors);
        self.detours.clear();
        self.names.retry_failures();
        self.select_uplinks(now);
        self.survey_cost = (clock::now() - began).min(RETRY / SURVEY_DUTY);
    }

    pub(super) fn select_uplinks(&mut self, now: Time) {
        self.targets =
            self.peers.iter().flat_map(|peer| peer.targets(&self.names)).map(|to| to.ip()).collect();
        self.uplinks = self.survey.select(&self.rules, &self.targets, &self.uplinks);
        self.usage.follow(&self.uplinks);
        self.usage.review(now);
        let allowed = self.uplinks.iter().filter(|up| up.mode != Mode::Off && !self.usage.is_spent(&up.name));
        self.name_servers.follow(&self.survey, allowed, &self.config.interface.dns);
        self.loosen_rp_filter();
        self.redial(now, None);
    }

    /// A plain server answers along its ordinary routes, and keeps whatever filter it has.
    fn loosen_rp_filter(&mut self) {
        let network = &self.survey.network;
        let needed = self.peers.any_dialled() || network.has_default_route(self.survey.tunnel);
        let links =
            self.uplinks.iter().filter(|_| needed).filter_map(|uplink| network.link_named(&uplink.name));
        let names: Vec<&str> =
            links.filter(|link| link.kind != LinkKind::Loopback).map(|link| &*link.name).collect();
        self.problems.report("rp_filter", host::loosen_rp_filter(&mut self.journal, &names));
    }

    fn redial(&mut self, now: Time, only: Option<PeerId>) {
        let Daemon { survey, uplinks, usage, sockets, .. } = self;
        let mut around = Surroundings { survey, uplinks, usage, sockets, errors: Vec::new() };
        self.peers.redial(now, only, &self.names, &mut around, &mut self.endpoint);
        let mut errors = around.errors;
        errors.dedup();
        if !errors.is_empty() {
            self.survey_by(now + RETRY);
        }
        self.problems.report("sockets", errors);
    }

    /// Acts on what the protocol has to say. Tells whether that gave it something to send.
    pub(super) fn handle_events(&mut self, now: Time) -> bool {
        let mut redialled = false;
        while let Some(event) = self.endpoint.poll_event() {
            let (Event::Connected(id)
            | Event::Disconnected(id)
            | Event::Silent { peer: id, .. }
            | Event::PathChanged { peer: id, .. }) = event;
            let Some(peer) = self.peers.get_mut(id) else { continue };
            let name = &peer.config.name;
            match event {
                Event::Connected(_) => log::info!("{name}: connected"),
                Event::Disconnected(_) => log::info!("{name}: disconnected"),
                Event::PathChanged { interface, state, .. } => {
                    log::info!("{name}: {interface} is {}", state.name())
                }
                Event::Silent { interface, .. } => {
                    log::debug!("{name}: {interface} stays silent; trying a new source port");
                    peer.dialer.hang_up(&interface, &mut self.sockets);
                    peer.config.endpoints.iter().for_each(|endpoint| self.names.look_up_again(endpoint));
                    self.redial(now, Some(id));
                    (self.chores_at, redialled) = (Some(now), true);
                }
            }
        }
        redialled
    }
}
