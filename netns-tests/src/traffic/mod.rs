//! Traffic whose every byte is checked.

mod call;
mod http3;
mod live;
mod pages;
mod stream;
mod transfer;

use std::io;
use std::net::{IpAddr, SocketAddr, TcpStream};
use std::sync::LazyLock;

pub use call::{Call, CallReport, Leg};
pub use http3::{Http3Download, Http3Site};
use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Protocol, Socket, Type};
pub use stream::Stream;

use crate::{Host, PATIENCE, eventually};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the host that dials.
    Up,
    /// To the host that dials.
    Down,
}

/// A way from one host to an address of another.
#[derive(Clone)]
pub struct Route {
    from: Host,
    to: Host,
    address: IpAddr,
    congestion: &'static str,
    protocol: Protocol,
}

impl Route {
    /// TCP uses Cubic, whatever this machine's default: most users have it, and BBR would hide loss.
    pub fn new(from: &Host, to: &Host, address: IpAddr) -> Route {
        Route { from: from.clone(), to: to.clone(), address, congestion: "cubic", protocol: Protocol::TCP }
    }

    pub fn congestion(self, congestion: &'static str) -> Route {
        Route { congestion, ..self }
    }

    pub fn mptcp(self) -> Route {
        Route { protocol: Protocol::MPTCP, ..self }
    }

    /// Whether one ping is answered within a second.
    pub fn ping(&self) -> bool {
        self.ping_with(&[])
    }

    /// The same with an IP packet of `bytes` that may not be fragmented.
    pub fn ping_sized(&self, bytes: usize) -> bool {
        let headers = if self.address.is_ipv4() { 28 } else { 48 };
        self.ping_with(&["-Mdo", "-s", &(bytes - headers).to_string()])
    }

    fn ping_with(&self, options: &[&str]) -> bool {
        self.from.run("ping", &[options, &["-nqc1", "-W1", &self.address.to_string()]].concat()).ok()
    }

    #[track_caller]
    pub fn wait_until_reachable(&self) {
        eventually(&format!("{} reaches {}", self.from.name(), self.address), || self.ping());
    }

    /// Both ends of a new TCP connection, the dialler's first.
    #[track_caller]
    pub fn connect(&self) -> (TcpStream, TcpStream) {
        let (_, dialler, acceptor) = self.listen_and_connect();
        (dialler, acceptor)
    }

    /// Whether this kernel has the protocol and the congestion controller.
    pub fn is_supported(&self) -> bool {
        self.socket(&self.from).is_ok()
    }

    /// The listener, the sender and the receiver. MPTCP needs the first to add subflows.
    #[track_caller]
    fn open(&self, direction: Direction) -> (Socket, TcpStream, TcpStream) {
        let (listener, dialler, acceptor) = self.listen_and_connect();
        match direction {
            Direction::Up => (listener, dialler, acceptor),
            Direction::Down => (listener, acceptor, dialler),
        }
    }

    #[track_caller]
    fn listen_and_connect(&self) -> (Socket, TcpStream, TcpStream) {
        let attempt = || {
            let (listener, dialler) = (self.socket(&self.to)?, self.socket(&self.from)?);
            listener.bind(&SocketAddr::new(self.address, 0).into())?;
            listener.listen(8)?;
            dialler.connect_timeout(&listener.local_addr()?, PATIENCE)?;
            let (acceptor, _) = listener.accept()?;
            Ok((listener, dialler.into(), acceptor.into()))
        };
        self.from.expect(&format!("connect to {} with {}", self.address, self.congestion), attempt())
    }

    fn socket(&self, host: &Host) -> io::Result<Socket> {
        let domain = if self.address.is_ipv4() { Domain::IPV4 } else { Domain::IPV6 };
        let socket = host.enter(|| Socket::new(domain, Type::STREAM, Some(self.protocol)))?;
        setsockopt(&socket, sockopt::TcpCongestion, &self.congestion.into())?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        Ok(socket)
    }
}

/// The most that one read or write moves.
const CHUNK: usize = 128 * 1024;

/// `length` bytes, at most a [`CHUNK`], from `offset` in the endless noise that all traffic is made of.
fn noise(offset: u64, length: usize) -> &'static [u8] {
    /// A prime, so that misplaced packets or blocks do not land on equal bytes.
    const PERIOD: usize = 1_000_003;
    static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| {
        let mut state = 1u64;
        let mut bytes = Vec::new();
        bytes.resize_with(PERIOD, || {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (state >> 56) as u8
        });
        bytes.extend_from_within(..CHUNK);
        bytes
    });
    &NOISE[(offset % PERIOD as u64) as usize..][..length]
}
