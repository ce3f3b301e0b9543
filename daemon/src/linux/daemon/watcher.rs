//! Keeps a snapshot of the host's network up to date.

use std::io;
use std::time::Duration;

use crate::linux::clock::{self, earliest};
use crate::linux::error::Error;
use crate::linux::netlink::{Monitor, Netlink, Network};
use crate::linux::reactor::Reactor;
use crate::linux::uplinks::Topology;
use crate::protocol::Time;

/// A link, its address and its route are announced in a burst, which is best read as one change.
const DEBOUNCE: Duration = Duration::from_millis(10);

/// On a router with huge tables that never rest, scans get no more than one part in this many of the time.
const SCAN_DUTY: u32 = 20;

/// After a failure to read the network or to open a socket.
const RETRY: Duration = Duration::from_secs(1);

pub struct NetworkWatcher {
    netlink: Netlink,
    monitor: Monitor,
    topology: Topology,
    scan_at: Option<Time>,
    /// How long the last scan took, with all that followed from it.
    scan_cost: Duration,
}

impl NetworkWatcher {
    pub fn new(tunnel: &str, reactor: &Reactor) -> io::Result<NetworkWatcher> {
        let monitor = Monitor::network()?;
        reactor.watch(&monitor)?;
        let mut netlink = Netlink::open()?;
        let topology = Topology {
            network: Network::read(&mut netlink)?,
            tunnel: nix::net::if_::if_nametoindex(tunnel)?,
        };
        Ok(NetworkWatcher { netlink, monitor, topology, scan_at: None, scan_cost: Duration::ZERO })
    }

    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    pub fn deadline(&self) -> Option<Time> {
        self.scan_at
    }

    /// Takes in the kernel's announcements, and tells whether the caller should scan now.
    pub fn poll(&mut self, now: Time) -> bool {
        if self.monitor.changed() {
            self.scan_by(now + DEBOUNCE.max(self.scan_cost * SCAN_DUTY));
        }
        self.scan_at.take_if(|due| *due <= now).is_some()
    }

    pub fn scan(&mut self, now: Time) -> Result<&Topology, Error> {
        self.topology.network = Network::read(&mut self.netlink).map_err(|cause| {
            self.retry_later(now);
            Error::cannot("read the network's state", cause, "ctcpd keeps trying")
        })?;
        Ok(&self.topology)
    }

    pub fn retry_later(&mut self, now: Time) {
        self.scan_by(now + RETRY);
    }

    /// Spaces the scans out by what the one that `began` then has cost.
    pub fn charge(&mut self, began: Time) {
        self.scan_cost = (clock::now() - began).min(RETRY / SCAN_DUTY);
    }

    fn scan_by(&mut self, due: Time) {
        self.scan_at = earliest([self.scan_at, Some(due)]);
    }
}
