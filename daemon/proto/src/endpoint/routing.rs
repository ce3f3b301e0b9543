//! Which peer an inner address belongs to: the longest match among all `allowed_ips`.

use std::net::IpAddr;

use ipnet::IpNet;
use rustc_hash::FxHashMap;

use super::PeerId;

/// A lookup costs one probe for each prefix length in use, however many peers there are.
#[derive(Default)]
pub(crate) struct Routing {
    /// IPv4, then IPv6; each from the longest prefixes to the shortest.
    families: [Vec<Level>; 2],
    /// The last address found for each [`Side`]: packets come in runs.
    recent: [Option<(IpAddr, PeerId)>; 2],
}

#[derive(Clone, Copy)]
pub(crate) enum Side {
    Source,
    Destination,
}

/// All the networks of one size.
struct Level {
    host_bits: u32,
    /// Two peers claim one network for a moment while a reload moves it. The last claim holds.
    claims: FxHashMap<u128, Vec<PeerId>>,
}

impl Level {
    fn key(&self, address: IpAddr) -> u128 {
        let bits = match address {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => address.to_bits(),
        };
        bits.checked_shr(self.host_bits).unwrap_or(0)
    }
}

impl Routing {
    pub(crate) fn replace(&mut self, peer: PeerId, old: &[IpNet], new: &[IpNet]) {
        for network in old {
            let level = self.level(network);
            let key = level.key(network.addr());
            let claims = level.claims.entry(key).or_default();
            claims.retain(|claimant| *claimant != peer);
            if claims.is_empty() {
                level.claims.remove(&key);
            }
        }
        for network in new {
            let level = self.level(network);
            level.claims.entry(level.key(network.addr())).or_default().push(peer);
        }
        self.families.iter_mut().for_each(|levels| levels.retain(|level| !level.claims.is_empty()));
        self.recent = [None; 2];
    }

    pub(crate) fn owner(&mut self, side: Side, address: IpAddr) -> Option<PeerId> {
        let recent = &mut self.recent[side as usize];
        if let Some((_, peer)) = recent.filter(|(known, _)| *known == address) {
            return Some(peer);
        }
        let levels = &self.families[usize::from(address.is_ipv6())];
        let peer = *levels.iter().find_map(|level| level.claims.get(&level.key(address))?.last())?;
        *recent = Some((address, peer));
        Some(peer)
    }

    fn level(&mut self, network: &IpNet) -> &mut Level {
        let levels = &mut self.families[usize::from(network.addr().is_ipv6())];
        let host_bits = u32::from(network.max_prefix_len() - network.prefix_len());
        let at = levels.binary_search_by_key(&host_bits, |level| level.host_bits).unwrap_or_else(|at| {
            levels.insert(at, Level { host_bits, claims: FxHashMap::default() });
            at
        });
        &mut levels[at]
    }
}
