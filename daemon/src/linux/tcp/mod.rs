//! Datagrams over TCP, for networks that pass no UDP. `docs/fallback.md` has the framing and the limits.
//!
//! To the protocol a [`Line`] is one more socket: it connects when it is sent on, and what a broken
//! connection held is lost like any datagram. At the listener each connection is a socket of its own.

mod codec;
mod congestion;
mod connection;
mod guests;
mod line;
mod socket;
mod standing;
mod tally;
mod tls;
mod upgrade;

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry};
use socket2::Socket;

use super::clock::{self, earliest};
use super::netlink::Family;
use super::token::Source;
use crate::config::Fallback;
use crate::protocol::{Carrier, Endpoint, Packet, PeerId, SocketId, Time, Transmit};
use connection::Connection;
use guests::Guests;
use line::Line;

pub use codec::Codec;
pub use line::Target;
pub use tls::Trust;
pub use upgrade::Request;

/// A dozen datagrams, or one TLS record.
const READ_BYTES: usize = 16 << 10;

/// Reads and accepts before UDP and the device get their turn: as much work as they may do in theirs.
const STEPS_PER_TURN: usize = 12;

/// Looking for connections that are past their deadline takes a walk over all, so it is no more frequent.
const SWEEP_INTERVAL: Duration = Duration::from_millis(250);

/// All is kept by number: a socket's id less its carrier, which an accepted connection has yet to show.
pub struct Streams {
    registry: Registry,
    listeners: BTreeMap<u32, Socket>,
    lines: BTreeMap<u32, Line>,
    /// A line's connection has the line's number.
    connections: BTreeMap<u32, Connection>,
    guests: Guests,
    /// The connections with a backlog, and whom the protocol holds back for them.
    blocked: BTreeMap<u32, (PeerId, SocketId)>,
    /// Those that may have work, and the one that had the last turn.
    ready: BTreeSet<u32>,
    turn: u32,
    last_number: u32,
    sweep_at: Option<Time>,
    scratch: Vec<u8>,
}

impl Streams {
    pub fn new(registry: &Registry) -> io::Result<Streams> {
        Ok(Streams {
            registry: registry.try_clone()?,
            listeners: BTreeMap::new(),
            lines: BTreeMap::new(),
            connections: BTreeMap::new(),
            guests: Guests::default(),
            blocked: BTreeMap::new(),
            ready: BTreeSet::new(),
            turn: 0,
            last_number: 0,
            sweep_at: None,
            scratch: vec![0; READ_BYTES],
        })
    }

    pub fn listen(&mut self, family: Family, port: u16) -> io::Result<SocketId> {
        let (socket, number) = (socket::listen(family, port)?, self.new_number());
        self.watch(number, &socket)?;
        self.listeners.insert(number, socket);
        Ok(SocketId::new(Carrier::Tcp, number))
    }

    /// Makes a line, or gives the one that `old` names its next target. Nothing is sent.
    pub fn dial(&mut self, old: Option<SocketId>, target: Target) -> SocketId {
        let carrier = if matches!(target.fallback, Fallback::Tcp(_)) { Carrier::Tcp } else { Carrier::Wss };
        let number = old.map_or_else(|| self.new_number(), number_of);
        match self.lines.get_mut(&number) {
            Some(line) => line.retarget(target),
            None => drop(self.lines.insert(number, Line::new(target))),
        }
        SocketId::new(carrier, number)
    }

    /// Closes a line, or a listener. The connections that were accepted go with the last of those.
    pub fn close(&mut self, id: SocketId) {
        let number = number_of(id);
        self.lines.remove(&number);
        self.blocked.remove(&number);
        if let Some(mut connection) = self.connections.remove(&number) {
            connection.charge();
        }
        if self.listeners.remove(&number).is_some() && self.listeners.is_empty() {
            self.connections.retain(|_, connection| !connection.is_accepted());
            self.blocked.retain(|number, _| self.connections.contains_key(number));
            self.guests = Guests::default();
        }
    }

