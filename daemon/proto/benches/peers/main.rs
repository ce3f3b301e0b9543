//! What peers cost a server: `cargo bench -p ctcp-proto --bench peers [-- scale|hostile]`.
//!
//! The protocol runs in virtual time, with encryption and without system calls. Only the time spent
//! in the server is counted.

#![allow(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod fleet;
mod hostile;
mod scale;
#[path = "../../tests/support/mod.rs"]
mod support;

use std::alloc::System;
use std::time::Duration;

use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static HEAP: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs benchmarks too, unoptimised and without this flag.
    if arguments.iter().any(|argument| argument == "--bench") {
        let all = arguments.iter().all(|argument| argument.starts_with('-'));
        let parts = [("scale", scale::run as fn()), ("hostile", hostile::run)];
        let chosen = parts.iter().filter(|(name, _)| all || arguments.iter().any(|given| given == name));
        chosen.for_each(|(_, run)| run());
    }
}

/// In microseconds.
fn percentile(samples: &mut [Duration], percent: usize) -> f64 {
    samples.sort();
    samples[(samples.len() - 1) * percent / 100].as_secs_f64() * 1e6
}

/// The bytes that dropping `value` frees.
fn heap_of<T>(value: T) -> f64 {
    let before = HEAP.stats().bytes_deallocated;
    drop(value);
    (HEAP.stats().bytes_deallocated - before) as f64
}
