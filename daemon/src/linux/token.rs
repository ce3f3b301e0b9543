//! The names under which descriptors are registered with the poll.

use std::io;
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

use crate::protocol::SocketId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Timer,
    Tun,
    /// Anything that is not on the path of a packet: netlink, signals, tasks, the control socket.
    Housekeeping,
    Socket(SocketId),
}

const FIRST_SOCKET: usize = 3;

impl Source {
    pub fn token(self) -> Token {
        Token(match self {
            Source::Timer => 0,
            Source::Tun => 1,
            Source::Housekeeping => 2,
            Source::Socket(id) => FIRST_SOCKET + id.0 as usize,
        })
    }

    pub fn of(token: Token) -> Source {
        match token.0 {
            0 => Source::Timer,
            1 => Source::Tun,
            2 => Source::Housekeeping,
            n => Source::Socket(SocketId((n - FIRST_SOCKET) as u32)),
        }
    }

    /// Reports when `fd` becomes readable, until it is closed.
    pub fn watch(self, registry: &Registry, fd: &impl AsRawFd) -> io::Result<()> {
        registry.register(&mut SourceFd(&fd.as_raw_fd()), self.token(), Interest::READABLE)
    }
}
