//! The figures that a run is judged by.

use std::time::Duration;

use super::span::share;
use super::{FlowReport, Report};
use crate::Load;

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
    /// Their goodput over what the tunnel gives on its best uplink alone.
    OfBest = "of_best" . 3,
    Mbit = "mbit" . 2,
    /// The slowest bulk flow's goodput over the fastest one's.
    Evenness = "evenness" . 2,
    /// The goodput of rival bulk flows over the limit.
    RivalShare = "rival_share" . 2,
    /// The longest pause of the first bulk flow.
    StallMs = "stall_ms" . 0,
    /// The one-way delay, loss and longest silence of the first call.
    P50Ms = "p50_ms" . 1,
    P95Ms = "p95_ms" . 1,
    P99Ms = "p99_ms" . 1,
    LostPct = "lost_pct" . 2,
    GapMs = "gap_ms" . 0,
    /// The mean time of a fetch, with its handshake.
    FetchMs = "fetch_ms" . 0,
    Underruns = "underruns" . 0,
    /// The share of repair in the bytes that the tunnels sent.
    RepairPct = "repair_pct" . 1,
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
        matches!(self, OfLimit | OfBest | Mbit | Evenness | RivalShare)
    }

    /// Whether, beside a bulk flow, it only says again what `OfLimit` says.
    pub(crate) fn follows_goodput(self) -> bool {
        matches!(self, Figure::Mbit | Figure::WireKbit | Figure::LastUplinkKbit)
    }

    /// The least change from `value` that a user might notice.
    pub(crate) fn tolerance(self, value: f64) -> f64 {
        use Figure::*;
        let (absolute, relative) = match self {
            OfLimit | OfBest | Mbit => (0.01, 0.01),
            Evenness | RivalShare => (0.05, 0.0),
            P50Ms | P95Ms | P99Ms | QueueMs => (2.0, 0.05),
            FetchMs => (5.0, 0.02),
            // The worst moment of a run, which swings widely.
            StallMs | GapMs => (20.0, 0.2),
            LostPct => (0.05, 0.1),
            RepairPct | OverflowPct | Underruns => (0.5, 0.1),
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
        let bulk = self.first(|load| load == Load::Bulk);
        let call = self.first(|load| matches!(load, Load::Call { .. }));
        let (links, tunnelled) = (self.scenario.links.len(), !self.scenario.tunnels.is_empty());
        match figure {
            Figure::OfLimit => bulk.map(|_| span.of_limit()),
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
            Figure::P50Ms => call.map(|call| call.delay_ms(0.5)),
            Figure::P95Ms => call.map(|call| call.delay_ms(0.95)),
            Figure::P99Ms => call.map(|call| call.delay_ms(0.99)),
            Figure::LostPct => {
                call.map(|call| 100.0 * (1.0 - share(call.delays.len() as f64, call.sent as f64)))
            }
            Figure::GapMs => call.map(|call| ms(call.silence)),
            Figure::FetchMs => {
                let fetches = &self.first(|load| matches!(load, Load::Fetches { .. }))?.fetches;
                Some(ms(fetches.iter().sum()) / fetches.len() as f64)
            }
            Figure::Underruns => {
                self.first(|load| matches!(load, Load::Video { .. })).map(|video| video.underruns.into())
            }
            Figure::RepairPct => tunnelled.then(|| 100.0 * span.repair()),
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
        let place = self.scenario.flows.iter().position(|flow| !flow.rival && wanted(flow.load))?;
        Some(&self.flows[place])
    }
}

impl FlowReport {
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
