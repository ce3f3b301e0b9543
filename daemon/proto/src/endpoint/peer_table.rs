//! The peers of an endpoint, and the ways to find one.

use rustc_hash::FxHashMap;

use super::PeerId;
use super::peer::Peer;
use crate::crypto::PublicKey;
use crate::crypto::envelope::{Initiation, Stamp};

#[derive(Default)]
pub(crate) struct PeerTable {
    slots: Vec<Option<Box<Peer>>>,
    vacant: Vec<usize>,
    /// How many peers there have ever been.
    serial: u32,
    by_key: FxHashMap<PublicKey, PeerId>,
    by_steering: FxHashMap<u8, Vec<PeerId>>,
}

impl PeerTable {
    pub(crate) fn insert(&mut self, make: impl FnOnce(PeerId) -> Peer) -> &mut Peer {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(None);
            self.slots.len() - 1
        });
        self.serial = self.serial.wrapping_add(1);
        let peer = make(PeerId { serial: self.serial, slot: slot as u32 });
        self.by_key.insert(peer.settings().public_key, peer.id());
        // With such a key the pair's secret is no secret, so a stranger could make us do a Diffie-Hellman.
        if !peer.settings().public_key.has_small_order() {
            self.by_steering.entry(peer.pair().steering()).or_default().push(peer.id());
        }
        self.slots[slot].insert(Box::new(peer))
    }

    pub(crate) fn remove(&mut self, id: PeerId) -> Option<Box<Peer>> {
        let peer = self.slots.get_mut(id.slot())?.take_if(|peer| peer.id() == id)?;
        self.vacant.push(id.slot());
        self.by_key.remove(&peer.settings().public_key);
        self.by_steering.entry(peer.pair().steering()).or_default().retain(|other| *other != id);
        Some(peer)
    }

    pub(crate) fn len(&self) -> usize {
        self.by_key.len()
    }

    pub(crate) fn get(&self, id: PeerId) -> Option<&Peer> {
        self.slots.get(id.slot())?.as_deref().filter(|peer| peer.id() == id)
    }

    pub(crate) fn get_mut(&mut self, id: PeerId) -> Option<&mut Peer> {
        self.at(id.slot()).filter(|peer| peer.id() == id)
    }

    pub(crate) fn at(&mut self, slot: usize) -> Option<&mut Peer> {
        self.slots.get_mut(slot)?.as_deref_mut()
    }

    pub(crate) fn with_key(&mut self, key: &PublicKey) -> Option<&mut Peer> {
        self.get_mut(*self.by_key.get(key)?)
    }

    /// The peer that made `initiation`. It takes one hash for every 256 peers.
    pub(crate) fn sender_of(&self, initiation: &Initiation<'_>) -> Option<(PeerId, Stamp)> {
        let candidates = self.by_steering.get(&initiation.steering)?;
        candidates.iter().find_map(|&id| Some((id, self.get(id)?.pair().check_initiation(initiation)?)))
    }

    pub(crate) fn accepts_bearer_token(&self, token: &[u8]) -> bool {
        let candidates = token.first().and_then(|steering| self.by_steering.get(steering));
        let mut peers = candidates.into_iter().flatten().filter_map(|id| self.get(*id));
        peers.any(|peer| peer.pair().check_bearer_token(token))
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Peer> {
        self.slots.iter_mut().filter_map(Option::as_deref_mut)
    }
}
