//! Which flows ask for so little that they go to the interactive stream, ahead of all bulk.

use std::time::Duration;

use super::flows::Flow;
use crate::session::bucket::Bucket;
use crate::session::wire::Class;
use crate::{Rate, Time};

/// An interactive flow stays under this share of the capacity.
const SPARSE_SHARE: f64 = 1.0 / 6.0;
/// All of them together get as much as this many may, which leaves bulk most of the link.
const SPARSE_FLOWS: f64 = 2.0;
/// Whatever the capacity, a voice call is interactive, and what outruns a video call is not.
const MIN_SPARSE_RATE: Rate = Rate::from_mbit(0.2);
const MAX_SPARSE_RATE: Rate = Rate::from_mbit(6.0);
/// An interactive flow may send this much of its rate at once, a video frame; or these bytes, a handshake.
const SPARSE_BURST: Duration = Duration::from_millis(40);
const MIN_SPARSE_BURST: f64 = 4000.0;
/// A flow that went over its allowance stays in bulk for up to this many bursts' time.
const SPARSE_MEMORY: f64 = 6.0;

#[derive(Default)]
pub(super) struct Classifier {
    /// What all interactive flows use together.
    usage: Bucket,
}

impl Classifier {
    /// The class of a flow that adds `len` bytes. They count against its allowance even if they are `bulk_only`.
    pub(super) fn classify(
        &mut self,
        now: Time,
        capacity: Rate,
        flow: &mut Flow,
        len: usize,
        bulk_only: bool,
    ) -> Class {
        let rate = (capacity * SPARSE_SHARE).max(MIN_SPARSE_RATE).min(MAX_SPARSE_RATE);
        let burst = rate.bytes_in(SPARSE_BURST).max(MIN_SPARSE_BURST);
        let used = flow.usage.used(now, rate);
        flow.usage.spend(now, rate, len as f64, burst * SPARSE_MEMORY);
        let backlog = flow.queue.backlog();
        let keeps_up = backlog == 0 || flow.class == Class::Interactive && (backlog as f64) < burst;
        // The more that all of them use, the less each may, so the lightest flows are the last to go.
        let crowding = self.usage.used(now, rate * SPARSE_FLOWS) / SPARSE_FLOWS;
        if bulk_only || !keeps_up || used + len as f64 + crowding > burst {
            return Class::Bulk;
        }
        self.usage.spend(now, rate * SPARSE_FLOWS, len as f64, f64::INFINITY);
        Class::Interactive
    }
}
