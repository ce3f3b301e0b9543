//! Path MTU discovery by probing (RFC 8899). Sizes are those of IP packets.

use std::time::Duration;

use super::flight::Verdict;
use crate::Time;

/// What every path is trusted to carry, and the most that is tried.
pub(crate) const BASE_MTU: u16 = 1280;
pub(crate) const MAX_MTU: u16 = 1500;

/// Lost probes that rule a size out. At 30% loss one verdict in 400 is wrong, until the next search.
const TRIES: u8 = 5;

/// A search ends when it is this close.
const PRECISION: u16 = 8;

/// How long a result below `MAX_MTU` stands.
const SEARCH_AGAIN: Duration = Duration::from_secs(30);

/// Large datagrams lost in a row, with a small one arriving after them, that may be a black hole.
const BLACK_HOLE: u32 = 4;

#[derive(Clone, Debug)]
pub(crate) struct Mtu {
    size: u16,
    /// The least size that has failed in this search.
    failed: Option<u16>,
    tries: u8,
    probing: bool,
    search_at: Time,
    large_lost: Option<Run>,
}

/// Losses in a row, and when the first and the last of them were sent.
#[derive(Clone, Copy, Debug)]
struct Run {
    count: u32,
    first: Time,
    last: Time,
}

impl Default for Mtu {
    fn default() -> Self {
        Mtu {
            size: BASE_MTU,
            failed: None,
            tries: 0,
            probing: false,
            search_at: Time::ZERO,
            large_lost: None,
        }
    }
}

impl Mtu {
    pub(crate) fn size(&self) -> u16 {
        self.size
    }

    fn candidate(&self) -> u16 {
        self.failed.map_or(MAX_MTU, |failed| self.size.midpoint(failed))
    }

    /// The size of the probe to send now, if one is due.
    pub(crate) fn take_probe(&mut self, now: Time) -> Option<u16> {
        let due = self.size < MAX_MTU && !self.probing && now >= self.search_at;
        self.probing |= due;
        due.then(|| self.candidate())
    }

    pub(crate) fn handle_probe_verdict(&mut self, now: Time, size: u16, verdict: Verdict) {
        self.probing &= verdict == Verdict::Late;
        match verdict {
            _ if size != self.candidate() => return,
            Verdict::Unknown => return,
            Verdict::Arrived | Verdict::Late => {
                self.size = size;
                self.tries = 0;
            }
            Verdict::Lost if self.tries + 1 < TRIES => self.tries += 1,
            Verdict::Lost => {
                self.failed = Some(size);
                self.tries = 0;
            }
        }
        if self.failed.take_if(|failed| *failed - self.size <= PRECISION).is_some() {
            self.search_at = now + SEARCH_AGAIN;
        }
    }

    pub(crate) fn handle_verdict(&mut self, sent_at: Time, size: u16, verdict: Verdict) {
        match verdict {
            _ if size <= BASE_MTU || size > self.size => {}
            Verdict::Lost => {
                let run = self.large_lost.get_or_insert(Run { count: 0, first: sent_at, last: sent_at });
                run.count += 1;
                run.last = sent_at;
            }
            // One of middling size may pass a hole that swallows the full ones.
            Verdict::Arrived | Verdict::Late if size + PRECISION > self.size => self.large_lost = None,
            _ => {}
        }
    }

    /// Call after all the verdicts of an ack: a burst of loss ends with a large arrival.
    ///
    /// A full queue also drops large datagrams and finds room for small ones, but it passes some large
    /// ones in every round trip. So the run must have lasted that long, or have silenced the path.
    pub(crate) fn detect_black_hole(&mut self, rtt: Duration, after_silence: bool) {
        let lasting = |run: Run| after_silence || run.last - run.first >= rtt;
        if self.large_lost.is_some_and(|run| run.count >= BLACK_HOLE && lasting(run)) {
            *self = Mtu { probing: self.probing, ..Mtu::default() };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn search(mtu: &mut Mtu, now: Time, real: u16) {
        while let Some(size) = mtu.take_probe(now) {
            mtu.handle_probe_verdict(now, size, if size <= real { Verdict::Arrived } else { Verdict::Lost });
        }
    }

    #[test]
    fn the_search_ends_just_below_any_mtu_and_finds_a_larger_one_later() {
        for real in BASE_MTU..=MAX_MTU {
            let mut mtu = Mtu::default();
            search(&mut mtu, Time::ZERO, real);
            assert!((real - PRECISION..=real).contains(&mtu.size()), "{real}: {}", mtu.size());
            search(&mut mtu, Time::ZERO + SEARCH_AGAIN, MAX_MTU);
            assert_eq!(mtu.size(), MAX_MTU);
        }
    }

    /// The MTU after full datagrams sent at these milliseconds are lost, and one of `next` bytes arrives.
    fn after_losing(times: &[u64], next: u16, after_silence: bool) -> u16 {
        let at = |ms| Time::ZERO + Duration::from_millis(ms);
        let mut mtu = Mtu::default();
        search(&mut mtu, Time::ZERO, MAX_MTU);
        times.iter().for_each(|ms| mtu.handle_verdict(at(*ms), MAX_MTU, Verdict::Lost));
        mtu.handle_verdict(at(100), next, Verdict::Arrived);
        mtu.detect_black_hole(Duration::from_millis(50), after_silence);
        mtu.size()
    }

    #[test]
    fn a_burst_of_loss_is_not_a_black_hole() {
        assert_eq!(after_losing(&[0, 20, 40, 60, 80], MAX_MTU, true), MAX_MTU);
        assert_eq!(after_losing(&[0, 40, 80], 100, true), MAX_MTU);
    }

    #[test]
    fn a_full_queue_that_finds_room_for_a_small_datagram_is_not_a_black_hole() {
        assert_eq!(after_losing(&[0, 10, 20, 30, 40, 49], 100, false), MAX_MTU);
    }

    #[test]
    fn a_black_hole_lasts_a_round_trip_or_silences_the_path() {
        assert_eq!(after_losing(&[0, 10, 20, 50], 100, false), BASE_MTU);
        assert_eq!(after_losing(&[0, 0, 0, 0], 100, true), BASE_MTU);
    }
}
