//! Where the peers are, as seen over one uplink.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::advertisement::Advertisement;
use super::nat64::{self, Prefix};
use super::system::Entry;
use super::{Access, FIRST_RETRY, Host, LAST_RETRY, MAX_LOOKUPS, direct};
use crate::linux::clock::earliest;
use crate::linux::host::hosts_file;
use crate::linux::netlink::Family;
use crate::linux::task::Recurring;
use crate::linux::uplinks::Attachment;
use crate::protocol::Time;

/// The longest pause between questions over a link that costs money, or about a host that another link reaches.
const LAST_SPARING_RETRY: Duration = Duration::from_secs(600);

pub struct View {
    access: Access,
    attachment: Attachment,
    costs_money: bool,
    sites: BTreeMap<Host, Site>,
    discovery: Recurring<Advertisement>,
    /// `None` until the first discovery has ended.
    discovered: Option<Advertisement>,
}

/// One host over one uplink.
struct Site {
    /// What is dialled, the likeliest first. It stays as it is for as long as the peer answers.
    addresses: Vec<IpAddr>,
    /// The ports of the peers that answer over this uplink, at this host or at another of theirs.
    working: BTreeSet<u16>,
    /// When the last of them stopped.
    silent_since: Time,
    has_path: bool,
    /// The address that answered last.
    proven: Option<IpAddr>,
    lookup: Recurring<Vec<IpAddr>>,
    /// The last that this uplink's name servers gave. It stays in use while they fail.
    answer: Vec<IpAddr>,
    failed: bool,
}

/// How a peer's path over an uplink fares.
#[derive(Clone, Copy)]
pub(super) struct Contact {
    pub remote: Option<SocketAddr>,
    pub works: bool,
}

impl View {
    pub(super) fn new(access: Access, attachment: Attachment, waker: &Arc<Waker>) -> View {
        let discovery = Recurring::new(waker, FIRST_RETRY);
        View { access, attachment, costs_money: false, sites: BTreeMap::new(), discovery, discovered: None }
    }

    /// On another network, all that was learnt is forgotten but what has answered.
    pub(super) fn attach(&mut self, access: Access, attachment: Attachment, costs_money: bool) {
        if attachment != self.attachment {
            self.discovery.reset();
            self.discovered = None;
            for site in self.sites.values_mut() {
                site.lookup.reset();
                site.answer.clear();
                site.failed = false;
            }
        }
        self.access = access;
        self.attachment = attachment;
        self.costs_money = costs_money;
    }

    /// Keeps a site for each of `entries`, and no others.
    pub(super) fn follow(&mut self, now: Time, entries: &BTreeMap<Host, Entry>, waker: &Arc<Waker>) {
        self.sites.retain(|host, _| entries.contains_key(host));
        for (host, entry) in entries {
            let site = self.sites.entry(host.clone()).or_insert_with(|| Site::new(now, waker));
            site.working.retain(|port| entry.ports.contains(port));
        }
    }

    pub fn access(&self) -> Access {
        self.access.clone().with_servers(self.discovered.as_ref().map_or(&[], |it| &it.name_servers))
    }

    pub fn attachment(&self) -> &Attachment {
        &self.attachment
    }

    pub fn costs_money(&self) -> bool {
        self.costs_money
    }

    pub fn hosts(&self) -> Vec<Host> {
        self.sites.keys().cloned().collect()
    }

    /// For each host, the first address of each family.
    pub fn likeliest_addresses(&self) -> Vec<IpAddr> {
        let firsts = |site: &Site| {
            Family::BOTH.map(|it| site.addresses.iter().copied().find(|ip| Family::of(*ip) == it))
        };
        self.sites.values().flat_map(firsts).flatten().collect()
    }

    pub(super) fn addresses(&self, host: &Host) -> &[IpAddr] {
        self.sites.get(host).map_or(&[], |site| &site.addresses)
    }

    pub(super) fn answer(&self, host: &Host) -> &[IpAddr] {
        self.sites.get(host).map_or(&[], |site| &site.answer)
    }

    pub(super) fn reaches(&self, host: &Host) -> bool {
        self.sites.get(host).is_some_and(Site::works)
    }

    pub fn reaches_any(&self) -> bool {
        self.sites.values().any(Site::works)
    }

    pub(super) fn has_failed(&self, host: &Host) -> bool {
        self.sites.get(host).is_some_and(|site| site.failed)
    }

    /// Since when it has led to no peer, though one is dialled over it or has no address to be dialled at.
    pub fn silent_since(&self) -> Option<Time> {
        let tried = self.sites.values().filter(|site| site.has_path || site.addresses.is_empty());
        tried.map(|site| site.silent_since).max().filter(|_| !self.reaches_any())
    }

    pub fn prefixes(&self) -> &[Prefix] {
        self.discovered.as_ref().map_or(&[], |found| &found.prefixes)
    }

    /// Whether it has a NAT64, or may yet turn out to.
    pub fn may_translate(&self) -> bool {
        let guessed_right = |site: &Site| site.proven.and_then(|it| Prefix::WELL_KNOWN.extract(it)).is_some();
        self.discovered.is_none() || !self.prefixes().is_empty() || self.sites.values().any(guessed_right)
    }

    /// The address that `address` has outside this uplink's NAT64.
    pub(super) fn untranslated(&self, address: IpAddr) -> IpAddr {
        let mut prefixes = self.prefixes().iter().chain([&Prefix::WELL_KNOWN]);
        prefixes.find_map(|prefix| prefix.extract(address)).map_or(address, IpAddr::from)
    }

