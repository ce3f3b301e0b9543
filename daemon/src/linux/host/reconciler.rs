//! Keeps a setting of the host as it is wanted, by means of slow tools, without holding up packets.

use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use crate::linux::error::{Error, Problems};
use crate::linux::task::Task;
use crate::protocol::Time;

/// Between checks, so that a host that never rests does not keep a tool running.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// After a failure, whose own traces could otherwise call for the next attempt at once.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

/// Something of the host's that another program may change at any time.
pub trait Setting: Clone + Send + 'static {
    /// The default is to leave the host alone.
    type Goal: Clone + Default + PartialEq + Send + 'static;

    /// Makes the host match `goal`, unless it does. May block.
    fn apply(&mut self, goal: &Self::Goal) -> Result<(), Error>;
}

pub struct Reconciler<S: Setting> {
    /// Under which failures are reported.
    topic: &'static str,
    setting: S,
    goal: S::Goal,
    task: Task<(S, Result<(), Error>)>,
    need: Need,
    next_check: Time,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    Nothing,
    /// The host may have changed.
    Check,
    /// The goal has changed.
    Apply,
}

impl<S: Setting> Reconciler<S> {
    pub fn new(topic: &'static str, setting: S, waker: &Arc<Waker>) -> Reconciler<S> {
        let (goal, task) = (S::Goal::default(), Task::new(waker));
        Reconciler { topic, setting, goal, task, need: Need::Nothing, next_check: Time::ZERO }
    }

    /// As of the last attempt that has ended.
    pub fn setting(&self) -> &S {
        &self.setting
    }

    pub fn goal(&self) -> &S::Goal {
        &self.goal
    }

    /// For the next [`Reconciler::poll`].
    pub fn set_goal(&mut self, goal: S::Goal) {
        if goal != self.goal {
            self.goal = goal;
            self.need = Need::Apply;
        }
    }

    /// Blocks until the host matches `goal`.
    pub fn apply_now(&mut self, goal: S::Goal) -> Result<(), Error> {
        if let Some((setting, _)) = self.task.wait() {
            self.setting = setting;
        }
        self.goal = goal;
        self.need = Need::Nothing;
        self.setting.apply(&self.goal)
    }

    /// For when the host may have changed.
    pub fn check(&mut self) {
        self.need = self.need.max(Need::Check);
    }

    /// Tries again at once, even if the goal is the same.
    pub fn retry(&mut self) {
        self.need = Need::Apply;
    }

    pub fn is_busy(&self) -> bool {
        self.need == Need::Apply || self.task.is_running()
    }

    /// Returns when to call again.
    pub fn poll(&mut self, now: Time, problems: &mut Problems) -> Option<Time> {
        if let Some((setting, outcome)) = self.task.finished() {
            self.setting = setting;
            self.next_check = now + if outcome.is_ok() { CHECK_INTERVAL } else { RETRY_INTERVAL };
            problems.report(self.topic, outcome.err());
        }
        if self.task.is_running() || self.need == Need::Nothing {
            return None;
        } else if self.need == Need::Check && now < self.next_check {
            return Some(self.next_check);
        }
        self.need = Need::Nothing;
        let (mut setting, goal) = (self.setting.clone(), self.goal.clone());
        self.task.start(move || {
            let outcome = setting.apply(&goal);
            (setting, outcome)
        });
        None
    }
}
