//! Spreads a window over its round trip, in batches as large as the rate allows.

use std::time::Duration;

use crate::session::bucket::Bucket;
use crate::session::congestion::{CatchUp, DATAGRAM};
use crate::session::wire::Class;
use crate::{MAX_BATCH, Rate, Time};

/// A batch lasts about this long at the path's rate: short beside any queue, long beside a wake-up.
const BATCH_TIME: Duration = Duration::from_micros(600);

/// A wake-up may be this late without costing any capacity. On a slow path the slack is these bytes.
const SLACK: Duration = Duration::from_micros(1500);
const MIN_SLACK_BYTES: f64 = DATAGRAM as f64 / 4.0;

/// Before a shallow buffer both are this many times shorter.
const SHALLOW_DIVISOR: u32 = 6;

/// A host that was too busy to send makes up for up to this much time, at this many times the pace, as
/// far as the controller allows. Otherwise every such stall would cost capacity that no ack could reveal as missing.
const MAX_CATCH_UP: Duration = Duration::from_millis(50);
const CATCH_UP_GAIN: f64 = 2.0;

/// Debt beyond this many bursts and these bytes is forgiven: what was sent at a high rate must not be
/// paid for at a much lower one.
const MAX_DEBT_BURSTS: f64 = 2.0;
const MAX_DEBT_EXTRA: f64 = 4.0 * DATAGRAM as f64;

/// What a path may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Allowance {
    /// So many bytes at once. The last datagram may overrun them.
    Bytes(usize),
    /// Nothing until this time, which is in the future.
    NotBefore(Time),
    /// Nothing until an ack comes.
    WindowFull,
}

/// Bulk waits for all that was sent before it, and interactive traffic only for its own kind.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pacer {
    buckets: [Bucket; 2],
    /// When bulk was told to ask again, and until when it is making up for having come late.
    wakeup: Option<Time>,
    catch_up_until: Time,
    max_catch_up_rate: Option<Rate>,
}

impl Pacer {
    /// Bulk has come back to ask whether it may send. If it is late, `on_stall` is told by how much.
    pub(super) fn note_wakeup(&mut self, now: Time, on_stall: impl FnOnce(Duration) -> CatchUp) {
        if let Some(due) = self.wakeup.take().filter(|due| now - *due > SLACK) {
            let missed = now - due - SLACK + (self.catch_up_until - due);
            let allowed = on_stall((now - due).min(MAX_CATCH_UP));
            self.catch_up_until = now + missed.min(MAX_CATCH_UP).min(allowed.time);
            self.max_catch_up_rate = allowed.max_rate;
        }
    }

    fn with_catch_up(&self, now: Time, rate: Rate) -> Rate {
        if now >= self.catch_up_until {
            return rate;
        }
        let wanted = rate * CATCH_UP_GAIN;
        self.max_catch_up_rate.map_or(wanted, |most| wanted.min(most).max(rate))
    }

    pub(super) fn request(&mut self, now: Time, rate: Rate, class: Class, shallow: bool) -> Allowance {
        let rate = self.with_catch_up(now, rate);
        let divisor = if shallow { SHALLOW_DIVISOR } else { 1 };
        let batch = rate.bytes_in(BATCH_TIME / divisor).min(MAX_BATCH as f64);
        let slack = rate.bytes_in(SLACK / divisor).max(MIN_SLACK_BYTES);
        let ready_at = self.buckets[class].drained_to(rate, slack);
        if ready_at <= now {
            return Allowance::Bytes((slack + batch - self.buckets[class].used(now, rate)).max(1.0) as usize);
        }
        if class == Class::Bulk {
            self.wakeup = Some(ready_at);
        }
        Allowance::NotBefore(ready_at)
    }

    pub(super) fn spend(&mut self, now: Time, rate: Rate, class: Class, bytes: usize) {
        let rate = self.with_catch_up(now, rate);
        let max_debt = rate.bytes_in(SLACK + BATCH_TIME) * MAX_DEBT_BURSTS + MAX_DEBT_EXTRA;
        for bucket in &mut self.buckets[class as usize..] {
            bucket.spend(now, rate, bytes as f64, max_debt);
        }
    }
}

#[cfg(test)]
mod tests;
