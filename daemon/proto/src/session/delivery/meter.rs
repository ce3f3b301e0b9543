//! The rate at which a stream has lately arrived, at its fastest.

use std::time::Duration;

use crate::{Rate, Time};

/// A sample lasts this long at least, so that a radio's batches even out.
const SAMPLE_TIME: Duration = Duration::from_millis(40);

/// The peak is that of the last one or two such windows. It must outlast the wait for a repair, in which a
/// flow that has used up its window sends nothing.
const WINDOW: Duration = Duration::from_millis(400);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PeakRate {
    sample_start: Time,
    sample_bytes: usize,
    window_start: Time,
    present: Rate,
    previous: Rate,
}

impl PeakRate {
    pub(super) fn record(&mut self, now: Time, bytes: usize) {
        let span = now - self.sample_start;
        if span >= SAMPLE_TIME {
            if now - self.window_start > WINDOW {
                self.previous = std::mem::take(&mut self.present);
                self.window_start = now;
            }
            // A pause that ends a sample says nothing of the rate before it.
            self.present = self.present.max(Rate::of(self.sample_bytes as f64, span.min(SAMPLE_TIME * 2)));
            self.sample_start = now;
            self.sample_bytes = 0;
        }
        self.sample_bytes += bytes;
    }

    pub(super) fn get(&self) -> Rate {
        self.present.max(self.previous).max(Rate::of(self.sample_bytes as f64, SAMPLE_TIME))
    }
}