    /// Takes note of a peer's path, or that it has none. Returns the address of `host` that answers, if one does.
    pub(super) fn observe(
        &mut self,
        now: Time,
        host: &Host,
        port: u16,
        contact: Option<Contact>,
    ) -> Option<IpAddr> {
        let site = self.sites.get_mut(host)?;
        site.has_path = contact.is_some();
        let works = contact.is_some_and(|contact| contact.works);
        let worked = if works { !site.working.insert(port) } else { site.working.remove(&port) };
        if worked && !works {
            site.silent_since = now;
            site.lookup.hurry();
            self.discovery.hurry();
        }
        // A path that has just failed still has the address that it moved to while it worked.
        let remote = contact?.remote.filter(|_| works || worked)?;
        let answered = Some(remote.ip()).filter(|ip| remote.port() == port && site.addresses.contains(ip));
        site.proven = answered.or(site.proven);
        site.failed &= !works;
        answered.filter(|_| works)
    }

    /// Chooses what to dial for `host`, unless it answers. `hearsay` is what other uplinks were told.
    /// Tells whether that has changed.
    pub(super) fn refresh(&mut self, host: &Host, entry: &Entry, hearsay: &[IpAddr]) -> bool {
        let Some(site) = self.sites.get(host).filter(|site| !site.works() || site.proven.is_none()) else {
            return false;
        };
        // By turns, so that neither a lying name server nor a misled resolver can crowd the other out.
        let turns = 0..site.answer.len().max(entry.addresses().len());
        let told = turns.flat_map(|n| [site.answer.get(n), entry.addresses().get(n)]).flatten().copied();
        let hearsay = hearsay.iter().copied().filter(|_| site.failed);
        let known = site.proven.into_iter().chain(entry.proven()).chain(told).chain(hearsay);
        let mut seen = BTreeSet::new();
        let addresses: Vec<IpAddr> =
            known.flat_map(|it| self.translations(it).chain([it])).filter(|it| seen.insert(*it)).collect();
        let changed = addresses != site.addresses;
        if let Some(site) = self.sites.get_mut(host) {
            site.addresses = addresses;
        }
        changed
    }

    fn translations(&self, address: IpAddr) -> impl Iterator<Item = IpAddr> {
        let inner = match address {
            IpAddr::V4(inner) if self.attachment.lacks_ipv4() && !inner.is_loopback() => Some(inner),
            _ => None,
        };
        inner.into_iter().flat_map(|inner| {
            let guess =
                Prefix::guess(inner, self.access.is_beside_clat()).filter(|_| self.prefixes().is_empty());
            self.prefixes().iter().copied().chain(guess).map(move |prefix| prefix.embed(inner))
        })
    }

    /// Takes in answers, and tells whether there was any news.
    pub(super) fn collect(&mut self, uplink: &str) -> bool {
        let mut news = false;
        for (host, site) in &mut self.sites {
            let Some(answer) = site.lookup.finished() else { continue };
            news |= std::mem::replace(&mut site.failed, answer.is_empty()) != answer.is_empty();
            if !answer.is_empty() && answer != site.answer {
                log::info!("{host} is at {answer:?}, say the name servers of {uplink}");
                site.answer = answer;
                news = true;
            }
        }
        let is_news = |found: &Advertisement| {
            self.discovered.as_ref().is_none_or(|known| known != found && !found.prefixes.is_empty())
        };
        if let Some(found) = self.discovery.finished().filter(is_news) {
            found
                .prefixes
                .iter()
                .for_each(|prefix| log::info!("{uplink} has a NAT64 at {}", prefix.network()));
            self.discovered = Some(found);
            news = true;
        }
        news
    }

    /// Starts the lookups that are due, and returns when to call again. `reached` are the hosts that some uplink does.
    pub(super) fn look_up(
        &mut self,
        now: Time,
        entries: &BTreeMap<Host, Entry>,
        reached: &BTreeSet<Host>,
    ) -> Option<Time> {
        let longest = |is_spare| if self.costs_money || is_spare { LAST_SPARING_RETRY } else { LAST_RETRY };
        let access = self.access();
        let mut busy = self.sites.values().filter(|site| site.lookup.is_running()).count();
        let mut next = None;
        for (host, site) in
            self.sites.iter_mut().filter(|(_, site)| !site.works() || site.addresses.is_empty())
        {
            let (Host::Name(name), Some(entry), true) = (host, entries.get(host), busy < MAX_LOOKUPS) else {
                continue;
            };
            match site.lookup.due(site.silent_since + entry.head_start()) {
                Some(due) if due <= now => {
                    let (access, name) = (access.clone(), name.clone());
                    site.lookup.start(now, longest(reached.contains(host)), move || {
                        let is_pinned = hosts_file::lists(&name);
                        if is_pinned { Vec::new() } else { direct::look_up(&access, &name, &Family::BOTH) }
                    });
                    busy += 1;
                }
                due => next = earliest([next, due]),
            }
        }
        // For a name that nobody resolves, the router's advertisement may also name a server.
        let needs_nat64 = |site: &Site| {
            (!site.works() || self.discovered.is_none())
                && (site.addresses.is_empty() || site.addresses.iter().any(IpAddr::is_ipv4))
        };
        if self.attachment.lacks_ipv4() && self.sites.values().any(needs_nat64) {
            match self.discovery.due(now) {
                Some(due) if due <= now => {
                    self.discovery.start(now, longest(!reached.is_empty()), move || nat64::discover(access));
                }
                due => next = earliest([next, due]),
            }
        }
        next
    }
}

impl Site {
    fn new(now: Time, waker: &Arc<Waker>) -> Site {
        Site {
            addresses: Vec::new(),
            working: BTreeSet::new(),
            silent_since: now,
            has_path: false,
            proven: None,
            lookup: Recurring::new(waker, FIRST_RETRY),
            answer: Vec::new(),
            failed: false,
        }
    }

    fn works(&self) -> bool {
        !self.working.is_empty()
    }
}
