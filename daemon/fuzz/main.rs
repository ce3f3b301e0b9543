//! Runs the target that `CTCP_FUZZ` names under libFuzzer. The script `run` is the way to start it.
#![no_main]

#[path = "../proto/tests/support/mod.rs"]
mod support;
mod targets;

use std::path::Path;
use std::sync::LazyLock;
use std::{env, fs, process};

use targets::{TARGETS, Target};

/// Without `CTCP_FUZZ`, the program lists the targets.
static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("CTCP_FUZZ").ok();
    TARGETS.iter().find(|target| Some(target.name) == name.as_deref()).unwrap_or_else(|| {
        let names = TARGETS.map(|target| target.name).join(" ");
        match &name {
            Some(name) => eprintln!("there is no fuzz target {name:?}: choose from {names}"),
            None => println!("{names}"),
        }
        process::exit(name.is_some().into())
    })
});

fn sow() {
    let seeds = (TARGET.seeds)();
    let Some(corpus) = env::var_os("CTCP_FUZZ_CORPUS") else { return };
    for (n, seed) in seeds.iter().enumerate() {
        fs::write(Path::new(&corpus).join(format!("seed-{n}")), seed).expect("the corpus is writable");
    }
}

libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| (TARGET.run)(input));
