//! Endpoint names, looked up in the background.
//!
//! The system's resolver is asked first, since it knows /etc/hosts, mDNS and the user's wishes. But it
//! may depend on the very tunnel that is down, or on a dead uplink. So when it fails or dawdles, the
//! local name servers are also asked directly, over each uplink.

mod direct;
mod servers;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::clock::earliest;
use super::error::Error;
use super::task::Task;
use crate::config::PeerAddress;
use crate::protocol::Time;

pub use direct::parse_answer;
pub use servers::NameServers;

/// How long the system's resolver has to itself. Most answers take a tenth of this.
const HEAD_START: Duration = Duration::from_millis(400);

/// Between two lookups of one name, however many paths fall silent. It doubles while the name fails.
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(30);

/// Each address of a name costs a handshake on each uplink.
const MAX_ADDRESSES_PER_FAMILY: usize = 4;

/// Names that are looked up at once, each by up to two threads.
const MAX_LOOKUPS: usize = 16;

pub struct Names {
    waker: Arc<Waker>,
    entries: BTreeMap<String, Entry>,
}

struct Entry {
    /// The last answer, which stays in use while lookups fail.
    addresses: Vec<IpAddr>,
    failure: Option<String>,
    system: Task<Result<Vec<IpAddr>, String>>,
    direct: Task<Vec<IpAddr>>,
    started: Option<Time>,
    /// Whether the lookup that was started last has had an answer.
    answered: bool,
    start_at: Option<Time>,
    direct_at: Option<Time>,
    retry: Duration,
}

impl Names {
    pub fn new(waker: &Arc<Waker>) -> Names {
        Names { waker: Arc::clone(waker), entries: BTreeMap::new() }
    }

    /// Keeps the names in `endpoints`, and no others.
    pub fn follow<'a>(&mut self, endpoints: impl IntoIterator<Item = &'a PeerAddress>) {
        let hosts: BTreeSet<&str> = endpoints.into_iter().filter_map(host).collect();
        self.entries.retain(|name, _| hosts.contains(name.as_str()));
        for host in hosts {
            self.entries.entry(host.to_owned()).or_insert_with(|| Entry::new(&self.waker));
        }
    }

    pub fn addresses(&self, endpoint: &PeerAddress) -> Vec<SocketAddr> {
        match endpoint {
            PeerAddress::Ip(address) => vec![*address],
            PeerAddress::Name { host, port } => {
                let known = self.entries.get(host).into_iter().flat_map(|entry| &entry.addresses);
                known.map(|address| SocketAddr::new(*address, *port)).collect()
            }
        }
    }

    /// The known addresses of all of `endpoints`, each once.
    pub fn resolve_all(&self, endpoints: &[PeerAddress]) -> Vec<SocketAddr> {
        let mut seen = BTreeSet::new();
        endpoints.iter().flat_map(|endpoint| self.addresses(endpoint)).filter(|to| seen.insert(*to)).collect()
    }

    /// The addresses of `endpoints` to dial over `uplink`.
    pub fn targets(&self, _uplink: &str, endpoints: &[PeerAddress]) -> Vec<SocketAddr> {
        self.resolve_all(endpoints)
    }

    pub fn look_up_again(&mut self, endpoint: &PeerAddress) {
        if let Some(entry) = host(endpoint).and_then(|host| self.entries.get_mut(host)) {
            entry.reschedule();
        }
    }

    /// For when the network has changed: names that failed may do better now.
    pub fn retry_failures(&mut self) {
        self.entries.values_mut().filter(|entry| !entry.answered).for_each(Entry::reschedule);
    }

    /// Takes in answers, and tells whether any address has changed.
    pub fn collect(&mut self, now: Time) -> bool {
        self.entries.iter_mut().fold(false, |changed, (host, entry)| entry.collect(host, now) | changed)
    }

    /// Starts the lookups that are due, and returns when to call again.
    pub fn look_up(&mut self, now: Time, servers: &NameServers) -> Option<Time> {
        let mut busy = self.entries.values().filter(|entry| entry.system.is_running()).count();
        let mut next = None;
        for (host, entry) in &mut self.entries {
            if busy >= MAX_LOOKUPS && !entry.system.is_running() && entry.direct_at.is_none() {
                continue;
            }
            if entry.start_at.take_if(|due| *due <= now).is_some() {
                busy += usize::from(!entry.system.is_running());
                entry.start(host, now);
            }
            if !entry.direct.is_running() && entry.direct_at.take_if(|due| *due <= now).is_some() {
                let (host, servers) = (host.clone(), servers.clone());
                entry.direct.start(move || direct::look_up(&host, &servers.list()));
            }
            next = earliest([next, entry.start_at, entry.direct_at.filter(|_| !entry.direct.is_running())]);
        }
        next
    }

    pub fn failures(&self) -> impl Iterator<Item = Error> {
        self.entries.iter().filter_map(|(host, entry)| {
            let remedy = "check the name in `endpoint` and the uplinks' name servers; ctcpd keeps trying";
            Some(Error::cannot(format_args!("resolve {host}"), entry.failure.as_ref()?, remedy))
        })
    }
}

