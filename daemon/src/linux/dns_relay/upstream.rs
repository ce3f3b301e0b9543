//! Asking the name servers in this host's resolv.conf, each in turn.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, UdpSocket};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use simple_dns::{Packet, PacketFlag, RCODE};

use crate::linux::deadline::read_by;
use crate::linux::netlink::Family;
use crate::linux::resolv_conf::{self, RESOLV_CONF};

const DNS_PORT: u16 = 53;

/// The most that resolvers offer to take with EDNS.
pub const MAX_DATAGRAM: usize = 4096;

/// As many as the C library uses.
const MAX_SERVERS: usize = 3;

/// For each server. A second one is then still heard within the 5 s that the C library waits.
const TIMEOUT: Duration = Duration::from_secs(2);

const HEADER_BYTES: usize = 12;
const ID_BYTES: usize = 2;
/// In the byte after the id.
const RESPONSE_BIT: u8 = 0x80;

#[derive(Default)]
pub struct Upstreams {
    /// The place of the server that answered last, so that a dead one is not waited for each time.
    preferred: AtomicUsize,
}

impl Upstreams {
    /// `None` for what is not a query.
    pub fn ask_by_udp(&self, query: &[u8]) -> Option<Vec<u8>> {
        self.ask(query, |server| {
            // A new socket gives each query a random port, which a forger must guess.
            let socket = UdpSocket::bind((Family::of(server.ip()).unspecified(), 0))?;
            socket.connect(server)?;
            socket.send(query)?;
            let mut answer = [0; MAX_DATAGRAM];
            let len = read_by(&socket, Instant::now() + TIMEOUT, |socket| socket.recv(&mut answer))?;
            Ok(answer[..len].to_vec())
        })
    }

    pub fn ask_by_tcp(&self, query: &[u8]) -> Option<Vec<u8>> {
        self.ask(query, |server| {
            let stream = TcpStream::connect_timeout(&server, TIMEOUT)?;
            write_message(&stream, query)?;
            read_message(&stream, Instant::now() + TIMEOUT)
        })
    }

    fn ask(&self, query: &[u8], exchange: impl Fn(SocketAddr) -> io::Result<Vec<u8>>) -> Option<Vec<u8>> {
        if query.len() < HEADER_BYTES || query[ID_BYTES] & RESPONSE_BIT != 0 {
            return None;
        }
        let servers = servers();
        let first = self.preferred.load(Ordering::Relaxed);
        for place in (0..servers.len()).map(|step| (first + step) % servers.len()) {
            let answer = exchange(SocketAddr::new(servers[place], DNS_PORT));
            if let Some(answer) = answer.ok().filter(|answer| answer.starts_with(&query[..ID_BYTES])) {
                self.preferred.store(place, Ordering::Relaxed);
                return Some(answer);
            }
        }
        server_failure(query)
    }
}

/// Read for each query, as the file may change at any time. With none listed, it means this host.
fn servers() -> Vec<IpAddr> {
    let mut servers = resolv_conf::parse(&resolv_conf::read(Path::new(RESOLV_CONF)));
    servers.truncate(MAX_SERVERS);
    if servers.is_empty() { vec![std::net::Ipv4Addr::LOCALHOST.into()] } else { servers }
}

/// SERVFAIL, which spares the client a wait.
pub fn server_failure(query: &[u8]) -> Option<Vec<u8>> {
    let query = Packet::parse(query).ok()?;
    let mut answer = Packet::new_reply(query.id());
    answer.set_flags(PacketFlag::RECURSION_DESIRED | PacketFlag::RECURSION_AVAILABLE);
    *answer.rcode_mut() = RCODE::ServerFailure;
    answer.questions.extend(query.questions.into_iter().take(1));
    answer.build_bytes_vec().ok()
}

/// Over TCP, each message follows its length.
pub fn read_message(stream: &TcpStream, deadline: Instant) -> io::Result<Vec<u8>> {
    let mut length = [0; 2];
    fill(stream, &mut length, deadline)?;
    let mut message = vec![0; u16::from_be_bytes(length).into()];
    fill(stream, &mut message, deadline)?;
    Ok(message)
}

pub fn write_message(mut stream: &TcpStream, message: &[u8]) -> io::Result<()> {
    stream.set_write_timeout(Some(TIMEOUT))?;
    stream.write_all(&[&(message.len() as u16).to_be_bytes(), message].concat())
}

fn fill(stream: &TcpStream, mut rest: &mut [u8], deadline: Instant) -> io::Result<()> {
    while !rest.is_empty() {
        match read_by(stream, deadline, |mut stream| stream.read(rest))? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            read => rest = &mut rest[read..],
        }
    }
    Ok(())
}
