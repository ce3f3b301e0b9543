//! One UDP socket of the tunnel.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use libc::{SOL_IP, SOL_IPV6, SOL_SOCKET, SOL_UDP};
use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, SockaddrStorage, bind, socket};

use super::sys::{self, Envelope, set_option};
use crate::linux::netlink::{Family, raw_name};

/// On every outer datagram, so that the full tunnel's rule and the kill switch let it by. "CTCP" in ASCII.
pub const FWMARK: u32 = 0x4354_4350;

/// Rides out some 10 ms without the CPU at several Gbit/s. The kernel doubles it, and fills it only on need.
const BUFFER_BYTES: libc::c_int = 8 << 20;

/// How many batches go out as single datagrams before GSO is tried again. The refusal may have been
/// about one route or one device, and each try costs a single failed call.
const GSO_BACKOFF: u32 = 1024;

pub struct Socket {
    socket: UdpSocket,
    /// Batches until GSO is used again; `None` if it is not to be used at all.
    gso_backoff: Option<u32>,
}

impl Socket {
    /// Takes datagrams for every address of the family, and learns which one each was sent to.
    pub fn listen(family: Family, port: u16) -> io::Result<Socket> {
        let fd = open(family)?;
        match family {
            Family::V4 => set_option(fd.as_fd(), SOL_IP, libc::IP_PKTINFO, 1)?,
            Family::V6 => set_option(fd.as_fd(), SOL_IPV6, libc::IPV6_RECVPKTINFO, 1)?,
        }
        Socket::tuned(bound(fd, SocketAddr::new(family.unspecified(), port))?, family)
    }

    /// Sends by one interface only, from a port of the kernel's choosing.
    pub fn dial(interface: Option<&str>, source: IpAddr) -> io::Result<Socket> {
        Socket::tuned(around_tunnel(interface, source)?, Family::of(source))
    }

    fn tuned(socket: UdpSocket, family: Family) -> io::Result<Socket> {
        socket.set_nonblocking(true)?;
        let fd = socket.as_fd();
        // The protocol finds each path's MTU itself: never fragment, and believe no cached value.
        match family {
            Family::V4 => set_option(fd, SOL_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_PROBE)?,
            Family::V6 => {
                set_option(fd, SOL_IPV6, libc::IPV6_MTU_DISCOVER, libc::IPV6_PMTUDISC_PROBE)?;
                set_option(fd, SOL_IPV6, libc::IPV6_DONTFRAG, 1)?;
            }
        }
        // Forcing is refused in a user namespace, where the system's ceiling applies.
        for (forced, capped) in
            [(libc::SO_RCVBUFFORCE, libc::SO_RCVBUF), (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)]
        {
            set_option(fd, SOL_SOCKET, forced, BUFFER_BYTES)
                .or_else(|_| set_option(fd, SOL_SOCKET, capped, BUFFER_BYTES))?;
        }
        Ok(Socket { socket, gso_backoff: None })
    }

    /// Turns on GRO and GSO, as far as the kernel has them.
    pub fn use_offloads(&mut self) {
        let _ = set_option(self.as_fd(), SOL_UDP, libc::UDP_GRO, 1);
        self.gso_backoff = set_option(self.as_fd(), SOL_UDP, libc::UDP_SEGMENT, 0).ok().map(|()| 0);
    }

    /// Sends `bytes` as datagrams of `stride` bytes. An error means that some were lost, and nothing more.
    pub fn send(&mut self, envelope: &Envelope, bytes: &[u8], stride: usize) -> Result<(), Errno> {
        let fd = self.socket.as_fd();
        if bytes.len() <= stride {
            return sys::send(fd, envelope, bytes, None);
        }
        let singly = || bytes.chunks(stride).try_for_each(|datagram| sys::send(fd, envelope, datagram, None));
        match &mut self.gso_backoff {
            None => singly(),
            Some(rest @ 0) => match sys::send(fd, envelope, bytes, Some(stride as u16)) {
                // These also come of a datagram that is too large or a route that is gone. GSO is to
                // blame only if the same datagrams pass without it.
                Err(Errno::EIO | Errno::EINVAL | Errno::EMSGSIZE | Errno::EOPNOTSUPP) => {
                    singly().inspect(|()| *rest = GSO_BACKOFF)
                }
                outcome => outcome,
            },
            Some(rest) => {
                *rest -= 1;
                singly()
            }
        }
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// A blocking socket whose datagrams never enter the tunnel.
fn around_tunnel(interface: Option<&str>, source: IpAddr) -> io::Result<UdpSocket> {
    let fd = open(Family::of(source))?;
    if let Some(interface) = interface {
        sys::set_option_bytes(fd.as_fd(), SOL_SOCKET, libc::SO_BINDTODEVICE, &raw_name(interface))?;
    }
    bound(fd, SocketAddr::new(source, 0))
}

fn open(family: Family) -> io::Result<OwnedFd> {
    let domain = if family == Family::V4 { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let fd = socket(domain, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    if family == Family::V6 {
        set_option(fd.as_fd(), SOL_IPV6, libc::IPV6_V6ONLY, 1)?;
    }
    set_option(fd.as_fd(), SOL_SOCKET, libc::SO_MARK, FWMARK as libc::c_int)?;
    Ok(fd)
}

fn bound(fd: OwnedFd, address: SocketAddr) -> io::Result<UdpSocket> {
    bind(fd.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(fd.into())
}

#[cfg(test)]
impl Socket {
    /// Without the mark, which takes a capability.
    pub fn on_loopback() -> (Socket, SocketAddr) {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = socket.local_addr().unwrap();
        (Socket::tuned(socket, Family::V4).unwrap(), address)
    }
}
