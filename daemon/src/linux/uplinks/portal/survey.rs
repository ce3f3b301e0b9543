//! Finding the few hosts that a browser needs in order to sign in.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::http::{self, HTTP_PORT, HTTPS_PORT, Url};
use crate::config::PeerAddress;
use crate::control::PortalHost;
use crate::linux::host::hosts_file;
use crate::linux::names::{Access, Host};

/// Redirects that are followed. Portals chain two or three.
const MAX_HOPS: usize = 5;

/// However many a page names.
pub const MAX_HOSTS: usize = 16;

/// After this long no more is asked, since the user is waiting.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Survey {
    /// Where to begin.
    pub page: Option<Url>,
    pub hosts: Vec<PortalHost>,
}

struct Hosts<'a> {
    access: &'a Access,
    peers: &'a [Host],
    until: Instant,
    found: BTreeMap<Host, (Vec<IpAddr>, BTreeSet<u16>)>,
}

/// The hosts of the portal's pages, as far as they can be read without TLS, the gateway, and `extra`; never the
/// names of `peers`. Blocks.
pub fn survey(access: &Access, peers: &[Host], portal: Option<Url>, extra: &[PeerAddress]) -> Survey {
    let mut hosts = Hosts { access, peers, until: Instant::now() + PATIENCE, found: BTreeMap::new() };
    // A browser cannot name the link of a link-local address.
    let gateways = access.gateways().filter(|it| !matches!(it, IpAddr::V6(it) if it.is_unicast_link_local()));
    let gateways: Vec<Url> = gateways.map(Url::root).collect();
    extra.iter().chain(gateways.iter().map(|url| &url.address)).for_each(|address| _ = hosts.add(address));

    let mut next = portal.clone();
    let mut needs = Vec::new();
    for _ in 0..MAX_HOPS {
        let Some(url) = next.take() else { break };
        let address = hosts.add(&url.address).filter(|_| !url.secure && Instant::now() < hosts.until);
        if let Some(reply) = address.and_then(|address| http::get(access, address, &url)) {
            needs.extend(reply.needs(&url));
            next = reply.onward(&url).filter(|onward| *onward != url);
        }
    }
    next.iter().chain(&needs).for_each(|url| _ = hosts.add(&url.address));
    Survey { page: portal.or(gateways.into_iter().next()), hosts: hosts.finish() }
}

impl Hosts<'_> {
    /// Returns an address of the host, if it has one. A form on a plain page often goes to the same host by TLS.
    fn add(&mut self, address: &PeerAddress) -> Option<IpAddr> {
        let host = Some(Host::from(address)).filter(|host| !self.is_ours(host))?;
        if self.found.len() < MAX_HOSTS && Instant::now() < self.until {
            let first = |host: &Host| (self.access.resolve(host), BTreeSet::from([HTTP_PORT, HTTPS_PORT]));
            self.found.entry(host.clone()).or_insert_with_key(first);
        }
        let (addresses, ports) = self.found.get_mut(&host)?;
        ports.insert(address.port());
        addresses.first().copied()
    }

    /// A page may name any host, but must not move this one, a peer, or one that the user has placed.
    fn is_ours(&self, host: &Host) -> bool {
        let Host::Name(name) = host else { return false };
        let name = name.trim_end_matches('.');
        let own = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        let mut reserved = self.peers.iter().map(Host::to_string).chain([own]);
        reserved.any(|it| it.trim_end_matches(['.', '\n']).eq_ignore_ascii_case(name))
            || name.rsplit('.').next() == Some("localhost")
            || hosts_file::lists(name)
    }

    fn finish(self) -> Vec<PortalHost> {
        let hosts = self.found.into_iter().map(|(host, (addresses, ports))| PortalHost {
            name: if let Host::Name(name) = host { Some(name) } else { None },
            addresses,
            ports: ports.into_iter().collect(),
        });
        hosts.collect()
    }
}
