//! What is known of a host whatever the uplink: the system resolver's answer, and what has answered.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::direct::normalize;
use super::{FIRST_RETRY, Host, LAST_RETRY};
use crate::linux::netlink::Family;
use crate::linux::task::Recurring;
use crate::protocol::Time;

/// How long the system's resolver has to itself. Most answers take a tenth of this.
const HEAD_START: Duration = Duration::from_millis(400);

/// How long its answer has to prove right: a handshake and a ping over a slow link, one of them lost once.
const TRIAL: Duration = Duration::from_millis(1500);

pub struct Entry {
    /// Those that peers are dialled at.
    pub ports: BTreeSet<u16>,
    /// The last answer, which stays in use while lookups fail.
    addresses: Vec<IpAddr>,
    /// The last to have answered over any uplink.
    proven: BTreeMap<Family, IpAddr>,
    lookup: Recurring<Result<Vec<IpAddr>, String>>,
    wanted: bool,
    failure: Option<String>,
}

impl Entry {
    pub fn new(host: &Host, waker: &Arc<Waker>) -> Entry {
        Entry {
            ports: BTreeSet::new(),
            addresses: if let Host::Ip(address) = host { vec![*address] } else { Vec::new() },
            proven: BTreeMap::new(),
            lookup: Recurring::new(waker, FIRST_RETRY),
            wanted: true,
            failure: None,
        }
    }

    pub fn addresses(&self) -> &[IpAddr] {
        &self.addresses
    }

    pub fn proven(&self) -> impl Iterator<Item = IpAddr> {
        self.proven.values().copied()
    }

    pub fn prove(&mut self, address: IpAddr) {
        self.proven.insert(Family::of(address), address);
    }

    /// Why the last lookup gave no address.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    pub fn is_running(&self) -> bool {
        self.lookup.is_running()
    }

    /// How long an uplink is silent before its own name servers are asked.
    pub fn head_start(&self) -> Duration {
        match (self.addresses.is_empty() && self.proven.is_empty(), &self.failure) {
            (false, _) => TRIAL,
            (true, None) => HEAD_START,
            (true, Some(_)) => Duration::ZERO,
        }
    }

    pub fn look_up_again(&mut self) {
        self.wanted = true;
        self.lookup.hurry();
    }

    /// Starts a lookup if one is due. Otherwise it returns when one is.
    pub fn look_up(&mut self, now: Time, name: &str) -> Option<Time> {
        let due = self.lookup.due(now).filter(|_| self.wanted)?;
        if due > now {
            return Some(due);
        }
        self.wanted = false;
        let name = name.to_owned();
        self.lookup.start(now, LAST_RETRY, move || {
            let found = (name, 0).to_socket_addrs().map_err(|cause| cause.to_string())?;
            let found = normalize(found.map(|address| address.ip()).collect());
            if found.is_empty() { Err("it has no usable address".into()) } else { Ok(found) }
        });
        None
    }

    /// Takes in an answer, and tells whether it differs from the last.
    pub fn collect(&mut self, host: &Host) -> bool {
        let Some(outcome) = self.lookup.finished() else { return false };
        self.wanted |= outcome.is_err();
        self.failure = outcome.as_ref().err().cloned();
        let Some(found) = outcome.ok().filter(|found| *found != self.addresses) else { return false };
        log::info!("{host} is at {found:?}");
        self.addresses = found;
        true
    }
}
