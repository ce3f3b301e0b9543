//! Rates and shares between two samples.

use ctcp_proto::Rate;
use ctcp_proto::status::PeerStatus;

use super::{LinkSample, Sample};
use crate::{Flow, Scenario, Side};

/// Unless it says otherwise, a figure is for the direction of the scenario's first flow.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    pub scenario: &'a Scenario,
    pub from: &'a Sample,
    pub to: &'a Sample,
}

impl Span<'_> {
    pub fn sender(&self) -> Side {
        self.scenario.flows.first().map_or(Side::Server, |flow| flow.from)
    }

    pub fn flow_mbit(&self, flow: usize) -> f64 {
        self.rate((self.to.flows[flow].bytes - self.from.flows[flow].bytes) as f64)
    }

    /// The goodput of each bulk flow that is a rival, or of each that is not.
    pub fn bulk_mbit(&self, rival: bool) -> Vec<f64> {
        let counts = |flow: &Flow| flow.load.is_bulk() && flow.rival == rival && flow.from == self.sender();
        let flows = self.scenario.flows.iter().enumerate();
        flows.filter(|(_, flow)| counts(flow)).map(|(number, _)| self.flow_mbit(number)).collect()
    }

    /// The goodput of the bulk flows, rivals aside.
    pub fn mbit(&self) -> f64 {
        self.bulk_mbit(false).iter().sum()
    }

    /// The IP traffic that a link could have delivered.
    pub fn limit_mbit(&self, link: usize) -> f64 {
        self.rate(self.growth(link, self.sender(), |sample| sample.capacity))
    }

    pub fn total_limit_mbit(&self) -> f64 {
        self.over_links(|link| self.limit_mbit(link))
    }

    pub fn of_limit(&self) -> f64 {
        share(self.mbit(), self.total_limit_mbit())
    }

    /// The same for the bulk flows in the other direction, if there are any.
    pub fn reverse_of_limit(&self) -> Option<f64> {
        let from = self.sender().other();
        let flows = self.scenario.flows.iter().enumerate();
        let reverse = flows.filter(|(_, flow)| flow.load.is_bulk() && !flow.rival && flow.from == from);
        let mbit = reverse.map(|(number, _)| self.flow_mbit(number)).reduce(|sum, mbit| sum + mbit)?;
        Some(share(
            mbit,
            self.over_links(|link| self.rate(self.growth(link, from, |sample| sample.capacity))),
        ))
    }

    /// The packets that overflowed outside the tunnel and its links: at a socket, or beyond the server.
    pub fn edge_drops(&self) -> f64 {
        let total = |sample: &Sample| {
            let beyond = sample.origin.iter().flatten().map(|link| link.counters.overflowed);
            sample.flows.iter().map(|flow| flow.overflows).chain(beyond).sum::<u64>()
        };
        (total(self.to) - total(self.from)) as f64
    }

    /// What was put on a link in one direction, lost or not.
    pub fn offered_mbit(&self, link: usize, from: Side) -> f64 {
        self.rate(self.growth(link, from, |sample| sample.counters.offered_bytes as f64))
    }

    /// What the client's interface on a link would count, in both directions.
    pub fn wire_mbit(&self, link: usize) -> f64 {
        let received = self.growth(link, Side::Server, |sample| sample.counters.delivered_bytes as f64);
        self.offered_mbit(link, Side::Client) + self.rate(received)
    }

    /// The mean wait in a link's queue.
    pub fn link_queue_ms(&self, link: usize) -> f64 {
        let waited = self.growth(link, self.sender(), |sample| sample.counters.waited.as_secs_f64() * 1e3);
        share(waited, self.served(link))
    }

    /// The same for the packets of all links.
    pub fn queue_ms(&self) -> f64 {
        let waited = self.over_links(|link| self.link_queue_ms(link) * self.served(link));
        share(waited, self.over_links(|link| self.served(link)))
    }

    /// The packets that a link's queue or policer dropped.
    pub fn overflows(&self, link: usize) -> f64 {
        self.growth(link, self.sender(), |sample| {
            (sample.counters.overflowed + sample.counters.policed) as f64
        })
    }

    /// Their share in the packets of all links.
    pub fn overflow(&self) -> f64 {
        let offered = |link| self.growth(link, self.sender(), |sample| sample.counters.offered as f64);
        share(self.over_links(|link| self.overflows(link)), self.over_links(offered))
    }

    /// The share of repair in the bytes that the tunnels sent.
    pub fn repair(&self) -> f64 {
        let totals = |sample: &Sample| {
            let paths =
                sample.tunnels.iter().flat_map(|ends: &[PeerStatus; 2]| &ends[self.sender() as usize].paths);
            paths.fold((0, 0), |(repair, all), path| (repair + path.tx_repair_bytes, all + path.tx_bytes))
        };
        // A restart sets the counters back.
        let (before, after): ((u64, u64), (u64, u64)) = (totals(self.from), totals(self.to));
        share(after.0.saturating_sub(before.0) as f64, after.1.saturating_sub(before.1) as f64)
    }

    pub(super) fn over_links(&self, each: impl Fn(usize) -> f64) -> f64 {
        (0..self.scenario.links.len()).map(each).sum()
    }

    pub(super) fn rate(&self, bytes: f64) -> f64 {
        Rate::of(bytes, self.to.time - self.from.time).mbit()
    }

    fn served(&self, link: usize) -> f64 {
        self.growth(link, self.sender(), |sample| sample.counters.served as f64)
    }

    fn growth(&self, link: usize, from: Side, count: impl Fn(&LinkSample) -> f64) -> f64 {
        count(&self.to.links[link][from as usize]) - count(&self.from.links[link][from as usize])
    }
}

pub(super) fn share(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}
