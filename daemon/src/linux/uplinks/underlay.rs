//! The network beneath the tunnel: the uplinks, what they have carried, and where the peers are.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use mio::Waker;

use super::dialer::DialContext;
use super::portal::Portals;
use super::rules::{Edit, Rules};
use super::topology::{Topology, Uplink};
use super::usage::Usage;
use crate::config::{self, Config, Interface, Pattern, PeerAddress};
use crate::control::{SignInRequest, UplinkState, UplinkStatus};
use crate::linux::clock::earliest;
use crate::linux::error::{Error, Problems};
use crate::linux::host::Opening;
use crate::linux::names::{Names, View};
use crate::linux::sockets::Sockets;
use crate::protocol::status::PathStatus;
use crate::protocol::{Mode, Time};

pub struct Underlay {
    rules: Rules,
    uplinks: Vec<Uplink>,
    /// What the rules do to the present interfaces, and probably should not.
    warnings: Vec<String>,
    /// Whether any peer has an endpoint.
    dials: bool,
    /// The addresses of those peers, as far as they are known.
    targets: BTreeSet<IpAddr>,
    usage: Usage,
    names: Names,
    portals: Portals,
}

impl Underlay {
    /// To be called before the tunnel touches the resolver.
    pub fn new(config: &Config, waker: &Arc<Waker>, problems: &mut Problems) -> Underlay {
        Underlay {
            rules: Rules::new(&config.uplinks),
            uplinks: Vec::new(),
            warnings: Vec::new(),
            dials: false,
            targets: BTreeSet::new(),
            usage: Usage::load(&config.interface.state_file, waker, problems),
            names: Names::new(waker),
            portals: Portals::new(waker),
        }
    }

    pub fn set_peers(&mut self, peers: &[config::Peer]) {
        self.dials = peers.iter().any(|peer| !peer.endpoints.is_empty());
        self.names.follow(peers.iter().flat_map(config::Peer::addresses));
    }

    /// Also forgets the edits.
    pub fn set_rules(&mut self, file: &[config::Uplink]) {
        self.rules = Rules::new(file);
    }

    /// Changes the rules until the file's change. [`Underlay::select`] must follow.
    pub fn edit(&mut self, topology: &Topology, pattern: &Pattern, edit: Edit) -> Result<(), Error> {
        let network = &topology.network;
        let loops =
            network.link_named(pattern.as_str()).is_some_and(|it| network.rests_on(it, topology.tunnel));
        let listed = self.listed().iter().any(|uplink| pattern.matches(&uplink.name));
        let refusal = match edit {
            Edit::Add(_) if loops => {
                format!("{pattern} cannot be an uplink: its packets go through this tunnel")
            }
            Edit::Remove | Edit::SetMode(_) if !listed => {
                format!("there is no uplink {pattern}: `ctcpctl uplink` lists them")
            }
            _ if self.rules.edit(pattern.clone(), edit) => return Ok(()),
            _ => "too many live changes to uplinks: put them in the file, and reload".into(),
        };
        Err(Error::new(refusal))
    }

    /// Chooses the uplinks afresh.
    pub fn select(&mut self, now: Time, topology: &Topology, interface: &Interface) {
        self.targets = self.names.common_addresses();
        let has_nat64 = topology.ipv6_only_links().any(|link| {
            self.rules.choice(&link.name).is_some()
                && self.names.view(&link.name).is_none_or(View::may_translate)
        });
        self.uplinks = topology.select(&self.rules, &self.targets, &self.uplinks, has_nat64);
        self.usage.follow(&self.uplinks);
        self.usage.update(now);
        let allowed =
            self.uplinks.iter().filter(|up| up.mode != Mode::Off && !self.usage.is_capped(&up.name));
        self.names.attach(now, topology, &allowed.collect::<Vec<_>>(), &interface.dns);
        self.portals.set_check(&interface.portal_check);

        let links = topology.default_links().filter(|_| self.dials);
        let warnings: Vec<String> = links.filter_map(|link| self.rules.warning(&link.name)).collect();
        warnings.iter().filter(|new| !self.warnings.contains(new)).for_each(|new| log::warn!("{new}"));
        self.warnings = warnings;
    }

    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Those that peers are dialled over: none, on a server that only listens.
    pub fn dialled_uplinks(&self) -> &[Uplink] {
        if self.dials { &self.uplinks } else { &[] }
    }

