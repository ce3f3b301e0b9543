//! How many accepted connections strangers and each peer may hold, and which one makes room.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr};

use crate::protocol::{Carrier, MAX_PATHS, PeerId, Route, Time};

/// In all. A peer is a stranger for a round trip or two, so this lets thousands in each second.
const MAX_STRANGERS: usize = 256;

/// A dialler has up to four lines on each uplink.
const MAX_PER_PEER: usize = 4 * MAX_PATHS;

/// The connections' numbers, by their peer or `None`.
#[derive(Default)]
pub struct Guests(BTreeMap<Option<PeerId>, BTreeSet<u32>>);

impl Guests {
    /// Returns the connection that must go, if `owner` now has too many: the stalest from the source that has
    /// the most. So a flood pushes out its own. `look_up` gives a connection's route and deadline.
    pub fn insert(
        &mut self,
        owner: Option<PeerId>,
        number: u32,
        look_up: impl Fn(u32) -> (Route, Time),
    ) -> Option<u32> {
        let held = self.0.entry(owner).or_default();
        held.insert(number);
        if held.len() <= if owner.is_some() { MAX_PER_PEER } else { MAX_STRANGERS } {
            return None;
        }
        let mut by_source: BTreeMap<_, (usize, Reverse<(Time, u32)>)> = BTreeMap::new();
        for &number in held.iter() {
            let (route, deadline) = look_up(number);
            let age = Reverse((deadline, number));
            let (count, stalest) = by_source.entry(source(route)).or_insert((0, age));
            *count += 1;
            *stalest = age.max(*stalest);
        }
        by_source.into_values().max().map(|(_, Reverse((_, number)))| number)
    }

    pub fn remove(&mut self, owner: Option<PeerId>, number: u32) {
        if self.0.get_mut(&owner).is_some_and(|held| held.remove(&number) && held.is_empty()) {
            self.0.remove(&owner);
        }
    }
}

/// An IPv6 host has a whole /64. All that a web server passes on has one address, but only a peer's token
/// makes a WebSocket of it.
fn source(route: Route) -> (IpAddr, Carrier) {
    let address = match route.remote.ip() {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & !u128::from(u64::MAX)).into(),
        address => address,
    };
    (address, route.socket.carrier())
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use super::*;
    use crate::protocol::SocketId;

    #[test]
    fn a_peer_with_too_many_loses_the_one_that_it_has_left_longest() {
        let look_up = |number: u32| {
            let route =
                Route { socket: SocketId(number), local: None, remote: "192.0.2.1:1".parse().unwrap() };
            (route, Time::from_nanos(u64::from(number != 5)))
        };
        let (peer, mut guests) = (crate::linux::tcp::standing::tests::peer(), Guests::default());
        let gone: Vec<u32> =
            (0..=MAX_PER_PEER as u32).filter_map(|n| guests.insert(Some(peer), n, look_up)).collect();
        assert_eq!((gone, guests.insert(None, 99, look_up)), (vec![5], None));
    }

    #[test]
    fn a_flood_from_one_network_pushes_out_only_its_own_oldest() {
        let look_up = |number: u32| {
            let (network, carrier) = match number {
                0 => (1, Carrier::Tcp),
                1 => (2, Carrier::Wss),
                _ => (2, Carrier::Tcp),
            };
            let address = Ipv6Addr::new(0x2001, 0xdb8, 0, network, 0, 0, 0, number as u16);
            let remote = SocketAddr::new(address.into(), 1);
            (
                Route { socket: SocketId::new(carrier, number), local: None, remote },
                Time::from_nanos(number.into()),
            )
        };
        let mut guests = Guests::default();
        let admit = |number| guests.insert(None, number, look_up).inspect(|gone| guests.remove(None, *gone));
        let gone: Vec<u32> = (0..MAX_STRANGERS as u32 + 3).filter_map(admit).collect();
        assert_eq!(gone, [2, 3, 4]);
    }
}