    pub fn failures(&self, now: Time) -> Vec<String> {
        let distinct: BTreeSet<&String> = self.lines.values().filter_map(|line| line.failure(now)).collect();
        distinct.into_iter().cloned().collect()
    }

    pub fn mark_ready(&mut self, id: SocketId) {
        self.ready.insert(number_of(id));
    }

    pub fn any_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Gives the sockets that are ready their turns: to accept, to read, and to write their backlog.
    pub fn serve(&mut self, endpoint: &mut Endpoint, deliver: &mut dyn FnMut(Packet<'_>)) {
        for _ in 0..STEPS_PER_TURN {
            let Some(&number) = self.ready.range(self.turn + 1..).next().or(self.ready.first()) else {
                break;
            };
            self.turn = number;
            let has_more = match self.listeners.contains_key(&number) {
                true => self.accept(number, endpoint),
                false => self.receive(number, endpoint, deliver),
            };
            if !has_more {
                self.ready.remove(&number);
            }
        }
    }

    /// Sends from the start of `buffer`. A failure is loss on that path, which the protocol will notice.
    pub fn send(&mut self, now: Time, transmit: &Transmit, buffer: &[u8], endpoint: &mut Endpoint) {
        let number = number_of(transmit.route.socket);
        if !self.connections.contains_key(&number) {
            self.connect(now, number, endpoint);
        }
        let connection = self.connections.get_mut(&number).filter(|it| it.route() == transmit.route);
        if let Some(connection) = connection {
            let outcome = connection.send(now, buffer[..transmit.len].chunks(transmit.stride));
            self.conclude(now, number, outcome, endpoint);
        }
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.sweep_at
    }

    /// Closes the connections whose time is up.
    pub fn handle_timeout(&mut self, now: Time, endpoint: &mut Endpoint) {
        if self.sweep_at.is_none_or(|due| due > now) {
            return;
        }
        let deadlines = self.connections.iter().map(|(number, it)| (*number, it.standing().deadline()));
        let (late, others): (Vec<_>, Vec<_>) = deadlines.partition(|(_, deadline)| *deadline <= now);
        self.sweep_at = others.into_iter().map(|(_, deadline)| deadline.max(now + SWEEP_INTERVAL)).min();
        for (number, _) in late {
            self.hang_up(now, number, &io::Error::other("the peer does not answer"), endpoint);
        }
    }

    /// Tells whether more may be waiting.
    fn accept(&mut self, listener: u32, endpoint: &mut Endpoint) -> bool {
        let (socket, remote) =
            match self.listeners[&listener].accept4(libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC) {
                Ok(accepted) => accepted,
                // Out of descriptors, it waits for the next caller rather than spin.
                Err(cause) => return cause.kind() == ErrorKind::ConnectionAborted,
            };
        let (now, number) = (clock::now(), self.new_number());
        if let Some(remote) = remote.as_socket()
            && self.insert(number, Connection::accepted(now, number, socket, remote)).is_ok()
        {
            self.admit(now, None, number, endpoint);
        }
        true
    }

    fn connect(&mut self, now: Time, number: u32, endpoint: &Endpoint) {
        let Some(line) = self.lines.get(&number).filter(|line| line.may_connect(now)) else { return };
        let outcome = line.connect(now, number, endpoint).and_then(|it| self.insert(number, it));
        if let (Err(cause), Some(line)) = (outcome, self.lines.get_mut(&number)) {
            line.note_failure(now, 0, &cause);
        }
    }

    fn insert(&mut self, number: u32, connection: Connection) -> io::Result<()> {
        self.watch(number, connection.socket())?;
        self.sweep_by(connection.standing().deadline());
        self.connections.insert(number, connection);
        Ok(())
    }

    /// Tells whether more may be waiting.
    fn receive(&mut self, number: u32, endpoint: &mut Endpoint, deliver: &mut dyn FnMut(Packet<'_>)) -> bool {
        let Some(connection) = self.connections.get_mut(&number) else { return false };
        let (before, was_answered) = (connection.standing().peer(), connection.is_answered());
        let read = connection.receive(&mut self.scratch, endpoint, deliver);
        let has_more = read.as_ref().is_ok_and(|bytes| *bytes > 0);
        let outcome = read.and_then(|_| connection.flush());
        let (now, peer) = (clock::now(), connection.standing().peer());
        match self.lines.get_mut(&number) {
            Some(line) if connection.is_answered() && !was_answered => line.note_success(),
            None if peer != before => {
                self.guests.remove(before, number);
                self.admit(now, peer, number, endpoint);
            }
            _ => {}
        }
        self.conclude(now, number, outcome, endpoint);
        has_more
    }

    fn admit(&mut self, now: Time, owner: Option<PeerId>, number: u32, endpoint: &mut Endpoint) {
        let look_up =
            |number| (self.connections[&number].route(), self.connections[&number].standing().deadline());
        if let Some(evicted) = self.guests.insert(owner, number, look_up) {
            self.hang_up(now, evicted, &io::Error::other("there are too many"), endpoint);
        }
    }

    /// What follows each read or write.
    fn conclude(&mut self, now: Time, number: u32, outcome: io::Result<()>, endpoint: &mut Endpoint) {
        if let Err(cause) = outcome {
            return self.hang_up(now, number, &cause, endpoint);
        }
        let Some(connection) = self.connections.get_mut(&number) else { return };
        connection.charge();
        let (deadline, socket) = (connection.standing().deadline(), connection.route().socket);
        let peer = self.lines.get(&number).map(Line::peer).or(connection.standing().peer());
        match peer.filter(|_| connection.backlog() > 0) {
            Some(peer) => {
                self.blocked.insert(number, (peer, socket));
                endpoint.set_blocked(now, peer, socket, true);
            }
            None => self.unblock(now, number, endpoint),
        }
        self.sweep_by(deadline);
    }

    fn hang_up(&mut self, now: Time, number: u32, cause: &io::Error, endpoint: &mut Endpoint) {
        let Some(mut connection) = self.connections.remove(&number) else { return };
        log::debug!("closing the connection with {}: {cause}", connection.route().remote);
        let (cost, peer) = (connection.charge(), connection.standing().peer());
        match self.lines.get_mut(&number) {
            Some(line) if !connection.is_answered() => line.note_failure(now, cost, cause),
            Some(_) => {}
            None => self.guests.remove(peer, number),
        }
        self.unblock(now, number, endpoint);
    }

    fn unblock(&mut self, now: Time, number: u32, endpoint: &mut Endpoint) {
        if let Some((peer, socket)) = self.blocked.remove(&number) {
            endpoint.set_blocked(now, peer, socket, false);
        }
    }

    fn sweep_by(&mut self, deadline: Time) {
        self.sweep_at = earliest([self.sweep_at, Some(deadline)]);
    }

    fn watch(&self, number: u32, socket: &Socket) -> io::Result<()> {
        let token = Source::Socket(SocketId::new(Carrier::Tcp, number)).token();
        self.registry.register(
            &mut SourceFd(&socket.as_raw_fd()),
            token,
            Interest::READABLE | Interest::WRITABLE,
        )
    }

    /// Strangers can make the numbers come round.
    fn new_number(&mut self) -> u32 {
        loop {
            self.last_number = number_of(SocketId(self.last_number + 1));
            let number = &self.last_number;
            if !(self.listeners.contains_key(number)
                || self.lines.contains_key(number)
                || self.connections.contains_key(number))
            {
                return *number;
            }
        }
    }
}

fn number_of(id: SocketId) -> u32 {
    SocketId::new(Carrier::Udp, id.0).0
}
