//! Runs trials side by side, as many as the processors can serve without slowing any.

use std::fs;
use std::sync::{Condvar, Mutex};
use std::thread;

/// Runs `work` on each item, with at most `jobs` at once and at most `budget` of `load` among them.
/// An item beyond the budget runs alone.
pub fn run_within<I: Send, T: Send>(
    mut items: Vec<(f64, I)>,
    jobs: usize,
    budget: f64,
    work: impl Fn(I) -> T + Sync,
) -> Vec<T> {
    // The heaviest go first, and the lighter fill what they leave.
    items.sort_by(|a, b| b.0.total_cmp(&a.0));
    let running = Running::default();
    thread::scope(|scope| {
        let mut threads = Vec::new();
        while !items.is_empty() {
            let (place, ticket) = running.admit(|loads| {
                let room = budget - loads.iter().sum::<f64>();
                items
                    .iter()
                    .enumerate()
                    .map(|(place, item)| (place, item.0))
                    .find(|(_, load)| loads.is_empty() || loads.len() < jobs && *load <= room)
            });
            let ((_, item), work) = (items.remove(place), &work);
            threads.push(scope.spawn(move || {
                let _ticket = ticket;
                work(item)
            }));
        }
        threads.into_iter().map(|thread| thread.join().expect("a trial failed")).collect()
    })
}

#[derive(Default)]
struct Running {
    loads: Mutex<Vec<f64>>,
    ended: Condvar,
}

/// Holds its load until it is dropped, by a panic too.
struct Ticket<'a>(&'a Running, f64);

impl Running {
    /// Waits until `choose`, which is shown the running loads, names an item and its load.
    fn admit(&self, choose: impl Fn(&[f64]) -> Option<(usize, f64)>) -> (usize, Ticket<'_>) {
        let mut loads = self.loads.lock().expect("nothing panics with the lock");
        loop {
            if let Some((place, load)) = choose(&loads) {
                loads.push(load);
                return (place, Ticket(self, load));
            }
            loads = self.ended.wait(loads).expect("nothing panics with the lock");
        }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut loads = self.0.loads.lock().expect("nothing panics with the lock");
        let place = loads.iter().position(|load| *load == self.1).expect("it was admitted");
        loads.swap_remove(place);
        self.0.ended.notify_one();
    }
}

/// The machine's processor time so far, by the columns of `/proc/stat`.
pub struct ProcessorTime(Vec<f64>);

impl ProcessorTime {
    const IDLE: usize = 3;
    const IO_WAIT: usize = 4;
    const STEAL: usize = 7;

    pub fn now() -> Option<ProcessorTime> {
        let stat = fs::read_to_string("/proc/stat").ok()?;
        let columns = stat.lines().next()?.split_whitespace().skip(1).take(Self::STEAL + 1);
        let ticks: Vec<f64> = columns.filter_map(|word| word.parse().ok()).collect();
        (ticks.len() > Self::STEAL).then_some(ProcessorTime(ticks))
    }

    /// The shares of the time since then that were busy, and stolen by a hypervisor.
    pub fn shares_since(&self) -> Option<(f64, f64)> {
        let passed: Vec<f64> = Self::now()?.0.iter().zip(&self.0).map(|(now, then)| now - then).collect();
        let share = |column: usize| passed[column] / passed.iter().sum::<f64>();
        Some((1.0 - share(Self::IDLE) - share(Self::IO_WAIT) - share(Self::STEAL), share(Self::STEAL)))
    }
}
