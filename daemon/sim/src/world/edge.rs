//! What lies outside the tunnels: the applications, and the link from the server to an origin.

use ctcp_proto::{Packet, Time};

use super::wire::Wire;
use crate::link::NEVER;
use crate::report::{Fingerprint, FlowReport, FlowSample, LinkSample};
use crate::traffic::Source;
use crate::traffic::channel::{Outbox, flow_of};
use crate::{Rng, Scenario, Side};

#[derive(Default)]
pub struct Edge {
    sources: Vec<Source>,
    outbox: Outbox,
    /// By sender, with the server in the place of the client.
    origin: Option<[Wire; 2]>,
    /// For each flow, whether it ends at the origin.
    remote: Vec<bool>,
}

impl Edge {
    pub fn new(scenario: &Scenario, rng: &mut Rng) -> Edge {
        let flows = scenario.flows.iter();
        let origin = scenario.origin.as_ref();
        Edge {
            sources: flows
                .clone()
                .enumerate()
                .map(|(number, flow)| Source::new(number, flow, scenario))
                .collect(),
            outbox: Outbox::default(),
            origin: origin.map(|link| {
                Side::BOTH.map(|from| Wire::new(link.model(from).clone(), rng.bits() ^ link.seed))
            }),
            remote: flows.map(|flow| scenario.origin_of(flow).is_some()).collect(),
        }
    }

    /// When an application next acts. `NEVER` once all flows are over.
    pub fn deadline(&self) -> Time {
        self.sources.iter().map(Source::deadline).fold(NEVER, Time::min)
    }

    /// When to `poll`.
    pub fn due(&self) -> Time {
        self.origin.iter().flatten().map(Wire::due).fold(self.deadline(), Time::min)
    }

    /// Takes a packet that has left a tunnel, or a bare link, at `to`.
    pub fn arrive(&mut self, now: Time, to: Side, packet: Packet<'_>) {
        let flow = flow_of(packet, to);
        match &mut self.origin {
            Some([outward, _]) if to == Side::Server && self.remote[flow] => outward.send_packet(now, packet),
            _ => self.sources[flow].handle_packet(now, to, packet, &mut self.outbox),
        }
    }

    /// Runs the applications. `carry` gets each packet that is ready for its flow's carrier, with its sender.
    pub fn poll(&mut self, now: Time, mut carry: impl FnMut(usize, Side, Packet<'_>)) {
        if let Some([outward, inward]) = &mut self.origin {
            while let Some(arrival) = outward.receive(now) {
                let packet = Packet::plain(&arrival.bytes);
                let source = &mut self.sources[flow_of(packet, Side::Server)];
                source.handle_packet(now, Side::Server, packet, &mut self.outbox);
            }
            while let Some(arrival) = inward.receive(now) {
                let packet = Packet::plain(&arrival.bytes);
                carry(flow_of(packet, Side::Client), Side::Server, packet);
            }
        }
        for source in self.sources.iter_mut().filter(|source| source.deadline() <= now) {
            source.poll(now, &mut self.outbox);
        }
        self.outbox.drain(|flow, from, packet| match &mut self.origin {
            Some([_, inward]) if from == Side::Server && self.remote[flow] => inward.send_packet(now, packet),
            _ => carry(flow, from, packet),
        });
    }

    pub fn sample_flows(&self) -> Vec<FlowSample> {
        self.sources.iter().map(Source::sample).collect()
    }

    pub fn sample_origin(&mut self, now: Time) -> Option<[LinkSample; 2]> {
        self.origin.as_mut().map(|wires| wires.each_mut().map(|wire| wire.sample(now)))
    }

    pub fn fingerprints(&self) -> impl Iterator<Item = Fingerprint> {
        self.origin.iter().flatten().map(Wire::fingerprint)
    }

    pub fn reports(self) -> Vec<FlowReport> {
        self.sources.into_iter().map(Source::report).collect()
    }
}
