//! The window that one TCP sender is shown.
//!
//! Its right edge is put a fixed allowance beyond the last byte that has left the queue:
//!
//! ```text
//! edge = dequeued + share × (queue_time + near_rtt)
//! ```
//!
//! What is under way beyond the queue is thus whatever the paths and their repairs need, with no estimate of it.

use std::time::Duration;

use super::SteeringParams;
use super::thinning::{Thinning, Verdict};
use crate::Time;
use crate::session::delay::WindowedMin;
use crate::session::flow_queues::Standing;
use crate::session::packet::{Segment, precedes};

/// However small its share, a sender may queue this many segments: with fewer, its receiver delays every ack.
const MIN_SEGMENTS: u32 = 2;

/// The near round trip is the least sample of one or two such spans. A sample is too long if the sender was not
/// waiting for the window, which does no harm while its queue is short, and ends when it is not.
const NEAR_RTT_SPAN: Duration = Duration::from_millis(500);

/// It counts as no more than this many times the handshake's, plus this margin: room for a longer route, and a
/// bound on the queue that an idle sender can build at once.
const MAX_NEAR_RTT_FACTOR: u32 = 2;
const MAX_NEAR_RTT_MARGIN: Duration = Duration::from_millis(50);

/// An ack as it came, and the window field that it left with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Advertisement {
    ack: u32,
    offered: u16,
    shown: u16,
}

/// Times the way to the sender and back: data beyond `edge` cannot come before the ack that left `at`.
#[derive(Clone, Copy, Debug)]
struct Probe {
    edge: u32,
    at: Time,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    scale: u8,
    mss: u16,
    /// The sequence number after the newest data.
    next: u32,
    /// The furthest right edge that the sender has been shown.
    edge: u32,
    last: Option<Advertisement>,
    opened_at: Time,
    handshake_rtt: Option<Duration>,
    near_rtt: WindowedMin,
    probe: Option<Probe>,
    /// Whether the third segment of the handshake has passed.
    confirmed: bool,
    /// While the sender may be in slow start.
    thinning: Option<Thinning>,
}

impl Window {
    /// For a sender whose data starts at `first`, and whose peer's SYN offered `window` bytes.
    pub(super) fn new(
        now: Time,
        first: u32,
        window: u16,
        scale: u8,
        mss: u16,
        handshake_rtt: Option<Duration>,
    ) -> Window {
        Window {
            scale,
            mss,
            next: first,
            edge: first.wrapping_add(window.into()),
            last: None,
            opened_at: now,
            handshake_rtt,
            near_rtt: WindowedMin::new(now, handshake_rtt),
            probe: None,
            confirmed: false,
            thinning: Some(Thinning::new(first)),
        }
    }

    pub(super) fn is_confirmed(&self) -> bool {
        self.confirmed
    }

    /// Returns whether the segment is within the window.
    pub(super) fn handle_data(&mut self, now: Time, segment: &Segment) -> bool {
        if self.handshake_rtt.is_none() {
            self.handshake_rtt = Some(now - self.opened_at);
            self.near_rtt = WindowedMin::new(now, self.handshake_rtt);
            self.confirmed = true;
        }
        let end = segment.end();
        if precedes(self.next, end) {
            self.next = end;
        }
        if let Some(probe) = self.probe.take_if(|probe| precedes(probe.edge, end)) {
            self.near_rtt.record(now, now - probe.at, NEAR_RTT_SPAN);
        }
        !precedes(self.edge, end)
    }

    /// Whether the sender is better off without this ack.
    pub(super) fn thins(&mut self, ack: &Segment) -> bool {
        let verdict = self.thinning.as_mut().map(|thinning| thinning.judge(ack, self.next, self.mss));
        self.thinning.take_if(|_| verdict == Some(Verdict::Over));
        verdict == Some(Verdict::Drop)
    }

    /// Returns the value for the ack's window field, which is no higher than its own.
    pub(super) fn handle_ack(
        &mut self,
        now: Time,
        segment: &Segment,
        params: SteeringParams,
        standing: Standing,
    ) -> u16 {
        let (ack, offered) = (segment.header().acknowledgment_number(), segment.header().window_size());
        self.confirmed = true;
        let repeated = self.last.filter(|last| last.ack == ack && last.offered == offered);
        let shown = match repeated {
            // Without SACK, only an ack with an unchanged window counts as a duplicate.
            Some(last) if !segment.has_sack() => last.shown,
            // The transfer runs the other way, and copying its packets would gain nothing.
            _ if !segment.payload().is_empty() && distance(ack, self.next) < least_allowance(self.mss) => {
                offered
            }
            _ => self.wanted(ack, params, standing).min(offered.into()) as u16,
        };
        self.last = Some(Advertisement { ack, offered, shown });
        let edge = ack.wrapping_add(u32::from(shown) << self.scale);
        if precedes(self.edge, edge) {
            self.probe.get_or_insert(Probe { edge: self.edge, at: now });
            self.edge = edge;
        }
        shown
    }

    /// The window field that gives the flow its allowance, and takes back nothing that it has been shown.
    fn wanted(&self, ack: u32, params: SteeringParams, standing: Standing) -> u32 {
        let allowance = allowance(params, standing, self.near_rtt(), self.mss);
        let dequeued = (distance(ack, self.next) - standing.backlog as f64).max(0.0);
        let bytes = (dequeued + allowance).max(distance(ack, self.edge));
        (bytes as u32).div_ceil(1 << self.scale)
    }

    fn near_rtt(&self) -> Duration {
        let most = self.handshake_rtt.unwrap_or_default() * MAX_NEAR_RTT_FACTOR + MAX_NEAR_RTT_MARGIN;
        self.near_rtt.get().map_or(most, |least| least.min(most))
    }
}

/// The bytes that a sender may have queued, or on their way to the queue.
pub(super) fn allowance(params: SteeringParams, standing: Standing, near_rtt: Duration, mss: u16) -> f64 {
    let queue = params.rate.bytes_in(params.queue_time).min(params.max_queue as f64);
    ((queue + params.rate.bytes_in(near_rtt)) / standing.flows as f64).max(least_allowance(mss))
}

fn least_allowance(mss: u16) -> f64 {
    f64::from(MIN_SEGMENTS * u32::from(mss))
}

/// In bytes, and negative if `to` comes first.
fn distance(from: u32, to: u32) -> f64 {
    f64::from(to.wrapping_sub(from) as i32)
}
