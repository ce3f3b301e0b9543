//! The event loop that joins flows, tunnels and links.

mod edge;
mod host;
mod pair;
mod wire;

use std::time::Duration;

use ctcp_proto::status::PeerState;
use ctcp_proto::{MAX_BATCH, Packet, Time};

use self::edge::Edge;
use self::pair::Pair;
use self::wire::{Datagram, Wire};
use crate::link::{Model, NEVER, at_secs};
use crate::report::{Report, Sample};
use crate::{Action, Carrier, Rng, Scenario, Side};

/// Tunnels get this long to come up, and then idle for `SETTLING` before the scenario's clock starts.
const MAX_SETUP: Duration = Duration::from_secs(60);
const SETTLING: Duration = Duration::from_secs(2);
const SETUP_STEP: Duration = Duration::from_millis(10);

pub struct World<'a> {
    scenario: &'a Scenario,
    now: Time,
    rng: Rng,
    /// By link and sender.
    wires: Vec<[Wire; 2]>,
    pairs: Vec<Pair>,
    edge: Edge,
    batch: Vec<u8>,
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario, seed: u64) -> World<'a> {
        let mut rng = Rng::new(seed);
        let tunnels = scenario.tunnels.iter().enumerate();
        let pairs = tunnels.map(|(number, tunnel)| Pair::new(number, tunnel, rng.bits())).collect();
        World {
            scenario,
            now: Time::ZERO,
            rng,
            wires: Vec::new(),
            pairs,
            edge: Edge::default(),
            batch: vec![0; MAX_BATCH],
        }
    }

    pub fn run(mut self, observer: &mut dyn FnMut(&Sample, &Sample)) -> Report {
        self.bring_up();
        let scenario = self.scenario;
        self.edge = Edge::new(scenario, &mut self.rng);
        let mut samples = vec![self.sample()];
        for (time, action) in timeline(scenario) {
            self.run_until(time);
            match action {
                Some(action) => self.apply(action),
                None => {
                    samples.push(self.sample());
                    observer(&samples[samples.len() - 2], &samples[samples.len() - 1]);
                }
            }
        }
        // Calls wait for their last packets, and a fetch for its end.
        while self.edge.deadline() < NEVER {
            self.run_until(self.edge.deadline());
        }
        let fingerprint =
            self.wires.iter().flatten().map(Wire::fingerprint).chain(self.edge.fingerprints()).collect();
        let flows = self.edge.reports();
        Report { scenario: scenario.clone(), samples, flows, fingerprint, best_alone_mbit: None }
    }

    /// Connects the tunnels over links that stand still, and then sets the clock to zero.
    fn bring_up(&mut self) {
        self.lay_wires(Model::steady);
        self.wait_for(|world| {
            let mut hosts = world.pairs.iter().flat_map(|pair| &pair.hosts);
            hosts.all(|host| host.status(world.now).state == PeerState::Connected)
        });
        self.run_until(self.now + SETTLING);
        self.wait_for(|world| world.wires.iter().flatten().all(|wire| wire.due() == NEVER));
        self.pairs.iter_mut().flat_map(|pair| &mut pair.hosts).for_each(|host| host.rewind(self.now));
        self.now = Time::ZERO;
        self.lay_wires(Model::clone);
    }

    fn lay_wires(&mut self, adapt: impl Fn(&Model) -> Model) {
        let links = self.scenario.links.iter();
        self.wires = links
            .map(|link| {
                Side::BOTH.map(|from| Wire::new(adapt(link.model(from)), self.rng.bits() ^ link.seed))
            })
            .collect();
    }

    fn wait_for(&mut self, done: impl Fn(&World<'_>) -> bool) {
        let limit = self.now + MAX_SETUP;
        while self.now < limit && !done(self) {
            self.run_until(self.now + SETUP_STEP);
        }
    }

    fn run_until(&mut self, end: Time) {
        loop {
            let next = self.next_event();
            self.now = next.clamp(self.now, end);
            if next > end {
                return;
            }
            self.deliver();
            self.run_flows();
            if self.run_hosts() {
                self.run_flows();
            }
        }
    }

    fn next_event(&self) -> Time {
        let mut next = NEVER;
        for [up, down] in &self.wires {
            next = next.min(up.due()).min(down.due());
        }
        for Pair { hosts: [client, server], .. } in &self.pairs {
            next = next.min(client.due()).min(server.due());
        }
        next.min(self.edge.due())
    }

    fn deliver(&mut self) {
        let now = self.now;
        for pair in &mut self.pairs {
            for to in Side::BOTH {
                pair.thaw(now, to, &mut |packet| self.edge.arrive(now, to, packet));
            }
        }
        for wires in &mut self.wires {
            for (wire, to) in wires.iter_mut().zip([Side::Server, Side::Client]) {
                while let Some(Datagram { label, bytes }) = wire.receive(now) {
                    let mut deliver = |packet: Packet<'_>| self.edge.arrive(now, to, packet);
                    match label {
                        Some(label) => self.pairs[label.tunnel].receive(now, to, label, bytes, &mut deliver),
                        None => deliver(Packet::plain(&bytes)),
                    }
                }
            }
        }
    }

    fn run_flows(&mut self) {
        let now = self.now;
        self.edge.poll(now, |flow, from, packet| match self.scenario.flows[flow].carrier {
            Carrier::Link(link) => self.wires[link][from as usize].send_packet(now, packet),
            Carrier::Tunnel(tunnel) => self.pairs[tunnel].send(now, from, packet),
        });
    }

    /// Returns whether any of them delivered a packet.
    fn run_hosts(&mut self) -> bool {
        let mut delivered = false;
        for pair in &mut self.pairs {
            for side in Side::BOTH {
                if pair.hosts[side as usize].due() <= self.now {
                    pair.drain(self.now, side, &mut self.batch, &mut self.wires, &mut |packet| {
                        self.edge.arrive(self.now, side, packet);
                        delivered = true;
                    });
                }
            }
        }
        delivered
    }

    fn apply(&mut self, action: &Action) {
        match action {
            Action::Relink(link, duplex) => {
                for from in Side::BOTH {
                    self.wires[*link][from as usize].set_model(self.now, duplex.model(from).clone());
                }
            }
            _ => self.pairs[0].apply(self.now, action),
        }
    }

    fn sample(&mut self) -> Sample {
        let now = self.now;
        Sample {
            time: now,
            links: self.wires.iter_mut().map(|wires| wires.each_mut().map(|wire| wire.sample(now))).collect(),
            tunnels: self
                .pairs
                .iter()
                .map(|pair| pair.hosts.each_ref().map(|host| host.status(now)))
                .collect(),
            flows: self.edge.sample_flows(),
            origin: self.edge.sample_origin(now),
        }
    }
}

/// The script's actions and, as `None`, the times to take samples, in order.
fn timeline(scenario: &Scenario) -> Vec<(Time, Option<&Action>)> {
    let regular = (1..).map(|count| f64::from(count) * scenario.sample_ms / 1e3);
    let seconds =
        regular.take_while(|second| *second < scenario.seconds).chain([scenario.warmup, scenario.seconds]);
    let mut times: Vec<Time> = seconds.map(at_secs).filter(|time| *time > Time::ZERO).collect();
    times.sort();
    times.dedup();
    let actions = scenario.script.iter().map(|(second, action)| (at_secs(*second), Some(action)));
    let mut timeline: Vec<_> = times.into_iter().map(|time| (time, None)).chain(actions).collect();
    timeline.sort_by_key(|entry| entry.0);
    timeline
}
