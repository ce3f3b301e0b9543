//! What a running daemon's report says about the tunnel's health.

use ctcp_api::control::{Host, Status, UplinkState};
use ctcp_proto::status::{PeerState, PeerStatus};
use ctcp_proto::{DropReason, Mode};

use super::Finding;
use super::Level::{self, Problem, Warning};
use crate::view::units::first_few;

/// Sessions lost in five minutes beyond which a restart or two of the peer is no explanation.
const MANY_LOST_SESSIONS: u32 = 3;

pub fn examine(status: &Status, host: &Host) -> Vec<Finding> {
    let mut findings: Vec<_> =
        host.problems.iter().map(|problem| Finding::new(Problem, "host", problem)).collect();
    findings.extend(host.warnings.iter().map(|warning| Finding::new(Warning, "host", warning)));
    findings.extend(uplinks(status, host));
    findings.extend(lookups(host));
    findings.extend(handshakes(status, host));
    findings.extend(super::paths::examine(status, host));
    for peer in &status.peers {
        findings.extend(spoofing(peer));
        findings.extend(mismatch(peer));
        findings.extend(duplicate_key(peer));
    }
    findings.extend(strangers(status));
    findings
}

fn uplinks(status: &Status, host: &Host) -> Vec<Finding> {
    if host.lookups.is_empty() {
        return Vec::new();
    }
    let usable =
        status.uplinks.iter().filter(|uplink| uplink.state == UplinkState::Up && uplink.mode != Mode::Off);
    let mut findings = vec![match first_few(usable.map(|uplink| &uplink.interface)) {
        Some(names) => Finding::new(Level::Ok, "uplink", format!("usable uplinks: {names}")),
        None => Finding::new(Problem, "uplink", "no uplink is usable")
            .remedy("connect to a network that gives a default route, and check `ctcpctl uplink`"),
    }];
    for uplink in status.uplinks.iter().filter(|uplink| uplink.mode != Mode::Off) {
        let (cause, remedy) = match uplink.state {
            UplinkState::Up => continue,
            UplinkState::Down => {
                ("has no link, address or route", "connect it; `ip route` must show it a default")
            }
            // A pattern is there for the day that a modem is plugged in.
            UplinkState::Absent if uplink.interface.contains(['*', '?']) => continue,
            UplinkState::Absent => ("does not exist", "plug it in, or correct its name from `ip link`"),
            UplinkState::Capped => {
                ("has used up its data cap", "wait for reset_day, or raise data_cap and reload")
            }
        };
        findings.push(
            Finding::new(Warning, "uplink", format!("uplink {} {cause}", uplink.interface)).remedy(remedy),
        );
    }
    findings
}

fn lookups(host: &Host) -> impl Iterator<Item = Finding> {
    host.lookups.iter().filter(|lookup| lookup.addresses.is_empty()).map(|lookup| {
        let has_other =
            host.lookups.iter().any(|other| other.peer == lookup.peer && !other.addresses.is_empty());
        let message = format!("the endpoint {} of {} does not resolve", lookup.endpoint, lookup.peer);
        Finding::new(if has_other { Warning } else { Problem }, "endpoint", message)
            .remedy("check the name and this host's resolver, or give the address instead")
    })
}

