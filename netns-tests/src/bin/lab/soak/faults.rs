//! Inflicts the soak's faults on a real network.

use ctcp_sim::soak::{Fault, healthy};
use ctcp_sim::{Rng, Side};
use netns_tests::{Direction, Network};

pub fn inflict(net: &mut Network, rng: &mut Rng) {
    let (n, fault) = Fault::draw(rng, net.uplink_count());
    match fault {
        Fault::Outage => net.uplink(n).set_outage(true),
        Fault::OneWay(from) => {
            let direction = if from == Side::Client { Direction::Up } else { Direction::Down };
            net.uplink(n).change_one_way(direction, |model| model.loss = 1.0.into());
        }
        Fault::Down => _ = net.client.ip(&format!("link set up{n} down")),
        Fault::Replug => {
            net.unplug(n);
            net.plug(n);
        }
        Fault::Rebind => net.rebind_nat(),
        Fault::BadLink(link) => {
            net.configure(n);
            net.uplink(n).reshape(&link);
        }
    }
}

pub fn heal(net: &Network) {
    for n in 0..net.uplink_count() {
        net.configure(n);
        net.uplink(n).reshape(&healthy());
    }
}
