//! The session on hostile links. Every run also checks that packets leave intact, once and in order.

use ctcp_proto::tuning::Profile;
use ctcp_proto::{Knob, Mode, Setting};
use ctcp_sim::{Action, Duplex, Figure, Flow, Report, Rng, Scenario, Side};

use crate::{SEED, case};

const SECONDS: f64 = 4.0;

/// One to three links that lose, reorder and duplicate, with a call and fetches in both directions.
fn hostile(rng: &mut Rng, most_loss: f64) -> Scenario {
    let links = (0..=rng.below(3)).map(|_| {
        Duplex::new(rng.between(1.5, 5.0), rng.log_between(5.0, 80.0))
            .queue_ms(100.0)
            .loss(rng.between(0.0, most_loss))
            .bursts(rng.between(0.0, 3.0))
            .reorder(rng.between(0.0, 0.3), rng.between(1.0, 30.0))
            .duplicate(rng.between(0.0, 0.2))
    });
    let traffic = Scenario::new(links).flow(Flow::call(10.0)).flow(Flow::fetches(100_000));
    traffic.flow(Flow::fetches(30_000).upward()).measure(0.0, SECONDS)
}

fn setting(knob: Knob, value: impl ToString) -> Setting {
    Setting::parse(knob.name(), &value.to_string()).unwrap()
}

/// Has one end or the other make a change every 200 ms, and leaves the last second for it to settle.
fn retuned(mut scenario: Scenario, rng: &mut Rng, draw: fn(&mut Rng) -> Setting) -> Scenario {
    for step in 1..=15 {
        scenario =
            scenario.at(f64::from(step) * 0.2, Action::Tune(Side::BOTH[rng.below(2)], draw(rng).into()));
    }
    scenario
}

fn for_seeds(count: u64, build: impl Fn(&mut Rng) -> Scenario) -> impl Iterator<Item = Report> {
    (0..count).map(move |seed| {
        println!("seed {seed}");
        build(&mut Rng::new(seed)).run(seed)
    })
}

#[track_caller]
fn assert_nothing_lost(report: &Report) {
    assert_eq!(report.figure(Figure::LostPct), Some(0.0), "{report}");
    for flow in &report.flows[1..] {
        assert!(flow.fetches.iter().all(|time| time.as_secs() < 20), "a fetch never ended: {report}");
    }
}

#[track_caller]
fn assert_ends_agree(report: &Report) {
    assert_eq!(report.status(Side::Client).tuning.pinned, report.status(Side::Server).tuning.pinned);
}

#[test]
fn no_packet_is_lost_under_loss_reordering_and_duplication() {
    for_seeds(24, |rng| hostile(rng, 0.2)).for_each(|report| assert_nothing_lost(&report));
}

#[test]
fn changing_numblks_and_blksize_on_a_live_session_drops_no_packet() {
    let draw = |rng: &mut Rng| match rng.below(5) {
        0 => setting([Knob::Numblks, Knob::Blksize][rng.below(2)], "auto"),
        1 | 2 => setting(Knob::Numblks, rng.log_between(2.0, 1024.0) as u16),
        _ => setting(Knob::Blksize, rng.log_between(4.0, 128.0) as u16),
    };
    for report in for_seeds(16, |rng| retuned(hostile(rng, 0.1), rng, draw)) {
        assert_nothing_lost(&report);
        assert_ends_agree(&report);
    }
}

#[test]
fn changing_the_profile_on_a_live_session_drops_no_packet() {
    let draw = |rng: &mut Rng| setting(Knob::Profile, Profile::NAMES[rng.below(Profile::NAMES.len())]);
    for report in for_seeds(16, |rng| retuned(hostile(rng, 0.05), rng, draw)) {
        assert_nothing_lost(&report);
        assert_ends_agree(&report);
    }
}

#[test]
fn no_mixture_of_settings_wedges_a_session() {
    let draw = |rng: &mut Rng| loop {
        let code = rng.log_between(1.0, 1100.0) as u16 - 1;
        if let Some(setting) = Setting::from_code(Knob::ALL[rng.below(Knob::ALL.len())], code) {
            return setting;
        }
    };
    let build = |rng: &mut Rng| {
        let tuned = retuned(hostile(rng, 0.2), rng, draw).measure(SECONDS + 2.0, SECONDS + 3.0);
        let restore = |scenario: Scenario, knob| {
            scenario.at(SECONDS, Action::Tune(Side::Client, setting(knob, "auto").into()))
        };
        Knob::ALL.iter().copied().fold(tuned, restore)
    };
    for_seeds(16, build).for_each(|report| assert_nothing_lost(&report));
}

