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

/// Leaves a run that has long been failing a burst of two, which its slow retries never need more than.
const MAX_RESERVE: u32 = SOURCE.burst - 2;

/// A peer's source addresses are hashed into this many buckets.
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
    /// The bucket after one token is taken, if `reserve` are then left for others.
    fn after_one(self, now: Time, limit: &RateLimit, reserve: u32) -> Option<TokenBucket> {
        let cost = Duration::from_secs(1) / limit.per_second;
        let full = self.0.max(now) + cost;
        (full - now <= cost * (limit.burst - reserve)).then_some(TokenBucket(full))
    }
}

/// One start of the peer's daemon.
#[derive(Clone, Copy)]
struct Run {
    newest: Stamp,
    /// Initiations admitted since one of the run's handshakes last took effect.
    unconfirmed: u32,
}

impl Run {
    /// The tokens that this run must leave in each bucket: one more each time that its fruitless
    /// initiations double. A recording never confirms a handshake, so the longer it is played, the
    /// further it falls behind the real peer, from whichever address it comes.
    fn reserve(self) -> u32 {
        (u32::BITS - self.unconfirmed.leading_zeros()).min(MAX_RESERVE)
    }
}

pub(crate) struct Admission {
    /// The most recently admitted last.
    runs: VecDeque<Run>,
    peer: TokenBucket,
    sources: [TokenBucket; SOURCES],
    salt: u64,
}

impl Admission {
    pub(crate) fn new(salt: u64) -> Admission {
        Admission { runs: VecDeque::new(), peer: TokenBucket::default(), sources: Default::default(), salt }
    }

    pub(crate) fn admit(
        &mut self,
        now: Time,
        source: IpAddr,
        stamp: Stamp,
        overall: &mut TokenBucket,
    ) -> Result<(), DropReason> {
        let known = self.runs.iter().position(|run| run.newest.run == stamp.run);
        let run = known.map(|at| self.runs[at]);
        if run.is_some_and(|run| stamp.serial <= run.newest.serial) {
            return Err(DropReason::StaleHandshake);
        }
        if self.charge(now, source, run.map_or(0, Run::reserve), overall).is_none() {
            // Even a refused initiation outdates the older ones, whose replay may be what used the
            // tokens up. It stays good itself, for it may yet come over another uplink.
            if let Some(at) = known {
                self.runs[at].newest.serial = stamp.serial - 1;
            }
            return Err(DropReason::RateLimited);
        }
        if let Some(at) = known.or((self.runs.len() == RUNS).then_some(0)) {
            self.runs.remove(at);
        }
        let unconfirmed = run.map_or(0, |run| run.unconfirmed).saturating_add(1);
        self.runs.push_back(Run { newest: stamp, unconfirmed });
        Ok(())
    }

    /// A handshake of `run` has taken effect.
    pub(crate) fn confirmed(&mut self, run: u64) {
        if let Some(run) = self.runs.iter_mut().find(|known| known.newest.run == run) {
            run.unconfirmed = 0;
        }
    }

    /// Takes a token from all three buckets, or from none.
    fn charge(&mut self, now: Time, source: IpAddr, reserve: u32, overall: &mut TokenBucket) -> Option<()> {
        // Whoever has one IPv6 address has its whole /64.
        let network = match source.to_canonical() {
            IpAddr::V4(address) => address.to_bits().into(),
            IpAddr::V6(address) => (address.to_bits() >> 64) as u64,
        };
        let source = &mut self.sources[FxBuildHasher.hash_one(network ^ self.salt) as usize % SOURCES];
        let source_after = source.after_one(now, &SOURCE, reserve)?;
        let peer_after = self.peer.after_one(now, &PEER, reserve)?;
        *overall = overall.after_one(now, &OVERALL, reserve)?;
        *source = source_after;
        self.peer = peer_after;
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
    fn a_run_whose_handshakes_take_effect_may_use_the_whole_burst() {
        let (mut admission, mut overall) = (Admission::new(0), TokenBucket::default());
        let admitted = (1..100).take_while(|&serial| {
            admission.confirmed(1);
            admission.admit(NOW, HERE, Stamp { run: 1, serial }, &mut overall).is_ok()
        });
        assert_eq!(admitted.count(), SOURCE.burst as usize);
    }

    #[test]
    fn a_refused_initiation_outdates_older_ones_but_not_itself() {
        let (mut admission, mut overall) = (Admission::new(0), TokenBucket::default());
        let mut admit = |now, serial| admission.admit(now, HERE, Stamp { run: 1, serial }, &mut overall);
        assert_eq!((1..100).take_while(|serial| admit(NOW, *serial).is_ok()).count(), 5);
        assert_eq!(admit(NOW, 100), Err(DropReason::RateLimited));
        let later = NOW + Duration::from_secs(1);
        assert_eq!(admit(later, 99), Err(DropReason::StaleHandshake));
        assert_eq!(admit(later, 100), Ok(()));
        assert_eq!(admit(later, 100), Err(DropReason::StaleHandshake));
    }
}
