//! The last round trip's acks, and the rates and the standing delay that they show.

use std::collections::VecDeque;
use std::time::Duration;

use super::params::*;
use crate::session::congestion::Sample;
use crate::{Rate, Time};

/// The newest datagram of one ack.
#[derive(Clone, Copy, Debug)]
struct Mark {
    sent_at: Time,
    /// On the peer's clock.
    arrived_at: Time,
    /// Bytes so far.
    sent: u64,
    delivered: u64,
    /// The least since the mark before.
    one_way: Duration,
}

/// What a stretch of datagrams met.
#[derive(Clone, Copy, Debug)]
pub(super) struct RateSample {
    pub(super) sent: Rate,
    /// At which they left the bottleneck, counting those that were lost. Random loss, wherever it
    /// strikes, leaves this figure alone.
    pub(super) served: Rate,
    pub(super) delivered: Rate,
}

#[derive(Default)]
pub(super) struct RateSampler {
    /// At most [`MAX_ACKS`].
    marks: VecDeque<Mark>,
    delivered: u64,
}

impl RateSampler {
    pub(super) fn count_delivered(&mut self, bytes: u64) {
        self.delivered += bytes;
    }

    /// Bytes that have arrived so far.
    pub(super) fn delivered(&self) -> u64 {
        self.delivered
    }

    /// Whether the sample is about a later datagram than the last one.
    pub(super) fn is_new(&self, sample: &Sample) -> bool {
        self.marks.back().is_none_or(|last| sample.sent_total > last.sent)
    }

    /// `span` is the time that rates and the standing delay are measured over.
    pub(super) fn record(&mut self, sample: &Sample, span: Duration) {
        let mut mark = Mark {
            sent_at: sample.sent_at,
            arrived_at: sample.sent_at + sample.one_way,
            sent: sample.sent_total,
            delivered: self.delivered,
            one_way: sample.one_way,
        };
        let mut newest = self.marks.iter().rev();
        let crowded = match (newest.next(), newest.next(), newest.next()) {
            (Some(last), Some(before), Some(_)) => last.arrived_at - before.arrived_at < span / ACKS_PER_SPAN,
            _ => false,
        };
        if let Some(last) = self.marks.pop_back_if(|_| crowded) {
            mark.one_way = mark.one_way.min(last.one_way);
        }
        self.marks.push_back(mark);
        while self
            .marks
            .get(1)
            .is_some_and(|second| self.marks.len() > MAX_ACKS || spans(second, &mark, span))
        {
            self.marks.pop_front();
        }
    }

    pub(super) fn rates(&self, span: Duration) -> Option<RateSample> {
        let (first, last) = (self.marks.front()?, self.marks.back()?);
        let (sending, arriving) = (last.sent_at - first.sent_at, last.arrived_at - first.arrived_at);
        let bytes = (last.sent - first.sent) as f64;
        (arriving.max(sending) >= SHORTEST_SAMPLE.of(span)).then(|| RateSample {
            sent: Rate::of(bytes, sending),
            served: Rate::of(bytes, arriving),
            delivered: Rate::of((last.delivered - first.delivered) as f64, arriving),
        })
    }

    /// The least one-way delay in the last `span`: jitter adds to some samples, a queue to all.
    pub(super) fn standing_delay(&self, span: Duration) -> Option<Duration> {
        let newest = self.marks.back()?.arrived_at;
        let recent = self.marks.iter().rev().take_while(|mark| newest - mark.arrived_at <= span);
        recent.map(|mark| mark.one_way).min()
    }

    /// How far the one-way delay has gone both up and down. A queue that grows or drains goes one way.
    pub(super) fn delay_variation(&self) -> Duration {
        let (mut least, mut most) = (Duration::MAX, Duration::ZERO);
        let (mut rise, mut fall) = (Duration::ZERO, Duration::ZERO);
        for mark in &self.marks {
            least = least.min(mark.one_way);
            most = most.max(mark.one_way);
            rise = rise.max(mark.one_way - least);
            fall = fall.max(most - mark.one_way);
        }
        rise.min(fall)
    }

    /// Measures afresh from the next ack.
    pub(super) fn clear(&mut self) {
        self.marks.clear();
    }
}

/// Whether the stretch between two marks is long enough for a sample.
fn spans(first: &Mark, last: &Mark, span: Duration) -> bool {
    let age =
        (last.arrived_at - first.arrived_at).min(last.sent_at - first.sent_at + SEND_SPAN_CREDIT.of(span));
    age >= span && (last.sent - first.sent >= SAMPLE_BYTES || age >= span * LONGEST_SAMPLE)
}
