//! All that a running tunnel has changed on the host.

use std::net::IpAddr;
use std::path::Path;

use super::dns::{self, Resolver};
use super::firewall::{self, Firewall, Inputs};
use super::forwarding::{self, Forwarding};
use super::hosts_file::Pins;
use super::journal::Journal;
use super::opening::Opening;
use super::reconciler::Reconciler;
use super::routing::{Plan, Routing};
use super::sysctl;
use super::zones::Zones;
use crate::config::{Config, Interface};
use crate::linux::clock::earliest;
use crate::linux::dns_relay::DnsRelay;
use crate::linux::error::{Error, Problems};
use crate::linux::netlink::{Family, LinkKind, Network};
use crate::linux::reactor::Reactor;
use crate::linux::uplinks::{Topology, Uplink};
use crate::protocol::Time;

pub struct HostSetup {
    routing: Routing,
    firewall: Firewall,
    /// The servers in `dns`.
    dns: Vec<IpAddr>,
    resolver: Reconciler<Resolver>,
    /// Only while there is a resolver to look after.
    resolver_watch: Option<dns::Watch>,
    dns_relay: DnsRelay,
    forwarding: Forwarding,
    /// The families that the host would not forward but for the tunnels.
    forwarded_for_tunnels: Vec<Family>,
    opening: Option<Opening>,
    pins: Reconciler<Pins>,
    journal: Journal,
}

impl HostSetup {
    /// Sets up all but the addresses and routes, so that the firewall is there before them. A failure undoes
    /// everything, but does not lift a kill switch that an earlier run has left on.
    pub fn start(
        file: &Path,
        config: &Config,
        topology: &Topology,
        reactor: &Reactor,
        problems: &mut Problems,
    ) -> Result<HostSetup, Error> {
        let interface = &config.interface;
        let mut host = HostSetup {
            routing: Routing::new(&interface.name, topology.tunnel)?,
            firewall: Firewall::new(&interface.name, reactor),
            dns: Vec::new(),
            resolver: Reconciler::new("resolver", Resolver::new(&interface.name), reactor.waker()),
            resolver_watch: None,
            dns_relay: DnsRelay::default(),
            forwarding: Forwarding::new(&interface.identity()),
            forwarded_for_tunnels: Vec::new(),
            opening: None,
            pins: Reconciler::new("hosts", Pins::new(&interface.name), reactor.waker()),
            journal: Journal::recover(&interface.identity()),
        };
        problems.report("journal", host.journal.note_origin(Some((&interface.name, file))).err());
        let was_on = interface.kill_switch && firewall::kill_switch_is_on(&interface.name);
        if let Err(error) = host.set_up(config, topology, reactor, problems) {
            host.stop(was_on);
            return Err(error);
        }
        Ok(host)
    }

    fn set_up(
        &mut self,
        config: &Config,
        topology: &Topology,
        reactor: &Reactor,
        problems: &mut Problems,
    ) -> Result<(), Error> {
        let interface = &config.interface;
        self.routing.bring_up(interface.mtu)?;
        let recovered = dns::recover(&interface.name, self.journal.resolver_is_set());
        problems.report("former resolver", recovered.err());
        problems.report("hosts", self.pins.apply_now(Vec::new()).err());
        self.prepare(interface, reactor, problems);
        self.with_inputs(config, topology, &[], |firewall, inputs| firewall.start(inputs, problems))?;
        self.forwarding.hold(&forwarding::needed(interface), &topology.network)?;
        self.resolver.apply_now(interface.dns.clone())
    }

    /// [`HostSetup::reconcile`] and [`HostSetup::follow_uplinks`] must follow.
    pub fn reconfigure(
        &mut self,
        old: &Interface,
        new: &Interface,
        network: &Network,
        reactor: &Reactor,
        problems: &mut Problems,
    ) {
        self.prepare(new, reactor, problems);
        let mtu = if new.mtu == old.mtu { Ok(()) } else { self.routing.bring_up(new.mtu) };
        let forwarding = self.forwarding.hold(&forwarding::needed(new), network);
        problems.report("reload", [mtu, forwarding].into_iter().filter_map(Result::err));
        self.aim_resolver();
        self.resolver.retry();
        self.firewall.retry();
    }

    /// What a start and a reload both do first.
    fn prepare(&mut self, interface: &Interface, reactor: &Reactor, problems: &mut Problems) {
        self.forwarded_for_tunnels = self.forwarding.only_for_tunnels(&forwarding::needed(interface));
        problems.report("dns relay", self.dns_relay.configure(interface).err());
        self.dns.clone_from(&interface.dns);
        if !interface.dns.is_empty() {
            // The note is made before the resolver is set, and withdrawn only once it is clear again.
            problems.report("resolver note", self.journal.note_resolver(true).err());
            if self.resolver_watch.is_none() {
                let watch = dns::Watch::new().and_then(|watch| reactor.watch(&watch).map(|()| watch));
                let explain =
                    |cause| Error::cannot("watch the resolver", cause, "raise fs.inotify.max_user_instances");
                problems.report("resolver watch", watch.as_ref().err().map(explain));
                self.resolver_watch = watch.ok();
            }
        }
    }

