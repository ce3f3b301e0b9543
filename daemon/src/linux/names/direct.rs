//! A DNS lookup over one uplink, around the tunnel and the kill switch.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ring::rand::{SystemRandom, generate};
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, TYPE};
use socket2::{Protocol, Type};

use super::Access;
use crate::linux::netlink::Family;

const DNS_PORT: u16 = 53;

/// The questions are asked twice, as the links may be lossy, and given this long each time.
const WAITS: [Duration; 2] = [Duration::from_millis(500), Duration::from_millis(1000)];

/// How long the other servers have once one has given an address. It may be lying, or know nothing of DNS64.
const LINGER: Duration = Duration::from_millis(150);

/// Without EDNS no answer is longer.
const MAX_ANSWER: usize = 512;

/// Each address of a name costs a handshake on each uplink.
const MAX_ADDRESSES_PER_FAMILY: usize = 4;

struct Server {
    socket: UdpSocket,
    /// The id and the bytes of each question that it has not answered.
    open: Vec<(u16, Vec<u8>)>,
}

/// Asks all the uplink's servers at once, and pools their answers. A forged one can only misdirect a handshake.
pub fn look_up(access: &Access, host: &str, families: &[Family]) -> Vec<IpAddr> {
    let connect = |address| Server::connect(access, address, host, families);
    let mut servers: Vec<Server> = access.name_servers().into_iter().filter_map(connect).collect();
    let mut found = Vec::new();
    for wait in WAITS {
        servers.iter().for_each(Server::ask);
        let mut until = Instant::now() + wait;
        let mut settled = false;
        while !servers.is_empty() && wait_for_any(&servers, until) {
            servers.retain_mut(|server| {
                found.extend(server.receive());
                settled |= server.open.is_empty() && !found.is_empty();
                !server.open.is_empty()
            });
            if settled {
                until = until.min(Instant::now() + LINGER);
            }
        }
        if settled {
            break;
        }
    }
    normalize(found)
}

/// In a fixed order, so that a server that rotates its answers changes nothing.
pub fn normalize(found: Vec<IpAddr>) -> Vec<IpAddr> {
    let hosts =
        found.iter().map(IpAddr::to_canonical).filter(|ip| !ip.is_unspecified() && !ip.is_multicast());
    let sorted: BTreeSet<IpAddr> = hosts.collect();
    let family = |ipv4| sorted.iter().filter(move |ip| ip.is_ipv4() == ipv4).take(MAX_ADDRESSES_PER_FAMILY);
    family(true).chain(family(false)).copied().collect()
}

impl Server {
    fn connect(access: &Access, address: IpAddr, host: &str, families: &[Family]) -> Option<Server> {
        let socket = UdpSocket::from(access.socket(address, Type::DGRAM, Protocol::UDP).ok()?);
        socket.connect((address, DNS_PORT)).ok()?;
        socket.set_nonblocking(true).ok()?;
        let id = u16::from_ne_bytes(generate(&SystemRandom::new()).ok()?.expose());
        let questions = families.iter().zip([id, !id]);
        let open = questions.map(|(family, id)| Some((id, question(id, host, *family)?)));
        Some(Server { socket, open: open.collect::<Option<_>>()? })
    }

    fn ask(&self) {
        self.open.iter().for_each(|(_, question)| _ = self.socket.send(question));
    }

    fn receive(&mut self) -> Vec<IpAddr> {
        let mut buffer = [0; MAX_ANSWER];
        let answer = match self.socket.recv(&mut buffer) {
            Ok(len) => parse_answer(&buffer[..len]),
            Err(cause) if cause.kind() == ErrorKind::WouldBlock => None,
            Err(_) => {
                self.open.clear();
                None
            }
        };
        let expected = answer.filter(|(id, _)| self.open.extract_if(.., |(open, _)| open == id).count() > 0);
        expected.map(|(_, addresses)| addresses).unwrap_or_default()
    }
}

fn question(id: u16, host: &str, family: Family) -> Option<Vec<u8>> {
    let kind = if family == Family::V4 { TYPE::A } else { TYPE::AAAA };
    let mut packet = Packet::new_query(id);
    packet.set_flags(PacketFlag::RECURSION_DESIRED);
    packet.questions.push(Question::new(Name::new_unchecked(host), kind.into(), CLASS::IN.into(), false));
    packet.build_bytes_vec().ok()
}

/// False once the time is up.
fn wait_for_any(servers: &[Server], until: Instant) -> bool {
    let Some(left) = until.checked_duration_since(Instant::now()) else { return false };
    let mut fds: Vec<_> =
        servers.iter().map(|server| PollFd::new(server.socket.as_fd(), PollFlags::POLLIN)).collect();
    poll(&mut fds, PollTimeout::try_from(left).unwrap_or(PollTimeout::ZERO)) != Ok(0)
}

/// The id of the question that was answered, and the addresses: none, in a refusal.
pub fn parse_answer(bytes: &[u8]) -> Option<(u16, Vec<IpAddr>)> {
    let packet = Packet::parse(bytes).ok()?;
    let addresses = packet.answers.iter().filter_map(|record| match &record.rdata {
        RData::A(a) => Some(IpAddr::from(Ipv4Addr::from(a.address))),
        RData::AAAA(aaaa) => Some(IpAddr::from(Ipv6Addr::from(aaaa.address))),
        _ => None,
    });
    packet.has_flags(PacketFlag::RESPONSE).then(|| (packet.id(), addresses.collect()))
}
