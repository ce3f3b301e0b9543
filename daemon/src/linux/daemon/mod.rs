//! The running daemon: its state, and the loop that moves packets.

mod chores;
mod lifecycle;
mod peers;
mod reload;
mod requests;

use std::collections::{BTreeSet, HashMap};
use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use mio::{Events, Poll};

use super::clock::{self, Timer, earliest};
use super::control::{self, ClientId};
use super::error::{Error, Problems};
use super::host::{Journal, Routing, Services};
use super::names::{NameServers, Names};
use super::netlink::{Monitor, Netlink};
use super::service::{Signals, Watchdog};
use super::token::Source;
use super::tun::Tun;
use super::udp::Sockets;
use super::uplinks::{Rules, Survey, Uplink, Usage};
use crate::config::Config;
use crate::protocol::{Endpoint, SocketId, Time};
use peers::Peers;

/// What one source may bring in before the others and the sender get their turn. Each is some 100 µs
/// of work: long enough to fill GSO batches, too short for a flood to delay anything noticeably.
const DATAGRAMS_PER_TURN: usize = 128;
const PACKETS_PER_TURN: usize = 128;
const PACKET_BYTES_PER_TURN: usize = 256 << 10;

/// Twice what a turn can read, so that the queue inside drains faster than it fills.
const SENT_BYTES_PER_TURN: usize = 2 * PACKET_BYTES_PER_TURN;
const TRANSMITS_PER_TURN: usize = 2 * PACKETS_PER_TURN;

/// Clients whose way back is remembered. Past this the cache starts afresh.
const MAX_DETOURS: usize = 16_384;

pub struct Daemon {
    poll: Poll,
    timer: Timer,
    endpoint: Endpoint,
    tun: Tun,
    tun_ready: bool,
    sockets: Sockets,
    /// One packet from the device, or one batch for a socket.
    buffer: Vec<u8>,
    /// What [`Survey::detour`] has said of the clients of the listeners; zero for "none".
    detours: HashMap<IpAddr, u32>,
    chores_at: Option<Time>,

    config_file: PathBuf,
    config: Config,
    started: Time,
    listeners: Vec<SocketId>,
    peers: Peers,
    problems: Problems,

    netlink: Netlink,
    monitor: Monitor,
    survey: Survey,
    survey_at: Option<Time>,
    /// How long the last survey took.
    survey_cost: Duration,
    rules: Rules,
    uplinks: Vec<Uplink>,
    /// The addresses of all the peers that this end dials.
    targets: BTreeSet<IpAddr>,
    usage: Usage,
    names: Names,
    name_servers: NameServers,

    routing: Routing,
    services: Services,
    journal: Journal,

    signals: Signals,
    watchdog: Watchdog,
    /// Reloads that are answered once the firewall and the resolver have caught up.
    reloads: Vec<(ClientId, Vec<String>)>,
    /// Last, so that the socket is there for as long as anything else is.
    control: control::Server,
}

impl Daemon {
    /// Runs until a signal says to stop or the device is lost, and then cleans up.
    pub fn run(mut self) -> Result<(), Error> {
        let outcome = self.serve();
        let stopped = self.stop(outcome.is_err());
        outcome.and(stopped)
    }

    fn serve(&mut self) -> Result<(), Error> {
        let mut events = Events::with_capacity(64);
        let (mut busy, mut timeout) = (true, None);
        loop {
            self.wait(&mut events, busy)?;
            let mut now = clock::now();
            if self.chores_at.is_some_and(|due| due <= now) {
                if self.do_chores(now)?.is_break() {
                    return Ok(());
                }
                now = clock::now();
            }
            let received = self.receive();
            if received {
                now = clock::now();
            }
            if self.read_tun(now)? {
                // Pacing and round-trip times count from when a datagram leaves, not from when the turn began.
                now = clock::now();
            }
            if timeout.is_some_and(|due| due <= now) {
                self.endpoint.handle_timeout(now);
            }
            let sent_all = self.transmit(now);
            let redialled = self.handle_events(now);
            if self.usage.needs_review() {
                self.chores_at = Some(now);
            }
            timeout = if sent_all { self.endpoint.poll_timeout() } else { Some(now) };
            let deadline = earliest([timeout, self.chores_at]);
            busy = redialled
                || self.tun_ready
                || self.sockets.any_ready()
                || deadline.is_some_and(|due| due <= now);
            if let (Some(deadline), false) = (deadline, busy) {
                self.timer.wake_by(now, deadline)?;
            }
        }
    }

