//! One end of the tunnel, with all its peers.

mod admission;
mod backoff;
mod budget;
mod context;
mod inner;
mod keyring;
mod peer;
mod peer_table;
mod ready;
mod routing;
mod staged;
mod timer_heap;

use ipnet::IpNet;

use self::context::Context;
use self::peer::Peer;
use self::peer_table::PeerTable;
use self::ready::ReadyQueue;
use self::routing::{Routing, Side};
use self::timer_heap::TimerHeap;
use super::crypto::envelope::{Initiation, Response};
use super::crypto::{EntropySource, Header, INITIATION, PresharedKey, PrivateKey, PublicKey, RESPONSE};
use super::status::PeerStatus;
use super::{
    Dial, DropCounts, DropReason, Entry, Link, Packet, Route, Setting, SocketId, Time, Transmit, Tuning,
};

/// Names a peer until it is removed, and nobody after that. Peers added later compare greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId {
    serial: u32,
    slot: u32,
}

impl PeerId {
    fn slot(self) -> usize {
        self.slot as usize
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerSettings {
    pub name: String,
    pub public_key: PublicKey,
    pub preshared_key: Option<PresharedKey>,
    pub allowed_ips: Vec<IpNet>,
    pub tuning: Tuning,
}

/// Memory ceilings, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub peer_memory: usize,
    pub total_memory: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Limits { peer_memory: 128 << 20, total_memory: 1 << 30 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Connected(PeerId),
    Disconnected(PeerId),
    /// A dialled uplink stays silent: give it a new source port, and look the peer's name up again.
    /// Repeats, with backoff, while the silence lasts. An uplink that seems throttled asks the same.
    Silent {
        peer: PeerId,
        interface: String,
    },
    /// For the log.
    PathChanged {
        peer: PeerId,
        interface: String,
        state: super::status::PathState,
    },
}

/// What a datagram has shown of its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Heard {
    /// Nothing: anybody could have sent it.
    Refused,
    /// It is a handshake message that a peer made, though somebody else may be replaying it.
    Handshake,
    /// It is sealed by this peer, and was not seen before.
    Peer(PeerId),
}

pub struct Endpoint {
    peers: PeerTable,
    routing: Routing,
    ready: ReadyQueue,
    timers: TimerHeap,
    context: Context,
    drops: DropCounts,
}

impl Endpoint {
    /// `seed` must be secret, and new at every start: the ephemeral keys come from it, and from
    /// what [`Endpoint::set_entropy_source`] adds.
    pub fn new(key: PrivateKey, limits: Limits, seed: [u8; 32]) -> Endpoint {
        Endpoint {
            peers: PeerTable::default(),
            routing: Routing::default(),
            ready: ReadyQueue::default(),
            timers: TimerHeap::default(),
            context: Context::new(key, limits, seed),
            drops: DropCounts::default(),
        }
    }

    /// Has `source` mixed into the generator before every handshake, so that one disclosure of memory
    /// opens no later session. Without a source, a run follows from its seed alone.
    pub fn set_entropy_source(&mut self, source: EntropySource) {
        self.context.entropy.set_source(source);
    }

    pub fn set_limits(&mut self, limits: Limits) {
        self.context.budget.set_limits(limits);
    }

    /// Spreads out the packets that a repair sets free, but for TCP to one of the `local` addresses. From here on,
    /// call [`handle_timers`](Self::handle_timers) in place of `handle_timeout`.
    pub fn pace_delivery(&mut self, local: &[std::net::IpAddr]) {
        self.context.paced_for = Some(local.into());
        self.peers.iter_mut().for_each(|peer| peer.pace_delivery(&self.context));
    }

    /// Adds the peer, or updates the one with this public key and keeps its session.
    pub fn set_peer(&mut self, now: Time, settings: PeerSettings) -> PeerId {
        if let Some(peer) = self.peers.with_key(&settings.public_key) {
            self.routing.replace(peer.id(), &peer.settings().allowed_ips, &settings.allowed_ips);
            peer.update(now, settings, &mut self.context);
            self.ready.push(peer.id().slot());
            return peer.id();
        }
        self.context.budget.set_peers(self.peers.len() + 1);
        let peer = self.peers.insert(|id| Peer::new(id, settings, &mut self.context));
        self.routing.replace(peer.id(), &[], &peer.settings().allowed_ips);
        peer.id()
    }

    pub fn remove_peer(&mut self, now: Time, peer: PeerId) {
        if let Some(mut peer) = self.peers.remove(peer) {
            peer.close(now, &mut self.context);
            self.routing.replace(peer.id(), &peer.settings().allowed_ips, &[]);
            self.timers.set_deadline(peer.id().slot(), None);
            self.context.budget.set_peers(self.peers.len());
            peer.release_memory(&mut self.context);
        }
    }

