use super::*;

const MS: Duration = Duration::from_millis(1);

/// The milliseconds of the first second at which a flow is signalled, given each one's sojourn.
fn signals(inner_rtt: u32, sojourn: impl Fn(u32) -> u32) -> Vec<u32> {
    let params = AqmParams { target: MS * 20, inner_rtt: MS * inner_rtt };
    let mut aqm = Aqm::default();
    (0..1000).filter(|ms| aqm.on_dequeue(Time::ZERO + MS * *ms, MS * sojourn(*ms), params)).collect()
}

#[test]
fn a_delay_counts_from_the_target_on() {
    assert_eq!(signals(200, |_| 19), []);
    assert_eq!(signals(200, |_| 20), [100, 530, 960]);
}

#[test]
fn a_short_path_waits_as_long_as_a_burst_lasts() {
    assert_eq!(signals(2, |_| 20)[..2], [60, 210]);
}

#[test]
fn a_longer_queue_gives_the_flow_longer_to_react() {
    assert_eq!(signals(200, |_| 200), [100, 800]);
}

#[test]
fn one_packet_below_the_target_starts_the_wait_afresh() {
    assert_eq!(signals(200, |ms| if ms == 99 { 19 } else { 20 })[0], 200);
}
