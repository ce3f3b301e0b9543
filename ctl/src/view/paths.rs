//! How the states and figures of peers and paths look, wherever they are shown.

use ctcp_proto::Mode;
use ctcp_proto::status::{PathState, PathStatus, PeerState, PeerStatus};

use super::{Line, Style, units};

pub fn peer_state(state: PeerState) -> (Style, &'static str) {
    match state {
        PeerState::Connected => (Style::Good, "connected"),
        PeerState::Connecting => (Style::Warning, "connecting"),
        PeerState::Waiting => (Style::Faint, "waiting"),
    }
}

pub fn path_state(path: &PathStatus) -> Line {
    let style = match path.state {
        PathState::Active => Style::Good,
        PathState::Standby => Style::Accent,
        PathState::Probing | PathState::Silent => Style::Warning,
        PathState::Blocked | PathState::BlockedOut | PathState::BlockedIn | PathState::Down => Style::Bad,
        PathState::Off => Style::Faint,
    };
    let line = Line::styled(style, path.state.name());
    match path.mode {
        Mode::Bond | Mode::Off => line,
        mode => line.with(Style::Faint, format!(" ({mode})")),
    }
}

/// What a blocked state means. Only a peer that is heard over another path shows that UDP is at fault:
/// one that is down, or has other keys, is just as silent.
pub fn blockage(peer: &PeerStatus, path: &PathStatus) -> Option<&'static str> {
    let works = |other: &PathStatus| matches!(other.state, PathState::Active | PathState::Standby);
    match path.state {
        _ if peer.state != PeerState::Connected => None,
        PathState::Blocked if !peer.paths.iter().any(works) => None,
        PathState::Blocked => Some("UDP is blocked in both directions"),
        PathState::BlockedOut => Some("UDP is blocked on the way out"),
        PathState::BlockedIn => Some("UDP is blocked on the way in"),
        _ => None,
    }
}

/// A dash until the path has a round trip.
pub fn rtt(path: &PathStatus) -> String {
    if path.rtt_ms > 0.0 { units::milliseconds(path.rtt_ms) } else { "-".into() }
}

pub fn loss(share: f64) -> Line {
    // A plain TCP flow suffers from 1% on, and is of little use from 10%.
    let style = match share {
        ..0.01 => Style::Plain,
        ..0.1 => Style::Warning,
        _ => Style::Bad,
    };
    Line::styled(style, units::percent(share))
}
