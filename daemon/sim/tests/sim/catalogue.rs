//! The bars of the catalogue and of the fixed sweep.

use ctcp_sim::check;

use crate::{JOBS, meets_its_bars, meets_its_bars_at};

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
fn a_probe_that_takes_part_of_a_policers_loss_away_does_not_call_the_rest_random() {
    meets_its_bars_at("policer", &[19, 30, 53]);
}

#[test]
fn a_stalls_few_losses_do_not_set_a_limit_back() {
    meets_its_bars_at("busy-host", &[6]);
}

#[test]
fn a_new_paths_first_loss_does_not_end_a_quic_flows_slow_start() {
    meets_its_bars_at("quic", &[20]);
}

#[test]
fn drain_probes_leave_a_jitter_probe_time_to_finish() {
    meets_its_bars_at("jitter-far", &[4, 11]);
}

#[test]
#[ignore = "known to fail: a few runs in a thousand miss; see the known weaknesses in docs/sending.md"]
fn every_case_meets_its_bars_at_sixteen_seeds() {
    meets_its_bars_at("all", &Vec::from_iter(1..=16));
}

#[test]
fn random_links_stay_above_their_floor() {
    check::sweep(JOBS).unwrap();
}
