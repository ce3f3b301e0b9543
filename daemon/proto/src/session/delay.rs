//! Round trips and one-way delays.

use std::time::Duration;

use crate::Time;

/// The two clocks are unrelated, so a one-way delay is only good for comparing with others of the
/// same direction. This much is added to each, which keeps it positive however the clocks drift.
const BIAS: Duration = Duration::from_secs(86_400);

/// A lone datagram's ack waits this long for company: a little more than a voice call's interval,
/// so that it can ride on the call's next packet.
pub(crate) const MAX_ACK_DELAY: Duration = Duration::from_millis(24);

/// Until something is measured.
const FIRST_RTT: Duration = Duration::from_millis(100);

/// The minimum is taken over one to two of these.
const MIN_RTT_SPAN: Duration = Duration::from_secs(10);

/// Maps the peer's timestamps to a clock that runs about `BIAS` ahead of ours.
#[derive(Default)]
pub(crate) struct PeerClock {
    /// The newest timestamp, what it was mapped to, and when it came.
    newest: Option<(u32, Time, Time)>,
}

impl PeerClock {
    pub(crate) fn is_set(&self) -> bool {
        self.newest.is_some()
    }

    /// Also says whether the timestamp is the newest so far.
    pub(crate) fn read(&mut self, now: Time, timestamp: u32) -> (Time, bool) {
        // No datagram is overtaken by more than this; beyond it, the peer's clock has jumped.
        const OVERTAKEN: Duration = Duration::from_secs(30);
        let (last, mapped, at) = *self.newest.get_or_insert((timestamp, now + BIAS, now));
        let elapsed = (now - at).as_micros() as u64;
        let surprise = timestamp.wrapping_sub(last).wrapping_sub(elapsed as u32) as i32;
        let advance = elapsed as i64 + i64::from(surprise);
        let step = Duration::from_micros(advance.unsigned_abs());
        let time = if advance < 0 { mapped - step } else { mapped + step };
        let newest = advance >= 0 || step > OVERTAKEN;
        if newest {
            self.newest = Some((timestamp, time, now));
        }
        (time, newest)
    }
}

/// A mean and a mean deviation, as in RFC 6298.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Smoothed {
    mean: f64,
    deviation: f64,
}

impl Smoothed {
    fn new(first: Duration) -> Smoothed {
        Smoothed { mean: first.as_secs_f64(), deviation: first.as_secs_f64() / 4.0 }
    }

    pub(crate) fn update(this: &mut Option<Smoothed>, sample: Duration, weight: f64) {
        let this = this.get_or_insert_with(|| Smoothed::new(sample));
        let sample = sample.as_secs_f64();
        this.deviation += ((sample - this.mean).abs() - this.deviation) * weight;
        this.mean += (sample - this.mean) * weight;
    }

    #[inline]
    pub(crate) fn plus(self, deviations: f64) -> Duration {
        // Several times as fast as `Duration::from_secs_f64`, and this is asked for every batch.
        Duration::from_nanos(((self.mean + deviations * self.deviation) * 1e9) as u64)
    }
}

/// The least sample of the last one or two windows.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct WindowedMin {
    present: Option<Duration>,
    previous: Option<Duration>,
    since: Time,
}

