//! The configured peers, as the daemon knows them beside the protocol.

use std::collections::BTreeMap;

use super::data_plane::DataPlane;
use crate::config::{self, Config, PeerAddress};
use crate::linux::sockets::Sockets;
use crate::linux::uplinks::{DialContext, Dialer};
use crate::protocol::crypto::PublicKey;
use crate::protocol::{Endpoint, Entry, PeerId, Time, Tuning};

pub struct Peers {
    by_id: BTreeMap<PeerId, Peer>,
    /// In the order of the file.
    order: Vec<PeerId>,
    /// What a peer starts with: the file's tuning, and whatever has been set for all since.
    tuning: Tuning,
}

pub struct Peer {
    id: PeerId,
    config: config::Peer,
    endpoints: Vec<PeerAddress>,
    dialer: Dialer,
    /// Whether the log has told of a second machine with its key.
    duplicate_logged: bool,
    tuning: Tuning,
}

impl Peers {
    pub fn new(tuning: Tuning) -> Peers {
        Peers { by_id: BTreeMap::new(), order: Vec::new(), tuning }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.order.iter().filter_map(|id| self.by_id.get(id))
    }

    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Peer> {
        self.by_id.get_mut(&id)
    }

    /// Adds, changes and removes peers. The protocol hears nothing of one that is as it was.
    pub fn follow(&mut self, now: Time, config: &Config, data_plane: &mut DataPlane) {
        let (endpoint, sockets) = data_plane.endpoint_and_sockets();
        let by_key = |peer: Peer| (peer.config.public_key, peer);
        let mut gone: BTreeMap<PublicKey, Peer> =
            std::mem::take(&mut self.by_id).into_values().map(by_key).collect();
        let kept: Vec<Option<Peer>> = config.peers.iter().map(|peer| gone.remove(&peer.public_key)).collect();
        for mut peer in gone.into_values() {
            peer.dialer.close(sockets);
            endpoint.remove_peer(now, peer.id);
        }
        self.order.clear();
        for (config, old) in config.peers.iter().zip(kept) {
            let tuning = old.as_ref().map_or(self.tuning, |old| old.tuning);
            let settings = config.settings(tuning);
            let id = match &old {
                Some(old) if old.config.settings(tuning) == settings => old.id,
                _ => endpoint.set_peer(now, settings),
            };
            let mut dialer = old.map(|old| old.dialer).unwrap_or_default();
            if config.endpoints.is_empty() && dialer.close(sockets) {
                endpoint.set_dials(now, id, &[]);
            }
            dialer.configure(config);
            self.order.push(id);
            let endpoints = config.addresses().cloned().collect();
            self.by_id.insert(
                id,
                Peer { id, config: config.clone(), endpoints, dialer, duplicate_logged: false, tuning },
            );
        }
    }

    /// Forgets every peer, for when the protocol starts afresh.
    pub fn clear(&mut self, sockets: &mut Sockets) {
        self.order.clear();
        for mut peer in std::mem::take(&mut self.by_id).into_values() {
            peer.dialer.close(sockets);
        }
    }

    /// Tunes one peer, or all of them and those to come.
    pub fn tune(&mut self, now: Time, only: Option<PeerId>, entry: Entry, endpoint: &mut Endpoint) {
        if only.is_none() {
            self.tuning.apply(entry);
        }
        for peer in self.by_id.values_mut().filter(|peer| only.is_none_or(|id| id == peer.id)) {
            peer.tuning.apply(entry);
            endpoint.apply(now, peer.id, entry);
        }
    }

    /// Brings the sockets and the dials of one peer, or of all, up to date.
    pub fn redial(
        &mut self,
        now: Time,
        only: Option<PeerId>,
        context: &mut DialContext<'_>,
        endpoint: &mut Endpoint,
    ) {
        let chosen = match only {
            Some(id) => self.by_id.range_mut(id..=id),
            None => self.by_id.range_mut(..),
        };
        for (&id, peer) in chosen.filter(|(_, peer)| !peer.config.endpoints.is_empty()) {
            peer.dialer.update(now, (id, &peer.config), context, endpoint);
        }
    }
}

impl Peer {
    pub fn id(&self) -> PeerId {
        self.id
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// Those of its fallbacks too.
    pub fn endpoints(&self) -> &[PeerAddress] {
        &self.endpoints
    }

    /// Warns once between reloads, so that a peer cannot use up the log's budget for warnings.
    pub fn note_duplicate_key(&mut self, duplicate: bool) {
        if duplicate && !std::mem::replace(&mut self.duplicate_logged, true) {
            log::warn!(
                "{}: two machines use the same private key, and keep ending each other's session: \
                 give each its own with `ctcpctl peer add`",
                self.name()
            );
        }
    }

    /// The next redial gives `interface` new source ports.
    pub fn close_uplink(&mut self, interface: &str, sockets: &mut Sockets) {
        self.dialer.close_uplink(interface, sockets);
    }
}
