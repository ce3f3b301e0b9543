//! Applying a changed configuration file to the running daemon.

use super::Daemon;
use super::lifecycle::new_endpoint;
use crate::config::{Config, Interface};
use crate::control::Response;
use crate::linux::control::ClientId;
use crate::linux::error::Error;
use crate::linux::uplinks::Rules;
use crate::linux::{host, service};
use crate::protocol::{Knob, Time};

impl Daemon {
    /// For `client`, or for SIGHUP.
    pub(super) fn reload(&mut self, now: Time, client: Option<ClientId>) {
        service::reloading();
        match Config::load(&self.config_file).map_err(Error::new).and_then(|config| self.adopt(now, config)) {
            Ok(warnings) => {
                warnings.iter().for_each(|warning| log::warn!("{warning}"));
                log::info!("reloaded {}", self.config_file.display());
                self.reloads.extend(client.map(|client| (client, warnings)));
            }
            Err(error) => {
                log::error!("the running configuration stays in force: {error}");
                client.into_iter().for_each(|client| self.control.answer(client, &Response::error(&error)));
            }
        }
        service::ready();
    }

    pub(super) fn finish_reloads(&mut self) {
        if !self.services.is_busy() {
            for (client, mut warnings) in std::mem::take(&mut self.reloads) {
                warnings.extend(self.problems.list());
                self.control.answer(client, &Response::Done { warnings });
            }
        }
    }

    /// What can be refused comes first, so that an error leaves everything as it was. What has been set
    /// with `ctcpctl` is kept, unless the same thing has changed in the file.
    fn adopt(&mut self, now: Time, mut config: Config) -> Result<Vec<String>, Error> {
        let mut warnings = config.warnings.clone();
        warnings.extend(keep_what_takes_a_restart(&self.config.interface, &mut config.interface));
        let (old, new) = (&self.config.interface, &config.interface);
        let endpoint = (new.private_key != old.private_key).then(|| new_endpoint(new)).transpose()?;
        let moved = new.listen_port != old.listen_port;
        let listeners =
            new.listen_port.filter(|_| moved).map(|port| self.sockets.listen(port)).transpose()?;

        let mut errors = Vec::new();
        if new.mtu != old.mtu {
            errors.extend(self.routing.bring_up(&mut self.netlink, new.mtu).err());
        }
        errors.extend(host::set_forwarding(&mut self.journal, new, &self.survey.network).err());
        self.problems.report("reload", errors);
        self.services.want(new, &mut self.journal);
        self.endpoint.set_limits(new.limits);
        if let Some(endpoint) = endpoint {
            self.close_sessions(now);
            self.peers.clear(&mut self.sockets);
            self.endpoint = endpoint;
        }
        if moved {
            let closed = std::mem::replace(&mut self.listeners, listeners.unwrap_or_default());
            closed.into_iter().for_each(|socket| self.sockets.close(socket));
        }
        for &knob in
            Knob::ALL.iter().filter(|knob| config.tuning.get(**knob) != self.config.tuning.get(**knob))
        {
            self.peers.tune(now, None, config.tuning.get(knob), &mut self.endpoint);
        }
        if config.uplinks != self.config.uplinks {
            self.rules = Rules::new(&config.uplinks);
        }
        self.config = config;
        self.follow_config(now);
        Ok(warnings)
    }

    /// Brings peers, names, routes and uplinks in line with the configuration.
    pub(super) fn follow_config(&mut self, now: Time) {
        self.peers.follow(now, &self.config, &mut self.endpoint, &mut self.sockets);
        self.names.follow(self.config.peers.iter().flat_map(|peer| &peer.endpoints));
        self.routing.want(&self.config);
        self.survey(now);
    }
}

/// Returns a warning for each such setting that `new` had changed.
fn keep_what_takes_a_restart(old: &Interface, new: &mut Interface) -> Vec<String> {
    fn keep<T: Clone + PartialEq>(key: &str, old: &T, new: &mut T) -> Option<String> {
        let changed = std::mem::replace(new, old.clone()) != *old;
        changed.then(|| format!("the new `{key}` takes effect when ctcpd is restarted"))
    }
    let warnings = [
        keep("name", &old.name, &mut new.name),
        keep("offload", &old.offload, &mut new.offload),
        keep("control_socket", &old.control_socket, &mut new.control_socket),
        keep("state_file", &old.state_file, &mut new.state_file),
    ];
    warnings.into_iter().flatten().collect()
}
