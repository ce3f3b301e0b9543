//! Starting and stopping.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mio::{Poll, Waker};
use ring::rand::{SystemRandom, generate};

use super::Daemon;
use crate::config::{Config, Interface};
use crate::linux::clock::{self, Timer};
use crate::linux::error::{Error, Problems};
use crate::linux::host::{self, Journal, Routing, Services};
use crate::linux::names::{NameServers, Names};
use crate::linux::netlink::{Monitor, Netlink, Network};
use crate::linux::service::{self, Signals, Watchdog};
use crate::linux::token::Source;
use crate::linux::tun::{self, Tun};
use crate::linux::udp::Sockets;
use crate::linux::uplinks::{Rules, Survey, Usage};
use crate::linux::{control, privileges};
use crate::protocol::{Endpoint, MAX_BATCH, Time};

/// A daemon that was killed a moment ago holds its device and sockets until the kernel has finished with it.
const CLAIM_ATTEMPTS: u32 = 10;
const CLAIM_INTERVAL: Duration = Duration::from_millis(30);

impl Daemon {
    /// First claims what only one daemon can have, then changes the host. A failure undoes all of it.
    pub fn start(config_file: PathBuf, config: Config, signals: Signals) -> Result<Daemon, Error> {
        let interface = &config.interface;
        let poll = Poll::new()?;
        let registry = poll.registry();
        let tun = claim(|| Tun::open(&interface.name, interface.offload))?;
        let control = claim(|| control::Server::bind(&interface.control_socket, registry))?;
        let mut sockets = Sockets::new(registry, interface.offload)?;
        let listeners = claim(|| interface.listen_port.map_or(Ok(Vec::new()), |port| sockets.listen(port)))?;
        privileges::shed(&config_file, interface)?;

        let (timer, monitor) = (Timer::new()?, Monitor::network()?);
        let waker = Arc::new(Waker::new(registry, Source::Chores.token())?);
        Source::Timer.watch(registry, &timer)?;
        Source::Tun.watch(registry, &tun)?;
        Source::Chores.watch(registry, &monitor)?;
        Source::Chores.watch(registry, &signals)?;
        let endpoint = new_endpoint(interface)?;

        let mut netlink = Netlink::open()?;
        let network = Network::read(&mut netlink)?;
        let tunnel = nix::net::if_::if_nametoindex(interface.name.as_str()).map_err(std::io::Error::from)?;
        let routing = Routing::new(&interface.name, tunnel);
        routing.bring_up(&mut netlink, interface.mtu)?;
        let name_servers = NameServers::remember();
        let mut journal = Journal::recover(interface);
        host::set_forwarding(&mut journal, interface, &network)?;
        let services = Services::start(interface, &mut journal, registry, &waker)?;

        let mut problems = Problems::default();
        let mut daemon = Daemon {
            timer,
            endpoint,
            tun,
            tun_ready: false,
            sockets,
            buffer: vec![0; tun::READ_BUFFER.max(MAX_BATCH)],
            detours: Default::default(),
            chores_at: Some(Time::ZERO),
            config_file,
            started: clock::now(),
            listeners,
            peers: Default::default(),
            netlink,
            monitor,
            survey: Survey { network, tunnel },
            survey_at: None,
            survey_cost: Duration::ZERO,
            rules: Rules::new(&config.uplinks),
            uplinks: Vec::new(),
            targets: Default::default(),
            usage: Usage::load(&interface.state_file, &waker, &mut problems),
            names: Names::new(&waker),
            name_servers,
            routing,
            services,
            journal,
            signals,
            watchdog: Watchdog::new(),
            reloads: Vec::new(),
            control,
            problems,
            config,
            poll,
        };
        daemon.open_for_business();
        Ok(daemon)
    }

    fn open_for_business(&mut self) {
        self.config.warnings.iter().for_each(|warning| log::warn!("{warning}"));
        self.peers.tuning = self.config.tuning;
        self.follow_config(self.started);
        let Interface { name, private_key, listen_port, .. } = &self.config.interface;
        let role = listen_port.map(|port| format!(", listening on UDP port {port}")).unwrap_or_default();
        log::info!(
            "ctcpd {}: {name} is up with public key {}{role}",
            env!("CARGO_PKG_VERSION"),
            private_key.public()
        );
        service::ready();
    }

    /// Says goodbye to the peers, and leaves the host as it was found.
    pub(super) fn stop(&mut self, failing: bool) -> Result<(), Error> {
        service::stopping();
        let now = clock::now();
        self.close_sessions(now);
        self.routing.want_nothing();
        let mut errors = Vec::new();
        let network = Network::read(&mut self.netlink).unwrap_or_default();
        self.routing.reconcile(&mut self.netlink, &network, &mut errors);
        let keep_kill_switch = failing && self.config.interface.kill_switch;
        errors.extend(self.services.stop(&mut self.journal, keep_kill_switch).err());
        errors.extend(self.usage.close(now).err());
        if keep_kill_switch {
            log::warn!(
                "the kill switch stays on: `ctcpd --config {} --cleanup` lifts it",
                self.config_file.display()
            );
        }
        log::info!("{} is down", self.config.interface.name);
        let last = errors.pop();
        errors.iter().for_each(|error| log::error!("{error}"));
        last.map_or(Ok(()), Err)
    }

    pub(super) fn close_sessions(&mut self, now: Time) {
        self.endpoint.close(now);
        while !self.transmit(now) {}
    }
}

pub(super) fn new_endpoint(interface: &Interface) -> Result<Endpoint, Error> {
    let seed = generate(&SystemRandom::new()).map_err(|_| {
        Error::cannot("get random numbers", "getrandom failed", "allow that call in the sandbox")
    })?;
    Ok(Endpoint::new(interface.private_key.clone(), interface.limits, seed.expose()))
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
