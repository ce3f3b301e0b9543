//! One end of the tunnel, with all its peers.
#![allow(unused_variables, dead_code)]

use ipnet::IpNet;

use super::crypto::{PresharedKey, PrivateKey, PublicKey};
use super::status::PeerStatus;
use super::{Dial, DropCounts, Packet, Route, Setting, Time, Transmit, Tuning};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(u32);

#[derive(Clone, PartialEq, Eq)]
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
    /// Repeats, with backoff, while the silence lasts.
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

pub struct Endpoint;

impl Endpoint {
    pub fn new(key: PrivateKey, limits: Limits, seed: [u8; 32]) -> Endpoint {
        todo!()
    }
    pub fn set_limits(&mut self, limits: Limits) {
        todo!()
    }
    /// Adds the peer, or updates the one with this public key and keeps its session.
    pub fn set_peer(&mut self, now: Time, settings: PeerSettings) -> PeerId {
        todo!()
    }
    pub fn remove_peer(&mut self, now: Time, peer: PeerId) {
        todo!()
    }
    /// Replaces the uplinks over which `peer` is dialled.
    pub fn set_dials(&mut self, now: Time, peer: PeerId, dials: &[Dial]) {
        todo!()
    }
    pub fn tune(&mut self, now: Time, peer: PeerId, setting: Setting) {
        todo!()
    }
    /// Tells every peer that this end is going away; drain `poll_transmit` afterwards.
    pub fn close(&mut self, now: Time) {
        todo!()
    }
    /// A packet from the TUN device.
    pub fn handle_packet(&mut self, now: Time, packet: Packet<'_>) {
        todo!()
    }
    /// One datagram. `deliver` gets the packets for the TUN device, checked against `allowed_ips`.
    pub fn handle_datagram(
        &mut self,
        now: Time,
        route: Route,
        datagram: &mut [u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        todo!()
    }
    pub fn handle_timeout(&mut self, now: Time) {
        todo!()
    }
    /// Call until `None` after any other call. `buffer` holds at least `MAX_BATCH` bytes.
    pub fn poll_transmit(&mut self, now: Time, buffer: &mut [u8]) -> Option<Transmit> {
        todo!()
    }
    /// Valid once `poll_transmit` has returned `None`.
    pub fn poll_timeout(&mut self) -> Option<Time> {
        todo!()
    }
    pub fn poll_event(&mut self) -> Option<Event> {
        todo!()
    }
    pub fn peer_status(&self, now: Time, peer: PeerId) -> Option<PeerStatus> {
        todo!()
    }
    /// Drops that belong to no peer.
    pub fn drops(&self) -> &DropCounts {
        todo!()
    }
}
