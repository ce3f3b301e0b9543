//! Synthetic rates and delays of radio links.

use std::ops::RangeInclusive;

use super::Curve;
use crate::Rng;

/// A low-orbit terminal changes satellite this often, and is silent for a moment when it does.
const HANDOVER_EVERY_MS: f64 = 15_000.0;
const HANDOVER_MS: (f64, f64) = (55.0, 85.0);

impl Curve {
    /// A radio that holds packets for some whole milliseconds, and then sends in one all that it owes.
    pub fn batches(mbit: f64, every_ms: RangeInclusive<usize>, seed: u64) -> Curve {
        let mut owed_ms = None;
        Curve::random(seed, |rng| match owed_ms.take() {
            Some(ms) => (1.0, mbit * ms),
            None => {
                (*owed_ms.insert((every_ms.start() + rng.below(every_ms.clone().count())) as f64) - 1.0, 0.0)
            }
        })
    }

    /// A busy cell: a rate that swings severalfold within a second, and stops about twice a second, mostly
    /// for some tens of milliseconds.
    pub fn swinging(mean: f64, seed: u64) -> Curve {
        const SLOT_MS: f64 = 2.0;
        const GRANT_SHARE: f64 = 0.5;
        const LEVEL_SPREAD: f64 = 0.45;
        const LEVEL_MEMORY_MS: f64 = 800.0;
        const STOP_EVERY_MS: f64 = 450.0;
        /// The least and the most that a stop lasts. One in ten is over four times the least.
        const STOP_MS: (f64, f64) = (25.0, 300.0);
        const STOP_TAIL: f64 = 0.6;
        let keep = (-SLOT_MS / LEVEL_MEMORY_MS).exp();
        let mut level = 0.0;
        let shape = Curve::random(seed, |rng| {
            level = level * keep + LEVEL_SPREAD * (1.0 - keep * keep).sqrt() * rng.normal();
            if rng.chance(SLOT_MS / STOP_EVERY_MS) {
                return ((STOP_MS.0 * rng.exponential(STOP_TAIL).exp()).min(STOP_MS.1), 0.0);
            }
            (SLOT_MS, if rng.chance(GRANT_SHARE) { f64::exp(level) } else { 0.0 })
        });
        shape.scaled(mean / shape.typical())
    }

    /// The rate and the round trip of a low-orbit satellite link. It sends in frames of 4 ms, and each
    /// handover brings a pause, another rate and another delay.
    pub fn low_orbit(seed: u64) -> (Curve, Curve) {
        const SATELLITES: usize = 8;
        const MBIT: (f64, f64) = (35.0, 65.0);
        const RTT_MS: (f64, f64) = (19.0, 25.0);
        const FRAME_MS: f64 = 4.0;
        const FRAME_SPREAD: f64 = 0.25;
        const JITTER_MS: f64 = 3.0;
        const JITTER_SLOT_MS: f64 = 10.0;
        let mut rng = Rng::new(seed);
        let (mut rates, mut rtts) = (Vec::new(), Vec::new());
        for satellite in 0..SATELLITES {
            let span_ms = HANDOVER_EVERY_MS * if satellite == 0 { rng.between(0.4, 1.0) } else { 1.0 };
            let (mbit, rtt_ms) = (rng.between(MBIT.0, MBIT.1), rng.between(RTT_MS.0, RTT_MS.1));
            let pause_ms = rng.between(HANDOVER_MS.0, HANDOVER_MS.1);
            for _ in 0..((span_ms - pause_ms) / FRAME_MS) as usize {
                let grant = mbit * FRAME_MS * rng.between(1.0 - FRAME_SPREAD, 1.0 + FRAME_SPREAD);
                rates.extend([(1.0, grant), (FRAME_MS - 1.0, 0.0)]);
            }
            rates.push((pause_ms, 0.0));
            let slots = 0..(span_ms / JITTER_SLOT_MS) as usize;
            rtts.extend(slots.map(|_| rtt_ms + rng.between(-JITTER_MS, JITTER_MS)));
        }
        (Curve::cycle(rates), Curve::table(JITTER_SLOT_MS, rtts))
    }
}
