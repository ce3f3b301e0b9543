//! Work that may block, done on a thread of its own.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, TryRecvError};

use mio::Waker;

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
