use super::*;

/// Offers 1250-byte packets (1 ms each at 10 Mbit/s) `gap_ms` apart; returns numbers and arrival times.
fn carry(model: Model, count: u32, gap_ms: f64) -> Vec<(u32, f64)> {
    let mut link = Link::new(model, 1);
    (0..count).for_each(|n| link.send(at_secs(f64::from(n) * gap_ms / 1e3), 1250, Priority::Normal, n));
    drain(&mut link)
}

fn drain(link: &mut Link<u32>) -> Vec<(u32, f64)> {
    let mut arrivals = Vec::new();
    while let Some(due) = link.next_due() {
        arrivals.extend(link.receive(due).map(|n| (n, due.as_nanos() as f64 / 1e6)));
    }
    arrivals
}

fn in_order(arrivals: &[(u32, f64)]) -> bool {
    arrivals.is_sorted_by_key(|arrival| arrival.0)
}

#[test]
fn packets_are_serialised_delayed_and_dropped_at_the_tail() {
    let arrivals = carry(Model { queue: 3 * 1250, ..Model::new(10.0, 20.0) }, 5, 0.0);
    assert_eq!(arrivals, [(0, 21.0), (1, 22.0), (2, 23.0)]);
}

#[test]
fn a_packet_waits_out_a_spell_without_rate() {
    let arrivals = carry(Model::new(Curve::spell(10.0, 0.0, 0.0005..0.1005), 0.0), 1, 0.0);
    assert_eq!(arrivals, [(0, 101.0)]);
}

#[test]
fn a_new_model_frees_a_packet_that_a_dead_link_held() {
    let mut link = Link::new(Model::new(0.0, 0.0), 1);
    link.send(Time::ZERO, 1250, Priority::Normal, 0);
    assert_eq!(link.next_due(), None);
    link.set_model(at_secs(1.0), Model::new(10.0, 0.0));
    assert_eq!(drain(&mut link), [(0, 1001.0)]);
}

#[test]
fn burst_loss_keeps_its_mean_and_its_length() {
    let arrivals = carry(Model { burst: 5.0, ..Model::new(10.0, 1.0).loss(0.2) }, 50_000, 1.0);
    let lost = (50_000 - arrivals.len()) as f64;
    let bursts = arrivals.windows(2).filter(|pair| pair[1].0 > pair[0].0 + 1).count() as f64;
    assert!((lost / 50_000.0 - 0.2).abs() < 0.02 && (lost / bursts - 5.0).abs() < 0.5, "{lost} {bursts}");
}

#[test]
fn a_saturated_link_delivers_what_its_capacity_says() {
    let lossy =
        Model::new(Curve::cellular(5.0, 1), 10.0).loss(Curve::pulses(20.0, 9.0, 0.5)).outage(2.0..3.0);
    let policed = Some(Policer { rate: Rate::from_mbit(2.0), bucket: 5000 });
    for model in [
        Model { loss_first: true, ..Model::new(5.0, 10.0).loss(0.3) },
        Model { policer: policed, ..Model::new(50.0, 10.0) },
        lossy,
    ] {
        let capacity = model.capacity(Time::ZERO..at_secs(10.0));
        let delivered = 1250.0 * carry(model, 100_000, 0.1).len() as f64;
        assert!((delivered / capacity - 1.0).abs() < 0.03, "{delivered} of {capacity}");
    }
}

#[test]
fn jitter_keeps_order_and_reordering_does_not() {
    let spread = Duration::from_millis(20);
    assert!(in_order(&carry(Model { jitter: spread, ..Model::new(10.0, 5.0) }, 500, 1.0)));
    let arrivals = carry(Model { reorder: 0.1, reorder_by: spread, ..Model::new(10.0, 5.0) }, 500, 1.0);
    assert!(arrivals.len() == 500 && !in_order(&arrivals));
}

#[test]
fn duplicates_arrive_twice_and_large_packets_never() {
    assert_eq!(carry(Model { duplicate: 1.0, ..Model::new(10.0, 5.0) }, 10, 1.0).len(), 20);
    assert_eq!(carry(Model { mtu: 1249, ..Model::new(10.0, 5.0) }, 10, 1.0), []);
}

#[test]
fn low_priority_is_served_last_and_dropped_first() {
    let mut link = Link::new(Model { strict_priority: true, queue: 4 * 1250, ..Model::new(10.0, 0.0) }, 1);
    for n in 0..6 {
        link.send(Time::ZERO, 1250, if n < 4 { Priority::Low } else { Priority::Normal }, n);
    }
    assert_eq!(drain(&mut link).iter().map(|arrival| arrival.0).collect::<Vec<_>>(), [0, 4, 5, 1]);
}

#[test]
fn low_priority_can_be_served_newest_first() {
    let model = Model { strict_priority: true, newest_low_first: true, ..Model::new(10.0, 0.0) };
    let mut link = Link::new(Model { queue: 4 * 1250, ..model }, 1);
    for n in 0..6 {
        link.send(Time::ZERO, 1250, if n == 1 { Priority::Normal } else { Priority::Low }, n);
    }
    assert_eq!(drain(&mut link).iter().map(|arrival| arrival.0).collect::<Vec<_>>(), [0, 1, 5, 4]);
}

#[test]
fn a_table_is_read_from_text_or_refused_by_line() {
    let curve: Curve = "100 2.5\n\n50 0\n".parse().unwrap();
    assert_eq!([0.05, 0.12, 0.16].map(|second| curve.at(at_secs(second))), [2.5, 0.0, 2.5]);
    for bad in ["1 1\n0 1", "1 1\n1 -1", "1 1\n1 NaN", "1 1\n1", "1 1\n1 2 3"] {
        assert!(bad.parse::<Curve>().unwrap_err().starts_with("line 2"), "{bad}");
    }
}

#[test]
fn a_model_that_starts_later_does_the_same_later() {
    let model = Model::new(Curve::batches(8.0, 1..=9, 1), 0.0).loss(Curve::spell(0.0, 0.5, 1.0..2.0));
    let model = model.outage(3.0..3.5);
    let later = model.starting_at(at_secs(7.003));
    assert_eq!(later.capacity(at_secs(7.003)..at_secs(11.003)), model.capacity(Time::ZERO..at_secs(4.0)));
    assert!((later.mbit.typical() - 8.0).abs() < 0.01, "{}", later.mbit.typical());
}
