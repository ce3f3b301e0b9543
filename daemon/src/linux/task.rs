//! Work that may block, done on a thread of its own.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::Duration;

use mio::Waker;

use crate::protocol::Time;

/// A slot for one job at a time, which wakes the loop when the job is done.
pub struct Task<T> {
    waker: Arc<Waker>,
    result: Option<Receiver<T>>,
}

impl<T: Send + 'static> Task<T> {
    pub fn new(waker: &Arc<Waker>) -> Task<T> {
        Task { waker: Arc::clone(waker), result: None }
    }

    /// True until [`Task::finished`] has handed the result over.
    pub fn is_running(&self) -> bool {
        self.result.is_some()
    }

    /// Does nothing while a job is running.
    pub fn start(&mut self, job: impl FnOnce() -> T + Send + 'static) {
        if self.is_running() {
            return;
        }
        let (sender, receiver) = mpsc::channel();
        let waker = Arc::clone(&self.waker);
        let spawned = std::thread::Builder::new().spawn(move || {
            if sender.send(job()).is_ok() {
                let _ = waker.wake();
            }
        });
        match spawned {
            Ok(_) => self.result = Some(receiver),
            Err(cause) => log::error!("cannot start a thread: {cause}; raise the limit on processes"),
        }
    }

    pub fn finished(&mut self) -> Option<T> {
        let result = self.result.as_ref()?.try_recv();
        if !matches!(result, Err(TryRecvError::Empty)) {
            self.result = None;
        }
        result.ok()
    }

    /// Blocks until the running job, if there is one, is done.
    pub fn wait(&mut self) -> Option<T> {
        self.result.take()?.recv().ok()
    }
}

/// A task that is done over and over, at intervals that double.
pub struct Recurring<T> {
    task: Task<T>,
    started: Option<Time>,
    /// The least interval, however often it is hurried.
    first_interval: Duration,
    interval: Duration,
}

impl<T: Send + 'static> Recurring<T> {
    pub fn new(waker: &Arc<Waker>, first_interval: Duration) -> Recurring<T> {
        Recurring { task: Task::new(waker), started: None, first_interval, interval: Duration::ZERO }
    }

    /// When the next job may start, from `wanted` on. `None` while one is running.
    pub fn due(&self, wanted: Time) -> Option<Time> {
        let rested = self.started.map(|started| started + self.interval.max(self.first_interval));
        (!self.is_running()).then(|| wanted.max(rested.unwrap_or(wanted)))
    }

    /// The interval that follows is `longest` at most.
    pub fn start(&mut self, now: Time, longest: Duration, job: impl FnOnce() -> T + Send + 'static) {
        self.started = Some(now);
        self.interval = (self.interval * 2).max(self.first_interval).min(longest);
        self.task.start(job);
    }

    pub fn hurry(&mut self) {
        self.interval = Duration::ZERO;
    }

    /// Also forgets the job that is running, whose result would be about something else.
    pub fn reset(&mut self) {
        self.hurry();
        self.task.result = None;
    }

    pub fn is_running(&self) -> bool {
        self.task.is_running()
    }

    pub fn finished(&mut self) -> Option<T> {
        self.task.finished()
    }
}
