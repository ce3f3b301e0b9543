//! The description of one direction of a link.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Rate, Time};

use super::curve::{Curve, NEVER, at_secs};

/// No queue sized by time is smaller than this: four full packets.
const LEAST_QUEUE: usize = 6000;

/// One direction of a link. Sizes count IP bytes, and times count from [`Time::ZERO`].
#[derive(Clone, Debug)]
pub struct Model {
    pub mbit: Curve,
    /// One way, after the bottleneck.
    pub delay_ms: Curve,
    /// From 0 to 1.
    pub loss: Curve,
    /// Loses before the bottleneck, so that losses use no capacity.
    pub loss_first: bool,
    /// The mean length of a run of losses (Gilbert-Elliott). At 1 or less, losses are independent.
    pub burst: f64,
    /// The bytes that the tail-drop queue holds, the packet being sent included.
    pub queue: usize,
    /// Spells in which everything is lost.
    pub outages: Vec<Range<Time>>,
    /// Each packet is delayed by up to this much more. Order is kept.
    pub jitter: Duration,
    /// The share of packets that are held back for up to `reorder_by`, so that others overtake them.
    pub reorder: f64,
    pub reorder_by: Duration,
    /// The share of packets that arrive twice.
    pub duplicate: f64,
    pub policer: Option<Policer>,
    /// These two act on a simulated tunnel's flows. The NAT is that of the way up.
    pub throttle: Option<Throttle>,
    pub nat: Option<Nat>,
    /// Larger packets vanish without an ICMP error.
    pub mtu: usize,
    /// Serves low-priority packets only while no others wait, and drops them first.
    pub strict_priority: bool,
    /// Among those, serves the newest first and drops the oldest.
    pub newest_low_first: bool,
}

/// A token bucket before the queue, which drops what exceeds its rate.
#[derive(Clone, Copy, Debug)]
pub struct Policer {
    pub rate: Rate,
    pub bucket: usize,
}

impl Policer {
    /// Whether a packet passes. `spent` is what the bucket lacked of being full, and when.
    pub(crate) fn admits(self, spent: &mut (f64, Time), now: Time, size: usize) -> bool {
        let lacking = (spent.0 - self.rate.bytes_in(now - spent.1)).max(0.0) + size as f64;
        let admitted = lacking <= self.bucket as f64;
        if admitted {
            *spent = (lacking, now);
        }
        admitted
    }
}

/// A policer for the one flow that is in use at the time `from`.
#[derive(Clone, Copy, Debug)]
pub struct Throttle {
    pub from: Time,
    pub policer: Policer,
}

/// Lets nothing in once the client has sent nothing for `timeout`.
#[derive(Clone, Copy, Debug)]
pub struct Nat {
    pub timeout: Duration,
    /// Whether the next mapping has the same port.
    pub keeps_port: bool,
}

impl Model {
    /// A faultless link whose queue holds a round trip: twice `delay_ms`.
    pub fn new(mbit: impl Into<Curve>, delay_ms: impl Into<Curve>) -> Model {
        let delay_ms = delay_ms.into();
        let round_trip_ms = 2.0 * delay_ms.typical();
        let model = Model {
            mbit: mbit.into(),
            delay_ms,
            loss: 0.0.into(),
            loss_first: false,
            burst: 1.0,
            queue: 0,
            outages: Vec::new(),
            jitter: Duration::ZERO,
            reorder: 0.0,
            reorder_by: Duration::ZERO,
            duplicate: 0.0,
            policer: None,
            throttle: None,
            nat: None,
            mtu: 1500,
            strict_priority: false,
            newest_low_first: false,
        };
        model.queue_ms(round_trip_ms)
    }

    pub fn loss(self, loss: impl Into<Curve>) -> Model {
        Model { loss: loss.into(), ..self }
    }

    /// Sizes the queue to last this long at the typical rate.
    pub fn queue_ms(self, ms: f64) -> Model {
        let bytes = Rate::from_mbit(self.mbit.typical()).bytes_per_sec() * ms / 1e3;
        Model { queue: (bytes as usize).max(LEAST_QUEUE), ..self }
    }

    pub fn outage(mut self, seconds: Range<f64>) -> Model {
        self.outages.push(at_secs(seconds.start)..at_secs(seconds.end));
        self
    }

    /// The link as it begins, standing still.
    pub fn steady(&self) -> Model {
        Model {
            mbit: self.mbit.typical().into(),
            delay_ms: self.delay_ms.at(Time::ZERO).into(),
            loss: self.loss.at(Time::ZERO).into(),
            outages: Vec::new(),
            throttle: None,
            ..self.clone()
        }
    }

    /// The same, with its curves and outages counting from `start`.
    pub fn starting_at(&self, start: Time) -> Model {
        let later = |time: Time| Time::from_nanos(time.as_nanos().saturating_add(start.as_nanos()));
        Model {
            mbit: self.mbit.starting_at(start),
            delay_ms: self.delay_ms.starting_at(start),
            loss: self.loss.starting_at(start),
            outages: self.outages.iter().map(|outage| later(outage.start)..later(outage.end)).collect(),
            ..self.clone()
        }
    }

    pub(super) fn is_out(&self, time: Time) -> bool {
        self.outages.iter().any(|outage| outage.contains(&time))
    }

    /// When the bottleneck finishes sending `bytes` that it starts at `start`.
    pub(super) fn finish(&self, mut start: Time, bytes: usize) -> Time {
        let mut left = bytes as f64;
        while start < NEVER {
            let (mbit, until) = self.mbit.piece(start);
            let rate = Rate::from_mbit(mbit);
            let room = rate.bytes_in(until - start);
            if room >= left {
                return start + rate.time_for(left);
            }
            left -= room;
            start = until;
        }
        NEVER
    }

    /// The most bytes that the link can deliver in `span`, after its losses.
    pub fn capacity(&self, span: Range<Time>) -> f64 {
        let (mut time, mut bytes) = (span.start, 0.0);
        while time < span.end {
            let ((mbit, rate_until), (loss, loss_until)) = (self.mbit.piece(time), self.loss.piece(time));
            let edges = self.outages.iter().flat_map(|outage| [outage.start, outage.end]);
            let until = edges.filter(|edge| *edge > time).fold(rate_until.min(loss_until), Time::min);
            let rate = Rate::from_mbit(mbit);
            let rate = self.policer.map_or(rate, |policer| rate.min(policer.rate));
            if !self.is_out(time) && loss < 1.0 {
                let kept = if self.loss_first { 1.0 } else { 1.0 - loss };
                bytes += rate.bytes_in(until.min(span.end) - time) * kept;
            }
            time = until;
        }
        bytes
    }
}
