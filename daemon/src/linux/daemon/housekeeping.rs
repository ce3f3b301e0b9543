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
        if let Some(exit) = self.advance_phase() {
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
        let host_at = self.host.poll(now, &mut self.problems);
        self.finish_reloads();
        Ok(ControlFlow::Continue(earliest([
            host_at,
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
        self.underlay.select(now, topology, &self.config.interface().dns);
        self.host.follow_uplinks(
            self.config.get(),
            topology,
            self.underlay.dialled_uplinks(),
            &mut self.problems,
        );
        self.redial(now, None);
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

    /// Acts on what the protocol has to say. Tells whether a peer was dialled again.
    pub(super) fn handle_events(&mut self, now: Time) -> bool {
        let mut redialled = false;
        while let Some(event) = self.data_plane.endpoint_mut().poll_event() {
            let (Event::Connected(id)
            | Event::Disconnected(id)
            | Event::Silent { peer: id, .. }
            | Event::PathChanged { peer: id, .. }) = event;
            let Some(peer) = self.peers.get_mut(id) else { continue };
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
                    let (_, sockets) = self.data_plane.endpoint_and_sockets();
                    peer.close_uplink(&interface, sockets);
                    self.underlay.look_up_again(peer.endpoints());
                    self.redial(now, Some(id));
                    redialled = true;
                }
            }
        }
        redialled
    }
}
