//! One TCP connection, dialled or accepted.

use std::io::{self, ErrorKind, Read};
use std::net::SocketAddr;

use socket2::Socket;

use super::codec::Codec;
use super::congestion::Congestion;
use super::standing::{DIALLER_TIME, STRANGER_TIME, Standing};
use super::tally::Tally;
use super::tls::Tls;
use crate::linux::clock;
use crate::protocol::{Carrier, Endpoint, Heard, MAX_BATCH, Packet, Route, SocketId, Time};

/// Bulk stops at any backlog, after a batch at most. Past this the other datagrams are dropped too.
const MAX_BACKLOG: usize = 2 * MAX_BATCH;

/// Only answers to the other end's WebSocket pings, which it does not read, can take the backlog this far.
const FATAL_BACKLOG: usize = 2 * MAX_BACKLOG;

pub struct Connection {
    number: u32,
    socket: Socket,
    congestion: Congestion,
    remote: SocketAddr,
    tls: Option<Box<Tls>>,
    /// `None` once a stranger has talked nonsense. Closing at that byte would give the framing away.
    codec: Option<Codec>,
    standing: Standing,
    answered: bool,
    /// `None` if it was accepted.
    tally: Option<Tally>,
}

impl Connection {
    pub fn accepted(now: Time, number: u32, socket: Socket, remote: SocketAddr) -> Connection {
        let standing = Standing::new(now + STRANGER_TIME);
        Connection {
            number,
            socket,
            congestion: Congestion::INITIAL,
            remote,
            tls: None,
            codec: Some(Codec::accepting()),
            standing,
            answered: false,
            tally: None,
        }
    }

    pub fn dialled(
        now: Time,
        number: u32,
        (socket, remote): (Socket, SocketAddr),
        (codec, tls): (Codec, Option<Tls>),
        tally: Tally,
    ) -> Connection {
        let (tls, standing) = (tls.map(Box::new), Standing::new(now + DIALLER_TIME));
        Connection {
            number,
            socket,
            congestion: Congestion::INITIAL,
            remote,
            tls,
            codec: Some(codec),
            standing,
            answered: false,
            tally: Some(tally),
        }
    }

    pub fn socket(&self) -> &Socket {
        &self.socket
    }

    pub fn route(&self) -> Route {
        let carrier = self.codec.as_ref().map_or(Carrier::Tcp, Codec::carrier);
        Route { socket: SocketId::new(carrier, self.number), local: None, remote: self.remote }
    }

    pub fn is_accepted(&self) -> bool {
        self.tally.is_none()
    }

    pub fn standing(&self) -> &Standing {
        &self.standing
    }

    /// Whether anything of a peer's has come, if only a handshake that another route has overtaken.
    pub fn is_answered(&self) -> bool {
        self.answered
    }

    /// The bytes that wait for room in the socket.
    pub fn backlog(&self) -> usize {
        self.codec.as_ref().map_or(0, Codec::backlog) + self.tls.as_ref().map_or(0, |tls| tls.backlog())
    }

    /// Charges the uplink for what has passed, and returns all that this connection has cost it.
    pub fn charge(&mut self) -> u64 {
        let Some(tally) = &mut self.tally else { return 0 };
        tally.update(&self.socket);
        tally.total()
    }

    pub fn send<'a>(&mut self, now: Time, datagrams: impl Iterator<Item = &'a [u8]>) -> io::Result<()> {
        self.standing.note_write(now);
        self.congestion.note_write(&self.socket);
        let has_room = self.backlog() < MAX_BACKLOG;
        if let Some(codec) = self.codec.as_mut().filter(|_| has_room) {
            codec.send(datagrams)?;
        }
        self.flush()
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        let Some(codec) = &mut self.codec else { return Ok(()) };
        let unsent = match &mut self.tls {
            Some(tls) => tls.encrypt(codec.output())?,
            None => codec.output(),
        };
        while !unsent.is_empty() {
            // Without MSG_EOR the kernel fills its last buffer up to 64 KB, past the limit on what is unsent.
            match self.socket.send_with_flags(unsent, libc::MSG_NOSIGNAL | libc::MSG_EOR) {
                Ok(written) => drop(unsent.drain(..written)),
                Err(cause) if cause.kind() == ErrorKind::WouldBlock && unsent.len() < FATAL_BACKLOG => break,
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    /// Reads once, and hands the datagrams to `endpoint`. Returns the bytes read: zero if none were waiting.
    pub fn receive(
        &mut self,
        scratch: &mut [u8],
        endpoint: &mut Endpoint,
        deliver: &mut dyn FnMut(Packet<'_>),
    ) -> io::Result<usize> {
        let bytes = match self.socket.read(scratch) {
            Ok(0) => return Err(io::Error::other("the other end closed the connection")),
            Ok(length) => &scratch[..length],
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => return Ok(0),
            Err(cause) => return Err(cause),
        };
        let (now, mut sender) = (clock::now(), None);
        let outcome = self.decode(bytes, endpoint).and_then(|()| {
            let route = self.route();
            let Some(codec) = &mut self.codec else { return Ok(()) };
            codec.take_datagrams(|datagram| {
                let heard = endpoint.try_handle_datagram(now, route, datagram, deliver);
                self.answered |= heard != Heard::Refused;
                if let Heard::Peer(peer) = heard {
                    sender = Some(peer);
                }
            })
        });
        self.standing.note_read(now, bytes.len(), sender);
        match outcome {
            Err(_) if self.is_accepted() && self.standing.peer().is_none() => self.codec = None,
            outcome => outcome?,
        }
        match self.standing.is_overdrawn() {
            true => Err(io::Error::other("what comes from there is not the peer's")),
            false => Ok(bytes.len()),
        }
    }

    fn decode(&mut self, bytes: &[u8], endpoint: &Endpoint) -> io::Result<()> {
        let Some(codec) = &mut self.codec else { return Ok(()) };
        let admits = |token: &[u8]| endpoint.accepts_bearer_token(token);
        let Some(tls) = &mut self.tls else { return codec.receive(bytes, admits) };
        let mut plaintext = Vec::with_capacity(bytes.len());
        tls.decrypt(bytes, &mut plaintext)?;
        codec.receive(&plaintext, admits)
    }
}
