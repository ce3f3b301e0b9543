//! What keeps a path from working, or from working well.

use ctcp_api::control::{Host, Status, UplinkStatus};
use ctcp_proto::Mode;
use ctcp_proto::status::{PathState, PathStatus, PeerState, PeerStatus};

use super::Level::{self, Problem, Warning};
use super::{Finding, is_dialled};
use crate::commands::portal;
use crate::view::{paths, units};

/// The least that IPv6 allows. Below it, headers take a share of the goodput that shows.
const USUAL_MTU: u16 = 1280;

pub fn examine(status: &Status, host: &Host) -> Vec<Finding> {
    let mut findings: Vec<_> = status.uplinks.iter().flat_map(|uplink| network(status, uplink)).collect();
    for peer in &status.peers {
        let is_dialled = is_dialled(peer, host);
        for path in peer.paths.iter().filter(|path| !(is_dialled && portal::holds(&status.uplinks, path))) {
            let name = format!("path {} of {}", path.interface, peer.name);
            findings.extend(silence(&name, peer, path));
            // A server's clients come and go on all kinds of link, which is nothing for its owner to mend.
            if is_dialled && matches!(path.state, PathState::Active | PathState::Standby) {
                findings.extend(
                    [fallback(&name, path), small_mtu(&name, path), degraded(&name, peer, path)]
                        .into_iter()
                        .flatten(),
                );
            }
        }
    }
    findings
}

fn network(status: &Status, uplink: &UplinkStatus) -> impl Iterator<Item = Finding> {
    let name = &uplink.interface;
    let is_connected = status.peers.iter().any(|peer| peer.state == PeerState::Connected);
    let portal = uplink.portal.as_ref().map(|portal| {
        let message = format!("uplink {name} is behind a captive portal at {}", portal.host);
        Finding::new(if is_connected { Warning } else { Problem }, "portal", message)
            .remedy(format!("ctcpctl portal {name}, and sign in with your browser"))
    });
    let sign_in = uplink.sign_in.as_ref().filter(|sign_in| sign_in.open).map(|sign_in| {
        let what = if sign_in.all { "DNS and the web go" } else { "a portal's pages go" };
        let message =
            format!("{what} around the tunnel over {name}, for {} more", units::age(sign_in.seconds_left));
        Finding::new(Warning, "portal", message).remedy("sign in, or ctcpctl portal --close")
    });
    let nat64 = units::first_few(&uplink.nat64).map(|prefixes| {
        Finding::new(Level::Ok, "nat64", format!("uplink {name} has only IPv6, and a NAT64 at {prefixes}"))
    });
    [portal, sign_in, nat64].into_iter().flatten()
}

fn silence(name: &str, peer: &PeerStatus, path: &PathStatus) -> Option<Finding> {
    let remote = path.remote.map_or("the peer".into(), |remote| remote.to_string());
    match paths::blockage(peer, path) {
        Some(blockage) => Some(Finding::new(Problem, "udp", format!("{name}: {blockage}")).remedy(format!(
            "let UDP to and from {remote} through the firewalls on it, or give the peer a `fallback` over TCP that \
             they pass. If it is a hotspot, `ctcpctl portal {}` opens its gateway's page",
            path.interface
        ))),
        None if path.state == PathState::Silent && peer.state == PeerState::Connected => Some(
            Finding::new(Warning, "udp", format!("{name} is silent: its link may be out, or may not pass UDP"))
                .remedy("check that link's signal and firewall"),
        ),
        None => None,
    }
}

fn fallback(name: &str, path: &PathStatus) -> Option<Finding> {
    path.carrier.is_stream().then(|| {
        Finding::new(Warning, "fallback", format!("{name} has fallen back on {}, since UDP gets no answer", path.carrier))
            .remedy("it works, but a lost packet holds up the rest. If every uplink does this, open the server's UDP port")
    })
}

fn small_mtu(name: &str, path: &PathStatus) -> Option<Finding> {
    (1..USUAL_MTU).contains(&path.mtu).then(|| {
        let message =
            format!("{name} takes packets of only {} bytes, and larger ones cross it in pieces", path.mtu);
        Finding::new(Level::Ok, "mtu", message)
    })
}

fn degraded(name: &str, peer: &PeerStatus, path: &PathStatus) -> Option<Finding> {
    let in_use = peer.paths.iter().filter(|it| it.mode == Mode::Backup && it.state == PathState::Active);
    let stand_ins =
        units::first_few(in_use.map(|it| &it.interface)).map(|it| format!(", so the backup {it} is in use"));
    path.degraded.then(|| {
        let (loss, rtt) = (units::percent(path.loss.max(path.rx_loss)), paths::rtt(path));
        let message = format!(
            "{name} is of little use, with {loss} loss and a round trip of {rtt}{}",
            stand_ins.unwrap_or_default()
        );
        Finding::new(Warning, "degraded", message)
            .remedy("check that link's signal; to spare a backup, set its mode to off")
    })
}
