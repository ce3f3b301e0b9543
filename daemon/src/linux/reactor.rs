//! What the event loop sleeps on.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use mio::{Events, Poll, Registry, Waker};

use super::clock::Timer;
use super::token::Source;
use crate::protocol::Time;

/// Events taken from the kernel in one call. Any more wait for the next turn.
const EVENTS_PER_TURN: usize = 64;

pub struct Reactor {
    poll: Poll,
    events: Events,
    timer: Timer,
    waker: Arc<Waker>,
}

impl Reactor {
    pub fn new() -> io::Result<Reactor> {
        let poll = Poll::new()?;
        let timer = Timer::new()?;
        Source::Timer.watch(poll.registry(), &timer)?;
        let waker = Arc::new(Waker::new(poll.registry(), Source::Housekeeping.token())?);
        Ok(Reactor { poll, events: Events::with_capacity(EVENTS_PER_TURN), timer, waker })
    }

    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    /// Lets another thread ask for housekeeping.
    pub fn waker(&self) -> &Arc<Waker> {
        &self.waker
    }

    /// Has housekeeping run whenever `fd` becomes readable.
    pub fn watch(&self, fd: &impl AsRawFd) -> io::Result<()> {
        Source::Housekeeping.watch(self.registry(), fd)
    }

    pub fn wake_by(&mut self, now: Time, deadline: Time) -> io::Result<()> {
        self.timer.wake_by(now, deadline)
    }

    /// What has become ready. It sleeps for that, unless the caller is `busy`.
    pub fn wait(&mut self, busy: bool) -> io::Result<impl Iterator<Item = Source>> {
        match self.poll.poll(&mut self.events, busy.then_some(Duration::ZERO)) {
            Err(cause) if cause.kind() != ErrorKind::Interrupted => Err(cause),
            _ => Ok(self.events.iter().map(|event| Source::of(event.token()))),
        }
    }
}
