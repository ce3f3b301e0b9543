//! Everything that the loop does besides moving packets. Each part finds out for itself whether it is due.

use std::ops::ControlFlow;

use super::Daemon;
use crate::linux::clock::{self, earliest};
use crate::linux::error::Error;
use crate::linux::service::Exit;
use crate::protocol::{Event, PeerId, Time};

/// The second round sees what the first one changed, and what the kernel removed along with it.
const RECONCILE_ROUNDS: usize = 2;

impl Daemon {
    /// Breaks when it is time to stop, and otherwise tells when to call again.
    pub(super) fn housekeeping(&mut self, now: Time) -> Result<ControlFlow<Exit, Option<Time>>, Error> {
        if self.supervisor.poll() {
            self.reload(now, None);
        }
        if let Some(exit) = self.advance_phase(now) {
            return Ok(ControlFlow::Break(exit));
        }
        if self.watcher.poll(now) {
            self.follow_network(now);
            if self.watcher.topology().device().is_none() {
                return Err(self.device_lost());
            }
        }
        if self.underlay.update(now, &mut self.problems) {
            self.select_uplinks(now);
        }
        if let Some((client, request)) = self.control.next_request(now) {
            self.handle_request(now, client, request);
        }
        self.follow_portals(now);
        let host_at = self.host.poll(now, &mut self.problems);
        self.finish_reloads();
        Ok(ControlFlow::Continue(earliest([
            host_at,
            self.phase_deadline(now),
            self.watcher.deadline(),
            self.control.deadline(),
            self.supervisor.feed_watchdog(now),
            self.underlay.poll(now, &mut self.problems),
        ])))
    }

    /// Reads the network afresh, mends the tunnel's routing, and adapts to the rest.
    pub(super) fn follow_network(&mut self, now: Time) {
        let began = clock::now();
        let mut errors = Vec::new();
        for _ in 0..RECONCILE_ROUNDS {
            errors.clear();
            match self.watcher.scan(now) {
                Ok(topology) if self.host.reconcile(self.config.get(), topology, &mut errors) => continue,
                Ok(_) => {}
                Err(error) => errors.push(error),
            }
            break;
        }
        self.problems.report("routing", errors);
        self.data_plane.flush_route_cache();
        self.underlay.retry_failed_lookups();
        self.select_uplinks(now);
        self.watcher.charge(began);
    }

    pub(super) fn select_uplinks(&mut self, now: Time) {
        let topology = self.watcher.topology();
        self.underlay.select(now, topology, self.config.interface());
        self.host.follow_uplinks(
            self.config.get(),
            topology,
            self.underlay.dialled_uplinks(),
            &mut self.problems,
        );
        self.redial(now, None);
        self.observe(now, &self.dialled_peers());
    }

    fn dialled_peers(&self) -> Vec<PeerId> {
        self.peers.iter().filter(|peer| !peer.endpoints().is_empty()).map(|peer| peer.id()).collect()
    }

    /// Tells the underlay how the paths of `peers` fare, which decides what is looked up and dialled.
    fn observe(&mut self, now: Time, peers: &[PeerId]) {
        let mut changed = false;
        for &id in peers {
            if let Some((peer, status)) =
                self.peers.get_mut(id).zip(self.data_plane.endpoint().peer_status(now, id))
            {
                changed |= self.underlay.observe(now, peer.endpoints(), &status.paths);
            }
        }
        if changed {
            self.redial(now, None);
        }
    }

    /// Opens and closes the way to a captive portal, and tries an uplink at once when its portal has let go.
    fn follow_portals(&mut self, now: Time) {
        for uplink in self.underlay.follow_portals(now) {
            self.dialled_peers().into_iter().for_each(|id| self.renew_port(now, id, &uplink));
        }
        if self.host.set_opening(self.underlay.opening()) {
            self.follow_network(now);
        }
    }

    fn renew_port(&mut self, now: Time, id: PeerId, uplink: &str) {
        let Some(peer) = self.peers.get_mut(id) else { return };
        let (_, sockets) = self.data_plane.endpoint_and_sockets();
        peer.close_uplink(uplink, sockets);
        self.underlay.look_up_again(peer.endpoints());
        self.redial(now, Some(id));
    }

    fn redial(&mut self, now: Time, only: Option<PeerId>) {
        let (endpoint, sockets) = self.data_plane.endpoint_and_sockets();
        let errors = self.underlay.dial(self.watcher.topology(), sockets, |context| {
            self.peers.redial(now, only, context, endpoint);
        });
        if !errors.is_empty() {
            self.watcher.retry_later(now);
        }
        self.problems.report("sockets", errors);
    }

    /// Acts on what the protocol has to say. Tells whether any of it was about a peer that this end dials.
    pub(super) fn handle_events(&mut self, now: Time) -> bool {
        let mut dialled = Vec::new();
        while let Some(event) = self.data_plane.endpoint_mut().poll_event() {
            let (Event::Connected(id)
            | Event::Disconnected(id)
            | Event::Silent { peer: id, .. }
            | Event::PathChanged { peer: id, .. }) = event;
            let Some(peer) = self.peers.get_mut(id) else { continue };
            dialled.extend((!peer.endpoints().is_empty()).then_some(id));
            let name = peer.name();
            match event {
                Event::Connected(_) => {
                    log::info!("{name}: connected");
                    peer.note_duplicate_key(self.data_plane.endpoint().has_duplicate_key(now, id));
                }
                Event::Disconnected(_) => log::info!("{name}: disconnected"),
                Event::PathChanged { interface, state, .. } => {
                    log::info!("{name}: {interface} is {}", state.name())
                }
                Event::Silent { interface, .. } => {
                    log::debug!("{name}: {interface} stays silent; trying a new source port");
                    self.renew_port(now, id, &interface);
                }
            }
        }
        dialled.dedup();
        self.observe(now, &dialled);
        !dialled.is_empty()
    }
}
