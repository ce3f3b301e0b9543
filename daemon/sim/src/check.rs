//! What every change must pass: the catalogue at three seeds, and a fixed part of the sweep.

use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::ops::Range;

use crate::catalogue::{KNOWN_FAILURES, SWEEP_LEAST_MEAN, SWEEP_MOST_MISSES};
use crate::recording::Entry;
use crate::suite::{Run, run_all};
use crate::{Figure, sweep};

pub const SEEDS: [u64; 3] = [1, 2, 3];
/// The numbers of the sweep's cases that are checked.
pub const SWEEP: Range<u64> = 0..48;

/// What is wrong with the cases that `name` selects: bars that are missed without being listed as known
/// failures, and listed cases that now pass.
pub fn catalogue(name: &str, seeds: &[u64], jobs: NonZeroUsize) -> Result<Vec<String>, String> {
    let entries = record(&Run::of_catalogue(name, seeds)?, jobs);
    let known = |name: &str| KNOWN_FAILURES.iter().find(|known| known.0 == name).map(|known| known.1);
    let cases = entries.chunk_by(|a, b| a.name == b.name);
    Ok(cases.flat_map(|seeds| judge_case(seeds, known(&seeds[0].name))).collect())
}

/// A summary of the fixed sweep, which is an error if it falls short.
pub fn sweep(jobs: NonZeroUsize) -> Result<String, String> {
    let runs: Vec<Run> = SWEEP.map(|number| Run::of_sweep(sweep::Id::new(number), SEEDS[0])).collect();
    let entries = record(&runs, jobs);
    let missed: Vec<&str> =
        entries.iter().filter(|run| !run.misses.is_empty()).map(|run| &*run.name).collect();
    let mean = entries.iter().filter_map(|run| run.figure(Figure::OfLimit)).sum::<f64>() / runs.len() as f64;
    let summary = format!(
        "sweep: {} of {} cases missed a bar (at most {SWEEP_MOST_MISSES} may): {}; \
         mean of_limit {mean:.3} (at least {SWEEP_LEAST_MEAN})",
        missed.len(),
        runs.len(),
        missed.join(" "),
    );
    if missed.len() <= SWEEP_MOST_MISSES && mean >= SWEEP_LEAST_MEAN { Ok(summary) } else { Err(summary) }
}

fn record(runs: &[Run], jobs: NonZeroUsize) -> Vec<Entry> {
    let mut entries = Vec::new();
    let Ok(()) = run_all(runs, jobs, |run, report| {
        entries.push(Entry::new(run, &report));
        Ok::<(), Infallible>(())
    });
    entries
}

fn judge_case(seeds: &[Entry], known: Option<&[Figure]>) -> Vec<String> {
    if known.is_some() && seeds.iter().all(|run| run.misses.is_empty()) {
        return vec![format!("{} now passes at every seed: remove it from KNOWN_FAILURES", seeds[0].name)];
    }
    let excused = |miss: &str| {
        known.unwrap_or_default().iter().any(|figure| miss.split(' ').next() == Some(figure.name()))
    };
    let misses = seeds.iter().flat_map(|run| run.misses.iter().map(move |miss| (run, miss)));
    misses
        .filter(|(_, miss)| !excused(miss))
        .map(|(run, miss)| format!("{} --seed {}: {miss}", run.name, run.seed))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(verdict: &str, known: Option<&[Figure]>) -> Vec<String> {
        let lines = ["far 1 of_limit=0.9 #0".to_owned(), format!("far 2 of_limit=0.9{verdict} #0")];
        judge_case(&lines.map(|line| line.parse().unwrap()), known)
    }

    #[test]
    fn a_miss_at_one_seed_fails_unless_that_figure_is_listed() {
        let miss = "  MISSED stall_ms 9 > 5";
        assert_eq!(judged(miss, None), ["far --seed 2: stall_ms 9 > 5"]);
        assert_eq!(judged(miss, Some(&[Figure::OfLimit])).len(), 1);
        assert!(judged(miss, Some(&[Figure::StallMs])).is_empty());
    }

    #[test]
    fn a_listed_case_that_passes_is_reported() {
        assert!(judged("", None).is_empty());
        assert!(judged("", Some(&[Figure::OfLimit]))[0].contains("remove it"));
    }

    #[test]
    fn every_known_failure_names_one_case() {
        for (name, _) in KNOWN_FAILURES {
            assert!(matches!(crate::catalogue::select(name)[..], [(found, _)] if found == *name), "{name}");
        }
    }
}
