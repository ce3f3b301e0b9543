//! A DNS lookup that goes around the tunnel and the kill switch.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use ring::rand::{SystemRandom, generate};
use simple_dns::rdata::RData;
use simple_dns::{CLASS, Name, Packet, PacketFlag, Question, RCODE, TYPE};

use super::servers::Server;
use crate::linux::udp;

const DNS_PORT: u16 = 53;

/// The questions are asked twice, as the links may be lossy, and given this long each time.
const WAITS: [Duration; 2] = [Duration::from_millis(500), Duration::from_millis(1000)];

/// Without EDNS no answer is longer.
const MAX_ANSWER: usize = 512;

/// Asks every server at once for both kinds of address. A forged answer can only misdirect a handshake.
pub fn look_up(host: &str, servers: &[Server]) -> Vec<IpAddr> {
    let sockets: Vec<UdpSocket> = servers.iter().filter_map(connect).collect();
    let mut open: BTreeMap<u16, Vec<u8>> = BTreeMap::new();
    if let Ok(random) = generate::<[u8; 2]>(&SystemRandom::new()) {
        let id = u16::from_ne_bytes(random.expose());
        let ids = [(id, TYPE::A), (!id, TYPE::AAAA)];
        open.extend(ids.into_iter().filter_map(|(id, kind)| Some((id, question(id, host, kind)?))));
    }
    let mut found = Vec::new();
    for wait in WAITS.into_iter().filter(|_| !sockets.is_empty()) {
        for (socket, question) in
            sockets.iter().flat_map(|socket| open.values().map(move |each| (socket, each)))
        {
            let _ = socket.send(question);
        }
        let until = Instant::now() + wait;
        while !open.is_empty() && wait_for_any(&sockets, until) {
            for (id, addresses) in sockets.iter().filter_map(receive) {
                if open.remove(&id).is_some() {
                    found.extend(addresses);
                }
            }
        }
    }
    found
}

fn connect(server: &Server) -> Option<UdpSocket> {
    let socket = udp::around_tunnel(Some(&server.interface), server.source).ok()?;
    socket.connect((server.address, DNS_PORT)).ok()?;
    socket.set_nonblocking(true).ok()?;
    Some(socket)
}

fn question(id: u16, host: &str, kind: TYPE) -> Option<Vec<u8>> {
    let mut packet = Packet::new_query(id);
    packet.set_flags(PacketFlag::RECURSION_DESIRED);
    packet.questions.push(Question::new(Name::new_unchecked(host), kind.into(), CLASS::IN.into(), false));
    packet.build_bytes_vec().ok()
}

/// False once the time is up.
fn wait_for_any(sockets: &[UdpSocket], until: Instant) -> bool {
    let Some(left) = until.checked_duration_since(Instant::now()) else { return false };
    let mut fds: Vec<_> =
        sockets.iter().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN)).collect();
    poll(&mut fds, PollTimeout::try_from(left).unwrap_or(PollTimeout::ZERO)) != Ok(0)
}

fn receive(socket: &UdpSocket) -> Option<(u16, Vec<IpAddr>)> {
    let mut buffer = [0; MAX_ANSWER];
    let len = socket.recv(&mut buffer).ok()?;
    parse_answer(&buffer[..len])
}

/// The id of the question that was answered, and the addresses. A refusal leaves it to the other servers.
pub fn parse_answer(bytes: &[u8]) -> Option<(u16, Vec<IpAddr>)> {
    let packet = Packet::parse(bytes).ok()?;
    let addresses = packet.answers.iter().filter_map(|record| match &record.rdata {
        RData::A(a) => Some(IpAddr::from(Ipv4Addr::from(a.address))),
        RData::AAAA(aaaa) => Some(IpAddr::from(Ipv6Addr::from(aaaa.address))),
        _ => None,
    });
    let answered = packet.has_flags(PacketFlag::RESPONSE) && packet.rcode() == RCODE::NoError;
    answered.then(|| (packet.id(), addresses.collect()))
}
