//! What all the peers of an endpoint share.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::admission::TokenBucket;
use super::budget::Budget;
use super::{Event, Limits, PeerId};
use crate::crypto::envelope::Stamp;
use crate::crypto::{Aead, Entropy, Identity, PrivateKey};
use crate::{Priority, Route, Time, Transmit};

/// Enough for a thousand peers to change state at once. Beyond it the oldest events are lost.
const MAX_EVENTS: usize = 4096;
/// With this many datagrams waiting for `poll_transmit`, no initiation gets a response.
const MAX_OUTBOX: usize = 1024;

pub(crate) struct Context {
    pub identity: Identity,
    pub cipher: Aead,
    pub entropy: Entropy,
    /// Whose each session id is. The peer knows whether it is still in use.
    pub ids: FxHashMap<u32, PeerId>,
    pub handshakes: TokenBucket,
    pub budget: Budget,
    /// Set once the endpoint has been closed: it makes no more sessions.
    pub closed: bool,
    /// Set once an orderly stop has begun: it acknowledges no more TCP early.
    pub stopping: bool,
    /// This host's addresses, if the caller takes packets from timers too.
    pub paced_for: Option<Arc<[IpAddr]>>,
    stamp: Stamp,
    /// Handshake messages and Close frames: all that no live session sends.
    outbox: VecDeque<(Transmit, Box<[u8]>)>,
    events: VecDeque<Event>,
}

impl Context {
    pub(crate) fn new(key: PrivateKey, limits: Limits, seed: [u8; 32]) -> Context {
        let mut entropy = Entropy::new(seed);
        Context {
            identity: Identity::new(key),
            cipher: Aead::fastest(),
            stamp: Stamp { run: entropy.number(), serial: 0 },
            entropy,
            ids: FxHashMap::default(),
            handshakes: TokenBucket::default(),
            budget: Budget::new(limits),
            closed: false,
            stopping: false,
            paced_for: None,
            outbox: VecDeque::new(),
            events: VecDeque::new(),
        }
    }

    pub(crate) fn next_stamp(&mut self, now: Time) -> Stamp {
        self.stamp.serial = now.as_nanos().max(self.stamp.serial + 1);
        self.stamp
    }

    /// An unused session id that begins with `steering`.
    pub(crate) fn issue_id(&mut self, peer: PeerId, steering: u8) -> u32 {
        loop {
            let id = u32::from(steering) << 24 | self.entropy.number() as u32 >> 8;
            if let Entry::Vacant(unused) = self.ids.entry(id) {
                unused.insert(peer);
                return id;
            }
        }
    }

    pub(crate) fn send(&mut self, route: Route, datagram: &[u8]) {
        let len = datagram.len();
        self.send_batch(Transmit { route, len, stride: len, priority: Priority::Normal }, datagram);
    }

    pub(crate) fn send_batch(&mut self, transmit: Transmit, buffer: &[u8]) {
        self.outbox.push_back((transmit, buffer[..transmit.len].into()));
    }

    pub(crate) fn outbox_is_full(&self) -> bool {
        self.outbox.len() >= MAX_OUTBOX
    }

    pub(crate) fn poll_transmit(&mut self, buffer: &mut [u8]) -> Option<Transmit> {
        let (transmit, bytes) = self.outbox.pop_front()?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Some(transmit)
    }

    pub(crate) fn report(&mut self, event: Event) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }
}