#[test]
fn no_run_of_faults_wedges_a_session_or_leaves_it_holding_memory() {
    let build = |rng: &mut Rng| {
        let mut scenario = Scenario::soak(15.0, rng);
        scenario.flows.iter_mut().for_each(|flow| flow.active.end = 32.0);
        scenario.measure(30.0, 40.0)
    };
    for report in for_seeds(4, build) {
        assert_eq!(report.figure(Figure::LostPct), Some(0.0), "{report}");
        assert!((0..2).all(|flow| report.between(30.0, 32.0).flow_mbit(flow) > 5.0), "{report}");
        assert!(Side::BOTH.iter().all(|side| report.status(*side).memory_bytes < 20_000), "{report}");
    }
}

#[test]
fn a_transfer_goes_on_when_16_bit_counters_wrap() {
    let link = Duplex::new(100.0, 5.0).queue_ms(20.0).loss(0.03).reorder(0.05, 2.0).duplicate(0.02);
    let report = Scenario::bulk([link]).measure(0.0, 12.0).run(SEED);
    assert!(report.status(Side::Server).traffic.tx_segments > 1 << 16, "{report}");
    assert!(report.figure(Figure::StallMs) < Some(200.0), "{report}");
}

/// Three minutes without traffic, over a bonded uplink and a backup.
fn idle(links: [Duplex; 2], seed: u64) -> Report {
    Scenario { sample_ms: 1000.0, ..Scenario::new(links) }
        .mode(1, Mode::Backup)
        .measure(10.0, 180.0)
        .run(seed)
}

fn keepalives(report: &Report) -> Vec<f64> {
    report.status(Side::Client).paths.iter().map(|path| path.keepalive_s).collect()
}

#[test]
fn each_uplink_learns_how_soon_its_nat_forgets() {
    for keeps_port in [false, true] {
        for (timeouts, expected) in [([15.0, 30.0], [10.0, 20.0]), ([3.0, 8.0], [2.5, 5.0])] {
            for rtt in [2.0, 700.0] {
                let links = timeouts.map(|seconds| Duplex::new(10.0, rtt).nat(seconds, keeps_port));
                assert_eq!(keepalives(&idle(links, SEED)), expected, "{keeps_port} {rtt}");
            }
        }
    }
}

#[test]
fn a_packet_reaches_an_idle_client_behind_a_forgetful_nat_at_once() {
    for start in [70.0, 76.0, 82.0, 88.0] {
        let scenario = Scenario::new([Duplex::new(10.0, 40.0).nat(8.0, false)]);
        let report =
            scenario.flow(Flow::flood(0.1).during(start..start + 0.5)).measure(start, 95.0).run(SEED);
        let flow = &report.flows[0];
        assert!(flow.sent > 0 && flow.delays.len() as u64 == flow.sent, "{flow:?}");
        assert!(flow.delays.iter().all(|delay| delay.as_millis() < 30), "{flow:?}");
    }
}

#[test]
fn loss_is_not_taken_for_a_nat_and_an_idle_tunnel_stays_cheap() {
    for seed in 0..40 {
        let report = idle([0.02, 0.2].map(|loss| Duplex::new(10.0, 40.0).loss(loss)), seed);
        assert_eq!(keepalives(&report), [20.0; 2], "seed {seed}");
        assert!(report.figure(Figure::WireKbit) < Some(0.5), "{report}");
    }
}

#[test]
fn a_seed_always_gives_the_same_run_and_another_seed_does_not() {
    let scenario = case("laptop").measure(0.0, 1.0);
    assert!(scenario.run(1).samples == scenario.run(1).samples);
    assert!(scenario.run(1).samples != scenario.run(2).samples);
}

#[test]
fn lone_packets_cross_a_narrow_link() {
    for mtu in [576, 1124] {
        let lone = Scenario::new([Duplex::new(10.0, 40.0).mtu(mtu)]).flow(Flow::flood(0.01));
        let report = lone.measure(0.0, 6.0).run(SEED);
        let flow = &report.flows[0];
        assert!(flow.sent > 3 && flow.delays.len() as u64 == flow.sent, "{flow:?}");
    }
}

#[test]
fn heavy_loss_is_not_taken_for_a_narrow_link() {
    for seed in 0..4 {
        let report = Scenario::bulk([Duplex::new(4.0, 40.0).loss(0.5)]).measure(0.0, 10.0).run(seed);
        let mtu = |sample: &ctcp_sim::report::Sample| sample.tunnels[0][Side::Server as usize].paths[0].mtu;
        assert!(report.samples.iter().all(|sample| mtu(sample) >= 1280), "seed {seed}");
    }
}
