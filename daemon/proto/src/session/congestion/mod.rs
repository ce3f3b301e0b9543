//! Congestion control, for each path by itself.

mod aimd;
mod model;
mod published;
mod reno;
mod timer;
mod tokens;
mod vegas;
mod window;

use std::time::Duration;

use model::Model;
use published::Published;

use super::delay::DelayEstimator;
use crate::tuning::Congestion;
use crate::{Rate, Time};

/// A full datagram as an IP packet, in bytes.
pub(crate) const DATAGRAM: usize = 1500;

/// The timing of the newest datagram that an ack covers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub sent_at: Time,
    /// Bytes sent on the path up to and with it.
    pub sent_total: u64,
    /// Its delay on the way out, plus a constant.
    pub one_way: Duration,
    /// How long the oldest datagram that the ack brings news of has been waited for.
    pub ack_latency: Duration,
    /// Its round trip, less the time for which the peer held the ack back.
    pub rtt: Duration,
    /// As an IP packet.
    pub size: u16,
}

/// What one ack, or one timer, has settled.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct AckEvent {
    pub now: Time,
    pub arrived: u32,
    pub arrived_bytes: u64,
    pub lost: u32,
    /// Runs of consecutive datagrams that those lost fall into, and the number of the last.
    pub bursts: u32,
    pub last_lost: Option<u64>,
    /// Datagrams that were counted as lost before.
    pub late: u32,
    /// Datagrams of low priority that arrived. The other counts leave them out.
    pub low_arrived: u32,
    /// When the oldest of those that arrived was sent, and the newest of those lost.
    pub oldest: Option<Time>,
    pub newest_lost: Option<Time>,
    pub sample: Option<Sample>,
    /// Whether the path had fallen silent.
    pub after_silence: bool,
    /// Bytes still under way.
    pub in_flight: usize,
}

impl AckEvent {
    pub(crate) fn new(now: Time, after_silence: bool) -> AckEvent {
        AckEvent { now, after_silence, ..AckEvent::default() }
    }

    pub(crate) fn record_arrived(&mut self, sent_at: Time, size: u16) {
        self.arrived += 1;
        self.arrived_bytes += u64::from(size);
        self.oldest.get_or_insert(sent_at);
    }

    /// A datagram that was declared lost has been acked after all.
    pub(crate) fn record_late(&mut self, size: u16) {
        self.late += 1;
        self.arrived_bytes += u64::from(size);
    }

    pub(crate) fn record_lost(&mut self, sent_at: Time, number: u64) {
        self.lost += 1;
        self.bursts += u32::from(self.last_lost.replace(number).is_none_or(|last| last + 1 < number));
        self.newest_lost = Some(sent_at);
    }
}

/// How far the pacer may make up for a stall of this host.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CatchUp {
    pub time: Duration,
    pub max_rate: Option<Rate>,
}

impl CatchUp {
    pub(crate) const FULL: CatchUp = CatchUp { time: Duration::MAX, max_rate: None };
}

/// The default controller, or one of the published ones, which all steer a window.
#[expect(clippy::large_enum_variant, reason = "the large one is the default, and is read for every batch")]
pub(crate) enum Controller {
    Model(Model),
    Published(Published),
}

impl Controller {
    pub(crate) fn new(kind: Congestion, now: Time, delay: &DelayEstimator) -> Controller {
        match Published::new(kind, now, delay) {
            Some(published) => Controller::Published(published),
            None => Controller::Model(Model::new(now, delay)),
        }
    }

    /// A new one for the same link, which starts from no more than this one has found: a guess could draw
    /// traffic that the link cannot carry.
    pub(crate) fn renewed(&self, now: Time, delay: &DelayEstimator) -> Controller {
        let mut renewed = Controller::new(self.kind(), now, delay);
        if let Controller::Model(model) = &mut renewed {
            model.expect_at_most(self.capacity(), delay);
        }
        renewed
    }

    pub(crate) fn kind(&self) -> Congestion {
        match self {
            Controller::Model(_) => Congestion::Model,
            Controller::Published(published) => published.kind(),
        }
    }

    /// Whether the peer's controller, which is of the same kind, counts on an ack for each datagram.
    pub(crate) fn wants_every_ack(&self) -> bool {
        matches!(self, Controller::Published(_))
    }