fn host(endpoint: &PeerAddress) -> Option<&str> {
    match endpoint {
        PeerAddress::Ip(_) => None,
        PeerAddress::Name { host, .. } => Some(host),
    }
}

impl Entry {
    fn new(waker: &Arc<Waker>) -> Entry {
        Entry {
            addresses: Vec::new(),
            failure: None,
            system: Task::new(waker),
            direct: Task::new(waker),
            started: None,
            answered: false,
            start_at: Some(Time::ZERO),
            direct_at: None,
            retry: FIRST_RETRY,
        }
    }

    fn reschedule(&mut self) {
        self.retry = FIRST_RETRY;
        self.start_at = Some(self.started.map_or(Time::ZERO, |started| started + FIRST_RETRY));
    }

    fn start(&mut self, host: &str, now: Time) {
        // A resolver that is still stuck on the last question has forfeited its head start.
        self.direct_at = Some(if self.system.is_running() { now } else { now + HEAD_START });
        self.started = Some(now);
        self.answered = false;
        let host = host.to_owned();
        self.system.start(move || match (host, 0).to_socket_addrs() {
            Ok(found) => Ok(found.map(|address| address.ip()).collect()),
            Err(cause) => Err(cause.to_string()),
        });
    }

    fn collect(&mut self, host: &str, now: Time) -> bool {
        let mut found = Vec::new();
        if let Some(answer) = self.direct.finished().filter(|_| !self.answered) {
            found = answer;
            if found.is_empty() && self.start_at.is_none() {
                self.failure.get_or_insert_with(|| "no name server answers".into());
                self.start_at = Some(now + self.retry);
                self.retry = (self.retry * 2).min(LAST_RETRY);
            }
        }
        match self.system.finished() {
            Some(Ok(answer)) => found = answer,
            Some(Err(cause)) if !self.answered => {
                self.direct_at = self.direct_at.map(|_| now);
                self.failure = self.failure.take().map(|_| cause);
            }
            _ => {}
        }
        let found = normalize(found);
        if found.is_empty() {
            return false;
        }
        self.answered = true;
        self.failure = None;
        self.direct_at = None;
        self.retry = FIRST_RETRY;
        let changed = found != self.addresses;
        if changed {
            log::info!("{host} is at {found:?}");
            self.addresses = found;
        }
        changed
    }
}

/// In a fixed order, so that a server that rotates its answers changes nothing.
fn normalize(found: Vec<IpAddr>) -> Vec<IpAddr> {
    let hosts =
        found.iter().map(IpAddr::to_canonical).filter(|ip| !ip.is_unspecified() && !ip.is_multicast());
    let sorted: BTreeSet<IpAddr> = hosts.collect();
    let family = |ipv4| sorted.iter().filter(move |ip| ip.is_ipv4() == ipv4).take(MAX_ADDRESSES_PER_FAMILY);
    family(true).chain(family(false)).copied().collect()
}