    /// Lends `dial` what dialers need, and returns the errors that they met.
    pub fn dial(
        &mut self,
        topology: &Topology,
        sockets: &mut Sockets,
        dial: impl FnOnce(&mut DialContext<'_>),
    ) -> Vec<Error> {
        let Underlay { uplinks, names, usage, .. } = self;
        let mut context = DialContext { topology, uplinks, names, usage, sockets, errors: Vec::new() };
        dial(&mut context);
        context.errors.dedup();
        context.errors
    }

    pub fn addresses(&self, endpoint: &PeerAddress) -> Vec<SocketAddr> {
        self.names.addresses(endpoint)
    }

    /// Takes note of how a peer's paths fare, and tells whether the peers must be dialled again.
    pub fn observe(&mut self, now: Time, endpoints: &[PeerAddress], paths: &[PathStatus]) -> bool {
        self.names.observe(now, endpoints, paths)
    }

    /// Returns the uplinks whose portal seems to have let go.
    pub fn follow_portals(&mut self, now: Time) -> Vec<String> {
        self.portals.update(now, &self.names)
    }

    pub fn open_portal(&mut self, request: &SignInRequest) -> Result<(), Error> {
        self.portals.open(request, &self.names)
    }

    pub fn close_portal(&mut self) {
        self.portals.close("the user has asked");
    }

    /// What the host is to let around the tunnel.
    pub fn opening(&self) -> Option<Opening> {
        self.portals.opening()
    }

    pub fn look_up_again(&mut self, endpoints: &[PeerAddress]) {
        endpoints.iter().for_each(|endpoint| self.names.look_up_again(endpoint));
    }

    pub fn retry_failed_lookups(&mut self) {
        self.names.retry_failures();
    }

    /// Cheap enough to ask after every batch of datagrams.
    pub fn needs_update(&self) -> bool {
        self.usage.needs_update()
    }

    /// Takes in answers and byte counts, and tells whether the uplinks must be selected again.
    pub fn update(&mut self, now: Time, problems: &mut Problems) -> bool {
        let changed = self.names.collect() | self.usage.update(now);
        problems.report("names", self.names.failures());
        changed
    }

    /// Starts the lookups and writes that are due, and returns when to call again.
    pub fn poll(&mut self, now: Time, problems: &mut Problems) -> Option<Time> {
        earliest([
            self.names.look_up(now),
            self.portals.poll(now, &self.names),
            self.usage.save_when_due(now, problems),
        ])
    }

    /// Saves the byte counts, before the daemon exits.
    pub fn close(&mut self, now: Time) -> Result<(), Error> {
        self.usage.close(now)
    }

    pub fn statuses(&self, now: Time, topology: &Topology) -> Vec<UplinkStatus> {
        self.listed().into_iter().map(|uplink| self.status(now, topology, uplink)).collect()
    }

    fn listed(&self) -> Vec<Uplink> {
        // A server that dials nobody has no use for the uplinks that were found for it.
        let mut uplinks: Vec<Uplink> =
            self.uplinks.iter().filter(|up| self.dials || up.explicit).cloned().collect();
        for (pattern, choice) in self.rules.patterns() {
            if !pattern.is_exact() && !uplinks.iter().any(|uplink| pattern.matches(&uplink.name)) {
                uplinks.push(Uplink::new(pattern.as_str(), choice));
            }
        }
        uplinks
    }

    fn status(&self, now: Time, topology: &Topology, uplink: Uplink) -> UplinkStatus {
        let link = topology.network.link_named(&uplink.name);
        let prefixes = self.names.view(&uplink.name).into_iter().flat_map(View::prefixes);
        UplinkStatus {
            mode: uplink.mode,
            state: match link {
                None => UplinkState::Absent,
                Some(_) if self.usage.is_capped(&uplink.name) => UplinkState::Capped,
                Some(_) if topology.is_usable(&uplink.name, &self.targets) => UplinkState::Up,
                Some(_) => UplinkState::Down,
            },
            addresses: link.iter().flat_map(|link| &link.addresses).map(|address| address.addr()).collect(),
            used_bytes: self.usage.used(&uplink.name),
            cap_bytes: uplink.cap.map(|cap| cap.bytes),
            reset_day: uplink.cap.map(|cap| cap.reset_day),
            nat64: prefixes.map(|prefix| prefix.network()).collect(),
            portal: self.portals.portal(&uplink.name),
            sign_in: self.portals.sign_in(now, &uplink.name),
            interface: uplink.name,
        }
    }
}
