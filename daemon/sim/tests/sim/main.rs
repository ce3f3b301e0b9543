//! The protocol's promises, checked in virtual time. `ctcp-sim run NAME --trace 100` shows why a case fails.

mod catalogue;
mod profiles;
mod properties;
mod session;
mod traffic;

use ctcp_sim::{Report, Scenario};

const SEED: u64 = 1;

fn case(name: &str) -> Scenario {
    let [(_, build)] = ctcp_sim::catalogue::select(name)[..] else { panic!("{name} is not one case") };
    build(SEED)
}

/// Runs cases or groups, and fails with every bar that they miss.
#[track_caller]
fn meet_their_bars(names: &[&str]) -> Vec<Report> {
    let mut misses = Vec::new();
    let mut reports = Vec::new();
    for name in names {
        let cases = ctcp_sim::catalogue::select(name);
        assert!(!cases.is_empty(), "there is no case or group {name}");
        for (name, build) in cases {
            // Shown on failure, where it tells which case panicked.
            println!("running {name}");
            let report = build(SEED).run(SEED);
            misses.extend(report.misses().iter().map(|miss| format!("{name}: {miss}")));
            reports.push(report);
        }
    }
    assert!(misses.is_empty(), "bars missed:\n  {}", misses.join("\n  "));
    reports
}
