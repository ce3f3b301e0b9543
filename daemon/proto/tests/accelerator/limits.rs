//! What floods and crowds of connections cost.

use ctcp_proto::{Limits, TcpMode};

use crate::course::{Course, MODERN, READER};
use crate::host::Application;
use crate::segment::Segment;
use crate::support::world::{CLIENT, SERVER, ms, seconds};

fn with_ceiling(peer_memory: usize) -> Course {
    let mut course = Course::new(0, false, TcpMode::Accelerate);
    for node in [SERVER, CLIENT] {
        course
            .world
            .act(node, |endpoint, _| endpoint.set_limits(Limits { peer_memory, ..Limits::default() }));
    }
    course
}

fn memory(course: &Course) -> usize {
    course.world.status(SERVER, CLIENT).memory_bytes as usize
}

#[test]
fn receivers_that_never_read_stay_within_the_ceiling_and_starve_nobody() {
    const CEILING: usize = 2 << 20;
    let mut course = with_ceiling(CEILING);
    let sender = Application { written: 150_000, closed: true, ..READER };
    for _ in 0..40 {
        course.connect([MODERN; 2], [sender, Application { reading: false, buffer: 20_000, ..READER }]);
    }
    assert!(!course.run_until(seconds(5), |course| memory(course) > CEILING));
    assert!((CEILING / 10..CEILING / 4).contains(&(course.status(SERVER).held_bytes as usize)));
    let late = course.connect([MODERN; 2], [sender, READER]);
    assert!(course.run_until(seconds(3), |course| course.pairs[late][CLIENT].saw_end()));
    course.pairs.iter_mut().for_each(|pair| pair[CLIENT].application.reading = true);
    course.assert_completes(seconds(120));
}

#[test]
fn the_least_ceiling_leaves_every_connection_plain() {
    let mut course = with_ceiling(0);
    course.connect([MODERN; 2], [Application { written: 100_000, ..READER }, READER]);
    course.assert_completes(seconds(5));
    assert_eq!(course.status(SERVER).flows, 0);
}

#[test]
fn connections_beyond_the_table_are_forwarded_plainly() {
    let mut course = with_ceiling(Limits::default().peer_memory);
    for _ in 0..20 {
        for _ in 0..500 {
            course.connect([MODERN; 2], [Application { written: 1, ..READER }, READER]);
        }
        course.run(ms(200));
    }
    course.connect([MODERN; 2], [Application { written: 100_000, ..READER }, READER]);
    course.run(seconds(3));
    assert!(course.is_complete());
    assert_eq!(course.status(SERVER).flows, 4096);
}

#[test]
fn a_flood_of_syns_holds_little_and_not_for_long() {
    let mut course = with_ceiling(Limits::default().peer_memory);
    let idle = memory(&course);
    let mut syn = Segment::new((course.address(SERVER), 0).into(), (course.address(CLIENT), 7).into(), 1);
    syn.tcp.syn = true;
    course.world.loss = 1.0;
    for port in 0..10_000 {
        syn.tcp.source_port = port;
        course.world.offer(SERVER, &syn.to_bytes());
    }
    assert!(memory(&course) < 8 << 20, "{}", memory(&course));
    course.world.loss = 0.0;
    course.run(seconds(20));
    assert!(memory(&course) < idle + (64 << 10), "{}", memory(&course));
    course.connect([MODERN; 2], [Application { written: 100_000, ..READER }, READER]);
    assert!(course.run_until(seconds(1), |course| course.status(SERVER).owed_bytes > 0));
}
