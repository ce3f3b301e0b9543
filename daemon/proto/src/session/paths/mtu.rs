//! Path MTU discovery by probing (RFC 8899). Sizes are those of IP packets.

use std::time::Duration;

use super::flight::Verdict;
use crate::Time;

/// What every IPv4 host must take, what a path is trusted to carry at first, and the most that is tried.
pub(crate) const MIN_MTU: u16 = 576;
pub(crate) const BASE_MTU: u16 = 1280;
pub(crate) const MAX_MTU: u16 = 1500;

/// What a stream is taken to have. With its framing, a datagram then fits one TCP segment, and leaves no runt.
pub(crate) const STREAM_MTU: u16 = 1420;

/// Lost probes that rule a size out. At 30% loss one verdict in 400 is wrong, until the next search.
const TRIES: u8 = 5;

/// A search ends when it is this close.
const PRECISION: u16 = 8;

/// How long a result below the ceiling stands.
const SEARCH_AGAIN: Duration = Duration::from_secs(30);

/// Large datagrams lost in a row, with a small one arriving after them, that may be a black hole.
const BLACK_HOLE: u32 = 4;
/// A second run must be longer, since a link that loses half of everything has many short ones.
const SECOND_RUN: u32 = 10;

#[derive(Clone, Debug)]
pub(crate) struct Mtu {
    size: u16,
    /// The interface's MTU, as far as it is of use.
    ceiling: u16,
    /// The least size that has failed in this search.
    failed: Option<u16>,
    tries: u8,
    probing: bool,
    search_at: Time,
    large_lost: Option<Run>,
    /// When a black hole was last seen, until a large datagram arrives.
    suspected_at: Option<Time>,
}

/// Losses in a row, and when the first and the last of them were sent.
#[derive(Clone, Copy, Debug)]
struct Run {
    count: u32,
    first: Time,
    last: Time,
    largest: u16,
}

impl Default for Mtu {
    fn default() -> Self {
        Mtu {
            size: BASE_MTU,
            ceiling: MAX_MTU,
            failed: None,
            tries: 0,
            probing: false,
            search_at: Time::ZERO,
            large_lost: None,
            suspected_at: None,
        }
    }
}

impl Mtu {
    pub(crate) fn size(&self) -> u16 {
        self.size
    }

    pub(crate) fn set_ceiling(&mut self, interface: Option<u16>) {
        let ceiling = interface.unwrap_or(MAX_MTU).clamp(MIN_MTU, MAX_MTU);
        if ceiling != self.ceiling {
            self.ceiling = ceiling;
            self.search_from(self.size);
        }
    }

    /// Forgets what was found.
    pub(crate) fn reset(&mut self) {
        self.probing = false;
        self.search_from(BASE_MTU);
    }

    fn search_from(&mut self, size: u16) {
        let Mtu { ceiling, probing, .. } = *self;
        *self = Mtu { size: size.min(ceiling), ceiling, probing, ..Mtu::default() };
    }

    /// Whether a datagram of this size may have been too large: for a path that has turned out narrow, or
    /// that has passed nothing large since a black hole was seen.
    pub(crate) fn explains_loss_of(&self, size: u16) -> bool {
        self.size < BASE_MTU && size > self.size || self.suspected_at.is_some() && size > MIN_MTU
    }

    fn candidate(&self) -> u16 {
        self.failed.map_or(self.ceiling, |failed| self.size.midpoint(failed))
    }

