//! Bonding, repair, isolation and fairness.

use crate::meet_their_bars;

#[test]
fn adding_a_path_never_leaves_goodput_below_95_percent_of_the_best_alone() {
    meet_their_bars(&["add-slow", "add-far", "add-lossy", "add-erratic", "add-flapping"]);
}

#[test]
fn four_unequal_paths_add_up() {
    meet_their_bars(&["four-paths"]);
}

#[test]
fn repair_follows_loss_up_and_down() {
    let report = &meet_their_bars(&["repair-follows"])[0];
    for (from, to, loss) in [(2.0, 5.0, 0.0), (7.0, 10.0, 0.20), (12.0, 15.0, 0.05)] {
        let repair = report.between(from, to).repair();
        let fitting = loss * 0.7..=loss * 1.4 + 0.01;
        assert!(fitting.contains(&repair), "repair is {repair:.3} at a loss of {loss}");
    }
}

#[test]
fn repair_stays_under_one_percent_on_a_clean_link() {
    meet_their_bars(&["repair-clean"]);
}

#[test]
fn repair_does_not_grow_when_the_loss_is_congestion() {
    let report = &meet_their_bars(&["repair-congested"])[0];
    let (early, late) = (report.between(2.0, 8.0).repair(), report.between(14.0, 20.0).repair());
    assert!(late <= early + 0.02, "repair grew from {early:.3} to {late:.3}");
}

#[test]
fn a_hole_in_one_flow_delays_no_other() {
    meet_their_bars(&["hole"]);
}

#[test]
fn a_udp_flood_starves_no_other_flow_and_memory_stays_bounded() {
    meet_their_bars(&["flood"]);
}

#[test]
fn two_tunnels_on_one_bottleneck_converge_to_even_shares() {
    meet_their_bars(&["two-tunnels", "two-tunnels-deep", "two-tunnels-lossy"]);
}

#[test]
fn tunnels_that_crowd_a_bottleneck_still_use_it_well() {
    meet_their_bars(&["two-tunnels-shallow", "eight-tunnels"]);
}

#[test]
fn paths_through_one_bottleneck_keep_its_queue_short() {
    meet_their_bars(&["own-bottleneck", "own-bottleneck-4", "own-bottleneck-rival-leaves"]);
}

#[test]
fn two_paths_through_one_bottleneck_do_not_starve_cubic() {
    meet_their_bars(&["shared-bottleneck"]);
}

#[test]
fn reno_keeps_a_share_beside_the_tunnel() {
    meet_their_bars(&["reno-rival"]);
}

#[test]
fn cubic_in_a_deep_queue_does_not_starve_the_tunnel() {
    meet_their_bars(&["deep-rival"]);
}

#[test]
fn bbr_inside_gains_from_bonding() {
    meet_their_bars(&["bbr-inside"]);
}

#[test]
fn udp_that_dislikes_reordering_gains_from_bonding() {
    meet_their_bars(&["quic-inside"]);
}

#[test]
fn an_overflow_uplink_carries_only_what_the_others_cannot() {
    meet_their_bars(&["overflow-unused", "overflow-used"]);
}