    /// Replaces the uplinks over which `peer` is dialled.
    pub fn set_dials(&mut self, now: Time, peer: PeerId, dials: &[Dial]) {
        self.with_peer(peer, |peer, _, _| peer.set_dials(now, dials));
    }

    /// Replaces what is known of those uplinks. Call it before [`set_dials`](Self::set_dials).
    pub fn set_links(&mut self, _now: Time, peer: PeerId, links: &[Link]) {
        self.with_peer(peer, |peer, _, _| peer.set_links(links));
    }

    /// While a stream's socket is blocked, it is given no bulk. Control frames and interactive traffic still come.
    pub fn set_blocked(&mut self, _now: Time, peer: PeerId, socket: SocketId, blocked: bool) {
        self.with_peer(peer, |peer, _, _| peer.set_blocked(socket, blocked));
    }

    pub fn tune(&mut self, now: Time, peer: PeerId, setting: Setting) {
        self.apply(now, peer, Entry::Knob(setting));
    }

    pub fn apply(&mut self, now: Time, peer: PeerId, entry: Entry) {
        self.with_peer(peer, |peer, _, _| peer.tune(now, entry));
    }

    /// Begins an orderly stop. Keep the endpoint running until it [is settled](Self::is_settled), and then close it.
    pub fn stop_accelerating(&mut self, now: Time) {
        self.context.stopping = true;
        for peer in self.peers.iter_mut() {
            peer.stop_accelerating(now);
            self.ready.push(peer.id().slot());
        }
    }

    /// Whether all that was acknowledged early has been delivered or given up, which takes a few seconds at most.
    pub fn is_settled(&mut self, now: Time) -> bool {
        self.peers.iter_mut().all(|peer| peer.is_settled(now))
    }

    /// Tells every peer that this end is going away; drain `poll_transmit` afterwards.
    pub fn close(&mut self, now: Time) {
        self.context.closed = true;
        for peer in self.peers.iter_mut() {
            peer.close(now, &mut self.context);
            self.ready.push(peer.id().slot());
        }
    }

    /// A packet from the TUN device.
    pub fn handle_packet(&mut self, now: Time, packet: Packet<'_>) {
        // The drop has been counted.
        let _ = self.try_handle_packet(now, packet);
    }

    /// The same, and tells why the packet went to no peer: [`DropReason::NoPeer`] calls for an ICMP error.
    pub fn try_handle_packet(&mut self, now: Time, packet: Packet<'_>) -> Result<(), DropReason> {
        self.route_packet(now, packet).inspect_err(|reason| self.drops.count(*reason))
    }

    fn route_packet(&mut self, now: Time, packet: Packet<'_>) -> Result<(), DropReason> {
        let inner = inner::check(packet).ok_or(DropReason::BadPacket)?;
        match self.routing.owner(Side::Destination, inner.destination) {
            Some(peer) => self.with_peer(peer, |peer, context, _| peer.handle_packet(now, packet, context)),
            // Hosts announce themselves on every interface, and nothing is lost where nobody listens.
            None if inner.destination.is_multicast() => {}
            None => return Err(DropReason::NoPeer),
        }
        Ok(())
    }

