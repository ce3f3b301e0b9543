//! The catalogue's bars. Those of the group `properties` have tests of their own.

use crate::meet_their_bars;

#[test]
fn one_uplink_meets_the_benchmark_bars() {
    meet_their_bars(&["single"]);
}

#[test]
fn several_uplinks_meet_the_benchmark_bars() {
    meet_their_bars(&["bonded"]);
}

#[test]
fn a_link_with_a_lasting_fault_is_still_used_well() {
    meet_their_bars(&["faults"]);
}

#[test]
fn the_tunnel_follows_changes_in_mid_flow() {
    meet_their_bars(&["changes"]);
}
