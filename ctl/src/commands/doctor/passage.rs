//! Proves that a packet gets through the tunnel and back, or finds where it stops.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use ctcp_api::control::{Host, InterfaceStatus, Status};
use ctcp_proto::status::{PeerState, PeerStatus};
use ipnet::IpNet;

use super::Level::{self, Problem, Warning};
use super::{Finding, allowed_ips, is_dialled, probe};
use crate::daemon::Daemon;
use crate::view::units;

/// A few peers stand for all those of a server.
const MAX_PINGED: usize = 5;

pub fn examine(daemon: &Daemon, status: &Status, host: &Host) -> Vec<Finding> {
    let mut peers: Vec<_> = status.peers.iter().filter(|peer| peer.state == PeerState::Connected).collect();
    peers.sort_by_key(|peer| !is_dialled(peer, host));
    std::thread::scope(|scope| {
        let start = |peer| scope.spawn(move || ping(daemon, &status.interface, peer, is_dialled(peer, host)));
        let pings: Vec<_> = peers.into_iter().take(MAX_PINGED).map(start).collect();
        pings.into_iter().filter_map(|ping| ping.join().ok()).collect()
    })
}

fn ping(daemon: &Daemon, own: &InterfaceStatus, peer: &PeerStatus, is_dialled: bool) -> Finding {
    let name = &peer.name;
    let Some(target) = inner_address(&own.addresses, &allowed_ips(peer).collect::<Vec<_>>()) else {
        return match peer.traffic.rx_packets {
            0 => Finding::new(
                Warning,
                "ping",
                format!("no packet has come from {name}, and its address is unknown"),
            )
            .remedy("ping a host behind it"),
            count => {
                Finding::new(Level::Ok, "ping", format!("{count} packets have come through from {name}"))
            }
        };
    };
    if !probe::source_for(target).is_some_and(|source| own.addresses.iter().any(|it| it.addr() == source)) {
        return Finding::new(
            Problem,
            "ping",
            format!("packets for {name} at {target} are not routed into {}", own.name),
        )
        .remedy(format!(
            "see `ip route get {target}`, and route it with `ip route add {target} dev {}`",
            own.name
        ));
    }
    let outcome = probe::ping(&own.name, target);
    let after = || daemon.status(Some(name)).ok()?.peers.pop();
    judge(peer, target, outcome, after, is_dialled)
}

/// `after` gives the peer's status once the ping has been given up.
fn judge(
    before: &PeerStatus,
    target: IpAddr,
    outcome: io::Result<Option<Duration>>,
    after: impl FnOnce() -> Option<PeerStatus>,
    is_dialled: bool,
) -> Finding {
    let ping = format!("a ping to {} at {target}", before.name);
    match outcome {
        Ok(Some(time)) => {
            let time = units::milliseconds(time.as_secs_f64() * 1e3);
            return Finding::new(Level::Ok, "ping", format!("{ping} came back through the tunnel in {time}"));
        }
        Err(error) => {
            return Finding::new(Warning, "ping", format!("{ping} could not be sent: {error}"))
                .remedy("run as root");
        }
        Ok(None) => {}
    }
    let after = after().unwrap_or_else(|| before.clone()).traffic;
    if after.tx_packets == before.traffic.tx_packets {
        return Finding::new(Problem, "ping", format!("{ping} never entered the tunnel"))
            .remedy("let it out through this host's firewall");
    }
    // Many laptops ignore pings, so a server is not at fault for that.
    let level = if is_dialled { Problem } else { Warning };
    match after.rx_packets == before.traffic.rx_packets {
        true => Finding::new(level, "ping", format!("{ping} entered the tunnel, and nothing came back")).remedy(
            "run doctor there: its allowed_ips may lack this end's address, or its firewall may drop the ping",
        ),
        false => Finding::new(Warning, "ping", format!("{ping} got no reply, though packets came from that peer"))
            .remedy("check that this is its address, and that the firewalls of both ends admit the tunnel"),
    }
}

/// The peer's own address in the tunnel: one that it alone is allowed, or else the first of the
/// tunnel's subnet, which is where `init` puts a server.
fn inner_address(own: &[IpNet], allowed: &[IpNet]) -> Option<IpAddr> {
    let singles =
        allowed.iter().filter(|network| network.prefix_len() == network.max_prefix_len()).map(IpNet::addr);
    let on_link = singles.clone().filter(|address| own.iter().any(|subnet| subnet.contains(address)));
    let firsts = own.iter().filter_map(|subnet| subnet.hosts().find(|host| *host != subnet.network()));
    let firsts = firsts.filter(|first| allowed.iter().any(|network| network.contains(first)));
    on_link.chain(firsts).chain(singles).find(|address| {
        own.iter().all(|it| it.addr() != *address)
            && own.iter().any(|it| it.addr().is_ipv4() == address.is_ipv4())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pick(own: &str, allowed: &str) -> Option<String> {
        let parse = |list: &str| list.split(' ').map(|network| network.parse().unwrap()).collect::<Vec<_>>();
        inner_address(&parse(own), &parse(allowed)).map(|address| address.to_string())
    }

    #[test]
    fn a_ping_goes_to_the_peers_likeliest_address_and_never_to_this_hosts() {
        assert_eq!(pick("10.77.0.1/24", "192.0.2.7/32 10.77.0.9/32").unwrap(), "10.77.0.9");
        assert_eq!(pick("10.77.0.2/24", "0.0.0.0/0").unwrap(), "10.77.0.1");
        assert_eq!(pick("fd77::2/64", "0.0.0.0/0 ::/0").unwrap(), "fd77::1");
        assert_eq!(pick("10.77.0.2/32", "fd77::1/128 10.0.0.1/32").unwrap(), "10.0.0.1");
        assert_eq!(pick("10.77.0.1/24", "0.0.0.0/0"), None);
        assert_eq!(pick("10.77.0.2/24", "192.168.8.0/24"), None);
    }
}
