//! `post_up` and `pre_down`. They run in the background, so that the tunnel carries packets meanwhile.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::command;
use crate::config::{Interface, redact};
use crate::linux::error::{Error, Problems};
use crate::linux::task::Task;

/// Long enough for a download over a bad link. systemd gives a whole start or stop 90 s.
const TIMEOUT: Duration = Duration::from_secs(20);

pub struct HookRunner {
    /// The commands yet to run, each with its key. There are only ever the file's two lists.
    queue: VecDeque<(&'static str, String)>,
    pre_down: Vec<String>,
    task: Task<Result<(), Error>>,
    failures: Vec<Error>,
}

impl HookRunner {
    /// Queues `post_up`.
    pub fn new(interface: &Interface, waker: &Arc<Waker>) -> HookRunner {
        let expand = |command: &String| command.replace("%i", &interface.name);
        HookRunner {
            queue: interface.hooks.post_up.iter().map(|command| ("post_up", expand(command))).collect(),
            pre_down: interface.hooks.pre_down.iter().map(expand).collect(),
            task: Task::new(waker),
            failures: Vec::new(),
        }
    }

    /// Only the first call has any effect.
    pub fn queue_pre_down(&mut self) {
        self.queue.extend(self.pre_down.drain(..).map(|command| ("pre_down", command)));
    }

    /// Starts the next command if the last has ended, and tells whether all have. One that fails is
    /// reported and stops nothing: a tunnel that lacks a route is of more use than none.
    pub fn poll(&mut self, problems: &mut Problems) -> bool {
        if let Some(Err(failure)) = self.task.finished() {
            self.failures.push(failure);
            problems.report("hooks", self.failures.clone());
        }
        while !self.task.is_running() {
            let Some((key, command)) = self.queue.pop_front() else { return true };
            self.task.start(move || run(key, &command));
        }
        false
    }

    /// Runs what is left, for a daemon whose loop has ended.
    pub fn finish(&mut self) {
        self.queue_pre_down();
        let rest = self.queue.drain(..).map(|(key, command)| run(key, &command));
        self.task
            .wait()
            .into_iter()
            .chain(rest)
            .filter_map(Result::err)
            .for_each(|error| log::warn!("{error}"));
    }
}

fn run(key: &str, command: &str) -> Result<(), Error> {
    command::run_once("/bin/sh", &["-c", command], "", TIMEOUT).map(drop).map_err(|failure| {
        Error::new(redact(&format!("the {key} command `{command}` {failure}; mend it, and restart ctcpd")))
    })
}