    /// For `status`.
    pub(crate) fn state_name(&self) -> &'static str {
        match self {
            Controller::Model(model) => model.state_name(),
            Controller::Published(published) => published.state_name(),
        }
    }

    pub(crate) fn handle_ack(&mut self, event: &AckEvent, delay: &DelayEstimator) {
        match self {
            Controller::Model(model) => model.handle_ack(event, delay),
            Controller::Published(published) => published.handle_ack(event, delay),
        }
    }

    /// This host has been too busy to send for `stall`.
    pub(crate) fn handle_stall(&mut self, now: Time, stall: Duration) -> CatchUp {
        match self {
            Controller::Model(model) => model.handle_stall(now, stall),
            Controller::Published(_) => CatchUp::FULL,
        }
    }

    /// The peer has yet to see a segment, cut at `cut_at`, that the coding window has left behind.
    pub(crate) fn handle_unmasked_loss(&mut self, now: Time, cut_at: Time) {
        if let Controller::Published(published) = self {
            published.handle_unmasked_loss(now, cut_at);
        }
    }

    /// `unanswered` is when the oldest datagram after the newest acked one was sent.
    pub(crate) fn handle_timeout(&mut self, now: Time, unanswered: Option<Time>) {
        if let Controller::Published(published) = self {
            published.handle_timeout(now, unanswered);
        }
    }

    pub(crate) fn poll_timeout(&self, unanswered: Option<Time>) -> Option<Time> {
        match self {
            Controller::Model(_) => None,
            Controller::Published(published) => published.poll_timeout(unanswered),
        }
    }

    /// Bytes that may be under way.
    pub(crate) fn window(&self) -> usize {
        match self {
            Controller::Model(model) => model.window(),
            Controller::Published(published) => published.window(),
        }
    }

    pub(crate) fn pacing_rate(&self) -> Rate {
        match self {
            Controller::Model(model) => model.pacing_rate(),
            Controller::Published(published) => published.pacing_rate(),
        }
    }

    /// No symbol may be sent before this.
    pub(crate) fn drain_until(&self) -> Time {
        match self {
            Controller::Model(model) => model.drain_until(),
            Controller::Published(_) => Time::ZERO,
        }
    }

    /// Whether bursts may be what overflows the bottleneck.
    pub(crate) fn is_shallow(&self) -> bool {
        matches!(self, Controller::Model(model) if model.is_shallow())
    }

    /// Whether the losses of the moment may well be a queue's.
    pub(crate) fn queue_may_overflow(&self) -> bool {
        matches!(self, Controller::Model(model) if model.queue_may_overflow())
    }

    /// Whether it is keeping ahead of a flow in slow start.
    pub(crate) fn in_startup(&self) -> bool {
        matches!(self, Controller::Model(model) if model.in_startup())
    }

    /// Whether it has just paused to test a long queue, and calls on the session's other paths to join.
    pub(crate) fn take_drain_request(&mut self) -> bool {
        match self {
            Controller::Model(model) => model.take_drain_request(),
            _ => false,
        }
    }

    pub(crate) fn join_drain(&mut self, now: Time) {
        if let Controller::Model(model) = self {
            model.join_drain(now);
        }
    }

    /// Whether it is sending less than it could for a moment, as an experiment.
    pub(crate) fn is_probing_loss(&self) -> bool {
        matches!(self, Controller::Model(model) if model.is_probing_loss())
    }

    /// What the path is taken to carry, losses included.
    pub(crate) fn capacity(&self) -> Rate {
        match self {
            Controller::Model(model) => model.capacity(),
            Controller::Published(published) => published.capacity(),
        }
    }

    /// Whether the capacity has been found.
    pub(crate) fn filled_pipe(&self) -> bool {
        match self {
            Controller::Model(model) => model.filled_pipe(),
            Controller::Published(published) => !published.is_starting(),
        }
    }

    /// The part of the `measured` loss that is not put down to congestion.
    pub(crate) fn random_loss(&self, measured: f64) -> f64 {
        match self {
            Controller::Model(model) => model.random_loss().min(measured),
            Controller::Published(published) => published.loss().unwrap_or(measured),
        }
    }

    /// The delay in queues on the way out.
    pub(crate) fn queue(&self, delay: &DelayEstimator) -> Duration {
        match self {
            Controller::Model(model) => model.queue(),
            Controller::Published(_) => delay.rtt().saturating_sub(delay.min_rtt()),
        }
    }
}