    /// The size of the probe to send now, if one is due.
    pub(crate) fn take_probe(&mut self, now: Time) -> Option<u16> {
        let due = self.size < self.ceiling && !self.probing && now >= self.search_at;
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
                self.suspected_at = None;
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
            _ if size <= MIN_MTU || size > self.size => {}
            Verdict::Lost if self.suspected_at.is_none_or(|at| sent_at >= at) => {
                let new = Run { count: 0, first: sent_at, last: sent_at, largest: size };
                let run = self.large_lost.get_or_insert(new);
                run.count += 1;
                run.last = sent_at;
                run.largest = run.largest.max(size);
            }
            // One of middling size may pass a hole that swallows the full ones.
            Verdict::Arrived | Verdict::Late
                if size + PRECISION > self.large_lost.map_or(self.size, |run| run.largest) =>
            {
                self.large_lost = None;
                self.suspected_at = None;
            }
            _ => {}
        }
    }

    /// The size to fall back on.
    fn next_lower(&self) -> u16 {
        if self.size > BASE_MTU { BASE_MTU } else { MIN_MTU }
    }

    /// Call after all the verdicts of an ack: a burst of loss ends with a large arrival.
    ///
    /// A full queue also drops large datagrams and finds room for small ones, but it passes some large
    /// ones in every round trip. So the run must have lasted that long, or have silenced the path.
    ///
    /// Holes below `BASE_MTU` are rare and falling that far is dear, so it takes a second run, sent after the
    /// first was seen. Returns whether that has happened.
    pub(crate) fn detect_black_hole(&mut self, now: Time, rtt: Duration, after_silence: bool) -> bool {
        let lasting = |run: Run| after_silence || run.last - run.first >= rtt;
        let second = self.size <= BASE_MTU && self.suspected_at.is_some();
        let least = if second { SECOND_RUN } else { BLACK_HOLE };
        if self.large_lost.take_if(|run| run.count >= least && lasting(*run)).is_none() {
            return false;
        }
        if second || self.size > BASE_MTU {
            self.search_from(self.next_lower());
        }
        self.suspected_at = (!second).then_some(now);
        second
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
        for real in MIN_MTU..=MAX_MTU {
            let mut mtu = Mtu::default();
            mtu.search_from(if real < BASE_MTU { MIN_MTU } else { BASE_MTU });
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
        mtu.detect_black_hole(at(100), Duration::from_millis(50), after_silence);
        mtu.size()
    }

    #[test]
    fn the_interface_bounds_the_start_and_the_search_and_is_followed_at_once() {
        let mut mtu = Mtu::default();
        for (interface, start, end) in
            [(1200, 1200, 1200), (1400, 1200, 1400), (68, 576, 576), (9000, 576, 1500)]
        {
            mtu.set_ceiling(Some(interface));
            assert_eq!(mtu.size(), start);
            search(&mut mtu, Time::ZERO, MAX_MTU);
            assert_eq!(mtu.size(), end);
        }
    }

    #[test]
    fn a_fall_below_the_base_takes_a_second_run_with_no_large_arrival_between() {
        let at = |ms| Time::ZERO + Duration::from_millis(ms);
        let mut mtu = Mtu::default();
        let lose = |mtu: &mut Mtu, sent, seen| {
            (0..SECOND_RUN).for_each(|_| mtu.handle_verdict(at(sent), BASE_MTU, Verdict::Lost));
            mtu.detect_black_hole(at(seen), Duration::ZERO, true);
            mtu.size()
        };
        assert_eq!([lose(&mut mtu, 0, 100), lose(&mut mtu, 99, 150)], [BASE_MTU; 2]);
        mtu.handle_verdict(at(150), BASE_MTU, Verdict::Arrived);
        assert_eq!([lose(&mut mtu, 200, 300), lose(&mut mtu, 300, 400)], [BASE_MTU, MIN_MTU]);
    }

    #[test]
    fn a_black_hole_is_found_by_datagrams_that_are_never_full() {
        let mut mtu = Mtu::default();
        search(&mut mtu, Time::ZERO, MAX_MTU);
        let sizes = [1, 2].map(|second| {
            let now = Time::ZERO + Duration::from_secs(second);
            (0..SECOND_RUN).for_each(|_| mtu.handle_verdict(now, 1100, Verdict::Lost));
            mtu.detect_black_hole(now, Duration::ZERO, false);
            mtu.size()
        });
        assert_eq!(sizes, [BASE_MTU, MIN_MTU]);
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
