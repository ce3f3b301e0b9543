//! Notices when two machines use one private key, and so keep replacing each other's session.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Time;

/// How long a sign counts. Even idle machines show one with each rekey, so this spans two of those.
const WINDOW: Duration = Duration::from_secs(300);

/// Entries in each list. More machines than this on one key do not take turns so evenly as to hide.
const KEPT: usize = 8;

#[derive(Default)]
pub(crate) struct Takeovers {
    /// The peer's runs whose handshakes took effect here, the current one last.
    runs: VecDeque<u64>,
    /// When a run last came back after another had replaced it.
    returned_at: Option<Time>,
    /// When the peer turned out to have forgotten this end's session, oldest first.
    losses: VecDeque<Time>,
}

impl Takeovers {
    /// A handshake from the peer's `run` took effect, which no replay can bring about. A machine that
    /// restarts never returns to an earlier run, so one that returns was running beside its successor.
    pub(crate) fn confirmed(&mut self, now: Time, run: u64) {
        if self.runs.back() == Some(&run) {
            return;
        }
        if self.runs.contains(&run) {
            self.returned_at = Some(now);
        }
        push(&mut self.runs, run);
    }

    /// This end asked to continue a session, and got a new one.
    pub(crate) fn session_lost(&mut self, now: Time) {
        push(&mut self.losses, now);
    }

    pub(crate) fn has_duplicate_key(&self, now: Time) -> bool {
        self.returned_at.is_some_and(|at| now < at + WINDOW)
    }

    pub(crate) fn sessions_lost(&self, now: Time) -> u32 {
        self.losses.iter().filter(|at| now < **at + WINDOW).count() as u32
    }
}

fn push<T>(list: &mut VecDeque<T>, item: T) {
    if list.len() == KEPT {
        list.pop_front();
    }
    list.push_back(item);
}