    /// Tells whether it has changed. If so, [`HostSetup::reconcile`] and [`HostSetup::follow_uplinks`] must follow.
    pub fn set_opening(&mut self, opening: Option<Opening>) -> bool {
        let changed = opening != self.opening;
        if changed {
            self.pins.set_goal(opening.as_ref().map(Opening::pins).unwrap_or_default());
            self.opening = opening;
            self.aim_resolver();
        }
        changed
    }

    /// How making the opening has ended. `None` while there is none, or it is still being made.
    pub fn opened<'a>(&self, problems: &'a Problems) -> Option<Result<(), &'a Error>> {
        (self.opening.is_some() && !self.is_busy())
            .then(|| problems.first(firewall::TOPIC).map_or(Ok(()), Err))
    }

    /// While DNS is open, the host has its own resolver back.
    fn aim_resolver(&mut self) {
        let is_open = self.opening.as_ref().is_some_and(|opening| opening.all);
        self.resolver.set_goal(if is_open { Vec::new() } else { self.dns.clone() });
    }

    /// Mends the tunnel's addresses, routes and rules. Tells whether it changed anything.
    pub fn reconcile(&mut self, config: &Config, topology: &Topology, errors: &mut Vec<Error>) -> bool {
        let plan =
            Plan::new(config, topology, &Zones::new(&config.interface, topology, &[]), self.opening.as_ref());
        self.routing.reconcile(&plan, &topology.network, errors)
    }

    /// Adapts the filters to the network. `uplinks` are those that this end dials over.
    pub fn follow_uplinks(
        &mut self,
        config: &Config,
        topology: &Topology,
        uplinks: &[Uplink],
        problems: &mut Problems,
    ) {
        self.with_inputs(config, topology, uplinks, Firewall::update);
        // A plain server answers along its ordinary routes, and keeps whatever reverse-path filter it has.
        let network = &topology.network;
        let dialled = uplinks.iter().filter_map(|uplink| network.link_named(&uplink.name));
        let answering = topology.default_links().filter(|_| network.has_default_route(topology.tunnel));
        let links = dialled.chain(answering).filter(|link| link.kind != LinkKind::Loopback);
        let names: Vec<&str> = links.map(|link| &*link.name).collect();
        problems.report("rp_filter", sysctl::loosen_rp_filter(&mut self.journal, &names));
    }

    fn with_inputs<T>(
        &mut self,
        config: &Config,
        topology: &Topology,
        uplinks: &[Uplink],
        act: impl FnOnce(&mut Firewall, &Inputs<'_>) -> T,
    ) -> T {
        let zones = &Zones::new(&config.interface, topology, uplinks);
        let inputs = Inputs {
            config,
            zones,
            plan: &Plan::new(config, topology, zones, self.opening.as_ref()),
            opening: self.opening.as_ref(),
            forwarded_for_tunnels: &self.forwarded_for_tunnels,
            dns_relay: self.dns_relay.listeners(),
        };
        act(&mut self.firewall, &inputs)
    }

    /// Moves the background work along, and returns when to call again.
    pub fn poll(&mut self, now: Time, problems: &mut Problems) -> Option<Time> {
        if self.resolver_watch.as_ref().is_some_and(dns::Watch::changed) {
            self.resolver.check();
        }
        let deadline = earliest([
            self.firewall.poll(now, problems),
            self.resolver.poll(now, problems),
            self.pins.poll(now, problems),
        ]);
        if self.dns.is_empty() && !self.resolver.is_busy() {
            self.resolver_watch = None;
            problems.report("resolver note", self.journal.note_resolver(false).err());
        }
        deadline
    }

    /// Whether the host has yet to catch up with the configuration.
    pub fn is_busy(&self) -> bool {
        self.firewall.is_busy() || self.resolver.is_busy() || self.pins.is_busy()
    }

    /// Leaves the host as it was found, but for a kill switch that is to be kept.
    pub fn stop(&mut self, keep_kill_switch: bool) -> Vec<Error> {
        let mut errors = Vec::new();
        let cleared = self.resolver.apply_now(Vec::new());
        errors.extend(cleared.and_then(|()| self.journal.note_resolver(false)).err());
        errors.extend(self.pins.apply_now(Vec::new()).err());
        self.routing.clear(&mut errors);
        errors.extend(self.forwarding.hold(&[], &Network::default()).err());
        self.journal.restore(|_| true);
        errors.extend(self.firewall.stop(keep_kill_switch).err());
        if errors.is_empty() && !keep_kill_switch {
            errors.extend(self.journal.note_origin(None).err());
        }
        errors
    }
}
