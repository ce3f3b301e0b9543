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
use crate::linux::uplinks::Edit;
use crate::protocol::{Entry, PeerId, Time};

impl Daemon {
    pub(super) fn handle_request(&mut self, now: Time, client: ClientId, request: Request) {
        let outcome = match request {
            Request::Reload => return self.reload(now, Some(client)),
            Request::Status { peer } => self.status(now, peer.as_deref()),
            Request::Set { knob, value, peer } => self.set(now, &knob, &value, peer.as_deref()),
            Request::Uplinks => Ok(Response::Uplinks { uplinks: self.uplink_statuses(now) }),
            Request::UplinkAdd { interface, mode } => self.edit_uplink(now, &interface, Edit::Add(mode)),
            Request::UplinkRemove { interface } => self.edit_uplink(now, &interface, Edit::Remove),
            Request::UplinkMode { interface, mode } => self.edit_uplink(now, &interface, Edit::SetMode(mode)),
            Request::Host => Ok(Response::Host(self.host_report())),
            Request::PortalOpen(request) => self.underlay.open_portal(&request).map(|()| Response::done()),
            Request::PortalClose => {
                self.underlay.close_portal();
                return self.control.defer(client);
            }
        };
        self.control.answer(client, &outcome.unwrap_or_else(Response::error));
    }

    /// `None`, which stands for all peers, if there is no name.
    fn find_peer(&self, name: Option<&str>) -> Result<Option<PeerId>, Error> {
        let find = |name: &str| {
            let found = self.peers.iter().find(|peer| peer.name() == name).map(|peer| peer.id());
            found.ok_or_else(|| {
                Error::new(format!("there is no peer {name:?}: `ctcpctl peer list` names them"))
            })
        };
        name.map(find).transpose()
    }

    fn set(&mut self, now: Time, knob: &str, value: &str, peer: Option<&str>) -> Result<Response, Error> {
        let (setting, only) = (Entry::parse(knob, value).map_err(Error::new)?, self.find_peer(peer)?);
        self.peers.tune(now, only, setting, self.data_plane.endpoint_mut());
        log::info!("{}: {knob} is now {setting}", peer.unwrap_or("all peers"));
        Ok(Response::done())
    }

    fn edit_uplink(&mut self, now: Time, interface: &str, edit: Edit) -> Result<Response, Error> {
        let pattern: Pattern = interface.parse().map_err(Error::new)?;
        self.underlay.edit(self.watcher.topology(), &pattern, edit)?;
        self.select_uplinks(now);
        log::info!("uplink {pattern}: {edit:?}");
        let listed =
            self.uplink_statuses(now).into_iter().filter(|uplink| pattern.matches(&uplink.interface));
        let absent = listed.filter(|uplink| uplink.state == UplinkState::Absent);
        let warnings = absent.map(|uplink| format!("there is no interface {} at present", uplink.interface));
        Ok(Response::Done { warnings: warnings.collect() })
    }

    fn status(&self, now: Time, peer: Option<&str>) -> Result<Response, Error> {
        let (only, interface) = (self.find_peer(peer)?, self.config.interface());
        let peers = self.peers.iter().filter(|peer| only.is_none_or(|id| id == peer.id()));
        Ok(Response::Status(Box::new(Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_s: self.supervisor.uptime(now).as_secs_f64(),
            interface: InterfaceStatus {
                name: interface.name.clone(),
                public_key: interface.private_key.public().to_base64(),
                addresses: interface.addresses.clone(),
                listen_port: interface.listen_port,
                listen_tcp_port: interface.listen_tcp_port,
                mtu: interface.mtu,
                offload: self.data_plane.has_offload(),
                masquerade: interface.masquerade,
                kill_switch: interface.kill_switch,
                serve_dns: interface.serve_dns,
                config: self.config.path().display().to_string(),
            },
            uplinks: self.uplink_statuses(now),
            peers: peers.filter_map(|peer| self.data_plane.endpoint().peer_status(now, peer.id())).collect(),
            drops: self.data_plane.endpoint().drops().by_name(),
        })))
    }

    fn uplink_statuses(&self, now: Time) -> Vec<UplinkStatus> {
        let mut uplinks = self.underlay.statuses(now, self.watcher.topology());
        if let Some(sign_in) =
            uplinks.iter_mut().find_map(|uplink| uplink.sign_in.as_mut()).filter(|it| it.open)
        {
            let outcome = self.host.opened(&self.problems);
            sign_in.open = outcome == Some(Ok(()));
            sign_in.error = outcome.and_then(Result::err).map(Error::to_string);
        }
        uplinks
    }

    fn host_report(&self) -> Host {
        let topology = self.watcher.topology();
        let links = topology.network.links.iter();
        let others = links.filter(|link| link.index != topology.tunnel && link.kind != LinkKind::Loopback);
        let networks = others.flat_map(|link| {
            link.addresses.iter().map(|&address| Network { interface: link.name.clone(), address })
        });
        let lookups = self.config.get().peers.iter().flat_map(|peer| {
            peer.addresses().map(|endpoint| Lookup {
                peer: peer.name.clone(),
                endpoint: endpoint.to_string(),
                addresses: self.underlay.addresses(endpoint),
            })
        });
        let routes = topology.network.routes.iter().filter(|route| route.link == topology.tunnel);
        Host {
            ipv4_forwarding: host::forwards(Family::V4),
            ipv6_forwarding: host::forwards(Family::V6),
            networks: networks.collect(),
            lookups: lookups.collect(),
            problems: self.problems.list(),
            warnings: [self.underlay.warnings(), &self.data_plane.fallback_failures()].concat(),
            tunnel_down: topology.device().is_some_and(|device| !device.up),
            tunnel_routes: routes.map(|route| route.destination).take(Host::MAX_ROUTES).collect(),
            config_changed: self.config.has_changed(),
        }
    }
}
