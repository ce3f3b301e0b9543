//! Named scenarios, each with the bars that the default settings must meet. The lab's benchmarks run
//! some of them on real kernels.

mod applications;
mod benchmarks;
mod changes;
mod faults;
mod known_failures;
mod properties;
mod stalls;

pub use self::benchmarks::FAILOVER_OUTAGE;
pub use self::known_failures::{KNOWN_FAILURES, SWEEP_LEAST_MEAN, SWEEP_MOST_MISSES};
use crate::{Duplex, Scenario};

/// A name, and how to build the scenario from a seed.
pub type Case = (&'static str, fn(u64) -> Scenario);

pub const GROUPS: &[(&str, &[Case])] = &[
    ("single", benchmarks::SINGLE),
    ("bonded", benchmarks::BONDED),
    ("applications", applications::CASES),
    ("stalls", stalls::CASES),
    ("faults", faults::CASES),
    ("changes", changes::CASES),
    ("properties", properties::CASES),
];

/// The case of this name, the cases of the group of this name, or `all`.
pub fn select(name: &str) -> Vec<Case> {
    let cases = GROUPS.iter().flat_map(|(group, cases)| cases.iter().map(move |case| (*group, *case)));
    cases.filter(|(group, case)| ["all", group, case.0].contains(&name)).map(|(_, case)| case).collect()
}

/// The time between the packets of a call.
const VOICE_MS: f64 = 20.0;

/// A laptop's first uplink, which loses packets.
pub fn wifi() -> Duplex {
    Duplex::new(50.0, 20.0).loss(0.02).queue_ms(60.0)
}

/// Its second, with a long delay and a deep queue.
pub fn cellular() -> Duplex {
    Duplex::new(30.0, 70.0).loss(0.001).queue_ms(500.0).up_mbit(10.0)
}

/// From a server to a site on the internet.
fn site() -> Duplex {
    Duplex::new(1000.0, 20.0).queue_ms(50.0)
}

/// Slow enough to be cheap to simulate, fast enough to hold dozens of packets in flight.
fn modest() -> Duplex {
    Duplex::new(10.0, 40.0)
}

/// A second uplink to go with `modest`: slower, further, and with a deep queue.
fn distant() -> Duplex {
    Duplex::new(6.0, 90.0).queue_ms(400.0)
}
