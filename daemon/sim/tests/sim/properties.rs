//! Promises about repair that compare parts of a run, which a bar cannot.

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

#[test]
fn repair_does_not_grow_when_the_loss_is_congestion() {
    for report in SEEDS.map(|seed| case("repair-congested").run(seed)) {
        let (early, late) = (report.between(2.0, 8.0).repair(), report.between(14.0, 20.0).repair());
        assert!(late <= early + 0.02, "repair grew from {early:.3} to {late:.3}");
    }
}
