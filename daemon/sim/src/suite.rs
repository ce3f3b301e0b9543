//! Many runs at once: which they are, and the threads that make them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;

use ctcp_proto::Entry;

use crate::report::Sample;
use crate::{Report, Scenario, catalogue, sweep};

thread_local! {
    static RUNNING: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// The arguments of `ctcp-sim run` for the run that this thread is in, for the message of a panic.
pub fn running() -> Option<String> {
    RUNNING.with_borrow(Clone::clone)
}

/// One case at one seed.
#[derive(Clone)]
pub struct Run {
    pub name: String,
    pub seed: u64,
    pub scenario: Scenario,
}

impl Run {
    /// The cases that `name` selects from the catalogue, each at every seed.
    pub fn of_catalogue(name: &str, seeds: &[u64]) -> Result<Vec<Run>, String> {
        let cases = catalogue::select(name);
        if cases.is_empty() {
            return Err(format!("there is no case or group {name:?}: `ctcp-sim list` names them"));
        }
        let at_each_seed = |(name, build): catalogue::Case| {
            seeds.iter().map(move |&seed| Run { name: name.to_owned(), seed, scenario: build(seed) })
        };
        Ok(cases.into_iter().flat_map(at_each_seed).collect())
    }

    pub fn of_sweep(id: sweep::Id, seed: u64) -> Run {
        Run { name: id.to_string(), seed, scenario: id.case().scenario }
    }

    /// Configures both ends of every tunnel.
    pub fn set(self, settings: &[Entry]) -> Run {
        Run { scenario: settings.iter().copied().fold(self.scenario, Scenario::set), ..self }
    }

    pub fn report(&self) -> Report {
        self.watch(&mut |_, _| ())
    }

    /// As [`Scenario::watch`].
    pub fn watch(&self, observer: &mut dyn FnMut(&Sample, &Sample)) -> Report {
        let arguments = format!("{} --seed {}", self.name.replace(' ', " --via "), self.seed);
        RUNNING.set(Some(arguments));
        let report = self.scenario.watch(self.seed, observer);
        RUNNING.set(None);
        report
    }
}

/// Makes the runs on `jobs` threads, and hands their reports to `take` in the order of `runs`.
/// It stops at the first error.
pub fn run_all<E>(
    runs: &[Run],
    jobs: NonZeroUsize,
    mut take: impl FnMut(&Run, Report) -> Result<(), E>,
) -> Result<(), E> {
    let started = AtomicUsize::new(0);
    let claim = || Some(started.fetch_add(1, Ordering::Relaxed)).filter(|index| *index < runs.len());
    std::thread::scope(|scope| {
        let (sender, finished) = mpsc::channel();
        for sender in std::iter::repeat_n(sender, jobs.get().min(runs.len())) {
            scope.spawn(move || {
                while claim().is_some_and(|index| sender.send((index, runs[index].report())).is_ok()) {}
            });
        }
        let mut early = BTreeMap::new();
        let mut next = 0;
        for (index, report) in finished {
            early.insert(index, report);
            while let Some(report) = early.remove(&next) {
                take(&runs[next], report)?;
                next += 1;
            }
        }
        Ok(())
    })
}
