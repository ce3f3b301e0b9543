//! `status`.

use std::collections::BTreeMap;

use ctcp_api::control::{Status, UplinkState, UplinkStatus};
use ctcp_proto::status::{AcceleratorStatus, PathState, PathStatus, PeerState, PeerStatus};
use ctcp_proto::{DropReason, TcpMode};

use crate::daemon::Daemon;
use crate::failure::Outcome;
use crate::view::{Column, Console, Line, Style, paths, table, units};

pub fn run(daemon: &Daemon, peer: Option<&str>, console: &Console) -> Outcome {
    let status = daemon.status(peer)?;
    console.show(&status, || render(&status, console.width()))
}

fn render(status: &Status, width: usize) -> Vec<Line> {
    let own = &status.interface;
    let port = own.listen_port.map(|port| format!(", port {port}")).unwrap_or_default();
    let tcp_port = own.listen_tcp_port.map(|port| format!(", TCP port {port}")).unwrap_or_default();
    let mut lines = vec![
        Line::styled(Style::Strong, &own.name)
            .plain(format!("  up {}{port}{tcp_port}", units::age(status.uptime_s))),
        fact("address", units::list(&own.addresses)),
        fact("public key", own.public_key.as_str()),
    ];
    lines.extend(drops(&status.drops));
    for peer in &status.peers {
        lines.push(Line::default());
        lines.extend(render_peer(peer, &status.uplinks, width));
    }
    if status.peers.is_empty() {
        lines.extend([Line::default(), "No peers yet: `ctcpctl peer add NAME` admits one.".into()]);
    }
    // The paths already tell of the uplinks that are up, unmetered and open.
    let is_plain = |uplink: &UplinkStatus| {
        uplink.state == UplinkState::Up
            && uplink.cap_bytes.is_none()
            && uplink.portal.is_none()
            && uplink.sign_in.is_none()
    };
    if !status.uplinks.iter().all(is_plain) {
        lines.push(Line::default());
        lines.extend(super::uplink::render(&status.uplinks, width));
    }
    lines
}

fn render_peer(peer: &PeerStatus, uplinks: &[UplinkStatus], width: usize) -> Vec<Line> {
    let (style, state) = paths::peer_state(peer.state);
    let handshake = match peer.handshake_age_s {
        Some(age) => format!(", handshake {} ago", units::age(age)),
        None => ", no handshake yet".into(),
    };
    let title = Line::styled(Style::Strong, &peer.name).plain("  ").with(style, state).plain(handshake);
    let mut lines = vec![title, fact("allowed ips", units::list(&peer.allowed_ips))];
    if peer.state == PeerState::Connected {
        lines.extend(totals(peer));
        lines.extend(acceleration(peer));
    }
    lines.extend(drops(&peer.drops));
    if !peer.paths.is_empty() {
        lines.push(Line::default());
        lines.extend(table(&columns(), &peer.paths, width.saturating_sub(2)).into_iter().map(Line::indented));
    }
    let unexplained = || peer.paths.iter().filter(|path| !super::portal::holds(uplinks, path));
    lines.extend(unexplained().filter_map(|path| {
        let (style, remark) = match paths::blockage(peer, path) {
            Some(blockage) => (Style::Bad, blockage),
            None => {
                (Style::Warning, path.degraded.then_some("degraded by loss or delay, so a reserve steps in")?)
            }
        };
        Some(Line::styled(style, format!("  {}: {remark}", path.interface)))
    }));
    if peer.state == PeerState::Connecting && unexplained().any(|path| path.state == PathState::Blocked) {
        let doubt = "  no response: the peer may be down, a key may be wrong, or UDP may not pass";
        lines.push(Line::styled(Style::Bad, doubt));
    }
    if peer.duplicate_key {
        lines.push(Line::styled(Style::Bad, "  two machines use this peer's private key"));
    }
    lines
}

