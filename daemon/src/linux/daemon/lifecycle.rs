//! Starting and stopping.

use std::time::Duration;

use super::{ConfigFile, Daemon, DataPlane, NetworkWatcher, Peers};
use crate::config::Interface;
use crate::linux::error::{Error, Problems};
use crate::linux::host::{HookRunner, HostSetup};
use crate::linux::reactor::Reactor;
use crate::linux::service::{Exit, Phase, Supervisor};
use crate::linux::tun::Tun;
use crate::linux::uplinks::Underlay;
use crate::linux::{clock, control, priority, privileges};
use crate::protocol::Time;

/// A daemon that was killed a moment ago holds its device and sockets until the kernel has finished with it.
const CLAIM_ATTEMPTS: u32 = 10;
const CLAIM_INTERVAL: Duration = Duration::from_millis(30);

/// How often a stop looks whether the last acknowledged bytes have been delivered.
const STOP_POLL_INTERVAL: Duration = Duration::from_millis(20);

impl Daemon {
    /// First claims what only one daemon can have, then changes the host. A failure undoes all of it.
    pub fn start(config: ConfigFile, supervisor: Supervisor) -> Result<Daemon, Error> {
        let interface = config.interface();
        let reactor = Reactor::new()?;
        let tun = claim(|| Tun::open(&interface.name, interface.offload))?;
        let control = claim(|| control::Server::bind(&interface.control_socket, reactor.registry()))?;
        let mut data_plane = DataPlane::new(interface, tun, reactor.registry())?;
        claim(|| data_plane.listen(interface))?;
        priority::raise();
        privileges::restrict(config.path(), interface)?;

        reactor.watch(&supervisor)?;
        let watcher = NetworkWatcher::new(&interface.name, &reactor)?;
        let mut problems = Problems::default();
        let underlay = Underlay::new(config.get(), reactor.waker(), &mut problems);
        let host =
            HostSetup::start(config.path(), config.get(), watcher.topology(), &reactor, &mut problems)?;
        let hooks = HookRunner::new(interface, reactor.waker());
        let peers = Peers::new(config.get().tuning);
        let mut daemon = Daemon {
            reactor,
            data_plane,
            config,
            peers,
            watcher,
            underlay,
            host,
            hooks,
            supervisor,
            problems,
            control,
        };
        daemon.config.get().warnings.iter().for_each(|warning| log::warn!("{warning}"));
        daemon.follow_config(clock::now());
        Ok(daemon)
    }

    /// Runs the hooks, and moves on once they are done. Returns how to exit, when it is time to.
    pub(super) fn advance_phase(&mut self, now: Time) -> Option<Exit> {
        let phase = self.supervisor.phase();
        if matches!(phase, Phase::Stopping(_)) {
            // What was acknowledged early goes first, while the hooks' routes are still there.
            let endpoint = self.data_plane.endpoint_mut();
            endpoint.stop_accelerating(now);
            if !endpoint.is_settled(now) {
                return None;
            }
            self.hooks.queue_pre_down();
        }
        match (self.hooks.poll(&mut self.problems), phase) {
            (true, Phase::Starting) => self.announce(),
            (true, Phase::Stopping(exit)) => return Some(exit),
            _ => {}
        }
        None
    }

    /// When to ask [`advance_phase`](Self::advance_phase) again, though nothing has happened.
    pub(super) fn phase_deadline(&self, now: Time) -> Option<Time> {
        matches!(self.supervisor.phase(), Phase::Stopping(_)).then(|| now + STOP_POLL_INTERVAL)
    }

    fn announce(&mut self) {
        let Interface { name, private_key, listen_port, listen_tcp_port, .. } = self.config.interface();
        let listening =
            |kind, port: &Option<u16>| port.map(|port| format!(", listening on {kind} port {port}"));
        let role: String = [listening("UDP", listen_port), listening("TCP", listen_tcp_port)]
            .into_iter()
            .flatten()
            .collect();
        log::info!(
            "ctcpd {}: {name} is up with public key {}{role}",
            env!("CARGO_PKG_VERSION"),
            private_key.public()
        );
        self.supervisor.enter(Phase::Running);
    }

    /// Closes the sessions, and leaves the host as it was found.
    pub(super) fn stop(&mut self, exit: Exit) -> Result<(), Error> {
        self.supervisor.enter(Phase::Stopping(exit));
        self.hooks.finish();
        let now = clock::now();
        self.data_plane.close_sessions(now, self.watcher.topology());
        let keep_kill_switch = exit == Exit::Temporary && self.config.interface().kill_switch;
        let mut errors = self.host.stop(keep_kill_switch);
        errors.extend(self.underlay.close(now).err());
        if keep_kill_switch {
            log::warn!(
                "the kill switch stays on: `ctcpd --config {} --cleanup` lifts it",
                self.config.path().display()
            );
        }
        log::info!("{} is down", self.config.interface().name);
        let last = errors.pop();
        errors.iter().for_each(|error| log::error!("{error}"));
        last.map_or(Ok(()), Err)
    }
}

fn claim<T>(mut attempt: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
    for _ in 1..CLAIM_ATTEMPTS {
        match attempt() {
            Ok(claimed) => return Ok(claimed),
            Err(_) => std::thread::sleep(CLAIM_INTERVAL),
        }
    }
    attempt()
}
