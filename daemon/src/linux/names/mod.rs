//! The addresses at which peers are dialled, for each uplink by itself.
//!
//! The system's resolver is asked first, since it knows /etc/hosts, mDNS and the user's wishes. But it may depend
//! on the very tunnel that is down, or on a hotspot that answers every name with its portal. So an uplink over
//! which a peer stays silent asks its own name servers too, and no answer displaces an address that works.

mod access;
mod advertisement;
mod direct;
mod nat64;
mod system;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::clock::earliest;
use super::error::Error;
use super::uplinks::{Topology, Uplink};
use crate::config::PeerAddress;
use crate::protocol::Time;
use crate::protocol::status::{PathState, PathStatus};
use access::Surroundings;
use system::Entry;
use view::Contact;

pub use access::Access;
pub use advertisement::parse as parse_advertisement;
pub use direct::parse_answer;
pub use view::View;

/// Between two lookups of a name that the tunnel is waiting for, however many paths fall silent.
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(30);

/// Names that the system's resolver, or one uplink, is asked for at once. Each takes a thread.
const MAX_LOOKUPS: usize = 16;

/// An endpoint without its port.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Host {
    Ip(IpAddr),
    Name(String),
}

pub struct Names {
    waker: Arc<Waker>,
    /// The name servers from before `dns` was applied.
    original_servers: BTreeSet<IpAddr>,
    entries: BTreeMap<Host, Entry>,
    /// By the name of each uplink that is up and may be used.
    views: BTreeMap<String, View>,
}

impl Names {
    /// To be called before the tunnel touches the resolver.
    pub fn new(waker: &Arc<Waker>) -> Names {
        Names {
            waker: Arc::clone(waker),
            original_servers: access::configured_servers(),
            entries: BTreeMap::new(),
            views: BTreeMap::new(),
        }
    }

