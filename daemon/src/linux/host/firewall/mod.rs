//! The tunnel's two nftables tables.
//!
//! `ctcp_NAME` has what the user asked for and the daemon does not start without: the kill switch and
//! masquerading. `ctcpguard_NAME` has what every tunnel gets if the host has nftables, and never outlasts a stop.

mod guard;
mod policy;
mod portal;
mod syntax;
mod table;

use super::Opening;
use super::command::Failure;
use super::reconciler::{Reconciler, Setting};
use super::routing::Plan;
use super::zones::Zones;
use crate::config::Config;
use crate::linux::dns_relay::Listener;
use crate::linux::error::{Error, Problems};
use crate::linux::netlink::{Family, Monitor};
use crate::linux::reactor::Reactor;
use crate::protocol::Time;
use table::{Table, load, nft};

/// The tables' names are these and the tunnel's, which has no character that needs quoting.
const POLICY_PREFIX: &str = "ctcp_";
const GUARD_PREFIX: &str = "ctcpguard_";

pub const TOPIC: &str = "firewall";

/// All that the rules follow from.
pub struct Inputs<'a> {
    pub config: &'a Config,
    pub zones: &'a Zones<'a>,
    pub plan: &'a Plan,
    pub opening: Option<&'a Opening>,
    /// The families that the host would not forward but for the tunnels.
    pub forwarded_for_tunnels: &'a [Family],
    pub dns_relay: &'a [Listener],
}

pub struct Firewall {
    tables: Reconciler<Tables>,
    /// `None` on a kernel without nftables.
    monitor: Option<Monitor>,
}

#[derive(Clone)]
struct Tables {
    policy: Table,
    guard: Table,
}

/// For each table: its contents, and then any lesser ones for a kernel that refuses those. Empty for no table.
#[derive(Clone, Default, PartialEq)]
struct Rulesets {
    policy: Vec<String>,
    guard: Vec<String>,
}

impl Rulesets {
    fn new(inputs: &Inputs<'_>) -> Rulesets {
        Rulesets { policy: policy::rulesets(inputs), guard: guard::rulesets(inputs) }
    }
}

impl Firewall {
    pub fn new(tunnel: &str, reactor: &Reactor) -> Firewall {
        let tables = Tables {
            policy: Table::new(
                format!("{POLICY_PREFIX}{tunnel}"),
                "change the firewall for kill_switch or masquerade",
            ),
            guard: Table::new(
                format!("{GUARD_PREFIX}{tunnel}"),
                "set up the firewall that guards the tunnel's addresses and relays DNS",
            ),
        };
        Firewall {
            tables: Reconciler::new(TOPIC, tables, reactor.waker()),
            monitor: Monitor::firewall().ok().filter(|monitor| reactor.watch(monitor).is_ok()),
        }
    }

    /// Loads the tables before it returns. A kill switch that an earlier run left stays in force throughout.
    pub fn start(&mut self, inputs: &Inputs<'_>, problems: &mut Problems) -> Result<(), Error> {
        let outcome = self.tables.apply_now(Rulesets::new(inputs));
        if !self.tables.setting().policy.holds(&self.tables.goal().policy) {
            return outcome;
        }
        problems.report(TOPIC, outcome.err());
        Ok(())
    }

    pub fn update(&mut self, inputs: &Inputs<'_>) {
        self.tables.set_goal(Rulesets::new(inputs));
    }

    pub fn retry(&mut self) {
        self.tables.retry();
    }

    pub fn is_busy(&self) -> bool {
        self.tables.is_busy()
    }

    /// Restores what another program has changed, and returns when to call again.
    pub fn poll(&mut self, now: Time, problems: &mut Problems) -> Option<Time> {
        if self.monitor.as_ref().is_some_and(Monitor::changed) {
            self.tables.check();
        }
        self.tables.poll(now, problems)
    }

    pub fn stop(&mut self, keep_kill_switch: bool) -> Result<(), Error> {
        let policy = &self.tables.goal().policy;
        let policy = match keep_kill_switch {
            // A start that failed early has not touched the one that it found.
            true if policy.is_empty() => return Ok(()),
            true => policy.clone(),
            false => Vec::new(),
        };
        self.tables.apply_now(Rulesets { policy, guard: Vec::new() })
    }
}

impl Setting for Tables {
    type Goal = Rulesets;

    fn apply(&mut self, goal: &Rulesets) -> Result<(), Error> {
        let policy = self.policy.apply(&goal.policy, false);
        // Chains of equal priority run in an order that follows from that of loading, so that stays the same.
        let guard = self.guard.apply(&goal.guard, policy == Ok(true));
        policy.and(guard).map(drop)
    }
}

/// For a cleanup. A host without `nft` has no tables.
pub fn remove_tables(tunnel: &str) -> Result<(), Error> {
    [POLICY_PREFIX, GUARD_PREFIX].into_iter().try_for_each(|prefix| {
        match load(&format!("{prefix}{tunnel}"), None) {
            Ok(()) | Err(Failure::NotInstalled) => Ok(()),
            Err(failure) => Err(Error::cannot(
                format_args!("remove the firewall of {tunnel}"),
                format_args!("nft {failure}"),
                "run this as root",
            )),
        }
    })
}

pub fn kill_switch_is_on(tunnel: &str) -> bool {
    tunnels_with_chain(policy::KILL_SWITCH).iter().any(|name| name == tunnel)
}

pub fn masquerading_tunnels() -> Vec<String> {
    tunnels_with_chain(policy::MASQUERADE)
}

fn tunnels_with_chain(chain: &str) -> Vec<String> {
    let chains = nft(&["list", "chains", "inet"], "").unwrap_or_default();
    let tables = chains.split("table inet ").filter(|table| table.contains(&format!("chain {chain} {{")));
    tables
        .filter_map(|table| Some(table.strip_prefix(POLICY_PREFIX)?.split(' ').next()?.to_owned()))
        .collect()
}
