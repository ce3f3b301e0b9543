//! Random hosts over random links, with random faults of the tunnel.

#![expect(clippy::disallowed_macros, reason = "a failure must show its seed")]

use ctcp_proto::TcpMode;

use crate::course::{CLEAN, Course, Edge, READER};
use crate::host::{Application, Host, Offer, State};
use crate::support::world::{CLIENT, SERVER, ms, seconds};

const SEEDS: u8 = 60;

impl Course {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.entropy.number() as usize % choices.len()]
    }
}

/// A connection that carries data both ways, of which each side may close or not.
fn random_course(seed: u8) -> Course {
    let mut course = Course::new(seed, seed % 2 == 1, TcpMode::Accelerate);
    course.world.loss = course.pick(&[0.0, 0.0, 0.03]);
    course.edges = [(); 2].map(|()| Edge {
        delay: ms(course.pick(&[0, 2, 40])),
        loss: course.pick(&[0.0, 0.0, 0.01, 0.05]),
        reordering: course.pick(&[0.0, 0.05]),
        duplication: course.pick(&[0.0, 0.02]),
        marking: course.pick(&[0.0, 0.05]),
        damage: course.pick(&[0.0, 0.01]),
        mtu: course.pick(&[1500, 1500, 1280]),
        ..CLEAN
    });
    let offers = [(); 2].map(|()| Offer {
        sack: course.happens(0.8),
        timestamps: course.happens(0.8),
        ecn: course.happens(0.7),
        scale: course.pick(&[None, Some(0), Some(7), Some(7), Some(12)]),
        mss: course.pick(&[600, 1440, 1440]),
    });
    let applications = [(); 2].map(|()| Application {
        written: course.pick(&[0, 300, 20_000, 150_000, 400_000]),
        closed: course.happens(0.6),
        buffer: course.pick(&[9000, 100_000, 1_000_000]),
        ..READER
    });
    course.connect(offers, applications);
    course
}

/// Lets a moment pass, and then does something that loses nothing.
fn disturb(course: &mut Course) {
    let (pause, length) = (ms(course.pick(&[30, 150, 400])), ms(course.pick(&[300, 3000, 40_000])));
    course.run(pause);
    let node = course.pick(&[SERVER, CLIENT]);
    match course.pick(&["outage", "suspend", "stop reading", "new session"]) {
        "outage" => {
            let loss = std::mem::replace(&mut course.world.loss, 1.0);
            course.run(length);
            course.world.loss = loss;
        }
        "suspend" => {
            course.world.nodes[CLIENT].asleep = true;
            course.run(length);
            course.world.nodes[CLIENT].asleep = false;
        }
        "stop reading" => {
            course.host(node).application.reading = false;
            course.run(length);
            course.host(node).application.reading = true;
        }
        _ => course.end_session(),
    }
}

#[test]
fn every_stream_arrives_whole_whatever_the_links_and_the_tunnel_do() {
    let mut accelerated = 0;
    for seed in 0..SEEDS {
        println!("seed {seed}");
        let mut course = random_course(seed);
        let owes = |course: &Course| [SERVER, CLIENT].iter().any(|node| course.status(*node).owed_bytes > 0);
        accelerated += u8::from(course.run_until(seconds(3), owes));
        (0..seed % 4).for_each(|_| disturb(&mut course));
        course.assert_completes(seconds(900));
        course.run(seconds(1));
        for status in [SERVER, CLIENT].map(|node| course.status(node)) {
            assert_eq!((status.held_bytes, status.aborted), (0, 0));
        }
    }
    assert!(accelerated > SEEDS / 2, "only {accelerated} runs were accelerated");
}

#[test]
fn after_a_kill_or_a_stop_every_stream_completes_or_both_hosts_get_an_error() {
    let mut failures = 0;
    for seed in SEEDS..2 * SEEDS {
        println!("seed {seed}");
        let mut course = random_course(seed);
        let node = course.pick(&[SERVER, CLIENT]);
        course.run_until(seconds(3), |course| course.status(node).owed_bytes > 0);
        let pause = ms(course.pick(&[0, 20, 100, 300]));
        course.run(pause);
        match seed % 3 {
            0 => _ = course.stop_and_start(node),
            _ => course.kill(node),
        }
        // A host that has had all that it will ever get is not left waiting.
        let is_over = |course: &Course| {
            let [a, b] = &course.pairs[0];
            let done = |host: &Host, other: &Host| {
                let satisfied = host.received() == other.application.written
                    && host.saw_end() == other.application.closed
                    && host.deadline().is_none();
                host.state == State::Failed || satisfied
            };
            done(a, b) && done(b, a)
        };
        assert!(course.run_until(seconds(600), is_over), "{}", course.summary());
        failures += u8::from(course.has_failed() != [false; 2]);
    }
    assert!((5..SEEDS - 5).contains(&failures), "{failures} runs lost data: the kills miss their moment");
}
