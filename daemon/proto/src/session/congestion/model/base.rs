//! The transit time without any queue.

use std::time::Duration;

use crate::Time;

/// The least transit time in the last one or two spans, which follows a drifting clock.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Base {
    minima: [Option<Duration>; 2],
    since: Time,
}

impl Base {
    pub(crate) fn new(now: Time, known: Option<Duration>) -> Base {
        Base { minima: [known, None], since: now }
    }

    pub(crate) fn get(&self) -> Option<Duration> {
        self.minima.into_iter().flatten().min()
    }

    pub(crate) fn record(&mut self, now: Time, one_way: Duration, span: Duration) -> Duration {
        if now - self.since > span {
            *self = Base { minima: [None, self.minima[0]], since: now };
        }
        self.minima[0] = Some(self.minima[0].map_or(one_way, |least| least.min(one_way)));
        self.get().unwrap_or(one_way)
    }
}
