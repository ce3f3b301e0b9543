//! Congestion control, for each path by itself.

mod model;

use std::time::Duration;

use model::Model;

use super::path::{Delay, Sent, Verdict};
use crate::protocol::tuning::Congestion;
use crate::protocol::{Rate, Time};

/// A full datagram as an IP packet, in bytes.
pub const DATAGRAM: usize = 1500;

/// The timing of the newest datagram that an ack covers.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub sent_at: Time,
    /// Bytes sent on the path up to and with it.
    pub sent_total: u64,
    /// Its delay on the way out, plus a constant.
    pub transit: Duration,
    /// How long the oldest datagram that the ack brings news of has been waited for.
    pub answer: Duration,
}

/// What one ack, or one timer, has settled.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub now: Time,
    pub arrived: u32,
    pub arrived_bytes: u64,
    pub lost: u32,
    /// Datagrams that were counted as lost before.
    pub late: u32,
    /// When the oldest of those that arrived was sent, and the newest of those lost.
    pub oldest: Option<Time>,
    pub newest_lost: Option<Time>,
    pub sample: Option<Sample>,
    /// Whether the path had fallen silent.
    pub after_silence: bool,
    /// Bytes still under way.
    pub in_flight: usize,
}

impl Progress {
    pub fn new(now: Time, after_silence: bool) -> Progress {
        Progress { now, after_silence, ..Progress::default() }
    }

    pub fn count(&mut self, sent: &Sent, verdict: Verdict) {
        match verdict {
            Verdict::Arrived => {
                self.arrived += 1;
                self.arrived_bytes += u64::from(sent.size);
                self.oldest.get_or_insert(sent.at);
            }
            Verdict::Late => {
                self.late += 1;
                self.arrived_bytes += u64::from(sent.size);
            }
            Verdict::Lost => {
                self.lost += 1;
                self.newest_lost = Some(sent.at);
            }
            Verdict::Unknown => {}
        }
    }
}

pub struct Controller {
    kind: Congestion,
    model: Model,
}

impl Controller {
    pub fn new(kind: Congestion, now: Time, delay: &Delay) -> Controller {
        Controller { kind, model: Model::new(now, delay) }
    }

    pub fn kind(&self) -> Congestion {
        self.kind
    }

    pub fn handle_progress(&mut self, progress: &Progress, delay: &Delay) {
        self.model.handle_progress(progress, delay);
    }

    /// `unanswered` is when the oldest datagram after the newest acked one was sent.
    pub fn handle_timeout(&mut self, _now: Time, _unanswered: Option<Time>) {}

    pub fn poll_timeout(&self, _unanswered: Option<Time>) -> Option<Time> {
        None
    }

    /// Bytes that may be under way.
    pub fn window(&self) -> usize {
        self.model.window()
    }

    pub fn pace(&self) -> Rate {
        self.model.pace()
    }

    /// Only interactive traffic may be sent before this.
    pub fn paused_until(&self) -> Time {
        self.model.paused_until()
    }

    /// What the path is taken to carry, losses included.
    pub fn capacity(&self) -> Rate {
        self.model.capacity()
    }

    /// Whether the capacity has yet to be found.
    pub fn is_starting(&self) -> bool {
        self.model.is_starting()
    }

    /// The most loss that is not put down to congestion.
    pub fn random_loss(&self) -> f64 {
        self.model.random_loss()
    }

    /// The delay in queues on the way out.
    pub fn queue(&self, _delay: &Delay) -> Duration {
        self.model.queue()
    }
}
