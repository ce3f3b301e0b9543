//! A short, seeded run of every fuzz target. `daemon/fuzz/run` makes the long, guided ones.

#[path = "../proto/tests/support/mod.rs"]
mod support;
#[path = "../fuzz/targets/mod.rs"]
mod targets;

use std::panic::catch_unwind;

use ctcpd::protocol::crypto::Entropy;

use crate::targets::TARGETS;

/// Overwrites, inserts, deletes or repeats a few bytes.
fn mutate(input: &mut Vec<u8>, entropy: &mut Entropy) {
    let [at, length, kind] = [(); 3].map(|()| entropy.number() as usize);
    let (at, noise) = (at % (input.len() + 1), entropy.secret());
    let span = at..input.len().min(at + 1 + length % 8);
    let replacement = match kind % 5 {
        0 => Vec::new(),
        1 => input[span.clone()].repeat(2),
        2 => vec![[0, 1, 0x7f, 0xff][length % 4]; span.len()],
        3 => noise[..span.len()].to_vec(),
        _ => noise[..1].to_vec(),
    };
    input.splice(span, replacement);
}

#[test]
fn every_target_survives_mutations_of_its_seeds() {
    for target in TARGETS {
        let (seeds, mut entropy) = ((target.seeds)(), Entropy::new([0; 32]));
        for (case, seed) in seeds.iter().cycle().take(target.quick_cases).enumerate() {
            let mut input = seed.clone();
            (0..case / seeds.len() % 8).for_each(|_| mutate(&mut input, &mut entropy));
            assert!(catch_unwind(|| (target.run)(&input)).is_ok(), "{} fails on {input:02x?}", target.name);
        }
    }
}
