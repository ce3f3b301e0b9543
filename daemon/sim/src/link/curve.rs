//! Quantities that vary with time.

use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use ctcp_proto::Time;

use crate::Rng;

/// Random curves repeat after this many seconds, which is longer than most runs.
const RANDOM_PERIOD: f64 = 120.0;

pub(crate) const NEVER: Time = Time::from_nanos(u64::MAX);

/// The time `seconds` after the start.
pub fn at_secs(seconds: f64) -> Time {
    Time::from_nanos((seconds * 1e9).round() as u64)
}

/// A value that is constant between steps. Cheap to clone; a plain number converts into one.
#[derive(Clone, Debug)]
pub struct Curve {
    /// Ascending starting times in nanoseconds, the first zero, each with its value.
    steps: Arc<[(u64, f64)]>,
    period: Option<u64>,
    /// The time that the steps count from, before which the first value holds.
    start: u64,
}

impl From<f64> for Curve {
    fn from(value: f64) -> Curve {
        Curve::steps(value, &[])
    }
}

/// Reads a [`Curve::cycle`] from lines of `milliseconds value`.
impl FromStr for Curve {
    type Err = String;

    fn from_str(text: &str) -> Result<Curve, String> {
        let hold = |(index, line): (usize, &str)| {
            let mut numbers = line.split_whitespace().map(|word| word.parse::<f64>().ok());
            match [numbers.next(), numbers.next(), numbers.next()] {
                [Some(Some(ms @ 1e-3..=1e7)), Some(Some(value @ 0.0..=1e6)), None] => Ok((ms, value)),
                _ => Err(format!(
                    "line {} must hold a time in milliseconds and a value, like `100 2.5`",
                    index + 1
                )),
            }
        };
        let lines = text.lines().enumerate().filter(|(_, line)| !line.trim().is_empty());
        let holds: Vec<(f64, f64)> = lines.map(hold).collect::<Result<_, _>>()?;
        if holds.is_empty() { Err("the table is empty".to_owned()) } else { Ok(Curve::cycle(holds)) }
    }
}

impl Curve {
    /// `first`, and then each `(second, value)` in turn.
    pub fn steps(first: f64, changes: &[(f64, f64)]) -> Curve {
        assert!(changes.is_sorted_by_key(|change| change.0), "steps must be in order of time");
        let later = changes.iter().map(|&(second, value)| (at_secs(second).as_nanos(), value));
        Curve { steps: std::iter::once((0, first)).chain(later).collect(), period: None, start: 0 }
    }

    /// `usual`, except for one spell, given in seconds.
    pub fn spell(usual: f64, value: f64, seconds: Range<f64>) -> Curve {
        Curve::steps(usual, &[(seconds.start, value), (seconds.end, usual)])
    }

    /// Zero, except for `value` in the last `width_ms` of every period.
    pub fn pulses(period_ms: f64, width_ms: f64, value: f64) -> Curve {
        Curve::cycle([(period_ms - width_ms, 0.0), (width_ms, value)])
    }

    /// One value for each slot, repeating.
    pub fn table(slot_ms: f64, values: impl IntoIterator<Item = f64>) -> Curve {
        Curve::cycle(values.into_iter().map(|value| (slot_ms, value)))
    }

    /// Holds each `(milliseconds, value)` in turn, repeating.
    pub fn cycle(holds: impl IntoIterator<Item = (f64, f64)>) -> Curve {
        let mut steps: Vec<(u64, f64)> = Vec::new();
        let mut end = 0;
        for (ms, value) in holds {
            if ms > 0.0 && steps.last().is_none_or(|last| last.1 != value) {
                steps.push((end, value));
            }
            end += (ms * 1e6).round() as u64;
        }
        assert!(end > 0, "a cycle must last some time");
        Curve { period: (steps.len() > 1).then_some(end), steps: steps.into(), start: 0 }
    }

