//! The TCP sockets themselves.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::congestion::Congestion;
use crate::linux::netlink::{Family, raw_name};
use crate::linux::udp::FWMARK;

/// What the kernel may hold unsent. The rest waits in the flow queues, where a call can pass it.
const UNSENT_BYTES: u32 = 16 << 10;

/// The kernel gives up on what stays unacknowledged for this long. By then its retransmissions are so far
/// apart that a new connection gets through sooner.
const USER_TIMEOUT: Duration = Duration::from_secs(10);

/// Connections that wait to be accepted, as when a restart brings all clients back at once.
const BACKLOG: i32 = 1024;

/// Accepted sockets inherit its options.
pub fn listen(family: Family, port: u16) -> io::Result<Socket> {
    let socket = open(family)?;
    socket.set_reuse_address(true)?;
    socket.bind(&SocketAddr::new(family.unspecified(), port).into())?;
    socket.listen(BACKLOG)?;
    Ok(socket)
}

/// Starts to connect, by one interface only.
pub fn connect(interface: Option<&str>, source: IpAddr, remote: SocketAddr) -> io::Result<Socket> {
    let socket = open(Family::of(source))?;
    if let Some(interface) = interface {
        socket.bind_device(Some(&raw_name(interface)))?;
    }
    if !source.is_unspecified() {
        socket.bind(&SocketAddr::new(source, 0).into())?;
    }
    match socket.connect(&remote.into()) {
        Err(cause) if cause.raw_os_error() != Some(libc::EINPROGRESS) => Err(cause),
        _ => Ok(socket),
    }
}

fn open(family: Family) -> io::Result<Socket> {
    let domain = if family == Family::V4 { Domain::IPV4 } else { Domain::IPV6 };
    let socket = Socket::new(domain, Type::STREAM.nonblocking(), None)?;
    if family == Family::V6 {
        socket.set_only_v6(true)?;
    }
    socket.set_mark(FWMARK)?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    socket.set_tcp_user_timeout(Some(USER_TIMEOUT))?;
    Congestion::start(&socket);
    Ok(socket)
}

#[allow(unsafe_code)]
pub fn info(socket: &Socket) -> Option<libc::tcp_info> {
    let mut len = size_of::<libc::tcp_info>() as libc::socklen_t;
    // SAFETY: tcp_info is plain data, for which all zeros are valid, and the kernel writes at most `len` bytes.
    unsafe {
        let mut info: libc::tcp_info = std::mem::zeroed();
        let result = libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_TCP,
            libc::TCP_INFO,
            (&raw mut info).cast(),
            &mut len,
        );
        (result == 0).then_some(info)
    }
}
