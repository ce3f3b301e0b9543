//! Points in time and rates.

use std::ops::{Add, AddAssign, Mul, Sub};
use std::time::Duration;

/// A point on the caller's monotonic clock, which must keep running during suspend.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    pub const ZERO: Time = Time(0);

    #[inline]
    pub const fn from_nanos(nanos: u64) -> Time {
        Time(nanos)
    }

    #[inline]
    pub const fn as_nanos(self) -> u64 {
        self.0
    }

    #[inline]
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 * 1e-9
    }

    /// The first of the deadlines that are set. Unlike `flatten().min()`, this compiles to a few instructions.
    #[inline]
    pub(crate) fn earliest<const N: usize>(deadlines: [Option<Time>; N]) -> Option<Time> {
        let first =
            deadlines.iter().fold(u64::MAX, |first, due| first.min(due.map_or(u64::MAX, |due| due.0)));
        (first < u64::MAX).then_some(Time(first))
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    #[inline]
    fn add(self, span: Duration) -> Time {
        Time(self.0.saturating_add(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)))
    }
}

impl AddAssign<Duration> for Time {
    #[inline]
    fn add_assign(&mut self, span: Duration) {
        *self = *self + span;
    }
}

/// Stops at the clock's origin.
impl Sub<Duration> for Time {
    type Output = Time;

    #[inline]
    fn sub(self, span: Duration) -> Time {
        Time(self.0.saturating_sub(u64::try_from(span.as_nanos()).unwrap_or(u64::MAX)))
    }
}

/// Zero if `earlier` is in fact later.
impl Sub for Time {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// A data rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub struct Rate(f64);

impl Rate {
    pub const ZERO: Rate = Rate(0.0);

    #[inline]
    pub const fn from_bytes_per_sec(bytes: f64) -> Rate {
        Rate(bytes)
    }

    #[inline]
    pub const fn from_mbit(mbit: f64) -> Rate {
        Rate(mbit * 125_000.0)
    }

    /// The rate that moves `bytes` in `span`, which counts as a microsecond at least.
    #[inline]
    pub fn of(bytes: f64, span: Duration) -> Rate {
        Rate(bytes / span.as_secs_f64().max(1e-6))
    }

    #[inline]
    pub const fn bytes_per_sec(self) -> f64 {
        self.0
    }

    #[inline]
    pub const fn mbit(self) -> f64 {
        self.0 / 125_000.0
    }

    #[inline]
    pub fn bytes_in(self, span: Duration) -> f64 {
        self.0 * span.as_secs_f64()
    }

    /// How long `bytes` take, at no less than a byte a second.
    #[inline]
    pub fn time_for(self, bytes: f64) -> Duration {
        Duration::from_nanos((bytes * 1e9 / self.0.max(1.0)) as u64)
    }

    #[inline]
    pub fn min(self, other: Rate) -> Rate {
        Rate(self.0.min(other.0))
    }

    #[inline]
    pub fn max(self, other: Rate) -> Rate {
        Rate(self.0.max(other.0))
    }
}

impl Add for Rate {
    type Output = Rate;

    #[inline]
    fn add(self, other: Rate) -> Rate {
        Rate(self.0 + other.0)
    }
}

impl Mul<f64> for Rate {
    type Output = Rate;

    #[inline]
    fn mul(self, gain: f64) -> Rate {
        Rate(self.0 * gain)
    }
}
