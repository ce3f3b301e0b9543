//! The control socket's server. It never blocks, and a client can hold only so much for so long.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use mio::net::{UnixListener, UnixStream};
use mio::{Interest, Registry};
use nix::sys::stat::{Mode, umask};

use super::error::Error;
use super::files;
use super::token::Source;
use crate::control::{MAX_REQUEST, Request, Response};
use crate::protocol::Time;

/// Beyond this the oldest is dropped, so that stuck clients cannot lock a working one out.
const MAX_CLIENTS: usize = 32;

/// From connecting to having read the answer.
const TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClientId(u64);

pub struct Server {
    path: PathBuf,
    listener: UnixListener,
    registry: Registry,
    /// Oldest first.
    clients: VecDeque<Client>,
    accepted: u64,
    /// Whether the last call stopped before it had run out of work.
    unfinished: bool,
}

struct Client {
    id: ClientId,
    stream: UnixStream,
    deadline: Time,
    stage: Stage,
}

enum Stage {
    Asking(Vec<u8>),
    Waiting,
    Deferred,
    Answering { line: Vec<u8>, sent: usize },
    Gone,
}

impl Server {
    pub fn bind(path: &Path, registry: &Registry) -> Result<Server, Error> {
        let failed = |cause: io::Error| {
            let remedy = match cause.kind() {
                ErrorKind::InvalidInput => "set control_socket to a path of under 108 bytes",
                _ => "run ctcpd as root, or set control_socket to a place that it may write",
            };
            Error::cannot(format_args!("create the control socket {}", path.display()), cause, remedy)
        };
        files::make_parent(path).map_err(failed)?;
        remove_stale(path)?;
        // A chmod afterwards would leave a moment in which anybody could connect.
        let usual = umask(Mode::from_bits_truncate(0o177));
        let listener = UnixListener::bind(path);
        umask(usual);
        let server = Server {
            path: path.to_owned(),
            listener: listener.map_err(failed)?,
            registry: registry.try_clone()?,
            clients: VecDeque::new(),
            accepted: 0,
            unfinished: false,
        };
        Source::Housekeeping.watch(registry, &server.listener)?;
        Ok(server)
    }

    /// Moves every connection along, and returns at most one request, so that packets get a turn
    /// between two of them. It must be answered with [`Server::answer`], now or later.
    pub fn next_request(&mut self, now: Time) -> Option<(ClientId, Request)> {
        let mut request = self.clients.iter_mut().find_map(Client::advance);
        // One at a time, so that a crowd waits in the backlog and does not push out its own first members.
        for _ in 0..MAX_CLIENTS {
            self.clients.retain(|client| now < client.deadline && !matches!(client.stage, Stage::Gone));
            self.unfinished = request.is_some() || self.accept(now);
            if request.is_some() || !self.unfinished {
                break;
            }
            request = self.clients.back_mut().and_then(Client::advance);
        }
        request
    }

    pub fn answer(&mut self, id: ClientId, response: &Response) {
        if let Some(client) = self.clients.iter_mut().find(|client| client.id == id) {
            client.answer(response);
        }
        self.clients.retain(|client| !matches!(client.stage, Stage::Gone));
    }

    /// Leaves the client for [`Server::answer_deferred`].
    pub fn defer(&mut self, id: ClientId) {
        if let Some(client) = self.clients.iter_mut().find(|client| client.id == id) {
            client.stage = Stage::Deferred;
        }
    }

    pub fn answer_deferred(&mut self, response: impl Fn() -> Response) {
        for client in self.clients.iter_mut().filter(|client| matches!(client.stage, Stage::Deferred)) {
            client.answer(&response());
        }
        self.clients.retain(|client| !matches!(client.stage, Stage::Gone));
    }

    pub fn deadline(&self) -> Option<Time> {
        if self.unfinished { Some(Time::ZERO) } else { self.clients.front().map(|client| client.deadline) }
    }

    fn accept(&mut self, now: Time) -> bool {
        let Ok((mut stream, _)) = self.listener.accept() else { return false };
        let interest = Interest::READABLE | Interest::WRITABLE;
        if self.registry.register(&mut stream, Source::Housekeeping.token(), interest).is_ok() {
            if self.clients.len() == MAX_CLIENTS {
                self.clients.pop_front();
            }
            self.accepted += 1;
            let (id, stage) = (ClientId(self.accepted), Stage::Asking(Vec::new()));
            self.clients.push_back(Client { id, stream, deadline: now + TIMEOUT, stage });
        }
        true
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

/// Removes the socket of a daemon that was killed, and nothing else.
pub fn remove_stale(path: &Path) -> Result<(), Error> {
    let Ok(found) = path.symlink_metadata() else { return Ok(()) };
    let action = format!("use the control socket {}", path.display());
    if !found.file_type().is_socket() {
        return Err(Error::cannot(
            action,
            "another kind of file is there",
            "move it, or change control_socket",
        ));
    }
    let outcome = match UnixStream::connect(path) {
        Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => std::fs::remove_file(path),
        Err(cause) if cause.kind() != ErrorKind::WouldBlock => Err(cause),
        _ => {
            let remedy = "stop it, or give this one a control_socket of its own";
            return Err(Error::cannot(action, "it is in use by a ctcpd that is already running", remedy));
        }
    };
    outcome.map_err(|cause| Error::cannot(action, cause, "run ctcpd as root, or change control_socket"))
}

impl Client {
    fn advance(&mut self) -> Option<(ClientId, Request)> {
        let Some(line) = self.read_line() else {
            self.write();
            return None;
        };
        match Request::from_line(&line) {
            Ok(request) => return Some((self.id, request)),
            Err(refusal) => self.answer(&refusal),
        }
        None
    }

    /// The request, once it is whole or too long.
    fn read_line(&mut self) -> Option<Vec<u8>> {
        let Stage::Asking(line) = &mut self.stage else { return None };
        let room = (MAX_REQUEST + 1 - line.len()) as u64;
        let outcome = (&self.stream).take(room).read_to_end(line);
        let more_to_come = outcome.is_err_and(|cause| cause.kind() == ErrorKind::WouldBlock);
        match line.iter().position(|byte| *byte == b'\n') {
            Some(end) => line.truncate(end),
            None if more_to_come => return None,
            None => {}
        }
        let line = std::mem::take(line);
        self.stage = Stage::Waiting;
        Some(line)
    }

    fn answer(&mut self, response: &Response) {
        self.stage = Stage::Answering { line: response.to_line(), sent: 0 };
        self.write();
    }

    fn write(&mut self) {
        let Stage::Answering { line, sent } = &mut self.stage else { return };
        while *sent < line.len() {
            match self.stream.write(&line[*sent..]) {
                Ok(written) => *sent += written,
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => return,
                Err(_) => break,
            }
        }
        self.stage = Stage::Gone;
    }
}
