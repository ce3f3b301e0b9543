//! Signals, and what systemd is told.

use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

use super::clock;
use crate::protocol::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Stop,
    Reload,
}

/// The daemon's side of whoever started it: signals come in, and signs of life go out.
pub struct Supervisor {
    started: Time,
    pipe: UnixStream,
    stop: Arc<AtomicBool>,
    reload: Arc<AtomicBool>,
    /// `None` unless the service manager asked for a watchdog.
    watchdog_interval: Option<Duration>,
    watchdog_at: Time,
}

impl Supervisor {
    /// From here on a signal waits for the loop, so that none can end a half-made start.
    pub fn attach() -> io::Result<Supervisor> {
        let (pipe, writer) = UnixStream::pair()?;
        pipe.set_nonblocking(true)?;
        let this = Supervisor {
            started: clock::now(),
            pipe,
            stop: Arc::default(),
            reload: Arc::default(),
            watchdog_interval: sd_notify::watchdog_enabled().map(|timeout| timeout / 2),
            watchdog_at: Time::ZERO,
        };
        for (signal, flag) in [(SIGTERM, &this.stop), (SIGINT, &this.stop), (SIGHUP, &this.reload)] {
            signal_hook::flag::register(signal, Arc::clone(flag))?;
            signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
        }
        Ok(this)
    }

    pub fn uptime(&self, now: Time) -> Duration {
        now - self.started
    }

    pub fn take_signal(&mut self) -> Option<Signal> {
        while self.pipe.read(&mut [0; 64]).is_ok_and(|read| read > 0) {}
        if self.stop.load(Ordering::SeqCst) {
            return Some(Signal::Stop);
        }
        self.reload.swap(false, Ordering::SeqCst).then_some(Signal::Reload)
    }

    /// Shows the service manager that the loop still turns, and returns when to call again.
    pub fn feed_watchdog(&mut self, now: Time) -> Option<Time> {
        let interval = self.watchdog_interval?;
        if now >= self.watchdog_at {
            notify(&[NotifyState::Watchdog]);
            self.watchdog_at = now + interval;
        }
        Some(self.watchdog_at)
    }
}

impl AsRawFd for Supervisor {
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
