//! Answers to the requests of `ctcpctl`.

use super::Daemon;
use crate::config::Pattern;
use crate::control::{
    Host, InterfaceStatus, Lookup, Network, Request, Response, Status, UplinkState, UplinkStatus,
};
use crate::linux::control::ClientId;
use crate::linux::error::Error;
use crate::linux::host;
use crate::linux::netlink::{Family, LinkKind};
use crate::linux::uplinks::{Edit, Uplink};
use crate::protocol::{PeerId, Setting, Time};

impl Daemon {
    pub(super) fn handle_request(&mut self, now: Time, client: ClientId, request: Request) {
        let outcome = match request {
            Request::Reload => return self.reload(now, Some(client)),
            Request::Status { peer } => self.status(now, peer.as_deref()),
            Request::Set { knob, value, peer } => self.set(now, &knob, &value, peer.as_deref()),
            Request::Uplinks => Ok(Response::Uplinks { uplinks: self.uplink_statuses() }),
            Request::UplinkAdd { interface, mode } => self.edit_uplink(now, &interface, Edit::Add(mode)),
            Request::UplinkRemove { interface } => self.edit_uplink(now, &interface, Edit::Remove),
            Request::UplinkMode { interface, mode } => self.edit_uplink(now, &interface, Edit::SetMode(mode)),
            Request::Host => Ok(Response::Host(self.host())),
        };
        self.control.answer(client, &outcome.unwrap_or_else(Response::error));
    }

    /// `None`, which stands for all peers, if there is no name.
    fn find_peer(&self, name: Option<&str>) -> Result<Option<PeerId>, Error> {
        let find = |name: &str| {
            let found = self.peers.iter().find(|peer| peer.config.name == name).map(|peer| peer.id);
            found.ok_or_else(|| {
                Error::new(format!("there is no peer {name:?}: `ctcpctl peer list` names them"))
            })
        };
        name.map(find).transpose()
    }

    fn set(&mut self, now: Time, knob: &str, value: &str, peer: Option<&str>) -> Result<Response, Error> {
        let (setting, only) = (Setting::parse(knob, value).map_err(Error::new)?, self.find_peer(peer)?);
        self.peers.tune(now, only, setting, &mut self.endpoint);
        log::info!("{}: {knob} is now {setting}", peer.unwrap_or("all peers"));
        Ok(Response::done())
    }

    fn edit_uplink(&mut self, now: Time, interface: &str, edit: Edit) -> Result<Response, Error> {
        let pattern: Pattern = interface.parse().map_err(Error::new)?;
        let listed = |daemon: &Daemon| {
            daemon.uplink_statuses().into_iter().filter(|up| pattern.matches(&up.interface))
        };
        let network = &self.survey.network;
        match edit {
            Edit::Add(_)
                if network
                    .link_named(interface)
                    .is_some_and(|it| network.rests_on(it, self.survey.tunnel)) =>
            {
                return Err(Error::new(format!(
                    "{pattern} cannot be an uplink: its packets go through this tunnel"
                )));
            }
            Edit::Remove | Edit::SetMode(_) if listed(self).next().is_none() => {
                return Err(Error::new(format!("there is no uplink {pattern}: `ctcpctl uplink` lists them")));
            }
            _ => {}
        }
        if !self.rules.edit(pattern.clone(), edit) {
            return Err(Error::new("too many live changes to uplinks: put them in the file, and reload"));
        }
        self.select_uplinks(now);
        log::info!("uplink {pattern}: {edit:?}");
        let absent = listed(self).filter(|uplink| uplink.state == UplinkState::Absent);
        let warnings = absent.map(|uplink| format!("there is no interface {} at present", uplink.interface));
        Ok(Response::Done { warnings: warnings.collect() })
    }

    fn status(&self, now: Time, peer: Option<&str>) -> Result<Response, Error> {
        let (only, interface) = (self.find_peer(peer)?, &self.config.interface);
        let peers = self.peers.iter().filter(|peer| only.is_none_or(|id| id == peer.id));
        Ok(Response::Status(Box::new(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_s: (now - self.started).as_secs_f64(),
            interface: InterfaceStatus {
                name: interface.name.clone(),
                public_key: interface.private_key.public().to_base64(),
                addresses: interface.addresses.clone(),
                listen_port: interface.listen_port,
                mtu: interface.mtu,
                offload: self.tun.has_offload(),
                masquerade: interface.masquerade,
                kill_switch: interface.kill_switch,
                config: self.config_file.display().to_string(),
            },
            uplinks: self.uplink_statuses(),
            peers: peers.filter_map(|peer| self.endpoint.peer_status(now, peer.id)).collect(),
            drops: self.endpoint.drops().by_name(),
        })))
    }

    fn uplink_statuses(&self) -> Vec<UplinkStatus> {
        // A server that dials nobody has no use for the uplinks that were found for it.
        let dials = self.peers.any_dialled();
        let mut uplinks: Vec<Uplink> = self.uplinks.iter().filter(|up| dials || up.wished).cloned().collect();
        for (pattern, choice) in self.rules.wishes() {
            if !pattern.is_exact() && !uplinks.iter().any(|uplink| pattern.matches(&uplink.name)) {
                uplinks.push(Uplink::new(pattern.as_str(), choice));
            }
        }
        uplinks.into_iter().map(|uplink| self.uplink_status(uplink)).collect()
    }

    fn uplink_status(&self, uplink: Uplink) -> UplinkStatus {
        let link = self.survey.network.link_named(&uplink.name);
        UplinkStatus {
            mode: uplink.mode,
            state: match link {
                None => UplinkState::Absent,
                Some(_) if self.usage.is_spent(&uplink.name) => UplinkState::Capped,
                Some(_) if self.survey.is_usable(&uplink.name, &self.targets) => UplinkState::Up,
                Some(_) => UplinkState::Down,
            },
            addresses: link
                .into_iter()
                .flat_map(|link| &link.addresses)
                .map(|address| address.addr())
                .collect(),
            used_bytes: self.usage.used(&uplink.name),
            cap_bytes: uplink.cap.map(|cap| cap.bytes),
            reset_day: uplink.cap.map(|cap| cap.reset_day),
            interface: uplink.name,
        }
    }

    fn host(&self) -> Host {
        let links = self.survey.network.links.iter();
        let others = links.filter(|link| link.index != self.survey.tunnel && link.kind != LinkKind::Loopback);
        let networks = others.flat_map(|link| {
            link.addresses.iter().map(|&address| Network { interface: link.name.clone(), address })
        });
        let lookups = self.config.peers.iter().flat_map(|peer| {
            peer.endpoints.iter().map(|endpoint| Lookup {
                peer: peer.name.clone(),
                endpoint: endpoint.to_string(),
                addresses: self.names.addresses(endpoint),
            })
        });
        Host {
            ipv4_forwarding: host::forwards(Family::V4),
            ipv6_forwarding: host::forwards(Family::V6),
            networks: networks.collect(),
            lookups: lookups.collect(),
            problems: self.problems.list(),
        }
    }
}
