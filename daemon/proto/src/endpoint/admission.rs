//! Which of a peer's initiations are worth a Diffie-Hellman: new ones, at a bounded rate.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Duration;

use rustc_hash::FxBuildHasher;

use crate::crypto::envelope::Stamp;
use crate::{DropReason, Time};

/// A little more than an honest dialler's retries.
const SOURCE: RateLimit = RateLimit { burst: 8, per_second: 3 };
/// Twice that, so that whoever replays from one address leaves the real peer enough.
const PEER: RateLimit = RateLimit { burst: 16, per_second: 6 };
/// Lets a thousand peers back in within a second of a restart, for about a third of a core.
const OVERALL: RateLimit = RateLimit { burst: 256, per_second: 1000 };

/// A peer's source addresses are hashed into this many allowances.
const SOURCES: usize = 16;
/// How many of a peer's runs are remembered. Initiations from a forgotten run cost work again.
const RUNS: usize = 32;

struct RateLimit {
    burst: u32,
    per_second: u32,
}

/// A token bucket, kept as the time at which it will be full again.
#[derive(Clone, Copy, Default)]
pub(crate) struct TokenBucket(Time);

impl TokenBucket {
    fn after_one(self, now: Time, limit: &RateLimit) -> Option<TokenBucket> {
        let cost = Duration::from_secs(1) / limit.per_second;
        let full = self.0.max(now) + cost;
        (full - now <= cost * limit.burst).then_some(TokenBucket(full))
    }
}

pub(crate) struct Admission {
    /// The newest stamp of each run, the most recently admitted last.
    newest: VecDeque<Stamp>,
    peer: TokenBucket,
    sources: [TokenBucket; SOURCES],
    salt: u64,
}

impl Admission {
    pub(crate) fn new(salt: u64) -> Admission {
        Admission { newest: VecDeque::new(), peer: TokenBucket::default(), sources: Default::default(), salt }
    }

    pub(crate) fn admit(
        &mut self,
        now: Time,
        source: IpAddr,
        stamp: Stamp,
        overall: &mut TokenBucket,
    ) -> Result<(), DropReason> {
        let known = self.newest.iter().position(|newest| newest.run == stamp.run);
        if known.is_some_and(|at| stamp.serial <= self.newest[at].serial) {
            return Err(DropReason::StaleHandshake);
        }
        if self.charge(now, source, overall).is_none() {
            // Even a refused initiation outdates the older ones, whose replay may be what used the
            // allowance up. It stays good itself, for it may yet come over another uplink.
            if let Some(at) = known {
                self.newest[at].serial = stamp.serial - 1;
            }
            return Err(DropReason::RateLimited);
        }
        if let Some(at) = known.or((self.newest.len() == RUNS).then_some(0)) {
            self.newest.remove(at);
        }
        self.newest.push_back(stamp);
        Ok(())
    }

    /// Takes from all three allowances, or from none.
    fn charge(&mut self, now: Time, source: IpAddr, overall: &mut TokenBucket) -> Option<()> {
        // Whoever has one IPv6 address has its whole /64.
        let network = match source.to_canonical() {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => (address.to_bits() >> 64) as u64,
        };
        let source = &mut self.sources[FxBuildHasher.hash_one(network ^ self.salt) as usize % SOURCES];
        (*source, self.peer, *overall) = (
            source.after_one(now, &SOURCE)?,
            self.peer.after_one(now, &PEER)?,
            overall.after_one(now, &OVERALL)?,
        );
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::ZERO;
    const HERE: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

    #[test]
    fn many_peers_together_get_no_more_than_the_overall_allowance() {
        let mut overall = TokenBucket::default();
        let admit =
            |_: &u32| Admission::new(0).admit(NOW, HERE, Stamp { run: 1, serial: 1 }, &mut overall).is_ok();
        assert_eq!((0..1000).filter(admit).count(), OVERALL.burst as usize);
    }

    #[test]
    fn a_refused_initiation_outdates_older_ones_but_not_itself() {
        let (mut admission, mut overall) = (Admission::new(0), TokenBucket::default());
        let mut admit = |now, serial| admission.admit(now, HERE, Stamp { run: 1, serial }, &mut overall);
        (1..=SOURCE.burst.into()).for_each(|serial| admit(NOW, serial).unwrap());
        assert_eq!(admit(NOW, 100), Err(DropReason::RateLimited));
        let later = NOW + Duration::from_secs(1);
        assert_eq!(admit(later, 99), Err(DropReason::StaleHandshake));
        assert_eq!(admit(later, 100), Ok(()));
        assert_eq!(admit(later, 100), Err(DropReason::StaleHandshake));
    }
}