fn handshakes(status: &Status, host: &Host) -> Vec<Finding> {
    let endpoints = |peer: &PeerStatus| {
        first_few(
            host.lookups.iter().filter(|lookup| lookup.peer == peer.name).map(|lookup| &lookup.endpoint),
        )
    };
    let (connected, others): (Vec<_>, Vec<_>) =
        status.peers.iter().partition(|peer| peer.state == PeerState::Connected);
    let mut findings = Vec::new();
    if status.peers.is_empty() {
        findings
            .push(Finding::new(Warning, "handshake", "there are no peers").remedy("ctcpctl peer add NAME"));
    }
    if let Some(names) = first_few(connected.iter().map(|peer| &peer.name)) {
        findings.push(Finding::new(Level::Ok, "handshake", format!("connected to {names}")));
    }
    for (peer, endpoints) in others.iter().filter_map(|peer| Some((peer, endpoints(peer)?))) {
        findings.push(Finding::new(Problem, "handshake", format!("no handshake with {} at {endpoints}", peer.name)).remedy(
            "silence does not tell why: the server may be down, a key may be wrong, or a firewall may block its \
             UDP port, which a `fallback` gets around. `ctcpctl doctor` on the server tells a wrong key from the others",
        ));
    }
    if let Some(names) =
        first_few(others.iter().filter(|peer| endpoints(peer).is_none()).map(|peer| &peer.name))
    {
        // While one peer gets in, the port is open, and the others are most likely switched off.
        let own = &status.interface;
        let ports = [("UDP", own.listen_port), ("TCP", own.listen_tcp_port)];
        let ports =
            first_few(ports.iter().filter_map(|(kind, port)| Some(format!("{kind} port {}", (*port)?))));
        let level = if connected.is_empty() || ports.is_none() { Warning } else { Level::Ok };
        findings.push(Finding::new(level, "handshake", format!("no handshake from {names}")).remedy(
            match ports {
                Some(ports) => {
                    format!("if it is switched on, check its keys, and that the firewall here admits {ports}")
                }
                None => "give that peer an endpoint, or this end a listen_port".into(),
            },
        ));
    }
    findings
}

/// The end that is dialled knows for certain. The ends that dial only see their sessions vanish.
fn duplicate_key(peer: &PeerStatus) -> Option<Finding> {
    let (name, lost) = (&peer.name, peer.sessions_lost);
    let finding = if peer.duplicate_key {
        let message =
            format!("two machines use the same private key as {name}, and keep ending each other's session");
        Finding::new(Problem, "duplicate_key", message)
    } else if lost >= MANY_LOST_SESSIONS {
        let message = format!(
            "{name} has lost this end's session {lost} times in five minutes: another machine may use the same \
             private key, or {name} keeps restarting"
        );
        Finding::new(Warning, "duplicate_key", message)
    } else {
        return None;
    };
    Some(finding.remedy("give each machine a file of its own, with `ctcpctl peer add` on the server"))
}

/// Why a peer that responds is still not connected.
fn mismatch(peer: &PeerStatus) -> Option<Finding> {
    let seen =
        |reason: DropReason| peer.state != PeerState::Connected && peer.drops.contains_key(reason.name());
    let (cause, remedy) = if seen(DropReason::WrongPresharedKey) {
        ("has another preshared_key", "set the same one on both ends, or none on either")
    } else if seen(DropReason::Incompatible) {
        ("speaks another version of the protocol", "run the same release on both ends")
    } else {
        return None;
    };
    Some(Finding::new(Problem, "handshake", format!("{} {cause}", peer.name)).remedy(remedy))
}

/// Refused handshakes, which may be those of a peer that is missing.
fn strangers(status: &Status) -> impl Iterator<Item = Finding> {
    let causes = [
        (
            DropReason::UnknownPeer,
            "came from a key that no peer here has",
            "copy that client's public key into its [[peer]]",
        ),
        (
            DropReason::Forged,
            "were not meant for this end's key",
            "copy the public key in `ctcpctl status` to the client",
        ),
    ];
    let all_there =
        !status.peers.is_empty() && status.peers.iter().all(|peer| peer.state == PeerState::Connected);
    causes.into_iter().filter(move |_| !all_there).filter_map(|(reason, cause, remedy)| {
        let count = status.drops.get(reason.name())?;
        Some(Finding::new(Warning, "handshake", format!("{count} datagrams {cause}")).remedy(remedy))
    })
}

fn spoofing(peer: &PeerStatus) -> Option<Finding> {
    let count = peer.drops.get(DropReason::Spoofed.name())?;
    let message = format!("{count} packets from {} had a source outside its allowed_ips", peer.name);
    Some(
        Finding::new(Warning, "allowed_ips", message)
            .remedy("if that network is behind it, add it to allowed_ips"),
    )
}
