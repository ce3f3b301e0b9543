//! Applying a changed configuration file to the running daemon.

use super::data_plane::new_endpoint;
use super::{ConfigFile, Daemon};
use crate::control::Response;
use crate::linux::control::ClientId;
use crate::linux::error::Error;
use crate::protocol::Time;

impl Daemon {
    /// For `client`, or for SIGHUP.
    pub(super) fn reload(&mut self, now: Time, client: Option<ClientId>) {
        self.supervisor.reloading();
        match self.config.read_again().and_then(|file| self.apply(now, file)) {
            Ok(()) => {
                self.config.get().warnings.iter().for_each(|warning| log::warn!("{warning}"));
                log::info!("reloaded {}", self.config.path().display());
                client.into_iter().for_each(|client| self.control.defer(client));
            }
            Err(error) => {
                log::error!("the running configuration stays in force: {error}");
                client.into_iter().for_each(|client| self.control.answer(client, &Response::error(&error)));
            }
        }
        self.supervisor.reloaded();
    }

    /// A reload is answered once the firewall and the resolver have caught up.
    pub(super) fn finish_reloads(&mut self) {
        if !self.host.is_busy() {
            self.control.answer_deferred(|| Response::Done {
                warnings: [&self.config.get().warnings, self.underlay.warnings(), &self.problems.list()]
                    .concat(),
            });
        }
    }

    /// What can be refused comes first, so that an error leaves everything as it was. What has been set
    /// with `ctcpctl` is kept, unless the same thing has changed in the file.
    fn apply(&mut self, now: Time, file: ConfigFile) -> Result<(), Error> {
        let (old, new) = (self.config.get(), file.get());
        let rekeyed = new.interface.private_key != old.interface.private_key;
        let endpoint = rekeyed.then(|| new_endpoint(&new.interface)).transpose()?;
        let old_listeners = self.data_plane.listen(&new.interface)?;

        let network = &self.watcher.topology().network;
        self.host.reconfigure(&old.interface, &new.interface, network, &self.reactor, &mut self.problems);
        self.data_plane.endpoint_mut().set_limits(new.interface.limits);
        if let Some(fresh) = endpoint {
            self.data_plane.close_sessions(now, self.watcher.topology());
            let (endpoint, sockets) = self.data_plane.endpoint_and_sockets();
            self.peers.clear(sockets);
            *endpoint = fresh;
        }
        self.data_plane.close_sockets(old_listeners);
        for entry in new.tuning.changes_from(old.tuning) {
            self.peers.tune(now, None, entry, self.data_plane.endpoint_mut());
        }
        if new.uplinks != old.uplinks {
            self.underlay.set_rules(&new.uplinks);
        }
        self.config = file;
        self.follow_config(now);
        Ok(())
    }

    /// Brings peers, names, routes and uplinks in line with the configuration.
    pub(super) fn follow_config(&mut self, now: Time) {
        let own: Vec<_> = self.config.interface().addresses.iter().map(|address| address.addr()).collect();
        self.data_plane.endpoint_mut().pace_delivery(&own);
        self.peers.follow(now, self.config.get(), &mut self.data_plane);
        self.underlay.set_peers(&self.config.get().peers);
        self.follow_network(now);
    }
}
