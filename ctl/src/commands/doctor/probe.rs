//! The packets that `doctor` sends: a ping and a DNS query. Each socket is bound to the tunnel's device,
//! so that they go nowhere else.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::time::{Duration, Instant};

use etherparse::{IcmpEchoHeader, Icmpv4Header, Icmpv4Type, Icmpv6Header, Icmpv6Type, icmpv4, icmpv6};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, setsockopt, socket, sockopt};

use crate::commands::random;

/// A reply to any try counts, so this allows for a round trip of three seconds.
const TRIES: u32 = 6;
const INTERVAL: Duration = Duration::from_millis(500);

const DNS_PORT: u16 = 53;

/// The time until an echo came back, if one did.
pub fn ping(device: &str, target: IpAddr) -> io::Result<Option<Duration>> {
    let token: [u8; 16] = random()?;
    let echo = IcmpEchoHeader { id: std::process::id() as u16, seq: 1 };
    // The kernel works out the checksum of ICMPv6.
    let (protocol, header, reply_type) = match target {
        IpAddr::V4(_) => {
            let header = Icmpv4Header::with_checksum(Icmpv4Type::EchoRequest(echo), &token);
            (SockProtocol::Icmp, header.to_bytes().to_vec(), icmpv4::TYPE_ECHO_REPLY)
        }
        IpAddr::V6(_) => {
            let header = Icmpv6Header::new(Icmpv6Type::EchoRequest(echo));
            (SockProtocol::IcmpV6, header.to_bytes().to_vec(), icmpv6::TYPE_ECHO_REPLY)
        }
    };
    let request = [&header[..], &token].concat();
    // A raw socket takes a capability, and the other kind a place in ping_group_range.
    let socket = open(device, target, SockType::Raw, protocol)
        .or_else(|_| open(device, target, SockType::Datagram, protocol))?;
    socket.connect((target, 0))?;
    // Read from the end, because a raw IPv4 socket puts the IP header first.
    Ok(exchange(&socket, &request, |reply| {
        reply.ends_with(&token)
            && reply.len().checked_sub(request.len()).is_some_and(|at| reply[at] == reply_type)
    }))
}

/// Whether `resolver` replies at all to a question about the root zone.
pub fn resolver_replies(device: &str, resolver: IpAddr) -> io::Result<bool> {
    const RECURSIVE_WITH_ONE_QUESTION: [u8; 10] = [1, 0, 0, 1, 0, 0, 0, 0, 0, 0];
    const ROOT_NS_IN: [u8; 5] = [0, 0, 2, 0, 1];
    let id: [u8; 2] = random()?;
    let socket = open(device, resolver, SockType::Datagram, SockProtocol::Udp)?;
    socket.connect((resolver, DNS_PORT))?;
    let query = [&id[..], &RECURSIVE_WITH_ONE_QUESTION, &ROOT_NS_IN].concat();
    Ok(exchange(&socket, &query, |reply| reply.starts_with(&id)).is_some())
}

/// The address that an application's packets to `target` would come from. Nothing is sent.
pub fn source_for(target: IpAddr) -> Option<IpAddr> {
    let any: IpAddr =
        if target.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket.connect((target, DNS_PORT)).ok()?;
    Some(socket.local_addr().ok()?.ip())
}

/// `UdpSocket` serves for any socket that sends whole messages.
fn open(device: &str, target: IpAddr, kind: SockType, protocol: SockProtocol) -> io::Result<UdpSocket> {
    let family = if target.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let socket = socket(family, kind, SockFlag::SOCK_CLOEXEC, protocol)?;
    setsockopt(&socket, sockopt::BindToDevice, &device.into())?;
    Ok(socket.into())
}

fn exchange(socket: &UdpSocket, request: &[u8], is_reply: impl Fn(&[u8]) -> bool) -> Option<Duration> {
    let start = Instant::now();
    let mut buffer = [0; 512];
    for tries in 1..=TRIES {
        // A firewall's refusal is one more way of getting no reply.
        let _ = socket.send(request);
        // A timeout of zero is refused, which ends this try.
        while socket.set_read_timeout(Some((INTERVAL * tries).saturating_sub(start.elapsed()))).is_ok() {
            match socket.recv(&mut buffer) {
                Ok(length) if is_reply(&buffer[..length]) => return Some(start.elapsed()),
                Err(error) if error.kind() == ErrorKind::ConnectionRefused => return None,
                _ => {}
            }
        }
    }
    None
}