    /// Fading: starts `good`, and is drawn afresh after each random holding time.
    pub fn two_state(good: f64, bad: f64, bad_share: f64, hold_ms: Range<f64>, seed: u64) -> Curve {
        let mut first = true;
        Curve::random(seed, |rng| {
            let faded = !std::mem::take(&mut first) && rng.chance(bad_share);
            (rng.between(hold_ms.start, hold_ms.end), if faded { bad } else { good })
        })
    }

    /// A walk between two positive bounds. Each slot's step has a spread of `stride` times the value.
    pub fn walk(bounds: Range<f64>, stride: f64, slot_ms: f64, seed: u64) -> Curve {
        let mut value = (bounds.start * bounds.end).sqrt();
        Curve::random(seed, |rng| {
            value = (value * (stride * rng.normal()).exp()).clamp(bounds.start, bounds.end);
            (slot_ms, value)
        })
    }

    /// A rate like that of a moving cellular modem: grants in bursts, a level that wanders over
    /// seconds, and an outage of up to a second now and then.
    pub fn cellular(mean: f64, seed: u64) -> Curve {
        const GRANT_MS: f64 = 2.0;
        const GRANT_SHARE: f64 = 0.4;
        const LEVEL_SPREAD: f64 = 0.5;
        const LEVEL_MEMORY_MS: f64 = 1500.0;
        const OUTAGE_EVERY_MS: f64 = 15_000.0;
        let keep = (-GRANT_MS / LEVEL_MEMORY_MS).exp();
        let mut level = 0.0;
        let shape = Curve::random(seed, |rng| {
            level = level * keep + LEVEL_SPREAD * (1.0 - keep * keep).sqrt() * rng.normal();
            if rng.chance(GRANT_MS / OUTAGE_EVERY_MS) {
                return (rng.log_between(100.0, 1000.0), 0.0);
            }
            (GRANT_MS, if rng.chance(GRANT_SHARE) { f64::exp(level) } else { 0.0 })
        });
        shape.scaled(mean / shape.typical())
    }

    pub(super) fn random(seed: u64, mut hold: impl FnMut(&mut Rng) -> (f64, f64)) -> Curve {
        let mut rng = Rng::new(seed);
        let mut left_ms = RANDOM_PERIOD * 1e3;
        Curve::cycle(std::iter::from_fn(|| {
            (left_ms > 0.0).then(|| hold(&mut rng)).inspect(|(ms, _)| left_ms -= ms)
        }))
    }

    pub fn scaled(&self, factor: f64) -> Curve {
        let steps = self.steps.iter().map(|&(start, value)| (start, value * factor)).collect();
        Curve { steps, ..*self }
    }

    /// The same, beginning at `start`.
    pub fn starting_at(&self, start: Time) -> Curve {
        Curve { start: start.as_nanos(), ..self.clone() }
    }

    pub fn at(&self, time: Time) -> f64 {
        self.piece(time).0
    }

    /// The value at `time`, and until when it holds.
    pub fn piece(&self, time: Time) -> (f64, Time) {
        let time = time.as_nanos().max(self.start);
        let offset = self.period.map_or(time - self.start, |period| (time - self.start) % period);
        let next = self.steps.partition_point(|step| step.0 <= offset);
        let end = self.steps.get(next).map(|step| step.0).or(self.period);
        let until = end.map_or(NEVER, |end| Time::from_nanos(time.saturating_add(end - offset)));
        (self.steps[next - 1].1, until)
    }

    pub fn mean(&self, span: Range<Time>) -> f64 {
        let (mut time, mut area) = (span.start, 0.0);
        while time < span.end {
            let (value, until) = self.piece(time);
            area += value * (until.min(span.end) - time).as_secs_f64();
            time = until;
        }
        area / (span.end - span.start).as_secs_f64()
    }

    /// The mean of a curve that repeats, and the first value of any other.
    pub fn typical(&self) -> f64 {
        let cycle = |period| Time::from_nanos(self.start)..Time::from_nanos(self.start + period);
        self.period.map_or(self.at(Time::ZERO), |period| self.mean(cycle(period)))
    }
}
