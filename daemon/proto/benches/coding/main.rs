//! What coding costs on this processor: `cargo bench -p ctcp-proto --bench coding [-- encode|decode]`.

#![allow(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]

mod decode;
mod encode;
mod isal;

use std::time::Instant;

use ctcp_proto::coding::{Encoder, Kernel};

/// The length of a segment in a bulk flow.
const FULL: usize = 1408;

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    // `cargo test --all-targets` runs benchmarks too, unoptimised and without this flag.
    if !arguments.iter().any(|argument| argument == "--bench") {
        return;
    }
    let parts: Vec<_> = arguments.iter().filter(|argument| !argument.starts_with('-')).collect();
    println!("{}, kernel {}", processor().as_deref().unwrap_or("Unknown processor"), Kernel::best().name());
    for (name, run) in [("encode", encode::run as fn()), ("decode", decode::run)] {
        if parts.is_empty() || parts.iter().any(|part| name.contains(part.as_str())) {
            run();
        }
    }
}

fn processor() -> Option<String> {
    let info = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let (_, name) = info.lines().find(|line| line.starts_with("model name"))?.split_once(": ")?;
    Some(name.to_owned())
}

/// The median time of a call, over many short batches, so that an interruption spoils few of them.
fn nanoseconds(mut call: impl FnMut(u16)) -> f64 {
    const CALLS: u16 = 500;
    let batch = |_| {
        let start = Instant::now();
        (0..CALLS).for_each(&mut call);
        start.elapsed().as_nanos() as f64 / f64::from(CALLS)
    };
    median((0..101).map(batch).collect())
}

fn median(mut samples: Vec<f64>) -> f64 {
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// A xorshift generator, so that every run has the same data and the same losses.
struct Random(u64);

impl Random {
    fn new() -> Self {
        Self(0x2545_f491_4f6c_dd1d)
    }

    fn below(&mut self, bound: u64) -> u64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0 % bound
    }
}

fn encoder_of(kernel: Kernel, count: u64, len: usize) -> Encoder {
    let (mut encoder, mut random) = (Encoder::with_kernel(kernel), Random::new());
    for _ in 0..count {
        encoder.push(|room| {
            room[..len].fill_with(|| random.below(256) as u8);
            len
        });
    }
    encoder
}