impl WindowedMin {
    pub(crate) fn new(now: Time, known: Option<Duration>) -> WindowedMin {
        WindowedMin { present: known, previous: None, since: now }
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<Duration> {
        match (self.present, self.previous) {
            (Some(present), Some(previous)) => Some(present.min(previous)),
            (present, previous) => present.or(previous),
        }
    }

    pub(crate) fn record(&mut self, now: Time, sample: Duration, window: Duration) {
        if now - self.since > window {
            *self = WindowedMin { present: None, previous: self.present, since: now };
        }
        self.present = Some(self.present.map_or(sample, |least| least.min(sample)));
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DelayEstimator {
    /// From sending a datagram to its ack over whichever path is first, less the ack's own delay.
    rtt: Option<Smoothed>,
    /// From sending a datagram to hearing of it, with all delays and lost feedback.
    ack_latency: Option<Smoothed>,
    /// One way, with `BIAS`.
    out: Option<Smoothed>,
    back: Option<Smoothed>,
    min_rtt: WindowedMin,
    sampled_at: Time,
}

impl DelayEstimator {
    pub(crate) fn is_measured(&self) -> bool {
        self.rtt.is_some()
    }

    /// Sparse samples each count for more, so that the estimates of a quiet path stay fresh.
    fn weight(&self, now: Time) -> f64 {
        (now - self.sampled_at)
            .div_duration_f64(self.min_rtt().max(Duration::from_micros(1)))
            .clamp(0.125, 0.5)
    }

    pub(crate) fn sample_rtt(&mut self, now: Time, rtt: Duration) {
        let weight = self.weight(now);
        Smoothed::update(&mut self.rtt, rtt, weight);
        self.min_rtt.record(now, rtt, MIN_RTT_SPAN);
        self.sampled_at = now;
    }

    pub(crate) fn sample(&mut self, now: Time, rtt: Duration, ack_latency: Duration, one_way: Duration) {
        let weight = self.weight(now);
        Smoothed::update(&mut self.ack_latency, ack_latency, weight / 2.0);
        Smoothed::update(&mut self.out, one_way, weight);
        self.sample_rtt(now, rtt);
    }

    /// Feedback that the peer wrote at `written` has come over this path.
    pub(crate) fn sample_back(&mut self, now: Time, written: Time) {
        let weight = self.weight(now);
        Smoothed::update(&mut self.back, now + BIAS * 2 - written, weight);
    }

    /// The samples so far met a queue that has drained since.
    pub(crate) fn forget_queue(&mut self) {
        let least = self.min_rtt();
        self.rtt = self.rtt.map(|_| Smoothed::new(least));
        self.ack_latency = None;
    }

    pub(crate) fn rtt(&self) -> Duration {
        self.rtt.map_or(FIRST_RTT, |rtt| rtt.plus(0.0))
    }

    pub(crate) fn min_rtt(&self) -> Duration {
        self.min_rtt.get().unwrap_or(FIRST_RTT)
    }

    /// The round trip with both legs on this path.
    pub(crate) fn own_rtt(&self) -> Duration {
        let both = self.out.zip(self.back).map(|(out, back)| out.plus(0.0) + back.plus(0.0));
        both.map_or(self.rtt(), |both| both.saturating_sub(BIAS * 2))
    }

    /// The delay on the way out, plus a constant that all paths share.
    pub(crate) fn one_way(&self) -> Duration {
        self.out.map_or(BIAS + self.rtt(), |out| out.plus(0.0))
    }

    /// A time within which most datagrams are heard of.
    pub(crate) fn ack_latency(&self) -> Duration {
        self.ack_latency.map_or(self.rtt(), |ack_latency| ack_latency.plus(2.0))
    }

    /// A time after which an ack that the peer does not delay is overdue.
    pub(crate) fn timeout(&self) -> Duration {
        let jitter = self.rtt.map_or(FIRST_RTT, |rtt| rtt.plus(4.0) - rtt.plus(0.0));
        let rtt = self.rtt().max(self.own_rtt());
        (rtt + jitter.max(rtt / 4))
            .max(self.ack_latency.map_or(Duration::ZERO, |ack_latency| ack_latency.plus(4.0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_peers_clock_is_followed_across_its_wrap_and_long_pauses() {
        let mut clock = PeerClock::default();
        let start = u32::MAX - 500;
        let (origin, _) = clock.read(Time::ZERO, start);
        for micros in [1000u64, 3_000_000_000, 20_000_000_000] {
            let span = Duration::from_micros(micros);
            assert_eq!(
                clock.read(Time::ZERO + span, start.wrapping_add(micros as u32)),
                (origin + span, true)
            );
        }
    }

    #[test]
    fn an_overtaken_timestamp_is_known_as_such() {
        let mut clock = PeerClock::default();
        let (origin, _) = clock.read(Time::ZERO, 5000);
        let late = clock.read(Time::from_nanos(1_000_000), 3000);
        assert_eq!(late, (origin - Duration::from_millis(2), false));
    }
}
