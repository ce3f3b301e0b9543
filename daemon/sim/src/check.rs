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
/// failures, and listed ones that are now met.
pub fn catalogue(name: &str, seeds: &[u64], jobs: NonZeroUsize) -> Result<Vec<String>, String> {
    let entries = record(&Run::of_catalogue(name, seeds)?, jobs);
    Ok(entries.iter().flat_map(|run| judge(run, KNOWN_FAILURES)).collect())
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

fn judge(run: &Entry, known: &[(&str, u64, Figure)]) -> Vec<String> {
    let listed = known.iter().filter(|(name, seed, _)| *name == run.name && *seed == run.seed);
    let listed: Vec<&str> = listed.map(|(.., figure)| figure.name()).collect();
    let is_of = |miss: &str, figure: &str| miss.split(' ').next() == Some(figure);
    let new = run.misses.iter().filter(|miss| !listed.iter().any(|figure| is_of(miss, figure))).cloned();
    let met = listed.iter().filter(|figure| !run.misses.iter().any(|miss| is_of(miss, figure)));
    new.chain(met.map(|figure| format!("{figure} now meets its bar: remove it from KNOWN_FAILURES")))
        .map(|fault| format!("{} --seed {}: {fault}", run.name, run.seed))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(verdict: &str, known: &[(&str, u64, Figure)]) -> Vec<String> {
        judge(&format!("far 2 of_limit=0.9{verdict} #0").parse().unwrap(), known)
    }

    #[test]
    fn a_miss_fails_unless_that_figure_is_listed_for_that_case_and_seed() {
        let miss = "  MISSED stall_ms 9 > 5";
        let fault = "far --seed 2: stall_ms 9 > 5".to_owned();
        assert_eq!(judged(miss, &[]), [fault.as_str()]);
        for other in [("far", 2, Figure::OfLimit), ("far", 1, Figure::StallMs), ("fast", 2, Figure::StallMs)]
        {
            assert!(judged(miss, &[other]).contains(&fault), "{other:?}");
        }
        assert!(judged(miss, &[("far", 2, Figure::StallMs)]).is_empty());
    }

    #[test]
    fn a_listed_bar_that_is_met_is_reported() {
        assert!(judged("", &[]).is_empty());
        assert!(judged("", &[("far", 2, Figure::OfLimit)])[0].contains("remove it"));
    }

    #[test]
    fn every_known_failure_names_one_case_and_a_seed_that_is_checked() {
        for (name, seed, _) in KNOWN_FAILURES {
            assert!(matches!(crate::catalogue::select(name)[..], [(found, _)] if found == *name), "{name}");
            assert!(SEEDS.contains(seed), "{name}");
        }
    }
}
