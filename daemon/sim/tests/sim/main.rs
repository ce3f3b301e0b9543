//! The protocol's promises, checked in virtual time. `ctcp-sim run NAME --trace 100` shows why a case fails.

mod catalogue;
mod profiles;
mod properties;
mod session;
mod traffic;

use std::num::NonZeroUsize;

use ctcp_sim::{Scenario, check};

const SEED: u64 = 1;

fn case(name: &str) -> Scenario {
    seeded_case(name, SEED)
}

fn seeded_case(name: &str, seed: u64) -> Scenario {
    let [(_, build)] = ctcp_sim::catalogue::select(name)[..] else { panic!("{name} is not one case") };
    build(seed)
}

/// The tests themselves run side by side.
const JOBS: NonZeroUsize = NonZeroUsize::MIN;

/// Runs a group at three seeds, and fails unless it misses just the bars that it is known to miss.
#[track_caller]
fn meets_its_bars(group: &str) {
    meets_its_bars_at(group, &check::SEEDS);
}

#[track_caller]
fn meets_its_bars_at(name: &str, seeds: &[u64]) {
    let faults = check::catalogue(name, seeds, JOBS).unwrap();
    assert!(faults.is_empty(), "see `ctcp-sim run`:\n  {}", faults.join("\n  "));
}