    /// One datagram. `deliver` gets the packets for the TUN device, checked against `allowed_ips`.
    pub fn handle_datagram(
        &mut self,
        now: Time,
        route: Route,
        datagram: &mut [u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        self.try_handle_datagram(now, route, datagram, deliver);
    }

    /// The same, for a caller that must tell peers from strangers.
    pub fn try_handle_datagram(
        &mut self,
        now: Time,
        route: Route,
        datagram: &mut [u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) -> Heard {
        let dispatched = match datagram.first() {
            Some(&INITIATION) => self.handle_initiation(now, route, datagram),
            Some(&RESPONSE) => self.handle_response(now, route, datagram),
            _ => self.handle_sealed(now, route, datagram, deliver),
        };
        dispatched.inspect_err(|reason| self.drops.count(*reason)).unwrap_or(Heard::Refused)
    }

    fn handle_initiation(&mut self, now: Time, route: Route, datagram: &[u8]) -> Result<Heard, DropReason> {
        let initiation = Initiation::parse(datagram, self.context.identity.public())?;
        let (peer, stamp) = self.peers.sender_of(&initiation).ok_or(DropReason::UnknownPeer)?;
        self.dispatch(peer, |peer, context, _| {
            peer.handle_initiation(now, route, &initiation, stamp, context)
        });
        Ok(Heard::Handshake)
    }

    fn handle_response(&mut self, now: Time, route: Route, datagram: &[u8]) -> Result<Heard, DropReason> {
        let response = Response::parse(datagram).ok_or(DropReason::Malformed)?;
        let peer = self.owner_of(response.receiver)?;
        let taken =
            self.dispatch(peer, |peer, context, _| peer.handle_response(now, route, &response, context));
        Ok(if taken { Heard::Handshake } else { Heard::Refused })
    }

    fn handle_sealed(
        &mut self,
        now: Time,
        route: Route,
        datagram: &mut [u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) -> Result<Heard, DropReason> {
        let header = Header::parse(datagram).ok_or(DropReason::Malformed)?;
        let peer = self.owner_of(header.receiver)?;
        let taken = self.dispatch(peer, |peer, context, routing| {
            peer.handle_sealed(now, (route, header, datagram), context, routing, deliver)
        });
        Ok(if taken { Heard::Peer(peer) } else { Heard::Refused })
    }

    fn owner_of(&self, session_id: u32) -> Result<PeerId, DropReason> {
        self.context.ids.get(&session_id).copied().ok_or(DropReason::UnknownSession)
    }

    /// Hands a datagram to a peer, on whose account it is counted if it is refused. Returns whether it was taken.
    fn dispatch(
        &mut self,
        peer: PeerId,
        take: impl FnOnce(&mut Peer, &mut Context, &mut Routing) -> Result<(), DropReason>,
    ) -> bool {
        let mut taken = false;
        self.with_peer(peer, |peer, context, routing| match take(peer, context, routing) {
            Ok(()) => taken = true,
            Err(reason) => peer.count_drop(reason),
        });
        taken
    }

    /// Whatever is done to a peer may give it something to send, or move its deadline.
    fn with_peer(&mut self, peer: PeerId, act: impl FnOnce(&mut Peer, &mut Context, &mut Routing)) {
        if let Some(peer) = self.peers.get_mut(peer) {
            act(peer, &mut self.context, &mut self.routing);
            self.ready.push(peer.id().slot());
        }
    }

    /// For a caller that does not [pace delivery](Self::pace_delivery).
    pub fn handle_timeout(&mut self, now: Time) {
        self.handle_timers(now, &mut |_| {});
    }

    /// `deliver` gets the packets for the TUN device that were held back and are now due.
    pub fn handle_timers(&mut self, now: Time, deliver: &mut dyn FnMut(Packet<'_>)) {
        while let Some(slot) = self.timers.pop_due(now) {
            if let Some(peer) = self.peers.at(slot) {
                peer.handle_timeout(now, &mut self.context, &mut self.routing, deliver);
                self.ready.push(slot);
            }
        }
    }

    /// Call until `None` after any other call. `buffer` holds at least `MAX_BATCH` bytes.
    pub fn poll_transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        loop {
            if let Some(transmit) = self.context.poll_transmit(buffer) {
                return Some(transmit);
            }
            let slot = self.ready.pop()?;
            let Some(peer) = self.peers.at(slot) else { continue };
            if let Some(transmit) = peer.poll_transmit(now, buffer, &mut self.context) {
                self.ready.push(slot);
                return Some(transmit);
            }
            self.timers.set_deadline(slot, peer.end_turn(now, &mut self.context));
        }
    }

    /// Valid once `poll_transmit` has returned `None`.
    pub fn poll_timeout(&mut self) -> Option<Time> {
        self.timers.next_deadline()
    }

    /// Complete once `poll_transmit` has returned `None`.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.context.poll_event()
    }

    pub fn peer_status(&self, now: Time, peer: PeerId) -> Option<PeerStatus> {
        self.peers.get(peer).map(|peer| peer.status(now))
    }

    /// Whether two machines have lately taken turns at using this peer's private key. It becomes true
    /// with an [`Event::Connected`].
    pub fn has_duplicate_key(&self, now: Time, peer: PeerId) -> bool {
        self.peers.get(peer).is_some_and(|peer| peer.has_duplicate_key(now))
    }

    /// What a WebSocket request shows to `peer`. It can be replayed, so it must travel inside TLS, and
    /// earn nothing but the upgrade.
    pub fn bearer_token(&self, peer: PeerId) -> Option<[u8; 17]> {
        self.peers.get(peer).map(|peer| peer.pair().bearer_token())
    }

    /// Whether `token` is that of one of the peers.
    pub fn accepts_bearer_token(&self, token: &[u8]) -> bool {
        self.peers.accepts_bearer_token(token)
    }

    /// Drops that belong to no peer.
    pub fn drops(&self) -> &DropCounts {
        &self.drops
    }
}
