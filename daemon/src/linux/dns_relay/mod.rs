//! `serve_dns`: passing the peers' queries to this host's own name servers.
//!
//! Those are often on loopback, or answer only this host, so the peers cannot ask them directly. The relay
//! keeps no cache and reads no answer. It has its own threads: one that listens, and one for each query.

mod admission;
mod upstream;

use std::io;
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{AddressFamily, Backlog, SockFlag, SockType, SockaddrStorage};
use nix::sys::socket::{bind, listen, setsockopt, socket, sockopt};

use super::error::Error;
use super::netlink::Family;
use crate::config::Interface;
use admission::Admission;
use upstream::{MAX_DATAGRAM, Upstreams, read_message, write_message};

pub use upstream::server_failure;

/// Where the firewall sends port 53. If another program has it, any free port does.
const PORT: u16 = 4853;

/// How long a client may keep a TCP connection, however busy it is.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(10);

/// After a failure to accept, which is for want of descriptors and would otherwise recur at once.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// Where the relay takes the queries of one address family.
#[derive(Clone, Copy, Debug)]
pub struct Listener {
    pub address: IpAddr,
    pub udp_port: u16,
    pub tcp_port: u16,
}

#[derive(Default)]
pub struct DnsRelay {
    listeners: Vec<Listener>,
    /// The listening thread, which ends when the stream is closed.
    running: Option<(UnixStream, JoinHandle<()>)>,
}

struct Sockets {
    udp: Arc<UdpSocket>,
    tcp: TcpListener,
}

impl DnsRelay {
    pub fn listeners(&self) -> &[Listener] {
        &self.listeners
    }

    /// Starts, moves or stops the relay.
    pub fn configure(&mut self, interface: &Interface) -> Result<(), Error> {
        let first =
            |family| interface.addresses.iter().map(|own| own.addr()).find(|own| Family::of(*own) == family);
        let addresses: Vec<IpAddr> =
            Family::BOTH.into_iter().filter(|_| interface.serve_dns).filter_map(first).collect();
        if self.listeners.iter().map(|listener| &listener.address).eq(&addresses) {
            return Ok(());
        }
        self.listeners.clear();
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            let _ = thread.join();
        }
        if addresses.is_empty() {
            return Ok(());
        }
        self.start(&interface.name, &addresses).map_err(|cause| {
            Error::cannot(
                "answer the peers' DNS queries",
                cause,
                "reload to try again, or set serve_dns = false",
            )
        })
    }

    fn start(&mut self, tunnel: &str, addresses: &[IpAddr]) -> io::Result<()> {
        let (mut listeners, mut sockets) = (Vec::new(), Vec::new());
        for &address in addresses {
            let udp = match open(tunnel, address, SockType::Datagram) {
                Err(Errno::EAFNOSUPPORT) => continue,
                udp => UdpSocket::from(udp?),
            };
            let tcp = TcpListener::from(open(tunnel, address, SockType::Stream)?);
            listen(&tcp, Backlog::MAXCONN)?;
            listeners.push(Listener {
                address,
                udp_port: udp.local_addr()?.port(),
                tcp_port: tcp.local_addr()?.port(),
            });
            sockets.push(Sockets { udp: Arc::new(udp), tcp });
        }
        let (stop, stopped) = UnixStream::pair()?;
        self.running = Some((stop, thread::Builder::new().spawn(move || serve(&sockets, &stopped))?));
        self.listeners = listeners;
        Ok(())
    }
}

/// Bound to the tunnel's device, so that only peers can ask, whatever the firewall says.
fn open(tunnel: &str, address: IpAddr, kind: SockType) -> Result<OwnedFd, Errno> {
    let domain = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let fd = socket(domain, kind, SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK, None)?;
    setsockopt(&fd, sockopt::BindToDevice, &tunnel.into())?;
    // The address is put on the device later, and may come and go.
    setsockopt(&fd, sockopt::IpFreebind, &true)?;
    setsockopt(&fd, sockopt::ReuseAddr, &(kind == SockType::Stream))?;
    let bind_to = |port| bind(fd.as_raw_fd(), &SockaddrStorage::from(SocketAddr::new(address, port)));
    bind_to(PORT).or_else(|_| bind_to(0))?;
    Ok(fd)
}

fn serve(sockets: &[Sockets], stopped: &UnixStream) {
    let (admission, upstreams) = (Admission::default(), Arc::new(Upstreams::default()));
    let mut buffer = [0; MAX_DATAGRAM];
    loop {
        let fds = sockets.iter().flat_map(|it| [it.udp.as_fd(), it.tcp.as_fd()]);
        let mut fds: Vec<_> =
            [stopped.as_fd()].into_iter().chain(fds).map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        if poll(&mut fds, PollTimeout::NONE).is_ok() && fds[0].any() == Some(true) {
            return;
        }
        for Sockets { udp, tcp } in sockets {
            if let Ok((len, client)) = udp.recv_from(&mut buffer) {
                let (query, udp, upstreams) =
                    (buffer[..len].to_vec(), Arc::clone(udp), Arc::clone(&upstreams));
                admission.spawn(client.ip(), move || {
                    let _ = upstreams.ask_by_udp(&query).map(|answer| udp.send_to(&answer, client));
                });
            }
            match tcp.accept() {
                Ok((stream, client)) => {
                    let upstreams = Arc::clone(&upstreams);
                    admission.spawn(client.ip(), move || drop(converse(&stream, &upstreams)));
                }
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                Err(_) => thread::sleep(ACCEPT_BACKOFF),
            }
        }
    }
}

fn converse(client: &TcpStream, upstreams: &Upstreams) -> io::Result<()> {
    let deadline = Instant::now() + CONNECTION_LIFETIME;
    while let Some(answer) = upstreams.ask_by_tcp(&read_message(client, deadline)?) {
        write_message(client, &answer)?;
    }
    Ok(())
}
