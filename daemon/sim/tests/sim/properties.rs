//! Promises that a bar cannot state: about several parts of one run, or about a seed that shows a rare fault.

use ctcp_sim::Figure;
use ctcp_sim::check::SEEDS;

use crate::{case, seeded_case};

#[test]
fn repair_follows_loss_up_and_down() {
    for report in SEEDS.map(|seed| case("repair-follows").run(seed)) {
        for (from, to, loss) in [(2.0, 5.0, 0.0), (7.0, 10.0, 0.20), (12.0, 15.0, 0.05)] {
            let repair = report.between(from, to).repair();
            let fitting = loss * 0.7..=loss * 1.4 + 0.01;
            assert!(fitting.contains(&repair), "repair is {repair:.3} at a loss of {loss}");
        }
    }
}

/// At these seeds the rival's queue passes for jitter.
#[test]
fn a_stalling_host_does_not_starve_a_rival() {
    for seed in [9, 21, 30] {
        let share = seeded_case("rival-stolen", seed).run(seed).figure(Figure::RivalShare).unwrap();
        assert!(share >= 0.3, "the rival is left {share:.2} at seed {seed}");
    }
}
