use super::*;
use crate::session::packet::samples::{FAR, NEAR, Tcp, udp};

const MS: Duration = Duration::from_millis(1);

/// Bulk has been arriving at a thousand bytes in each millisecond.
struct Bench {
    delivery: Delivery,
    now: Time,
    out: Vec<(Time, Vec<u8>)>,
}

impl Bench {
    fn new(memory: usize) -> Bench {
        let mut delivery = Delivery::new(FlowHasher::new(1), memory);
        delivery.enable([IpAddr::from(NEAR)].into());
        let mut now = Time::ZERO;
        for _ in 0..200 {
            now += MS;
            delivery.note_arrival(now, 1000);
        }
        Bench { delivery, now, out: Vec::new() }
    }

    /// One symbol sets these packets free. Returns how many leave at once.
    fn free(&mut self, class: Class, mss: u16, packets: impl IntoIterator<Item = Vec<u8>>) -> usize {
        let (now, before) = (self.now, self.out.len());
        let mut deliver = |packet: Packet<'_>| self.out.push((now, packet.bytes.to_vec()));
        self.delivery.begin(class);
        for bytes in packets {
            let for_us = Segment::parse(&bytes).is_some_and(|segment| self.delivery.is_for_us(&segment));
            self.delivery.push(now, Packet { bytes: &bytes, mss }, for_us, &mut deliver);
        }
        self.delivery.release(now, &mut deliver);
        self.out.len() - before
    }

    /// Runs the timer until nothing is held, and returns how long that took.
    fn drain(&mut self) -> Duration {
        let start = self.now;
        loop {
            let now = self.now;
            match self.delivery.release(now, &mut |packet| self.out.push((now, packet.bytes.to_vec()))) {
                Some(due) => self.now = due,
                None => return now - start,
            }
            assert!(self.now > now);
        }
    }
}

/// Packets of one flow, of about a thousand bytes, each of another length.
fn backlog(count: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| udp(1, 900 + number % 145)).collect()
}

#[test]
fn a_backlog_leaves_in_order_and_a_little_faster_than_it_came() {
    let mut bench = Bench::new(1 << 20);
    assert!((20..=28).contains(&bench.free(Class::Bulk, 0, backlog(145))));
    let took = bench.drain();
    assert!((MS * 95..MS * 115).contains(&took), "{took:?}");
    assert!(bench.out.iter().map(|(_, packet)| packet).eq(&backlog(145)));
}

#[test]
fn a_small_backlog_leaves_at_once() {
    assert_eq!(Bench::new(1 << 20).free(Class::Bulk, 0, backlog(20)), 20);
}

#[test]
fn a_packet_that_waited_for_nothing_passes_a_backlog_unless_that_is_its_own() {
    let mut bench = Bench::new(1 << 20);
    bench.free(Class::Bulk, 0, backlog(100));
    assert_eq!(bench.free(Class::Bulk, 0, [udp(2, 1200)]), 1);
    assert_eq!(bench.free(Class::Interactive, 0, vec![udp(3, 200); 40]), 40);
    assert_eq!(bench.free(Class::Interactive, 0, [udp(1, 200)]), 0);
}

#[test]
fn tcp_waits_only_if_it_goes_on_from_this_host() {
    for (reply, at_once) in [(true, true), (false, false)] {
        let packets = (0..100).map(|number| Tcp { reply, ..Tcp::data(1, number * 1000, 1000) }.build());
        assert_eq!(
            Bench::new(1 << 20).free(Class::Bulk, 0, packets) == 100,
            at_once,
            "to {FAR:?}: {}",
            !reply
        );
    }
}

#[test]
fn nothing_is_held_for_a_caller_that_has_not_asked() {
    let mut bench = Bench::new(1 << 20);
    bench.delivery.local = None;
    assert_eq!(bench.free(Class::Bulk, 0, backlog(500)), 500);
}

#[test]
fn an_offloaded_packet_leaves_in_parts() {
    let mut bench = Bench::new(1 << 20);
    let whole = Tcp::data(1, 0, 64_000).build();
    bench.free(Class::Bulk, 1400, [whole.clone()]);
    assert!(bench.drain() > MS * 20);
    let parts: Vec<_> = bench.out.iter().map(|(_, part)| Segment::parse(part).unwrap().payload()).collect();
    assert!(parts.iter().all(|part| (part.len() as f64) < MIN_BURST));
    assert_eq!(parts.concat(), Segment::parse(&whole).unwrap().payload());
}

#[test]
fn a_backlog_beyond_the_memory_or_the_longest_hold_leaves_sooner_and_loses_nothing() {
    let mut small = Bench::new(64 << 10);
    assert!(small.free(Class::Bulk, 0, backlog(300)) > 230);
    let mut slow = Bench::new(8 << 20);
    slow.free(Class::Bulk, 0, backlog(3000));
    for (mut bench, count) in [(small, 300), (slow, 3000)] {
        assert!(bench.drain() <= LONGEST_HOLD + TIMER_SLACK);
        assert!(bench.out.iter().map(|(_, packet)| packet).eq(&backlog(count)));
    }
}
