//! The configured peers, as the daemon knows them beside the protocol.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use crate::config::{self, Config};
use crate::linux::names::Names;
use crate::linux::udp::Sockets;
use crate::linux::uplinks::{Dialer, Surroundings};
use crate::protocol::crypto::PublicKey;
use crate::protocol::{Endpoint, PeerId, Setting, Time, Tuning};

#[derive(Default)]
pub struct Peers {
    by_id: BTreeMap<PeerId, Peer>,
    /// In the order of the file.
    order: Vec<PeerId>,
    /// What a peer starts with: the file's tuning, and whatever has been set for all since.
    pub tuning: Tuning,
}

pub struct Peer {
    pub id: PeerId,
    pub config: config::Peer,
    pub dialer: Dialer,
    tuning: Tuning,
}

impl Peers {
    pub fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.order.iter().filter_map(|id| self.by_id.get(id))
    }

    pub fn get_mut(&mut self, id: PeerId) -> Option<&mut Peer> {
        self.by_id.get_mut(&id)
    }

    pub fn any_dialled(&self) -> bool {
        self.iter().any(|peer| !peer.config.endpoints.is_empty())
    }

    /// Adds, changes and removes peers. The protocol hears nothing of one that is as it was.
    pub fn follow(&mut self, now: Time, config: &Config, endpoint: &mut Endpoint, sockets: &mut Sockets) {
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
            self.order.push(id);
            self.by_id.insert(id, Peer { id, config: config.clone(), dialer, tuning });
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
    pub fn tune(&mut self, now: Time, only: Option<PeerId>, setting: Setting, endpoint: &mut Endpoint) {
        if only.is_none() {
            self.tuning.set(setting);
        }
        for peer in self.by_id.values_mut().filter(|peer| only.is_none_or(|id| id == peer.id)) {
            peer.tuning.set(setting);
            endpoint.tune(now, peer.id, setting);
        }
    }

    /// Brings the sockets and the dials of one peer, or of all, up to date.
    pub fn redial(
        &mut self,
        now: Time,
        only: Option<PeerId>,
        names: &Names,
        around: &mut Surroundings<'_>,
        endpoint: &mut Endpoint,
    ) {
        let chosen = match only {
            Some(id) => self.by_id.range_mut(id..=id),
            None => self.by_id.range_mut(..),
        };
        for (&id, peer) in chosen.filter(|(_, peer)| !peer.config.endpoints.is_empty()) {
            if let Some(dials) = peer.dialer.update(&peer.targets(names), around) {
                log::debug!("{} is dialled over {dials:?}", peer.config.name);
                endpoint.set_dials(now, id, dials);
            }
        }
    }
}

impl Peer {
    /// Its addresses, as far as they are known.
    pub fn targets(&self, names: &Names) -> Vec<SocketAddr> {
        let mut targets = Vec::new();
        for target in self.config.endpoints.iter().flat_map(|endpoint| names.addresses(endpoint)) {
            if !targets.contains(&target) {
                targets.push(target);
            }
        }
        targets
    }
}
