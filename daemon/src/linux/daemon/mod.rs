//! The running daemon: its parts, and the loop that drives them.
//!
//! Each part owns its state. The files that add methods to [`Daemon`] only pass news between the parts.

mod config_file;
mod data_plane;
mod housekeeping;
mod lifecycle;
mod peers;
mod reload;
mod requests;
mod watcher;

use std::ops::ControlFlow;

use super::clock::{self, earliest};
use super::control;
use super::error::{Error, Problems};
use super::host::{HookRunner, HostSetup};
use super::reactor::Reactor;
use super::service::{Exit, Supervisor};
use super::token::Source;
use super::uplinks::Underlay;
use crate::protocol::Time;
use data_plane::{DataPlane, DeviceLost};
use peers::Peers;
use watcher::NetworkWatcher;

pub use config_file::ConfigFile;

pub struct Daemon {
    reactor: Reactor,
    data_plane: DataPlane,
    config: ConfigFile,
    peers: Peers,
    watcher: NetworkWatcher,
    underlay: Underlay,
    host: HostSetup,
    hooks: HookRunner,
    supervisor: Supervisor,
    problems: Problems,
    /// Last, so that the socket is there for as long as anything else is.
    control: control::Server,
}

impl Daemon {
    /// Runs until a signal says to stop or the device is lost, and then cleans up.
    pub fn run(mut self) -> Result<(), Error> {
        let outcome = self.serve();
        let stopped = self.stop(*outcome.as_ref().unwrap_or(&Exit::Temporary));
        outcome.and(stopped)
    }

    fn serve(&mut self) -> Result<Exit, Error> {
        let mut busy = true;
        let mut timeout = None;
        let mut housekeeping_at = Some(Time::ZERO);
        loop {
            for source in self.reactor.wait(busy)? {
                match source {
                    Source::Housekeeping => housekeeping_at = Some(Time::ZERO),
                    source => self.data_plane.mark_ready(source),
                }
            }
            let mut now = clock::now();
            if housekeeping_at.is_some_and(|due| due <= now) {
                housekeeping_at = match self.housekeeping(now)? {
                    ControlFlow::Continue(next) => next,
                    ControlFlow::Break(exit) => return Ok(exit),
                };
                now = clock::now();
            }
            if self.data_plane.receive() {
                now = clock::now();
            }
            if self.data_plane.read_tun(now).map_err(|DeviceLost| self.device_lost())? {
                // Pacing and round-trip times count from when a datagram leaves, not from when the turn began.
                now = clock::now();
            }
            if timeout.is_some_and(|due| due <= now) {
                self.data_plane.handle_timers(now);
            }
            let sent_all = self.data_plane.transmit(now, self.watcher.topology());
            if self.handle_events(now) || self.underlay.needs_update() {
                housekeeping_at = Some(now);
            }
            timeout = if sent_all { self.data_plane.poll_timeout() } else { Some(now) };
            let deadline = earliest([timeout, housekeeping_at]);
            busy = self.data_plane.has_input() || deadline.is_some_and(|due| due <= now);
            if let (Some(deadline), false) = (deadline, busy) {
                self.reactor.wake_by(now, deadline)?;
            }
        }
    }

    fn device_lost(&self) -> Error {
        let name = &self.config.interface().name;
        Error::new(format!("{name} was deleted by another program; start ctcpd again to get it back"))
    }
}
