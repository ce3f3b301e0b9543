//! The figures that a run is judged by.

use std::time::Duration;

use super::span::share;
use super::{FlowReport, Report};
use crate::{Load, Transport};

macro_rules! figures {
    ($($(#[$doc:meta])* $variant:ident = $name:literal . $decimals:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Figure {
            $($(#[$doc])* $variant,)*
        }

        impl Figure {
            pub const ALL: &[Figure] = &[$(Figure::$variant,)*];

            pub fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }

            pub fn format(self, value: f64) -> String {
                format!("{value:.*}", [$($decimals,)*][self as usize])
            }
        }
    };
}

figures! {
    /// The goodput of the bulk flows over all the IP bytes that the links could deliver.
    OfLimit = "of_limit" . 3,
    /// The same for bulk flows that run against the first flow's direction.
    ReverseOfLimit = "reverse_of_limit" . 3,
    /// Their goodput over what the tunnel gives on its best uplink alone.
    OfBest = "of_best" . 3,
    Mbit = "mbit" . 2,
    /// The slowest bulk flow's goodput over the fastest one's.
    Evenness = "evenness" . 2,
    /// The goodput of rival bulk flows over the limit.
    RivalShare = "rival_share" . 2,
    /// The longest pause of the first bulk flow.
    StallMs = "stall_ms" . 0,
    /// The one-way delay, loss and longest silence of a call; of the worst, if there are several.
    P50Ms = "p50_ms" . 1,
    P95Ms = "p95_ms" . 1,
    P99Ms = "p99_ms" . 1,
    LostPct = "lost_pct" . 2,
    GapMs = "gap_ms" . 0,
    /// The mean time of a fetch, with its handshake.
    FetchMs = "fetch_ms" . 0,
    PageMs = "page_ms" . 0,
    Underruns = "underruns" . 0,
    /// The shares of a live video's frames, and of its packets, that were lost or missed their deadline.
    LatePct = "late_pct" . 2,
    LatePacketsPct = "late_packets_pct" . 2,
    /// The packets that overflowed a socket, or the queue of the link beyond the server.
    EdgeDrops = "edge_drops" . 0,
    /// The share of repair in the bytes that the tunnels sent.
    RepairPct = "repair_pct" . 1,
    /// How much more that share is late in the run than early in it, if a bar asks.
    RepairRisePct = "repair_rise_pct" . 1,
    /// The mean wait in the links' queues, and the share of packets that queues and policers dropped.
    QueueMs = "queue_ms" . 1,
    OverflowPct = "overflow_pct" . 1,
    /// All traffic on the client's interfaces, and on the last of several.
    WireKbit = "wire_kbit" . 1,
    LastUplinkKbit = "last_uplink_kbit" . 1,
    /// The most that any end of a tunnel held, warm-up included.
    MemoryMb = "memory_mb" . 1,
}

impl Figure {
    pub(crate) fn more_is_better(self) -> bool {
        use Figure::*;
        matches!(self, OfLimit | ReverseOfLimit | OfBest | Mbit | Evenness | RivalShare)
    }

    /// Whether, beside a bulk flow, it only says again what `OfLimit` says.
    pub(crate) fn follows_goodput(self) -> bool {
        matches!(self, Figure::Mbit | Figure::WireKbit | Figure::LastUplinkKbit)
    }

    /// The least change from `value` that a user might notice.
    pub(crate) fn tolerance(self, value: f64) -> f64 {
        use Figure::*;
        let (absolute, relative) = match self {
            OfLimit | ReverseOfLimit | OfBest | Mbit => (0.01, 0.01),
            Evenness | RivalShare => (0.05, 0.0),
            P50Ms | P95Ms | P99Ms | QueueMs => (2.0, 0.05),
            FetchMs | PageMs => (5.0, 0.02),
            // The worst moment of a run, which swings widely.
            StallMs | GapMs => (20.0, 0.2),
            LostPct | LatePct | LatePacketsPct => (0.05, 0.1),
            EdgeDrops => (10.0, 0.2),
            RepairPct | RepairRisePct | OverflowPct | Underruns => (0.5, 0.1),
            WireKbit | LastUplinkKbit => (0.2, 0.05),
            MemoryMb => (0.5, 0.2),
        };
        f64::max(absolute, relative * value)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bar {
    Least(Figure, f64),
    Most(Figure, f64),
}

impl Bar {
    pub fn figure(self) -> Figure {
        let (Bar::Least(figure, _) | Bar::Most(figure, _)) = self;
        figure
    }

    pub(super) fn miss(self, value: Option<f64>) -> Option<String> {
        let figure = self.figure();
        let Some(value) = value else { return Some(format!("{} was not measured", figure.name())) };
        let (met, sign, bar) = match self {
            Bar::Least(_, bar) => (value >= bar, '<', bar),
            Bar::Most(_, bar) => (value <= bar, '>', bar),
        };
        (!met).then(|| format!("{} {} {sign} {bar}", figure.name(), figure.format(value)))
    }
}

impl Report {
    /// `None` if the scenario has nothing that gives this figure.
    pub fn figure(&self, figure: Figure) -> Option<f64> {
        let span = self.measured();
        let bulk = self.first(Load::is_bulk);
        let worst_call = |measure: fn(&FlowReport) -> f64| {
            self.all(|load| matches!(load, Load::Call { .. })).map(measure).reduce(f64::max)
        };
        let live = self.first(|load| matches!(load, Load::Live(_)));
        let (links, tunnelled) = (self.scenario.links.len(), !self.scenario.tunnels.is_empty());
        match figure {
            Figure::OfLimit => bulk.map(|_| span.of_limit()),
            Figure::ReverseOfLimit => bulk.and_then(|_| span.reverse_of_limit()),
            Figure::OfBest => self.best_alone_mbit.map(|best| share(span.mbit(), best)),
            Figure::Mbit => bulk.map(|_| span.mbit()),
            Figure::Evenness => {
                Some(span.bulk_mbit(false)).filter(|all| all.len() > 1).map(|all| evenness(&all))
            }
            Figure::RivalShare => {
                let rivals = span.bulk_mbit(true).into_iter().reduce(|sum, mbit| sum + mbit);
                rivals.map(|mbit| share(mbit, span.total_limit_mbit()))
            }
            Figure::StallMs => bulk.map(|bulk| ms(bulk.silence)),
            Figure::P50Ms => worst_call(|call| call.delay_ms(0.5)),
            Figure::P95Ms => worst_call(|call| call.delay_ms(0.95)),
            Figure::P99Ms => worst_call(|call| call.delay_ms(0.99)),
            Figure::LostPct => {
                worst_call(|call| 100.0 * (1.0 - share(call.delays.len() as f64, call.sent as f64)))
            }
            Figure::GapMs => worst_call(|call| ms(call.silence)),
            Figure::FetchMs => self
                .first(|load| matches!(load, Load::Fetches { .. } | Load::Files { .. }))
                .map(FlowReport::fetch_ms),
            Figure::PageMs => self.first(|load| load == Load::Pages).map(FlowReport::fetch_ms),
            Figure::LatePct => live.map(|live| live.frames.percent()),
            Figure::LatePacketsPct => live.map(|live| live.packets.percent()),
            Figure::EdgeDrops => self.has_edge().then(|| span.edge_drops()),
            Figure::Underruns => {
                self.first(|load| matches!(load, Load::Video { .. })).map(|video| video.underruns.into())
            }
            Figure::RepairPct => tunnelled.then(|| 100.0 * span.repair()),
            Figure::RepairRisePct => self.scenario.has_bar(figure).then(|| 100.0 * self.repair_rise()),
            Figure::QueueMs => Some(span.queue_ms()),
            Figure::OverflowPct => Some(100.0 * span.overflow()),
            Figure::WireKbit => Some(1e3 * span.over_links(|link| span.wire_mbit(link))),
            Figure::LastUplinkKbit => (links > 1).then(|| 1e3 * span.wire_mbit(links - 1)),
            Figure::MemoryMb => {
                let ends = self.samples.iter().flat_map(|sample| sample.tunnels.iter().flatten());
                ends.map(|status| status.memory_bytes).max().map(|bytes| bytes as f64 / 1e6)
            }
        }
    }

    fn first(&self, wanted: impl Fn(Load) -> bool) -> Option<&FlowReport> {
        self.all(wanted).next()
    }

    fn all(&self, wanted: impl Fn(Load) -> bool) -> impl Iterator<Item = &FlowReport> {
        let flows = self.scenario.flows.iter().zip(&self.flows);
        flows.filter(move |(flow, _)| !flow.rival && wanted(flow.load)).map(|(_, report)| report)
    }

    fn repair_rise(&self) -> f64 {
        /// As shares of the run.
        const EARLY_AND_LATE: [(f64, f64); 2] = [(0.1, 0.4), (0.7, 1.0)];
        let seconds = self.scenario.seconds;
        let [early, late] =
            EARLY_AND_LATE.map(|(from, to)| self.between(from * seconds, to * seconds).repair());
        late - early
    }

    /// Whether there is a place outside the tunnel that a burst could overflow.
    fn has_edge(&self) -> bool {
        self.scenario.origin.is_some()
            || self.scenario.flows.iter().any(|flow| flow.transport == Transport::Quic)
    }
}

impl FlowReport {
    fn fetch_ms(&self) -> f64 {
        ms(self.fetches.iter().sum()) / self.fetches.len() as f64
    }

    /// A quantile of the one-way delays; infinite if nothing arrived.
    pub fn delay_ms(&self, quantile: f64) -> f64 {
        let place = quantile * self.delays.len().saturating_sub(1) as f64;
        self.delays.get(place as usize).map_or(f64::INFINITY, |delay| ms(*delay))
    }
}

fn evenness(rates: &[f64]) -> f64 {
    share(rates.iter().copied().fold(f64::INFINITY, f64::min), rates.iter().copied().fold(0.0, f64::max))
}

pub(super) fn ms(span: Duration) -> f64 {
    span.as_secs_f64() * 1e3
}
