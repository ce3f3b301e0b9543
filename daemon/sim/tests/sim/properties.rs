//! A promise about several parts of one run, which a bar cannot state.

use ctcp_sim::check::SEEDS;

use crate::case;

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