    /// Notes what has become ready; sleeps for it unless there is work left over.
    fn wait(&mut self, events: &mut Events, busy: bool) -> Result<(), Error> {
        match self.poll.poll(events, busy.then_some(Duration::ZERO)) {
            Err(cause) if cause.kind() != ErrorKind::Interrupted => return Err(cause.into()),
            _ => {}
        }
        for event in events.iter() {
            match Source::of(event.token()) {
                Source::Timer => {}
                Source::Tun => self.tun_ready = true,
                Source::Chores => self.chores_at = Some(Time::ZERO),
                Source::Udp(socket) => self.sockets.mark_ready(socket),
            }
        }
        Ok(())
    }

    /// Sockets to device. Tells whether anything came.
    fn receive(&mut self) -> bool {
        let Daemon { sockets, endpoint, tun, tun_ready, .. } = self;
        let mut datagrams = 0;
        while sockets.any_ready() && datagrams < DATAGRAMS_PER_TURN {
            // Read after the datagrams are in hand. An earlier time would make them seem to have
            // come faster than the path allows, and every later one seem to have queued.
            let mut arrived = None;
            datagrams += sockets.receive(|route, datagram| {
                let now = *arrived.get_or_insert_with(clock::now);
                endpoint.handle_datagram(now, route, datagram, &mut |packet| {
                    // The kernel's TCP answers within the write, and its ACK can share a datagram with ours.
                    *tun_ready = true;
                    if let Err(cause) = tun.write(packet) {
                        log::debug!("the device refused a packet of {} bytes: {cause}", packet.bytes.len());
                    }
                });
            });
        }
        datagrams > 0
    }

    /// Device to queues. Tells whether anything came.
    fn read_tun(&mut self, now: Time) -> Result<bool, Error> {
        let (mut packets, mut bytes) = (0, 0);
        while self.tun_ready && packets < PACKETS_PER_TURN && bytes < PACKET_BYTES_PER_TURN {
            match self.tun.read(&mut self.buffer) {
                Ok(Some(packet)) => {
                    bytes += packet.bytes.len();
                    self.endpoint.handle_packet(now, packet);
                }
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => self.tun_ready = false,
                Err(cause) if cause.raw_os_error() == Some(libc::EBADFD) => return Err(self.device_lost()),
                Ok(None) | Err(_) => log::debug!("the device handed over a packet that cannot be used"),
            }
            packets += 1;
        }
        Ok(bytes > 0)
    }

    /// Queues to sockets. Tells whether all that was due has been sent.
    fn transmit(&mut self, now: Time) -> bool {
        let (mut transmits, mut bytes) = (0, 0);
        while transmits < TRANSMITS_PER_TURN && bytes < SENT_BYTES_PER_TURN {
            let Some(transmit) = self.endpoint.poll_transmit(now, &mut self.buffer) else { return true };
            let route = transmit.route;
            let interface = if route.local.is_some() { self.detour(route.remote.ip()) } else { 0 };
            self.sockets.send(&transmit, &self.buffer, interface);
            (transmits, bytes) = (transmits + 1, bytes + transmit.len);
        }
        false
    }

    fn detour(&mut self, remote: IpAddr) -> u32 {
        if self.detours.len() == MAX_DETOURS {
            self.detours.clear();
        }
        *self.detours.entry(remote).or_insert_with(|| self.survey.detour(remote).unwrap_or(0))
    }

    fn device_lost(&self) -> Error {
        let name = &self.config.interface.name;
        Error::new(format!("{name} was deleted by another program; start ctcpd again to get it back"))
    }
}
