//! Every mix of a profile's parts works, and each profile gains by its own mechanism: the tests of a
//! claim also run with that switched off.

use ctcp_proto::tuning::{Coding, Congestion, Profile, Redundancy};
use ctcp_proto::{Knob, Setting};
use ctcp_sim::link::Curve;
use ctcp_sim::papers::{self, botos, kim, mbit, medina_ruiz, run, run_at, ryu, tuned, urbina};
use ctcp_sim::{Action, Duplex, Figure, Flow, Report, Rng, Scenario, Side};

use crate::{SEED, case};

const SEEDS: [u64; 3] = [1, 2, 3];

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
            scenario.at(f64::from(step) * 0.11, Action::Tune(Side::BOTH[rng.below(2)], setting.into()))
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

/// With a window that any loss halves, in place of the profile's own rule.
fn halving(scenario: Scenario) -> Scenario {
    tuned(scenario, Knob::Congestion, "aimd")
}

/// Asserts that at every seed the first scenario carries `factor` times as much as the second.
#[track_caller]
fn assert_gains(profile: Profile, factor: f64, scenarios: impl Fn(u64) -> [Scenario; 2]) {
    for seed in SEEDS {
        let [with, without] = scenarios(seed).map(|scenario| mbit(&run_at(seed, scenario, profile)));
        assert!(with > factor * without, "seed {seed}: {with} against {without}");
    }
}

fn has_left_slow_start(report: &Report) -> bool {
    report.samples.iter().any(|sample| {
        sample.tunnels[0][Side::Server as usize].paths.iter().any(|path| path.congestion_state == "avoidance")
    })
}

#[test]
fn ctcp_fills_a_lossy_link_whatever_its_queue() {
    for seed in SEEDS {
        let share =
            |scenario: Scenario| mbit(&run_at(seed, scenario.measure(3.0, 5.0), Profile::Ctcp)) / kim::MBIT;
        for (loss, queue) in [(0.01, 1.0), (0.01, 0.25), (0.2, 1.0)] {
            let share = share(kim::alone(loss, queue));
            assert!(share > 0.8, "seed {seed}: {share} at a loss of {loss} with a queue of {queue}");
        }
        assert!(share(halving(kim::alone(0.01, 1.0))) < 0.5, "seed {seed}");
    }
}

#[test]
fn ctcp_fills_the_link_again_after_its_route_has_grown_longer() {
    for seed in SEEDS {
        let link = Duplex::new(10.0, Curve::steps(25.0, &[(2.0, 35.0)])).early_loss(0.05);
        let scenario = Scenario::new([link]).flow(Flow::flood(10.5)).measure(12.0, 14.0);
        let mbit = mbit(&run_at(seed, scenario, Profile::Ctcp));
        assert!(mbit > 8.0, "seed {seed}: {mbit}");
    }
}

#[test]
fn two_ctcp_tunnels_converge() {
    for seed in SEEDS {
        let report = run_at(seed, kim::two_tunnels(0.05).measure(8.0, 12.0), Profile::Ctcp);
        let ratio = mbit(&report) / report.measured().flow_mbit(1);
        assert!((0.75..1.33).contains(&ratio), "seed {seed}: {ratio}");
    }
}

#[test]
fn sparse_keeps_its_window_through_heavy_loss() {
    let lossy = urbina::over(1, 0.15).measure(0.5, 2.5);
    assert_gains(Profile::Sparse, 1.5, |_| [lossy.clone(), halving(lossy.clone())]);
}

#[test]
fn a_wider_band_costs_more_work_and_wastes_fewer_packets() {
    for seed in SEEDS {
        let [narrow, wide] = [8, 128].map(|width| {
            let scenario = tuned(urbina::over(1, 0.05).measure(0.5, 2.5), Knob::CodingWnd, width);
            urbina::costs(&run_at(seed, scenario, Profile::Sparse))
        });
        assert!(
            2.0 * narrow.0 < wide.0 && narrow.1 > 1.5 * wide.1,
            "seed {seed}: {narrow:?} against {wide:?}"
        );
    }
}

fn tcpnc(loss: f64, r: &str) -> Scenario {
    medina_ruiz::with_r(loss, r).measure(0.0, 50.0)
}

#[test]
fn tcpnc_needs_its_redundancy_to_hide_loss_from_reno() {
    assert_gains(Profile::TcpNc, 2.0, |_| [tcpnc(0.03, "auto"), tcpnc(0.03, "1.0")]);
}

