//! The last round trip's acks, and the rates and the standing queue that they show.

use std::collections::VecDeque;
use std::time::Duration;

use crate::session::congestion::{DATAGRAM, Sample};
use crate::{Rate, Time};

/// The most marks kept. Acks that come faster than this many in a span are merged.
const MARKS: u32 = 32;

/// A rate is measured over at least this many bytes, unless that takes longer than this many spans.
const ENOUGH: (u64, u32) = (6 * DATAGRAM as u64, 8);

#[derive(Clone, Copy, Debug)]
struct Mark {
    sent_at: Time,
    /// On the peer's clock.
    arrived_at: Time,
    sent: u64,
    delivered: u64,
    /// The least since the mark before.
    one_way: Duration,
}

/// What a stretch of datagrams met.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rates {
    pub sent: Rate,
    /// At which they left the bottleneck, counting those that were lost. Random loss, wherever it
    /// strikes, leaves this figure alone.
    pub served: Rate,
    pub delivered: Rate,
}

#[derive(Default)]
pub(crate) struct History {
    marks: VecDeque<Mark>,
    delivered: u64,
}

impl History {
    pub(crate) fn deliver(&mut self, bytes: u64) {
        self.delivered += bytes;
    }

    /// Whether the sample is about a later datagram than the last one.
    pub(crate) fn follows(&self, sample: &Sample) -> bool {
        self.marks.back().is_none_or(|last| sample.sent_total > last.sent)
    }

    /// `span` is the time that rates and the standing delay are measured over.
    pub(crate) fn record(&mut self, sample: &Sample, span: Duration) {
        let arrived_at = sample.sent_at + sample.one_way;
        let mut mark = Mark {
            sent_at: sample.sent_at,
            arrived_at,
            sent: sample.sent_total,
            delivered: self.delivered,
            one_way: sample.one_way,
        };
        let crowded = self.marks.len() > 2
            && self.marks[self.marks.len() - 1].arrived_at - self.marks[self.marks.len() - 2].arrived_at
                < span / (MARKS / 2);
        if let Some(last) = self.marks.pop_back_if(|_| crowded) {
            mark.one_way = mark.one_way.min(last.one_way);
        }
        self.marks.push_back(mark);
        while let Some(second) = self.marks.get(1) {
            let age = (arrived_at - second.arrived_at).min(mark.sent_at - second.sent_at + span / 2);
            let enough = mark.sent - second.sent >= ENOUGH.0 || age >= span * ENOUGH.1;
            if self.marks.len() <= MARKS as usize && !(age >= span && enough) {
                break;
            }
            self.marks.pop_front();
        }
    }

    pub(crate) fn rates(&self, span: Duration) -> Option<Rates> {
        let (first, last) = (self.marks.front()?, self.marks.back()?);
        let (sending, arriving) = (last.sent_at - first.sent_at, last.arrived_at - first.arrived_at);
        let bytes = (last.sent - first.sent) as f64;
        (arriving.max(sending) >= span / 2).then(|| Rates {
            sent: Rate::of(bytes, sending),
            served: Rate::of(bytes, arriving),
            delivered: Rate::of((last.delivered - first.delivered) as f64, arriving),
        })
    }

    /// The least transit time in the last `span`: jitter adds to some samples, a queue to all.
    pub(crate) fn standing(&self, span: Duration) -> Option<Duration> {
        let newest = self.marks.back()?.arrived_at;
        self.marks
            .iter()
            .rev()
            .take_while(|mark| newest - mark.arrived_at <= span)
            .map(|mark| mark.one_way)
            .min()
    }

    /// How far the transit time has gone both up and down. A queue that grows or drains goes one way.
    pub(crate) fn swing(&self) -> Duration {
        let (mut least, mut most) = (Duration::MAX, Duration::ZERO);
        let (mut rise, mut fall) = (Duration::ZERO, Duration::ZERO);
        for mark in &self.marks {
            (least, most) = (least.min(mark.one_way), most.max(mark.one_way));
            (rise, fall) = (rise.max(mark.one_way - least), fall.max(most - mark.one_way));
        }
        rise.min(fall)
    }

    /// Measures afresh from the next ack.
    pub(crate) fn clear(&mut self) {
        self.marks.clear();
    }
}
