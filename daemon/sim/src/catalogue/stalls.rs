//! Cases of other groups again, on a server whose hypervisor steals its processor.

use super::{Case, applications, benchmarks};
use crate::{Scenario, Side};

/// Successive seeds take these shares in turn.
const STOLEN: [f64; 3] = [1.0 / 3.0, 0.1, 0.2];

fn stolen(scenario: Scenario, seed: u64) -> Scenario {
    scenario.steal(Side::Server, STOLEN[(seed % STOLEN.len() as u64) as usize], seed)
}

pub const CASES: &[Case] = &[
    ("shallow-stolen", |seed| stolen(benchmarks::shallow(), seed)),
    ("many-stolen", |seed| stolen(applications::many(), seed)),
    ("rival-stolen", |seed| stolen(benchmarks::rival(), seed)),
];