    /// Keeps the hosts of `endpoints`, and no others. [`Names::attach`] must follow.
    pub fn follow<'a>(&mut self, endpoints: impl IntoIterator<Item = &'a PeerAddress>) {
        self.entries.values_mut().for_each(|entry| entry.ports.clear());
        for endpoint in endpoints {
            let entry =
                self.entries.entry(endpoint.into()).or_insert_with_key(|it| Entry::new(it, &self.waker));
            entry.ports.insert(endpoint.port());
        }
        self.entries.retain(|_, entry| !entry.ports.is_empty());
    }

    /// Keeps a view for each of `uplinks` that is up. `dns` are the name servers behind the tunnel.
    pub fn attach(&mut self, now: Time, topology: &Topology, uplinks: &[&Uplink], dns: &[IpAddr]) {
        let (original, behind_tunnel) = (self.original_servers.clone(), dns.to_vec());
        let surroundings = Arc::new(Surroundings { topology: topology.clone(), original, behind_tunnel });
        let mut old = std::mem::take(&mut self.views);
        for uplink in uplinks.iter().filter(|_| !self.entries.is_empty()) {
            let Some(attachment) = topology.attachment(&uplink.name) else { continue };
            let access = Access::new(&uplink.name, &surroundings);
            let fresh = || View::new(access.clone(), attachment.clone(), &self.waker);
            let mut view = old.remove(&uplink.name).unwrap_or_else(fresh);
            view.attach(access, attachment, uplink.costs_money());
            view.follow(now, &self.entries, &self.waker);
            self.views.insert(uplink.name.clone(), view);
        }
        let hosts: Vec<Host> = self.entries.keys().cloned().collect();
        hosts.iter().for_each(|host| _ = self.refresh(host));
    }

    pub fn view(&self, uplink: &str) -> Option<&View> {
        self.views.get(uplink)
    }

    pub fn views(&self) -> impl Iterator<Item = (&String, &View)> {
        self.views.iter()
    }

    /// The addresses that are no one uplink's own.
    pub fn common_addresses(&self) -> BTreeSet<IpAddr> {
        self.entries
            .values()
            .flat_map(|entry| entry.addresses().iter().copied().chain(entry.proven()))
            .collect()
    }

    /// The addresses of `endpoints` to dial over `uplink`, each once. Those of one endpoint come likeliest first.
    pub fn targets(&self, uplink: &str, endpoints: &[PeerAddress]) -> Vec<SocketAddr> {
        let of = |endpoint| {
            let host = Host::from(endpoint);
            let common = || self.entries.get(&host).map_or(&[][..], Entry::addresses);
            with_port(self.views.get(uplink).map_or_else(common, |view| view.addresses(&host)), endpoint)
        };
        let mut seen = BTreeSet::new();
        endpoints.iter().flat_map(of).filter(|target| seen.insert(*target)).collect()
    }

    /// Every address that `endpoint` has been given.
    pub fn addresses(&self, endpoint: &PeerAddress) -> Vec<SocketAddr> {
        let host = Host::from(endpoint);
        let common = self.entries.get(&host).into_iter().flat_map(Entry::addresses);
        let all: BTreeSet<IpAddr> = common.copied().chain(self.answers(&host)).collect();
        with_port(&Vec::from_iter(all), endpoint)
    }

    fn answers(&self, host: &Host) -> impl Iterator<Item = IpAddr> {
        self.views.values().flat_map(|view| view.answer(host)).copied()
    }

    /// Takes note of how a peer's paths fare, and tells whether any uplink's targets have changed.
    pub fn observe(&mut self, now: Time, endpoints: &[PeerAddress], paths: &[PathStatus]) -> bool {
        let mut changed = false;
        for endpoint in endpoints {
            let host = Host::from(endpoint);
            let Some(entry) = self.entries.get_mut(&host) else { continue };
            for (uplink, view) in &mut self.views {
                let contacts = paths.iter().filter(|path| path.interface == *uplink).map(contact);
                let contact = contacts.max_by_key(|contact| contact.works);
                if let Some(address) = view.observe(now, &host, endpoint.port(), contact) {
                    entry.prove(view.untranslated(address));
                }
            }
            changed |= self.refresh(&host);
        }
        changed
    }

    fn refresh(&mut self, host: &Host) -> bool {
        let hearsay: Vec<IpAddr> = self.answers(host).collect();
        let Some(entry) = self.entries.get(host) else { return false };
        self.views.values_mut().fold(false, |changed, view| view.refresh(host, entry, &hearsay) | changed)
    }

    pub fn look_up_again(&mut self, endpoint: &PeerAddress) {
        self.entries.get_mut(&endpoint.into()).into_iter().for_each(Entry::look_up_again);
    }

    /// For when the network has changed: names that failed may do better now.
    pub fn retry_failures(&mut self) {
        self.entries.values_mut().filter(|entry| entry.failure().is_some()).for_each(Entry::look_up_again);
    }

    /// Takes in answers. If there was news, [`Names::attach`] must follow.
    pub fn collect(&mut self) -> bool {
        let common = self.entries.iter_mut().fold(false, |news, (host, entry)| entry.collect(host) | news);
        self.views.iter_mut().fold(common, |news, (uplink, view)| view.collect(uplink) | news)
    }

    /// Starts the lookups that are due, and returns when to call again.
    pub fn look_up(&mut self, now: Time) -> Option<Time> {
        let mut busy = self.entries.values().filter(|entry| entry.is_running()).count();
        let mut next = None;
        for (host, entry) in self.entries.iter_mut().filter(|(_, entry)| !entry.is_running()) {
            if let (Host::Name(name), true) = (host, busy < MAX_LOOKUPS) {
                next = earliest([next, entry.look_up(now, name)]);
                busy += usize::from(entry.is_running());
            }
        }
        let reached = self.entries.keys().filter(|host| self.is_reached(host)).cloned().collect();
        let views = self.views.values_mut().map(|view| view.look_up(now, &self.entries, &reached));
        earliest(views.chain([next]))
    }

    fn is_reached(&self, host: &Host) -> bool {
        self.views.values().any(|view| view.reaches(host))
    }

    /// The names that nobody resolves, unless an address from before still serves.
    pub fn failures(&self) -> impl Iterator<Item = Error> {
        self.entries.iter().filter_map(|(host, entry)| {
            let is_stuck = entry.is_running() && entry.addresses().is_empty() && !self.views.is_empty();
            let cause = entry.failure().or(is_stuck.then_some("no name server answers"))?;
            let serves = self.is_reached(host) && entry.proven().next().is_some();
            let remedy = "check the name in `endpoint` and the uplinks' name servers; ctcpd keeps trying";
            (!serves && self.views.values().all(|view| view.has_failed(host)))
                .then(|| Error::cannot(format_args!("resolve {host}"), cause, remedy))
        })
    }
}

/// A short silence is no failure: other paths cover for it, and it mostly ends by itself.
fn contact(path: &PathStatus) -> Contact {
    let works = matches!(path.state, PathState::Active | PathState::Standby | PathState::Silent);
    Contact { remote: path.remote, works }
}

/// An address that was given as such keeps its scope.
fn with_port(addresses: &[IpAddr], endpoint: &PeerAddress) -> Vec<SocketAddr> {
    let target = |address: &IpAddr| match endpoint {
        PeerAddress::Ip(given) if given.ip() == *address => *given,
        _ => SocketAddr::new(*address, endpoint.port()),
    };
    addresses.iter().map(target).collect()
}

impl From<&PeerAddress> for Host {
    fn from(endpoint: &PeerAddress) -> Host {
        match endpoint {
            PeerAddress::Ip(address) => Host::Ip(address.ip()),
            PeerAddress::Name { host, .. } => Host::Name(host.clone()),
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Host::Ip(IpAddr::V6(address)) => write!(f, "[{address}]"),
            Host::Ip(address) => address.fmt(f),
            Host::Name(name) => f.write_str(name),
        }
    }
}
