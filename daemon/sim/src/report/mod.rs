//! What a run measured.

mod figure;
mod fingerprint;
mod span;
mod trace;

use std::fmt;
use std::time::Duration;

use ctcp_proto::Time;
use ctcp_proto::status::PeerStatus;

pub use self::figure::{Bar, Figure};
pub use self::fingerprint::Fingerprint;
pub use self::span::Span;
use crate::link::{Counters, at_secs};
use crate::{Scenario, Side};

/// The state of the world at one time. Counts are totals since the start.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub time: Time,
    /// By link and sender.
    pub links: Vec<[LinkSample; 2]>,
    /// By tunnel and side.
    pub tunnels: Vec<[PeerStatus; 2]>,
    pub flows: Vec<FlowSample>,
    /// The link beyond the server, by the side whose packets it carries.
    pub origin: Option<[LinkSample; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LinkSample {
    pub counters: Counters,
    /// Bytes in the queue.
    pub queued: usize,
    /// The bytes that it could have delivered.
    pub capacity: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FlowSample {
    /// What the application has received.
    pub bytes: u64,
    /// A reliable sender's window and its peer's, in segments, and its smoothed round trip.
    pub cwnd: u64,
    pub rwnd: u64,
    pub rtt: Duration,
    /// The datagrams that its sockets had no room for.
    pub overflows: u64,
}

/// One flow, after the warm-up.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FlowReport {
    /// The longest time in which the application received nothing.
    pub silence: Duration,
    /// The datagrams of a call or flood, and the one-way delays of those that arrived, ascending.
    pub sent: u64,
    pub delays: Vec<Duration>,
    /// These two count from the flow's start.
    pub fetches: Vec<Duration>,
    pub underruns: u32,
    /// Of a live video. A frame is late if any of its packets is.
    pub frames: Lateness,
    pub packets: Lateness,
}

/// How many were sent, and how many of them were lost or missed their deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Lateness {
    pub sent: u64,
    pub late: u64,
}

impl Lateness {
    pub(crate) fn add(&mut self, more: Lateness) {
        self.sent += more.sent;
        self.late += more.late;
    }

    pub fn percent(self) -> f64 {
        100.0 * span::share(self.late as f64, self.sent as f64)
    }
}

#[derive(Clone, Debug)]
pub struct Report {
    pub scenario: Scenario,
    pub samples: Vec<Sample>,
    pub flows: Vec<FlowReport>,
    pub fingerprint: Fingerprint,
    /// The tunnel's goodput over its best uplink alone, if a bar asked for it.
    pub best_alone_mbit: Option<f64>,
}

impl Report {
    /// From the end of the warm-up to the end.
    pub fn measured(&self) -> Span<'_> {
        self.between(self.scenario.warmup, self.scenario.seconds)
    }

    /// Between the first samples at or after two times, in seconds.
    pub fn between(&self, from: f64, to: f64) -> Span<'_> {
        let sample = |second| {
            let place = self.samples.partition_point(|sample| sample.time < at_secs(second));
            &self.samples[place.min(self.samples.len() - 1)]
        };
        Span { scenario: &self.scenario, from: sample(from), to: sample(to) }
    }

    /// From each sample to the next.
    pub fn intervals(&self) -> impl Iterator<Item = Span<'_>> {
        self.samples.windows(2).map(|pair| Span { scenario: &self.scenario, from: &pair[0], to: &pair[1] })
    }

    /// What one end of the first tunnel said of its peer at the end.
    pub fn status(&self, side: Side) -> &PeerStatus {
        &self.measured().to.tunnels[0][side as usize]
    }

    /// Each bar that was missed, in words.
    pub fn misses(&self) -> Vec<String> {
        self.scenario.bars.iter().filter_map(|bar| bar.miss(self.figure(bar.figure()))).collect()
    }
}

/// Every figure that applies, on one line.
impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown =
            |figure: &Figure| Some(format!("{}={}", figure.name(), figure.format(self.figure(*figure)?)));
        f.write_str(&Figure::ALL.iter().filter_map(shown).collect::<Vec<_>>().join(" "))
    }
}
