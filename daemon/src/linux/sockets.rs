//! The tunnel's sockets, of either kind.

use std::io::{self, ErrorKind};

use mio::Registry;

use super::error::Error;
use super::netlink::Family;
use super::tcp::Streams;
use super::udp::Datagrams;
use crate::protocol::{Carrier, SocketId};

pub struct Sockets {
    pub udp: Datagrams,
    pub tcp: Streams,
}

impl Sockets {
    pub fn new(registry: &Registry, offload: bool) -> io::Result<Sockets> {
        Ok(Sockets { udp: Datagrams::new(registry, offload)?, tcp: Streams::new(registry)? })
    }

    /// Listens on IPv4, and on IPv6 if the kernel has it.
    pub fn listen(&mut self, carrier: Carrier, port: u16) -> Result<Vec<SocketId>, Error> {
        let mut listeners = Vec::new();
        for family in Family::BOTH {
            match if carrier.is_stream() {
                self.tcp.listen(family, port)
            } else {
                self.udp.listen(family, port)
            } {
                Ok(listener) => listeners.push(listener),
                Err(cause) if cause.raw_os_error() == Some(libc::EAFNOSUPPORT) => {}
                Err(cause) => {
                    listeners.into_iter().for_each(|listener| self.close(listener));
                    return Err(explain(carrier, port, &cause));
                }
            }
        }
        Ok(listeners)
    }

    pub fn close(&mut self, id: SocketId) {
        if id.carrier().is_stream() { self.tcp.close(id) } else { self.udp.close(id) }
    }

    pub fn mark_ready(&mut self, id: SocketId) {
        if id.carrier().is_stream() { self.tcp.mark_ready(id) } else { self.udp.mark_ready(id) }
    }
}

fn explain(carrier: Carrier, port: u16, cause: &io::Error) -> Error {
    let (name, key, flags) = if carrier.is_stream() {
        ("TCP", "listen_tcp_port", "-tlpn")
    } else {
        ("UDP", "listen_port", "-ulpn")
    };
    let action = format!("listen on {name} port {port}");
    match cause.kind() {
        ErrorKind::AddrInUse => Error::cannot(
            action,
            "it is already in use",
            &format!("stop the program that has it (`ss {flags}` names it), or choose another {key}"),
        ),
        ErrorKind::PermissionDenied => Error::cannot(
            action,
            cause,
            &format!(
                "start ctcpd afresh with CAP_NET_ADMIN and CAP_NET_BIND_SERVICE, or choose a {key} above 1023"
            ),
        ),
        _ => Error::cannot(action, cause, &format!("try another {key}")),
    }
}
