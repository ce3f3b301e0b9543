//! All that a running tunnel has changed on the host.

use super::journal::Journal;
use super::routing::Routing;
use super::services::Services;
use super::sysctl;
use crate::config::{Config, Interface};
use crate::linux::error::{Error, Problems};
use crate::linux::netlink::{LinkKind, Netlink, Network};
use crate::linux::reactor::Reactor;
use crate::linux::uplinks::{Topology, Underlay};
use crate::protocol::Time;

pub struct HostSetup {
    netlink: Netlink,
    routing: Routing,
    services: Services,
    journal: Journal,
    mtu: u16,
}

impl HostSetup {
    /// A failure undoes all of it.
    pub fn start(config: &Config, topology: &Topology, reactor: &Reactor) -> Result<HostSetup, Error> {
        let interface = &config.interface;
        let mut netlink = Netlink::open()?;
        let mut routing = Routing::new(&interface.name, topology.tunnel);
        routing.bring_up(&mut netlink, interface.mtu)?;
        routing.want(config);
        let mut journal = Journal::recover(interface);
        sysctl::set_forwarding(&mut journal, interface, &topology.network)?;
        let services = Services::start(interface, &mut journal, reactor.registry(), reactor.waker())?;
        Ok(HostSetup { netlink, routing, services, journal, mtu: interface.mtu })
    }

    pub fn reconfigure(&mut self, config: &Config, topology: &Topology, problems: &mut Problems) {
        let interface @ Interface { mtu, .. } = &config.interface;
        let mut errors = Vec::new();
        if std::mem::replace(&mut self.mtu, *mtu) != *mtu {
            errors.extend(self.routing.bring_up(&mut self.netlink, *mtu).err());
        }
        errors.extend(sysctl::set_forwarding(&mut self.journal, interface, &topology.network).err());
        problems.report("reload", errors);
        self.services.want(interface, &mut self.journal);
        self.routing.want(config);
    }

    /// Mends the tunnel's addresses, routes and rules. Tells whether it changed anything.
    pub fn reconcile(&mut self, topology: &Topology, errors: &mut Vec<Error>) -> bool {
        self.routing.reconcile(&mut self.netlink, &topology.network, errors)
    }

    pub fn follow_uplinks(&mut self, topology: &Topology, underlay: &Underlay, problems: &mut Problems) {
        let network = &topology.network;
        // A plain server answers along its ordinary routes, and keeps whatever filter it has.
        let needed = underlay.dials() || network.has_default_route(topology.tunnel);
        let links =
            underlay.uplinks().iter().filter(|_| needed).filter_map(|up| network.link_named(&up.name));
        let names: Vec<&str> =
            links.filter(|link| link.kind != LinkKind::Loopback).map(|link| &*link.name).collect();
        problems.report("rp_filter", sysctl::loosen_rp_filter(&mut self.journal, &names));
    }

    /// Moves the background work along, and returns when to call again.
    pub fn poll(&mut self, now: Time, problems: &mut Problems) -> Option<Time> {
        self.services.poll(now, &mut self.journal, problems)
    }

    /// Whether the host has yet to catch up with the configuration.
    pub fn is_busy(&self) -> bool {
        self.services.is_busy()
    }

    /// Leaves the host as it was found, but for a kill switch that is to be kept.
    pub fn stop(&mut self, keep_kill_switch: bool) -> Vec<Error> {
        self.routing.want_nothing();
        let mut errors = Vec::new();
        let network = Network::read(&mut self.netlink).unwrap_or_default();
        self.routing.reconcile(&mut self.netlink, &network, &mut errors);
        errors.extend(self.services.stop(&mut self.journal, keep_kill_switch).err());
        errors
    }
}
