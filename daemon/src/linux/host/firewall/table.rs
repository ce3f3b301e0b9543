//! One nftables table, by way of `nft`.

use crate::linux::error::Error;
use crate::linux::host::command::{self, Failure};

#[derive(Clone)]
pub struct Table {
    name: String,
    /// Completes "cannot …".
    purpose: &'static str,
    /// `None` until an attempt has succeeded. An earlier run's table may be there until then.
    loaded: Option<Loaded>,
}

#[derive(Clone)]
struct Loaded {
    rulesets: Vec<String>,
    /// What the table looked like when it was fresh.
    listing: Option<String>,
    /// Why the first ruleset was refused, if it was.
    refusal: Option<Error>,
}

impl Table {
    pub fn new(name: String, purpose: &'static str) -> Table {
        Table { name, purpose, loaded: None }
    }

    pub fn holds(&self, rulesets: &[String]) -> bool {
        self.loaded.as_ref().is_some_and(|loaded| loaded.rulesets == rulesets)
    }

    /// Loads the first of `rulesets` that the kernel takes, or removes the table if there are none. Unless
    /// `forced`, it leaves a table that is as it should be. Tells whether it loaded one.
    pub fn apply(&mut self, rulesets: &[String], forced: bool) -> Result<bool, Error> {
        if let Some(loaded) = self.loaded.as_ref().filter(|_| self.holds(rulesets)) {
            if rulesets.is_empty() || (!forced && listing(&self.name) == loaded.listing) {
                return loaded.refusal.clone().map_or(Ok(false), Err);
            } else if !forced {
                log::warn!("another program has changed the nftables table {}; restoring it", self.name);
            }
        }
        if rulesets.is_empty() {
            return self.remove().map(|()| false);
        }
        let mut refusal = None;
        for chains in rulesets {
            match load(&self.name, Some(chains)) {
                Ok(()) => {
                    let listing = listing(&self.name);
                    self.loaded =
                        Some(Loaded { rulesets: rulesets.to_vec(), listing, refusal: refusal.clone() });
                    break;
                }
                Err(failure) => refusal = refusal.or(Some(self.explain(&failure))),
            }
        }
        refusal.map_or(Ok(true), Err)
    }

    fn remove(&mut self) -> Result<(), Error> {
        match load(&self.name, None) {
            // A host that has never taken a table from us may have no nftables.
            Err(failure) if self.loaded.is_some() => return Err(self.explain(&failure)),
            _ => self.loaded = Some(Loaded { rulesets: Vec::new(), listing: None, refusal: None }),
        }
        Ok(())
    }

    fn explain(&self, failure: &Failure) -> Error {
        let remedy = match failure {
            Failure::NotInstalled => "install the nftables package",
            _ => {
                "it takes CAP_NET_ADMIN, and Linux 5.2 or later with nftables and its ct, nat and socket modules"
            }
        };
        Error::cannot(self.purpose, format_args!("nft {failure}"), remedy)
    }
}

/// Replaces the table, or removes it, in one transaction: no packet meets a half-made kill switch.
pub fn load(name: &str, chains: Option<&str>) -> Result<(), Failure> {
    let table = format!("table inet {name}");
    let fresh = chains.map(|chains| format!("{table} {{\n{chains}}}\n")).unwrap_or_default();
    nft(&["-f", "-"], &format!("add {table}\ndelete {table}\n{fresh}")).map(drop)
}

/// The table as the kernel has it now.
fn listing(name: &str) -> Option<String> {
    nft(&["list", "table", "inet", name], "").ok()
}

pub fn nft(arguments: &[&str], input: &str) -> Result<String, Failure> {
    command::run_sbin("nft", arguments, input)
}
