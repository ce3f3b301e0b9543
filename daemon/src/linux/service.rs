//! Signals, and what systemd is told.

use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR2};

use super::clock;
use crate::protocol::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Until `post_up` is done.
    Starting,
    Running,
    /// From the signal on. Packets still flow until `pre_down` is done.
    Stopping(Exit),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// SIGTERM or SIGINT: the user is done with the tunnel.
    Final,
    /// SIGUSR2, or a failure: the tunnel is still wanted, so its kill switch stays on.
    Temporary,
}

/// The daemon's side of whoever started it: signals come in, and signs of life go out.
pub struct Supervisor {
    started: Time,
    phase: Phase,
    pipe: UnixStream,
    stop: Arc<AtomicBool>,
    restart: Arc<AtomicBool>,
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
            phase: Phase::Starting,
            pipe,
            stop: Arc::default(),
            restart: Arc::default(),
            reload: Arc::default(),
            watchdog_interval: sd_notify::watchdog_enabled().map(|timeout| timeout / 2),
            watchdog_at: Time::ZERO,
        };
        for (signal, flag) in
            [(SIGTERM, &this.stop), (SIGINT, &this.stop), (SIGUSR2, &this.restart), (SIGHUP, &this.reload)]
        {
            signal_hook::flag::register(signal, Arc::clone(flag))?;
            signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
        }
        Ok(this)
    }

    pub fn uptime(&self, now: Time) -> Duration {
        now - self.started
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    /// Takes signals in, and tells whether one asks for a reload.
    pub fn poll(&mut self) -> bool {
        while self.pipe.read(&mut [0; 64]).is_ok_and(|read| read > 0) {}
        if self.stop.load(Ordering::SeqCst) {
            self.enter(Phase::Stopping(Exit::Final));
        } else if self.restart.load(Ordering::SeqCst) {
            self.enter(Phase::Stopping(Exit::Temporary));
        }
        self.phase == Phase::Running && self.reload.swap(false, Ordering::SeqCst)
    }

    pub fn enter(&mut self, phase: Phase) {
        if std::mem::replace(&mut self.phase, phase) != phase {
            notify(&[if phase == Phase::Running { NotifyState::Ready } else { NotifyState::Stopping }]);
        }
    }

    /// Tells the service manager of a reload. [`Supervisor::reloaded`] must follow, whether or not it succeeds.
    pub fn reloading(&self) {
        if let (Phase::Running, Ok(stamp)) = (self.phase, NotifyState::monotonic_usec_now()) {
            notify(&[NotifyState::Reloading, stamp]);
        }
    }

    pub fn reloaded(&self) {
        if self.phase == Phase::Running {
            notify(&[NotifyState::Ready]);
        }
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

fn notify(state: &[NotifyState<'_>]) {
    if let Err(cause) = sd_notify::notify(state) {
        log::debug!("cannot notify the service manager: {cause}");
    }
}
