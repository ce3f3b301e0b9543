//! How much of the server one hostile peer can take with 100 Mbit/s of datagrams.

use std::time::{Duration, Instant};

use crate::support::rogue::Rogue;
use crate::support::tricks::{TRICKS, Trick};
use crate::support::world::*;
use crate::{heap_of, percentile};

const GAP: Duration = Duration::from_micros(115);
const DATAGRAMS: usize = 6000;
/// A trick that works too well is cut short.
const TIME_LIMIT: Duration = Duration::from_secs(3);

pub fn run() {
    let headings = ["% of a core", "median µs", "longest µs", "counted MB", "heap MB"];
    println!("\n{:36}{}", "hostile peer", headings.map(|heading| format!("{heading:>13}")).concat());
    for (name, trick) in TRICKS {
        println!("{name:36}{}", measure(trick).map(|figure| format!("{figure:>13.1}")).concat());
    }
}

fn measure(trick: Trick) -> [f64; 5] {
    let mut world = World::new(1, 0);
    let mut rogue = Rogue::connect(&mut world, CLIENT);
    let (mut times, mut total) = (Vec::new(), Duration::ZERO);
    while times.len() < DATAGRAMS && total < TIME_LIMIT {
        let frames = trick(&mut world, &rogue, times.len() as u64);
        let (datagram, start) = (rogue.seal(&frames), Instant::now());
        world.inject(outside(CLIENT, 1), outside(SERVER, 0), &datagram);
        world.run(GAP);
        let took = start.elapsed();
        times.push(took);
        total += took;
    }
    let share = 100.0 * total.div_duration_f64(GAP * times.len() as u32);
    let counted = world.status(SERVER, CLIENT).memory_bytes as f64;
    let heap = heap_of(world.nodes.remove(SERVER).endpoint);
    [share, percentile(&mut times, 50), percentile(&mut times, 100), counted / 1e6, heap / 1e6]
}