/// Nothing, unless acceleration is on or has been asked for.
fn acceleration(peer: &PeerStatus) -> Option<Line> {
    let AcceleratorStatus { flows, held_bytes, aborted, .. } = peer.accelerator;
    let is_on = |mode: &String| mode == TcpMode::Accelerate.name();
    let summary = if is_on(&peer.tuning.tcp) || flows > 0 {
        let (flows, held) = (units::count(flows.into()), units::bytes(held_bytes));
        format!("{}: {flows} flows, {held} held, {} reset", peer.tuning.tcp, units::count(aborted))
    } else {
        peer.tuning.pinned.get(TcpMode::KEY).filter(|asked| is_on(asked))?;
        format!("{}, since the peer refuses to accelerate", peer.tuning.tcp)
    };
    Some(fact("tcp", summary))
}

fn totals(peer: &PeerStatus) -> [Line; 3] {
    let (traffic, tuning) = (&peer.traffic, &peer.tuning);
    let (sent, received) = (units::bytes(traffic.tx_bytes), units::bytes(traffic.rx_bytes));
    let lost = traffic.tx_abandoned.saturating_add(traffic.rx_abandoned);
    let pinned = match tuning.pinned.is_empty() {
        true => String::new(),
        false => format!(" (pinned: {})", units::list(tuning.pinned.keys())),
    };
    let recovered = Line::from(format!("{} packets recovered, ", units::count(traffic.recovered)));
    let lost = Line::styled(if lost == 0 { Style::Plain } else { Style::Warning }, units::count(lost));
    [
        fact("transfer", format!("{sent} sent, {received} received")),
        fact("repair", recovered.then(lost).plain(" lost for good")),
        fact(
            "tuning",
            format!(
                "profile {}, numblks {}, blksize {}{pinned}",
                tuning.profile, tuning.numblks, tuning.blksize
            ),
        ),
    ]
}

fn columns() -> [Column<PathStatus>; 10] {
    [
        Column::text("PATH", |path| path.interface.as_str().into()),
        Column::text("STATE", paths::path_state),
        Column::text("VIA", |path| path.carrier.name().into()),
        Column::number("MBIT/S ↑/↓", |path| {
            format!("{}/{}", units::mbit(path.tx_mbit), units::mbit(path.rx_mbit)).into()
        }),
        Column::number("RTT", |path| paths::rtt(path).into()),
        Column::number("LOSS ↑/↓", |path: &PathStatus| {
            paths::loss(path.loss).plain("/").then(paths::loss(path.rx_loss))
        })
        .expendable(1),
        Column::number("WINDOW", |path: &PathStatus| units::bytes(path.window_bytes).into()).expendable(4),
        Column::number("REPAIR", |path: &PathStatus| units::percent(path.repair).into()).expendable(2),
        Column::number("RECOVERED", |path: &PathStatus| units::count(path.recovered).into()).expendable(3),
        Column::text("REMOTE", |path: &PathStatus| Line::styled(Style::Faint, units::list(path.remote)))
            .expendable(5),
    ]
}

/// What queue management sheds is the tunnel at work, and is kept apart from what points to a fault.
fn drops(drops: &BTreeMap<String, u64>) -> impl Iterator<Item = Line> {
    let routine = [DropReason::Congestion, DropReason::Superseded].map(DropReason::name);
    let (shed, faults): (Vec<_>, Vec<_>) =
        drops.iter().partition(|(reason, _)| routine.contains(&reason.as_str()));
    [("queueing", shed), ("dropped", faults)].into_iter().filter(|(_, counts)| !counts.is_empty()).map(
        |(label, counts)| {
            fact(
                label,
                units::list(
                    counts.iter().map(|(reason, count)| format!("{} {reason}", units::count(**count))),
                ),
            )
        },
    )
}

fn fact(label: &str, value: impl Into<Line>) -> Line {
    Line::styled(Style::Faint, format!("  {label:<13}")).then(value.into())
}
