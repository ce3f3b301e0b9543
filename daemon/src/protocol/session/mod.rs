//! One conversation with a peer: everything behind the encryption. It outlives rekeying.
#![allow(unused_variables, dead_code)]

use super::crypto::Sealer;
use super::status::{PathState, PeerStatus};
use super::{Dial, DropCounts, DropReason, Packet, Route, Setting, Time, Transmit, Tuning};

/// The least memory that a session can work in, in bytes.
pub const MIN_MEMORY: usize = 512 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Began the handshake, and defines the paths.
    Dialler,
    /// Learns the paths from the datagrams that arrive.
    Listener,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SessionEvent {
    /// The peer said goodbye.
    Closed,
    /// A dialled uplink stays silent. Repeats with backoff.
    Silent {
        interface: String,
    },
    PathChanged {
        interface: String,
        state: PathState,
    },
}

pub struct Session;

impl Session {
    pub fn new(now: Time, role: Role, tuning: Tuning, memory: usize, seed: u64) -> Session {
        todo!()
    }
    /// Dialler only. Every usable path is pinged at once, which confirms the handshake.
    pub fn set_dials(&mut self, now: Time, dials: &[Dial]) {
        todo!()
    }
    /// The handshake that made this session was answered over `route` after `rtt`.
    pub fn handshake_seen(&mut self, now: Time, route: Route, rtt: std::time::Duration) {
        todo!()
    }
    /// Sends a ping soon, and again until it is answered: confirms new keys.
    pub fn ping(&mut self, now: Time) {
        todo!()
    }
    pub fn tune(&mut self, now: Time, setting: Setting) {
        todo!()
    }
    /// The knobs as the two ends have agreed them.
    pub fn tuning(&self) -> Tuning {
        todo!()
    }
    /// Cheap. A lower limit is reached as buffers drain.
    pub fn set_memory_limit(&mut self, bytes: usize) {
        todo!()
    }
    /// Cheap. Heap bytes held now.
    pub fn memory(&self) -> usize {
        todo!()
    }
    /// Queues a goodbye for the next `poll_transmit`.
    pub fn close(&mut self) {
        todo!()
    }
    pub fn handle_packet(&mut self, now: Time, packet: Packet<'_>) {
        todo!()
    }
    /// The full packet number for a header's 24 bits, unless it is a replay. Changes nothing.
    pub fn packet_number(&self, path: u8, truncated: u32) -> Result<u64, DropReason> {
        todo!()
    }
    /// The frames of an authentic datagram. `deliver` gets unchecked bytes from the peer.
    pub fn handle_frames(
        &mut self,
        now: Time,
        route: Route,
        path: u8,
        number: u64,
        frames: &[u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        todo!()
    }
    pub fn handle_timeout(&mut self, now: Time) {
        todo!()
    }
    pub fn poll_transmit(&mut self, now: Time, sealer: &Sealer, buffer: &mut [u8]) -> Option<Transmit> {
        todo!()
    }
    /// Valid once `poll_transmit` has returned `None`.
    pub fn poll_timeout(&self) -> Option<Time> {
        todo!()
    }
    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        todo!()
    }
    /// Since when something sent has waited for an answer with nothing heard on any path.
    pub fn unanswered_since(&self) -> Option<Time> {
        todo!()
    }
    /// The best working route that its mode allows: for a rekey.
    pub fn best_route(&self) -> Option<Route> {
        todo!()
    }
    pub fn drops(&self) -> &DropCounts {
        todo!()
    }
    /// Fills `tuning`, `paths`, `traffic`, `queue_*` and `memory_bytes`.
    pub fn status(&self, now: Time) -> PeerStatus {
        todo!()
    }
}
