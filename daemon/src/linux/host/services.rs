//! Keeps the firewall and the resolver as the configuration wants them, without holding up packets.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use mio::{Registry, Waker};

use super::journal::Journal;
use super::{dns, firewall};
use crate::config::Interface;
use crate::linux::error::{Error, Problems};
use crate::linux::netlink::Monitor;
use crate::linux::task::Task;
use crate::linux::token::Source;
use crate::protocol::Time;

/// Between checks of the table, so that a host whose ruleset never rests does not keep `nft` running.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

pub struct Services {
    registry: Registry,
    wanted: Setup,
    applied: Applied,
    task: Task<(Applied, Vec<Error>)>,
    /// Only while there is a table to look after.
    monitor: Option<Monitor>,
    /// Whether the host may differ from `wanted`.
    dirty: bool,
    next_check: Time,
}

#[derive(Clone, Default, PartialEq)]
struct Setup {
    chains: Option<String>,
    dns: Vec<IpAddr>,
}

#[derive(Clone)]
struct Applied {
    interface: String,
    setup: Setup,
    /// What the table looked like when it was fresh.
    listing: Option<String>,
}

impl Services {
    /// Sets everything up before it returns. A kill switch left by a crash stays in force throughout.
    pub fn start(
        interface: &Interface,
        journal: &mut Journal,
        registry: &Registry,
        waker: &Arc<Waker>,
    ) -> Result<Services, Error> {
        if journal.resolver_is_set() {
            dns::clear(&interface.name);
        }
        let mut services = Services {
            registry: registry.try_clone()?,
            wanted: Setup::default(),
            applied: Applied { interface: interface.name.clone(), setup: Setup::default(), listing: None },
            task: Task::new(waker),
            monitor: None,
            dirty: false,
            next_check: Time::ZERO,
        };
        services.want(interface, journal);
        let Services { wanted, applied, .. } = &mut services;
        let outcome = applied.set_dns(&wanted.dns).and_then(|()| applied.set_firewall(&wanted.chains));
        if outcome.is_err() {
            applied.set_dns(&[])?;
        } else if wanted.chains.is_none() {
            // An earlier run may have left a table. A host without nftables has none.
            let _ = firewall::load(&interface.name, None);
        }
        services.dirty = false;
        services.note_resolver(journal);
        outcome.map(|()| services)
    }

    pub fn want(&mut self, interface: &Interface, journal: &mut Journal) {
        self.wanted = Setup { chains: firewall::chains(interface), dns: interface.dns.clone() };
        (self.dirty, self.next_check) = (self.dirty || self.wanted != self.applied.setup, Time::ZERO);
        self.dirty |= self.task.is_running();
        self.note_resolver(journal);
        let watch =
            || Monitor::firewall().ok().filter(|it| Source::Housekeeping.watch(&self.registry, it).is_ok());
        self.monitor = self.wanted.chains.as_ref().and_then(|_| self.monitor.take().or_else(watch));
    }

    /// The note is made before the resolver is set, and withdrawn only once it is clear again.
    fn note_resolver(&self, journal: &mut Journal) {
        let set = !self.applied.setup.dns.is_empty() || (self.is_busy() && !self.wanted.dns.is_empty());
        if let Err(error) = journal.note_resolver(set) {
            log::warn!("{error}");
        }
    }

    pub fn is_busy(&self) -> bool {
        self.dirty || self.task.is_running()
    }

    /// Returns when to call again.
    pub fn poll(&mut self, now: Time, journal: &mut Journal, problems: &mut Problems) -> Option<Time> {
        self.dirty |= self.monitor.as_ref().is_some_and(Monitor::changed);
        if let Some((applied, errors)) = self.task.finished() {
            self.applied = applied;
            self.note_resolver(journal);
            problems.report("services", errors);
        }
        if self.dirty && !self.task.is_running() && now >= self.next_check {
            (self.dirty, self.next_check) = (false, now + CHECK_INTERVAL);
            let (mut applied, wanted) = (self.applied.clone(), self.wanted.clone());
            self.task.start(move || {
                let outcomes = [applied.set_firewall(&wanted.chains), applied.set_dns(&wanted.dns)];
                (applied, outcomes.into_iter().filter_map(Result::err).collect())
            });
        }
        (self.dirty && !self.task.is_running()).then_some(self.next_check)
    }

    /// Undoes everything; but a daemon that is failing leaves its kill switch on.
    pub fn stop(&mut self, journal: &mut Journal, keep_kill_switch: bool) -> Result<(), Error> {
        if let Some((applied, _)) = self.task.wait() {
            self.applied = applied;
        }
        self.dirty = false;
        self.applied.set_dns(&[])?;
        self.note_resolver(journal);
        if keep_kill_switch { Ok(()) } else { self.applied.set_firewall(&None) }
    }
}

impl Applied {
    fn set_firewall(&mut self, chains: &Option<String>) -> Result<(), Error> {
        if *chains == self.setup.chains {
            if chains.is_none() || firewall::listing(&self.interface) == self.listing {
                return Ok(());
            }
            log::warn!("another program has changed the nftables table of {}; restoring it", self.interface);
        }
        firewall::load(&self.interface, chains.as_deref())?;
        self.listing = chains.as_ref().and_then(|_| firewall::listing(&self.interface));
        self.setup.chains.clone_from(chains);
        Ok(())
    }

    fn set_dns(&mut self, servers: &[IpAddr]) -> Result<(), Error> {
        match servers {
            _ if servers == self.setup.dns => return Ok(()),
            [] => dns::clear(&self.interface),
            _ => dns::set(&self.interface, servers)?,
        }
        self.setup.dns = servers.to_vec();
        Ok(())
    }
}
