//! Every mix of a profile's parts works, and the papers' claims that reproduce go on doing so.

use ctcp_proto::tuning::{Coding, Congestion, Profile, Redundancy};
use ctcp_proto::{Knob, Setting};
use ctcp_sim::papers::{self, botos, kim, mbit, medina_ruiz, run, ryu, tuned, urbina};
use ctcp_sim::{Action, Duplex, Figure, Flow, Report, Rng, Scenario, Side};

use crate::SEED;

const PARTS: [(Knob, &[&str]); 3] = [
    (Knob::Congestion, Congestion::NAMES),
    (Knob::Redundancy, Redundancy::NAMES),
    (Knob::Coding, Coding::NAMES),
];

/// A call and downloads over two unlike, lossy links.
fn bonded(seconds: f64) -> Scenario {
    let links = [Duplex::new(4.0, 20.0).loss(0.05), Duplex::new(3.0, 40.0).loss(0.03).bursts(2.0)];
    let scenario = Scenario::new(links.map(|link| link.queue_ms(80.0)));
    scenario.flow(Flow::call(20.0)).flow(Flow::fetches(150_000)).measure(0.0, seconds)
}

#[track_caller]
fn assert_nothing_lost(report: &Report, what: &str) {
    let abandoned = Side::BOTH.map(|side| report.status(side).traffic.tx_abandoned);
    assert_eq!((report.figure(Figure::LostPct), abandoned), (Some(0.0), [0, 0]), "{what}: {report}");
    assert!(report.flows[1].fetches.iter().all(|time| time.as_secs() < 5), "{what}: {report}");
}

#[test]
fn every_mix_of_the_three_parts_carries_everything() {
    let mut seed = SEED;
    for congestion in Congestion::NAMES {
        for redundancy in Redundancy::NAMES {
            for coding in Coding::NAMES {
                let mix = [congestion, redundancy, coding];
                let scenario = PARTS
                    .iter()
                    .zip(mix)
                    .fold(bonded(1.5), |so_far, (part, name)| tuned(so_far, part.0, name));
                seed += 1;
                assert_nothing_lost(&scenario.run(seed), &format!("{mix:?}"));
            }
        }
    }
}

#[test]
fn parts_change_one_by_one_on_a_live_session_with_no_packet_lost() {
    for seed in 0..12 {
        let mut rng = Rng::new(seed);
        let scenario = (1..40).fold(bonded(5.0), |scenario, step| {
            let (knob, names) = PARTS[rng.below(PARTS.len())];
            let setting = Setting::parse(knob.name(), names[rng.below(names.len())]).unwrap();
            scenario.at(f64::from(step) * 0.11, Action::Tune(Side::BOTH[rng.below(2)], setting))
        });
        assert_nothing_lost(&scenario.run(seed), &format!("seed {seed}"));
    }
}

#[test]
fn every_profile_recovers_from_an_outage_and_then_falls_quiet() {
    for &profile in Profile::ALL {
        let link = Duplex::new(4.0, 30.0).loss(0.02).both(|model| model.outage(1.0..4.0));
        let report =
            run(Scenario::new([link]).flow(Flow::flood(5.0).during(0.0..9.0)).measure(0.0, 16.0), profile);
        assert!(report.between(7.0, 9.0).flow_mbit(0) > 1.0, "{profile:?} stays down");
        // Room for a keepalive, and not for a single full datagram.
        let idle = report.between(14.0, 16.0).wire_mbit(0);
        assert!(idle < 0.005, "{profile:?} goes on sending {idle} Mbit/s");
    }
}

#[test]
fn ctcp_fills_a_lossy_link_whatever_its_queue() {
    for (loss, queue) in [(0.01, 1.0), (0.01, 0.25), (0.2, 1.0)] {
        let share = mbit(&run(kim::alone(loss, queue).measure(4.0, 7.0), Profile::Ctcp)) / kim::MBIT;
        assert!(share > 0.8, "{share} at a loss of {loss} with a queue of {queue}");
    }
}

#[test]
fn two_ctcp_tunnels_converge() {
    let report = run(kim::two_tunnels(0.05).measure(8.0, 12.0), Profile::Ctcp);
    let ratio = mbit(&report) / report.measured().flow_mbit(1);
    assert!((0.75..1.33).contains(&ratio), "{ratio}");
}

#[test]
fn a_wider_band_costs_more_work_and_wastes_fewer_packets() {
    let [narrow, wide] = [1, 128].map(|width| {
        urbina::costs(&run(tuned(urbina::over(1, 0.05), Knob::CodingWnd, width), Profile::Sparse))
    });
    assert!(narrow.0 < wide.0 && narrow.1 > wide.1, "{narrow:?} against {wide:?}");
}

#[test]
fn tcpnc_needs_its_redundancy_to_hide_loss_from_reno() {
    let [steered, none] =
        ["auto", "1.0"].map(|r| mbit(&run(medina_ruiz::with_r(0.05, r).measure(0.0, 45.0), Profile::TcpNc)));
    assert!(steered > 1.5 * none, "{steered} against {none}");
}

#[test]
fn fectcp_beats_reno_on_a_long_lossy_path() {
    let coded = mbit(&run(botos::coded(200.0, 0.05, 2.0), Profile::FecTcp));
    let plain = mbit(&botos::reno(200.0, 0.05, 2.0).run(SEED));
    assert!(coded > 1.5 * plain, "{coded} against {plain}");
}

#[test]
fn tcp_rlc_gains_from_splitting_a_fading_channel_into_paths() {
    let [one, four] = [1, 4].map(|paths| mbit(&run(ryu::over_paths(paths, 0.5), Profile::TcpRlc)));
    assert!(four > one, "{four} against {one}");
}

#[test]
fn the_manual_has_a_place_for_every_table() {
    let page = include_str!("../../../../docs/profiles.md");
    for experiment in papers::EXPERIMENTS {
        assert!(page.contains(&format!("<!-- {} -->\n|", experiment.name)), "{}", experiment.name);
    }
}
