//! The simulator's own flows, on bare links, against what Linux and the textbooks get there.

use std::ops::Range;

use ctcp_sim::{Action, Duplex, Figure, Flow, Live, Report, Scenario, Side, Transport};

use crate::{SEED, case};

#[track_caller]
fn assert_within(report: &Report, figure: Figure, range: Range<f64>) {
    assert!(report.figure(figure).is_some_and(|value| range.contains(&value)), "not in {range:?}: {report}");
}

fn bare(link: Duplex, transport: Transport) -> Report {
    Scenario::bulk([link]).measure(5.0, 15.0).bare(transport).run(SEED)
}

#[test]
fn cubic_fills_a_clean_link_and_collapses_under_loss() {
    // Kim et al. measured a fifth of the link at 1% loss.
    for (name, range) in
        [("clean", 0.95..0.97), ("loss-1", 0.16..0.23), ("loss-5", 0.04..0.08), ("far", 0.01..0.03)]
    {
        assert_within(&case(name).bare(Transport::Cubic).run(SEED), Figure::OfLimit, range);
    }
}

#[test]
fn bbr_ignores_light_loss_and_collapses_under_heavy_loss() {
    for (name, range) in [("clean", 0.92..0.96), ("loss-5", 0.82..0.92), ("loss-20", 0.02..0.3)] {
        assert_within(&case(name).bare(Transport::Bbr).run(SEED), Figure::OfLimit, range);
    }
}

#[test]
fn reno_follows_the_square_root_law() {
    let mathis_mbit = 1448.0 * 8e-6 / 0.02 / 0.005_f64.sqrt() * 1.22;
    let report = bare(Duplex::new(100.0, 20.0).loss(0.005), Transport::Reno);
    assert_within(&report, Figure::Mbit, mathis_mbit * 0.8..mathis_mbit * 1.2);
}

#[test]
fn hystart_ends_slow_start_before_a_deep_queue_fills() {
    let scenario = Scenario::bulk([Duplex::new(10.0, 40.0).queue_ms(1000.0)]).measure(0.0, 1.0);
    let cwnd = |transport| scenario.clone().bare(transport).run(SEED).between(0.0, 0.9).to.flows[0].cwnd;
    // 34 segments fill the link, and 833 more its queue.
    let (cubic, reno) = (cwnd(Transport::Cubic), cwnd(Transport::Reno));
    assert!((34..150).contains(&cubic) && reno > 500, "{cubic} against {reno}");
}

#[test]
fn the_send_buffer_limits_a_long_fat_link() {
    assert_within(&bare(Duplex::new(1000.0, 600.0), Transport::Reno), Figure::Mbit, 30.0..58.0);
}

#[test]
fn tcp_learns_to_bear_reordering_and_quic_does_not() {
    let link = Duplex::new(10.0, 40.0).reorder(0.05, 9.0);
    assert_within(&bare(link.clone(), Transport::Cubic), Figure::OfLimit, 0.85..0.97);
    assert_within(&bare(link, Transport::Quic), Figure::OfLimit, 0.05..0.7);
    assert_within(&bare(Duplex::new(10.0, 40.0), Transport::Quic), Figure::OfLimit, 0.9..0.97);
}

#[test]
fn a_needless_timeout_is_undone() {
    let frozen = ctcp_sim::link::Curve::spell(10.0, 0.0, 5.0..5.6);
    let report = bare(Duplex::new(frozen, 40.0).queue_packets(10_000), Transport::Bbr);
    let flow = |second| report.between(0.0, second).to.flows[0].cwnd;
    assert!(flow(5.6) == 1 && flow(5.8) >= flow(5.0), "{} {} {}", flow(5.0), flow(5.6), flow(5.8));
}

#[test]
fn a_small_fetch_takes_two_round_trips() {
    let fetches = Scenario::new([Duplex::new(1000.0, 100.0)]).flow(Flow::fetches(14_000));
    assert_within(&fetches.bare(Transport::Cubic).run(SEED), Figure::FetchMs, 200.0..201.0);
}

#[test]
fn a_call_sees_the_delay_and_the_loss_of_its_link() {
    let report = case("voice").bare(Transport::Cubic).run(SEED);
    assert_within(&report, Figure::P99Ms, 50.0..51.0);
    assert_within(&report, Figure::LostPct, 8.0..12.0);
}

#[test]
fn a_video_under_runs_only_on_a_link_that_is_too_slow() {
    for (mbit, underruns) in [(3.0, 0.0..1.0), (1.0, 2.0..10.0)] {
        let video = Scenario::new([Duplex::new(mbit, 40.0)]).flow(Flow::video(2.0));
        assert_within(&video.bare(Transport::Cubic).run(SEED), Figure::Underruns, underruns);
    }
}

#[test]
fn an_origin_adds_its_round_trip_and_its_bottleneck() {
    let beyond = |flow| Scenario::new([Duplex::new(1000.0, 60.0)]).origin(Duplex::new(10.0, 40.0)).flow(flow);
    let fetches = beyond(Flow::fetches(1000)).measure(0.0, 2.0).bare(Transport::Cubic);
    assert_within(&fetches.run(SEED), Figure::FetchMs, 200.0..202.0);
    for flow in [Flow::bulk(), Flow::bulk().upward()] {
        let report = beyond(flow).measure(5.0, 15.0).bare(Transport::Cubic).run(SEED);
        assert_within(&report, Figure::Mbit, 8.0..9.7);
        assert_within(&report, Figure::EdgeDrops, 1.0..1000.0);
    }
}

#[test]
fn a_page_takes_its_two_stages_and_then_a_pause() {
    let pages = Scenario::new([Duplex::new(1000.0, 50.0)]).flow(Flow::pages()).measure(0.0, 10.0);
    let report = pages.bare(Transport::Reno).run(SEED);
    // Two handshakes, and two and seven rounds of slow start.
    assert_within(&report, Figure::PageMs, 550.0..620.0);
    assert_eq!(report.flows[0].fetches.len(), 4);
}

#[test]
fn live_video_is_late_by_what_its_link_loses() {
    let live = Scenario::new([Duplex::new(100.0, 40.0).loss(0.02)]).flow(Flow::live(Live::new(8.0, 100)));
    let report = live.bare(Transport::Cubic).run(SEED);
    assert_within(&report, Figure::LatePacketsPct, 1.6..2.4);
    // A frame has 25 packets.
    assert_within(&report, Figure::LatePct, 34.0..46.0);
}

#[test]
fn a_frozen_host_delays_packets_both_ways_and_loses_none() {
    let call = Scenario::new([Duplex::new(10.0, 20.0)]).flow(Flow::call(10.0)).measure(0.0, 2.0);
    let report = call.at(1.0, Action::Freeze(Side::Server, 0.05)).run(SEED);
    assert_within(&report, Figure::GapMs, 45.0..65.0);
    assert_eq!(report.figure(Figure::LostPct), Some(0.0));
    assert!(report.flows[0].delays.iter().filter(|delay| delay.as_millis() > 25).count() >= 6);
}