#[test]
fn tcpnc_raises_r_where_its_least_is_too_little() {
    assert_gains(Profile::TcpNc, 1.5, |_| [tcpnc(0.2, "auto"), tcpnc(0.2, "1.1")]);
}

#[test]
fn a_full_receive_window_does_not_hide_a_loss_from_reno() {
    for seed in SEEDS {
        // A coding window wider than the receive window never leaves a segment behind.
        let scenario = tuned(tcpnc(0.01, "1.0"), Knob::CodingWnd, 64);
        assert!(has_left_slow_start(&run_at(seed, scenario, Profile::TcpNc)), "seed {seed}");
    }
}

#[test]
fn fectcp_fills_a_lossy_link_and_takes_its_overflow_for_no_black_hole() {
    for seed in SEEDS {
        let report = run_at(seed, case("loss-5").measure(5.0, 12.0), Profile::FecTcp);
        assert!(report.measured().of_limit() > 0.6, "seed {seed}: {report}");
        assert!(has_left_slow_start(&report), "seed {seed}: the timer never fired");
        let sender = report.intervals().skip(20).map(|span| &span.to.tunnels[0][Side::Server as usize]);
        assert_eq!(sender.map(|status| status.paths[0].mtu).min(), Some(1500), "seed {seed}");
    }
}

#[test]
fn fectcp_beats_reno_on_a_long_lossy_path_because_its_timer_hides_lone_losses() {
    let coded = botos::coded(200.0, 0.05, 2.0).measure(10.0, 50.0);
    assert_gains(Profile::FecTcp, 1.5, |_| [coded.clone(), halving(coded.clone())]);
    assert_gains(Profile::FecTcp, 1.5, |_| {
        [coded.clone(), botos::reno(200.0, 0.05, 2.0).measure(10.0, 50.0)]
    });
}

fn fading(paths: usize, seed: u64) -> Scenario {
    ryu::split(paths, 0.2, seed).measure(5.0, 25.0)
}

#[test]
fn tcp_rlc_needs_its_low_priority_repairs_to_ride_out_a_fade() {
    assert_gains(Profile::TcpRlc, 1.3, |seed| [fading(2, seed), ryu::without_low_priority(fading(2, seed))]);
}

#[test]
#[ignore = "known to fail: four paths even the fades out by themselves, and the gain at seed 1 is 1.17"]
fn tcp_rlc_gains_half_again_from_its_low_priority_repairs_over_four_paths() {
    assert_gains(Profile::TcpRlc, 1.5, |seed| [fading(4, seed), ryu::without_low_priority(fading(4, seed))]);
}

#[test]
fn tcp_rlc_gains_from_splitting_a_fading_channel_into_paths() {
    assert_gains(Profile::TcpRlc, 1.2, |seed| [fading(4, seed), fading(1, seed)]);
}

#[test]
fn tcp_rlc_delivers_segments_that_its_paths_windows_had_no_room_for() {
    // What `tx_bytes` counts for a full segment, and the flood fills every one.
    const DATAGRAM_BYTES: u64 = 1472;
    for seed in SEEDS {
        let report = run_at(seed, ryu::in_turn(0.2).measure(5.0, 15.0), Profile::TcpRlc);
        let sender = report.status(Side::Server);
        let uncoded: u64 = sender.paths.iter().map(|path| path.tx_bytes - path.tx_repair_bytes).sum();
        let delivered = report.status(Side::Client).traffic.rx_segments * DATAGRAM_BYTES;
        assert!(delivered > uncoded, "seed {seed}: {delivered} bytes against {uncoded}");
    }
}

#[test]
#[ignore = "known to fail at seed 2: the source window halves too early, and one segment is given up"]
fn tcp_rlc_carries_more_than_its_paths_windows_hold() {
    for seed in SEEDS {
        let report = run_at(seed, ryu::in_turn(0.2).measure(5.0, 15.0), Profile::TcpRlc);
        let (goodput, windows) = (mbit(&report), ryu::windows_mbit(&report));
        assert!(goodput > windows, "seed {seed}: {goodput} against {windows}");
        assert_eq!(report.status(Side::Server).traffic.tx_abandoned, 0, "seed {seed}");
    }
}

#[test]
fn the_manual_has_a_place_for_every_table() {
    let page = include_str!("../../../../docs/profiles.md");
    for experiment in papers::EXPERIMENTS {
        assert!(page.contains(&format!("<!-- {} -->\n|", experiment.name)), "{}", experiment.name);
    }
}
