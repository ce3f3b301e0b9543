//! Signals, and what systemd is told.

use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use crate::protocol::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Stop,
    Reload,
}

pub struct Signals {
    pipe: UnixStream,
    stop: Arc<AtomicBool>,
    reload: Arc<AtomicBool>,
}

impl Signals {
    /// From here on a signal waits for the loop, so that none can end a half-made start.
    pub fn catch() -> io::Result<Signals> {
        let (pipe, writer) = UnixStream::pair()?;
        pipe.set_nonblocking(true)?;
        let signals = Signals { pipe, stop: Arc::default(), reload: Arc::default() };
        for (signal, flag) in [(SIGTERM, &signals.stop), (SIGINT, &signals.stop), (SIGHUP, &signals.reload)] {
            signal_hook::flag::register(signal, Arc::clone(flag))?;
            signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
        }
        Ok(signals)
    }

    pub fn take(&mut self) -> Option<Signal> {
        while self.pipe.read(&mut [0; 64]).is_ok_and(|read| read > 0) {}
        if self.stop.load(Ordering::SeqCst) {
            return Some(Signal::Stop);
        }
        self.reload.swap(false, Ordering::SeqCst).then_some(Signal::Reload)
    }
}

impl AsRawFd for Signals {
    fn as_raw_fd(&self) -> RawFd {
        self.pipe.as_raw_fd()
    }
}

pub fn ready() {
    notify(&[NotifyState::Ready]);
}

/// To be followed by [`ready`], whether or not the reload succeeds.
pub fn reloading() {
    if let Ok(stamp) = NotifyState::monotonic_usec_now() {
        notify(&[NotifyState::Reloading, stamp]);
    }
}

pub fn stopping() {
    notify(&[NotifyState::Stopping]);
}

fn notify(state: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(state) {
        log::debug!("cannot notify the service manager: {cause}");
    }
}

/// Shows the service manager that the loop still turns, if it asked to be shown.
pub struct Watchdog {
    interval: Option<Duration>,
    due: Time,
}

impl Watchdog {
    pub fn new() -> Watchdog {
        Watchdog { interval: sd_notify::watchdog_enabled().map(|timeout| timeout / 2), due: Time::ZERO }
    }

    /// Returns when to call again.
    pub fn feed(&mut self, now: Time) -> Option<Time> {
        let interval = self.interval?;
        if now >= self.due {
            notify(&[NotifyState::Watchdog]);
            self.due = now + interval;
        }
        Some(self.due)
    }
}
