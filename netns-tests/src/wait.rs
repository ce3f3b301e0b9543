//! Waiting for something to become true.

use std::io;
use std::thread::sleep;
use std::time::{Duration, Instant};

/// How long anything may take. It is long enough for an overloaded machine, so only a fault meets it.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Conditions often start a process, so they are not tried much more often than this.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Waits until `condition` holds. `what` completes the sentence "Gave up waiting until …".
#[track_caller]
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    eventually_some(what, || condition().then_some(()));
}

/// Waits until `attempt` gives a value.
#[track_caller]
pub fn eventually_some<T>(what: &str, attempt: impl FnMut() -> Option<T>) -> T {
    match within(PATIENCE, attempt) {
        Some(value) => value,
        None => panic!("Gave up waiting until {what}"),
    }
}

/// Repeats a read that a signal cut short. The kernel restarts none that has a timeout, and the end of any
/// test's child can be that signal.
pub fn uninterrupted<T>(mut read: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match read() {
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}

/// Repeats `attempt` until it gives a value or `limit` has passed.
pub fn within<T>(limit: Duration, mut attempt: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    loop {
        let last = start.elapsed() >= limit;
        let value = attempt();
        if value.is_some() || last {
            return value;
        }
        sleep((start.elapsed() / 4).clamp(Duration::from_millis(1), LONGEST_PAUSE));
    }
}
