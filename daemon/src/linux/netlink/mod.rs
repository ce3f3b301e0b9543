//! Route netlink: asking the kernel, and hearing of changes.

mod message;
mod network;
mod nexthops;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::{AsRawFd, RawFd};

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REQUEST};
use netlink_packet_core::{NetlinkHeader, NetlinkMessage, NetlinkPayload};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};
use netlink_sys::{Socket, protocols};
use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv};
use serde::{Deserialize, Serialize};

use message::RawMessage;

pub use message::raw_name;
pub use network::{Link, LinkKind, MAIN_TABLE, Network, PROTOCOL, Route};

/// The kernel puts at most this much of a dump into one datagram.
const DUMP_BYTES: usize = 32 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub const BOTH: [Family; 2] = [Family::V4, Family::V6];

    pub fn of(address: IpAddr) -> Family {
        if address.is_ipv4() { Family::V4 } else { Family::V6 }
    }

    pub fn unspecified(self) -> IpAddr {
        match self {
            Family::V4 => Ipv4Addr::UNSPECIFIED.into(),
            Family::V6 => Ipv6Addr::UNSPECIFIED.into(),
        }
    }

    pub fn default_route(self) -> IpNet {
        IpNet::new_assert(self.unspecified(), 0)
    }

    pub fn for_netlink(self) -> AddressFamily {
        match self {
            Family::V4 => AddressFamily::Inet,
            Family::V6 => AddressFamily::Inet6,
        }
    }
}

/// Requests. The kernel answers them within the call that sends them, so they do not wait on anything.
pub struct Netlink {
    socket: Socket,
    sequence: u32,
}

impl Netlink {
    pub fn open() -> io::Result<Netlink> {
        let mut socket = Socket::new(protocols::NETLINK_ROUTE)?;
        socket.bind_auto()?;
        Ok(Netlink { socket, sequence: 0 })
    }

    pub fn dump(
        &mut self,
        request: RouteNetlinkMessage,
        mut each: impl FnMut(RouteNetlinkMessage),
    ) -> io::Result<()> {
        self.exchange(request.into(), NLM_F_DUMP, |item| match item.parse() {
            Some(item) => each(item),
            None => log::debug!("skipping a netlink message of type {} that is not understood", item.kind),
        })
    }

    /// Succeeds if the thing is there already.
    pub fn create(&mut self, request: RouteNetlinkMessage) -> io::Result<()> {
        match self.exchange(request.into(), NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL, drop) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome,
        }
    }

    pub fn change(&mut self, request: RouteNetlinkMessage) -> io::Result<()> {
        self.exchange(request.into(), NLM_F_ACK, drop)
    }

    fn exchange(
        &mut self,
        request: RawMessage,
        flags: u16,
        mut each: impl FnMut(RawMessage),
    ) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message =
            NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::InnerMessage(request));
        message.header.flags = NLM_F_REQUEST | flags;
        message.header.sequence_number = self.sequence;
        message.finalize();
        let mut buffer = [0; DUMP_BYTES];
        message.serialize(&mut buffer[..message.buffer_len()]);
        self.socket.send(&buffer[..message.buffer_len()], 0)?;
        loop {
            let len = recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT)?;
            for bytes in messages(&buffer[..len]) {
                match NetlinkMessage::<RawMessage>::deserialize(bytes) {
                    Ok(answer) if answer.header.sequence_number != self.sequence => {}
                    Ok(answer) => match answer.payload {
                        NetlinkPayload::InnerMessage(item) => each(item),
                        NetlinkPayload::Error(error) if error.code.is_some() => return Err(error.to_io()),
                        _ => return Ok(()),
                    },
                    Err(cause) => log::debug!("skipping a netlink message that is not understood: {cause}"),
                }
            }
        }
    }
}

/// The messages in one datagram: each starts with its length, and is padded to four bytes.
pub fn messages(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let len = u32::from_ne_bytes(*rest.first_chunk()?) as usize;
        let message = rest.get(..len).filter(|message| !message.is_empty())?;
        rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    })
}

/// Tells that something changed, and never what: the listener reads the whole state afresh. So an
/// overrun, or a change that the kernel does not announce, cannot leave it with a wrong picture.
pub struct Monitor(Socket);

impl Monitor {
    /// Links, addresses, routes, nexthops, rules and `rp_filter`.
    pub fn network() -> io::Result<Monitor> {
        let groups = [
            libc::RTNLGRP_LINK,
            libc::RTNLGRP_IPV4_IFADDR,
            libc::RTNLGRP_IPV6_IFADDR,
            libc::RTNLGRP_IPV4_ROUTE,
            libc::RTNLGRP_IPV6_ROUTE,
            libc::RTNLGRP_NEXTHOP,
            libc::RTNLGRP_IPV4_RULE,
            libc::RTNLGRP_IPV6_RULE,
            libc::RTNLGRP_IPV4_NETCONF,
        ];
        Monitor::open(protocols::NETLINK_ROUTE, &groups)
    }

    /// The nftables ruleset.
    pub fn firewall() -> io::Result<Monitor> {
        Monitor::open(protocols::NETLINK_NETFILTER, &[libc::NFNLGRP_NFTABLES as u32])
    }

    fn open(protocol: isize, groups: &[u32]) -> io::Result<Monitor> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        groups.iter().try_for_each(|group| socket.add_membership(*group))?;
        Ok(Monitor(socket))
    }

    /// Whether anything was announced since the last call.
    pub fn changed(&self) -> bool {
        let heard = || {
            matches!(recv(self.as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT), Ok(_) | Err(Errno::ENOBUFS))
        };
        std::iter::from_fn(|| heard().then_some(())).count() > 0
    }
}

impl AsRawFd for Monitor {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
