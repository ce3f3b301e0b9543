//! The keys of one session: the current ones, and for a short while those before them.

use std::time::Duration;

use crate::Time;
use crate::crypto::{Entropy, Opener, Sealer};

/// How much traffic one captured key exposes.
const REKEY_AFTER: Duration = Duration::from_secs(120);
/// Rekeying comes up to this much sooner, so that peers that connected together drift apart.
const REKEY_SPREAD: Duration = Duration::from_secs(10);
/// Keys this old are erased, and their session ends. So a session outlasts an outage of three
/// minutes at least, and a peer that has vanished is forgotten within five.
const REJECT_AFTER: Duration = Duration::from_secs(300);

/// Bytes under one handshake's keys, both directions together. The second figure is the most
/// that leaves AES-GCM the safety margin that TLS 1.3 asks for (RFC 8446, section 5.5).
const REKEY_AFTER_BYTES: u64 = 1 << 36;
const REJECT_AFTER_BYTES: u64 = 1 << 38;

/// How long old keys still open datagrams once the peer uses newer ones: longer than any queue.
const OVERLAP: Duration = Duration::from_secs(10);
/// Handshakes can follow each other faster than their keys are confirmed.
const MAX_RETIRED: usize = 3;

/// What one handshake gave.
pub(crate) struct Keys {
    /// The session id in datagrams that come to us.
    pub id: u32,
    pub sealer: Sealer,
    pub opener: Opener,
}

struct Retired {
    id: u32,
    opener: Opener,
    expires: Time,
    confirmed: bool,
}

pub(crate) struct Keyring {
    current: Keys,
    made: Time,
    rekey_at: Time,
    expires: Time,
    bytes: u64,
    /// Whether the peer has used the current keys.
    confirmed: bool,
    retired: Vec<Retired>,
}

impl Keyring {
    pub(crate) fn new(now: Time, keys: Keys, entropy: &mut Entropy) -> Keyring {
        Keyring {
            current: keys,
            made: now,
            rekey_at: now + REKEY_AFTER - REKEY_SPREAD.mul_f64(entropy.fraction()),
            expires: now + REJECT_AFTER,
            bytes: 0,
            confirmed: false,
            retired: Vec::new(),
        }
    }

    pub(crate) fn rotate(&mut self, now: Time, keys: Keys, entropy: &mut Entropy) {
        let Keyring { current, expires, confirmed, mut retired, .. } =
            std::mem::replace(self, Keyring::new(now, keys, entropy));
        if retired.len() == MAX_RETIRED {
            // The peer may well be sending with the last keys that it confirmed.
            retired.remove(retired.iter().position(|old| !old.confirmed).unwrap_or(0));
        }
        retired.push(Retired { id: current.id, opener: current.opener, expires, confirmed });
        self.retired = retired;
    }

    pub(crate) fn sealer(&self) -> &Sealer {
        &self.current.sealer
    }

    pub(crate) fn opener(&self, now: Time, id: u32) -> Option<&Opener> {
        if id == self.current.id {
            return Some(&self.current.opener);
        }
        self.retired.iter().find(|old| old.id == id && now < old.expires).map(|old| &old.opener)
    }

    /// An authentic datagram of `bytes` came under `id`.
    pub(crate) fn opened(&mut self, now: Time, id: u32, bytes: usize) {
        if id != self.current.id {
            return;
        }
        self.used(bytes);
        if !std::mem::replace(&mut self.confirmed, true) {
            self.retired.iter_mut().for_each(|old| old.expires = old.expires.min(now + OVERLAP));
        }
    }

    pub(crate) fn used(&mut self, bytes: usize) {
        self.bytes += bytes as u64;
    }

    pub(crate) fn made(&self) -> Time {
        self.made
    }

    pub(crate) fn unconfirmed_since(&self) -> Option<Time> {
        (!self.confirmed).then_some(self.made)
    }

    pub(crate) fn rekey_at(&self) -> Time {
        if self.bytes < REKEY_AFTER_BYTES { self.rekey_at } else { self.made }
    }

    pub(crate) fn is_spent(&self, now: Time) -> bool {
        now >= self.expires || self.bytes >= REJECT_AFTER_BYTES
    }

    pub(crate) fn erase_expired(&mut self, now: Time) {
        self.retired.retain(|old| now < old.expires);
    }

    /// When keys must next be erased.
    pub(crate) fn deadline(&self) -> Time {
        self.retired.iter().map(|old| old.expires).fold(self.expires, Time::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::pair;

    const NOW: Time = Time::ZERO;

    fn keys(id: u32) -> Keys {
        let (sealer, opener) = pair(&[0; 32]);
        Keys { id, sealer, opener }
    }

    #[test]
    fn much_traffic_brings_the_rekey_forward_and_more_spends_the_keys() {
        let mut ring = Keyring::new(NOW, keys(1), &mut Entropy::new([0; 32]));
        let gigabytes = (1..=256).map(|_| {
            ring.used(1 << 30);
            (ring.rekey_at() <= NOW, ring.is_spent(NOW))
        });
        let states: Vec<_> = gigabytes.collect();
        assert_eq!(states[62..64], [(false, false), (true, false)]);
        assert_eq!(states[254..], [(true, false), (true, true)]);
    }

    #[test]
    fn the_keys_that_the_peer_last_used_outlast_any_number_of_unconfirmed_ones() {
        let entropy = &mut Entropy::new([0; 32]);
        let mut ring = Keyring::new(NOW, keys(1), entropy);
        ring.opened(NOW, 1, 100);
        (2..10).for_each(|id| ring.rotate(NOW, keys(id), entropy));
        let known: Vec<_> = (1..10).filter(|id| ring.opener(NOW + 2 * OVERLAP, *id).is_some()).collect();
        assert_eq!(known, [1, 7, 8, 9]);
    }
}
