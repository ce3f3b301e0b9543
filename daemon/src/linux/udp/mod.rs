//! The UDP sockets, by the ids under which the protocol knows them.

mod socket;
mod sys;

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsFd;
use std::rc::Rc;

use mio::Registry;

use super::netlink::Family;
use super::token::Source;
use crate::protocol::{Priority, Route, SocketId, Transmit};
use socket::Socket;
use sys::{Envelope, Inbox};

pub use socket::FWMARK;
pub use sys::namespace_cookie;

/// DSCP class selector 1, in place above the ECN bits.
const CS1: u8 = 8 << 2;

/// Counts the IP bytes that an uplink's sockets send and receive.
pub type Meter = Rc<Cell<u64>>;

pub struct Datagrams {
    registry: Registry,
    open: BTreeMap<SocketId, Entry>,
    /// Those that may have datagrams waiting, in the order of their turns.
    ready: VecDeque<SocketId>,
    /// Ids are never used twice, so a route over a closed socket cannot come to mean another.
    next: u32,
    inbox: Inbox,
    offload: bool,
}

struct Entry {
    socket: Socket,
    /// `None` for a listener.
    meter: Option<Meter>,
    ready: bool,
    /// The bytes in the longest message of the last batch, which GRO may have joined. The next is taken to be alike.
    message_len: usize,
}

impl Datagrams {
    pub fn new(registry: &Registry, offload: bool) -> io::Result<Datagrams> {
        // There is a socket for each dialled peer and uplink, and the usual soft limit is only 1024.
        sys::raise_descriptor_limit();
        let registry = registry.try_clone()?;
        Ok(Datagrams {
            registry,
            open: BTreeMap::new(),
            ready: VecDeque::new(),
            next: 0,
            inbox: Inbox::new(),
            offload,
        })
    }

    pub fn listen(&mut self, family: Family, port: u16) -> io::Result<SocketId> {
        self.insert(Socket::listen(family, port)?, None)
    }

    pub fn dial(&mut self, interface: Option<&str>, source: IpAddr, meter: Meter) -> io::Result<SocketId> {
        self.insert(Socket::dial(interface, source)?, Some(meter))
    }

    fn insert(&mut self, mut socket: Socket, meter: Option<Meter>) -> io::Result<SocketId> {
        if self.offload {
            socket.use_offloads();
        }
        let id = SocketId(self.next);
        Source::Socket(id).watch(&self.registry, &socket.as_fd())?;
        self.next += 1;
        self.open.insert(id, Entry { socket, meter, ready: false, message_len: 1 });
        Ok(id)
    }

    pub fn close(&mut self, id: SocketId) {
        self.open.remove(&id);
    }

    pub fn mark_ready(&mut self, id: SocketId) {
        if let Some(entry) = self.open.get_mut(&id)
            && !std::mem::replace(&mut entry.ready, true)
        {
            self.ready.push_back(id);
        }
    }

    pub fn any_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Reads one batch of up to about `wanted` bytes from the socket whose turn it is, and returns the number of datagrams.
    pub fn receive(&mut self, wanted: usize, mut handle: impl FnMut(Route, &mut [u8])) -> usize {
        let Some(id) = self.ready.pop_front() else { return 0 };
        let Some(entry) = self.open.get_mut(&id) else { return 0 };
        entry.ready = self.inbox.fill(entry.socket.as_fd(), wanted.div_ceil(entry.message_len));
        if entry.ready {
            self.ready.push_back(id);
        }
        let (mut datagrams, mut longest) = (0, 0);
        for (arrival, bytes) in self.inbox.arrivals() {
            let remote = if entry.meter.is_some() { without_scope(arrival.remote) } else { arrival.remote };
            let route = Route { socket: id, local: arrival.local, remote };
            entry.count(remote, bytes.len(), arrival.stride);
            datagrams += bytes.len().div_ceil(arrival.stride).max(1);
            longest = longest.max(bytes.len());
            if bytes.is_empty() {
                handle(route, bytes);
            }
            bytes.chunks_mut(arrival.stride).for_each(|datagram| handle(route, datagram));
        }
        if longest > 0 {
            entry.message_len = longest;
        }
        datagrams
    }

    /// Sends from the start of `buffer`. A failure is loss on that path, which the protocol will notice.
    pub fn send(&mut self, transmit: &Transmit, buffer: &[u8], interface: u32) {
        let Route { socket, local, remote } = transmit.route;
        let Some(entry) = self.open.get_mut(&socket) else { return };
        let traffic_class = if transmit.priority == Priority::Low { CS1 } else { 0 };
        let envelope = Envelope { remote, local, interface, traffic_class };
        match entry.socket.send(&envelope, &buffer[..transmit.len], transmit.stride) {
            Ok(()) => entry.count(remote, transmit.len, transmit.stride),
            Err(cause) => log::trace!("{} bytes for {remote} were not sent: {cause}", transmit.len),
        }
    }
}

impl Entry {
    fn count(&self, remote: SocketAddr, len: usize, stride: usize) {
        if let Some(meter) = &self.meter {
            let headers = if remote.is_ipv4() { 20 + 8 } else { 40 + 8 };
            meter.set(meter.get() + (len + headers * len.div_ceil(stride)) as u64);
        }
    }
}

/// The form in which uplink sockets name a peer: being bound to an interface, they need no IPv6 scope.
pub fn without_scope(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip(), address.port())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_stays_near_what_is_wanted_when_gro_joins_datagrams_and_none_is_left_behind() {
        const JOINED: usize = 40;
        let poll = mio::Poll::new().unwrap();
        let mut datagrams = Datagrams::new(poll.registry(), true).unwrap();
        let ((receiver, remote), (mut sender, _)) = (Socket::on_loopback(), Socket::on_loopback());
        let id = datagrams.insert(receiver, None).unwrap();
        sender.use_offloads();
        let envelope = Envelope { remote, local: None, interface: 0, traffic_class: 0 };
        let mut batches_for = |messages| {
            (0..messages).for_each(|_| sender.send(&envelope, &[0; 100 * JOINED], 100).unwrap());
            datagrams.mark_ready(id);
            std::iter::from_fn(|| datagrams.any_ready().then(|| datagrams.receive(6400, |_, _| {}))).collect()
        };
        let [first, later]: [Vec<usize>; 2] = [1, 5].map(&mut batches_for);
        assert_eq!([&first, &later].map(|batches| batches.iter().sum::<usize>()), [JOINED, 5 * JOINED]);
        assert!(later.iter().all(|batch| *batch <= 2 * JOINED), "{later:?}");
    }
}
