//! Spreads a window over its round trip, in batches as large as the rate allows.

use std::time::Duration;

use crate::session::bucket::Bucket;
use crate::session::congestion::DATAGRAM;
use crate::session::wire::Class;
use crate::{MAX_BATCH, Rate, Time};

/// A batch lasts about this long at the path's rate: short beside any queue, long beside a wake-up.
const BATCH_TIME: Duration = Duration::from_micros(600);

/// A wake-up may be this late without costing any capacity.
const SLACK: Duration = Duration::from_micros(1500);

/// Before a shallow buffer both are this many times shorter.
const SHALLOW: u32 = 6;

/// A host that was too busy to send makes up for up to this much time, at twice the pace. Otherwise every
/// such stall would cost capacity that no ack could reveal as missing.
const CATCH_UP: Duration = Duration::from_millis(50);

/// Bulk waits for all that was sent before it, and interactive traffic only for its own kind.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pacer {
    buckets: [Bucket; 2],
    /// When bulk was told to ask again, and until when it is making up for having come late.
    due: Option<Time>,
    behind_until: Time,
}

impl Pacer {
    /// Bulk asks whether it may send.
    pub(crate) fn attend(&mut self, now: Time) {
        if let Some(due) = self.due.take().filter(|due| now - *due > SLACK) {
            let missed = now - due - SLACK + (self.behind_until - due);
            self.behind_until = now + missed.min(CATCH_UP);
        }
    }

    fn hurried(&self, now: Time, rate: Rate) -> Rate {
        if now < self.behind_until { rate * 2.0 } else { rate }
    }

    /// Bytes that may be sent at once, or when to ask again. A datagram may overrun the allowance.
    pub(crate) fn allowance(
        &mut self,
        now: Time,
        rate: Rate,
        class: Class,
        shallow: bool,
    ) -> Result<usize, Time> {
        let rate = self.hurried(now, rate);
        let finer = if shallow { SHALLOW } else { 1 };
        let batch = rate.bytes_in(BATCH_TIME / finer).min(MAX_BATCH as f64);
        let slack = rate.bytes_in(SLACK / finer).max(DATAGRAM as f64 / 4.0);
        match self.buckets[class].drained_to(rate, slack) {
            at if at > now => {
                if class == Class::Bulk {
                    self.due = Some(at);
                }
                Err(at)
            }
            _ => Ok((slack + batch - self.buckets[class].used(now, rate)).max(1.0) as usize),
        }
    }

    pub(crate) fn spend(&mut self, now: Time, rate: Rate, class: Class, bytes: usize) {
        let rate = self.hurried(now, rate);
        // What was sent at a high rate must not be paid for at a much lower one.
        let most = rate.bytes_in(SLACK + BATCH_TIME) * 2.0 + 4.0 * DATAGRAM as f64;
        for bucket in &mut self.buckets[class as usize..] {
            bucket.spend(now, rate, bytes as f64, most);
        }
    }
}
