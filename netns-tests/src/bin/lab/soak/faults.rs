//! Random trouble for a network's uplinks.

use std::time::Duration;

use ctcp_sim::Rng;
use ctcp_sim::link::{Policer, Rate};
use netns_tests::{Direction, Network, Shape};

pub fn healthy() -> Shape {
    Shape::new(10.0, 30.0).queue_ms(100.0)
}

/// Does something to one uplink. It lasts until it is replaced or healed.
pub fn inflict(net: &mut Network, rng: &mut Rng) {
    let n = pick(rng, net.uplink_count());
    match pick(rng, 9) {
        0 => net.uplink(n).set_outage(true),
        1 => {
            let direction = [Direction::Up, Direction::Down][pick(rng, 2)];
            net.uplink(n).change_one_way(direction, |model| model.loss = 1.0.into());
        }
        2 => _ = net.client.ip(&format!("link set up{n} down")),
        3 => {
            net.unplug(n);
            net.plug(n);
        }
        4 => net.rebind_nat(),
        _ => {
            net.configure(n);
            net.uplink(n).reshape(&bad_link(rng));
        }
    }
}

pub fn heal(net: &Network) {
    for n in 0..net.uplink_count() {
        net.configure(n);
        net.uplink(n).reshape(&healthy());
    }
}

fn bad_link(rng: &mut Rng) -> Shape {
    let shape = Shape::new(rng.log_between(0.5, 20.0), rng.log_between(5.0, 400.0));
    let shape = shape
        .loss(rng.between(0.0, 0.25))
        .bursts(rng.log_between(1.0, 10.0))
        .queue_ms(rng.log_between(10.0, 1000.0));
    let quirk = pick(rng, 8);
    shape.each(|model| match quirk {
        0 => model.jitter = Duration::from_millis(30),
        1 => (model.reorder, model.reorder_by) = (0.1, Duration::from_millis(40)),
        2 => (model.duplicate, model.reorder_by) = (0.1, Duration::from_millis(40)),
        3 => model.mtu = 1280,
        4 => model.policer = Some(Policer { rate: Rate::from_mbit(1.0), bucket: 20_000 }),
        _ => {}
    })
}

fn pick(rng: &mut Rng, choices: usize) -> usize {
    (rng.unit() * choices as f64) as usize
}
