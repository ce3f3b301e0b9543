//! The bars of the catalogue and of the fixed sweep.

use ctcp_sim::check;

use crate::{JOBS, meets_its_bars};

#[test]
fn one_uplink_meets_the_benchmark_bars() {
    meets_its_bars("single");
}

#[test]
fn several_uplinks_meet_the_benchmark_bars() {
    meets_its_bars("bonded");
}

#[test]
fn real_applications_get_the_whole_bond() {
    meets_its_bars("applications");
}

#[test]
fn a_stolen_processor_costs_little() {
    meets_its_bars("stalls");
}

#[test]
fn a_link_with_a_lasting_fault_is_still_used_well() {
    meets_its_bars("faults");
}

#[test]
fn the_tunnel_follows_changes_in_mid_flow() {
    meets_its_bars("changes");
}

#[test]
fn bonding_repair_isolation_and_fairness_keep_their_promises() {
    meets_its_bars("properties");
}

#[test]
fn random_links_stay_above_their_floor() {
    check::sweep(JOBS).unwrap();
}
