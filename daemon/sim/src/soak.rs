//! Random trouble for a tunnel's uplinks, which the simulator and the lab's soak both inflict.

use std::time::Duration;

use crate::link::{Policer, Rate};
use crate::{Action, Duplex, Flow, Rng, Scenario, Side};

/// What befalls one uplink. It lasts until it is replaced or healed.
pub enum Fault {
    Outage,
    /// All that this side sends is lost.
    OneWay(Side),
    /// The client sees the link go down.
    Down,
    Replug,
    /// A NAT forgets its mapping.
    Rebind,
    BadLink(Box<Duplex>),
}

impl Fault {
    /// A fault, and which of so many uplinks it befalls.
    pub fn draw(rng: &mut Rng, uplinks: usize) -> (usize, Fault) {
        let uplink = rng.below(uplinks);
        let fault = match rng.below(9) {
            0 => Fault::Outage,
            1 => Fault::OneWay(Side::BOTH[rng.below(2)]),
            2 => Fault::Down,
            3 => Fault::Replug,
            4 => Fault::Rebind,
            _ => Fault::BadLink(Box::new(bad_link(rng))),
        };
        (uplink, fault)
    }

    /// The seconds until the next one.
    pub fn gap(rng: &mut Rng) -> f64 {
        rng.log_between(0.2, 5.0)
    }
}

pub fn healthy() -> Duplex {
    Duplex::new(10.0, 30.0).queue_ms(100.0)
}

fn bad_link(rng: &mut Rng) -> Duplex {
    let link = Duplex::new(rng.log_between(0.5, 20.0), rng.log_between(5.0, 400.0))
        .loss(rng.between(0.0, 0.25))
        .bursts(rng.log_between(1.0, 10.0))
        .queue_ms(rng.log_between(10.0, 1000.0));
    let quirk = rng.below(8);
    link.each(|model| match quirk {
        0 => model.jitter = Duration::from_millis(30),
        1 => (model.reorder, model.reorder_by) = (0.1, Duration::from_millis(40)),
        2 => (model.duplicate, model.reorder_by) = (0.1, Duration::from_millis(40)),
        3 => model.mtu = 1280,
        4 => model.policer = Some(Policer { rate: Rate::from_mbit(1.0), bucket: 20_000 }),
        _ => {}
    })
}

impl Scenario {
    /// Two uplinks that suffer one fault after another, and are healed at `seconds`. They carry a call, and a
    /// transfer each way.
    pub fn soak(seconds: f64, rng: &mut Rng) -> Scenario {
        let transfer = Flow::bulk();
        let mut links = [healthy(), healthy()];
        let mut scenario = Scenario::new(links.clone())
            .flow(transfer.clone())
            .flow(transfer.upward())
            .flow(Flow::call(20.0));
        let mut down = [false; 2];
        let mut second = 0.0;
        while second < seconds {
            let (n, fault) = Fault::draw(rng, links.len());
            let was_down = down[n];
            match &fault {
                Fault::Outage => links[n] = links[n].clone().loss(1.0),
                Fault::OneWay(from) => links[n] = links[n].clone().one_way(*from, |model| model.loss(1.0)),
                Fault::Down => down[n] = true,
                Fault::Replug => down[n] = false,
                Fault::Rebind => scenario = scenario.at(second, Action::Rebind(n)),
                Fault::BadLink(link) => (links[n], down[n]) = ((**link).clone(), false),
            }
            if down[n] != was_down || matches!(fault, Fault::Replug) {
                scenario = scenario.at(second, if down[n] { Action::Unplug(n) } else { Action::Plug(n) });
            }
            scenario = scenario.at(second, Action::Relink(n, Box::new(links[n].clone())));
            second += Fault::gap(rng);
        }
        for (n, down) in down.into_iter().enumerate() {
            scenario = scenario.at(seconds, Action::Relink(n, Box::new(healthy())));
            scenario.script.extend(down.then_some((seconds, Action::Plug(n))));
        }
        scenario
    }
}
