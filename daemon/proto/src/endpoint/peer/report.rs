//! A peer's status.

use super::Peer;
use crate::accelerator::Accelerator;
use crate::endpoint::backoff::Purpose;
use crate::session::{MIN_MEMORY, Role};
use crate::status::{PathState, PathStatus, PeerState, PeerStatus, Traffic};
use crate::{Dial, Mode, Time};

impl Peer {
    pub(crate) fn status(&self, now: Time) -> PeerStatus {
        let mut drops = self.drops.clone();
        let mut status = match &self.established {
            Some(established) => {
                drops.merge(established.session.drops());
                let handshake_age_s = Some((now - established.keys.made()).as_secs_f64());
                PeerStatus { handshake_age_s, ..established.session.status(now) }
            }
            None => self.status_without_session(now),
        };
        add_traffic(&mut status.traffic, &self.earlier_traffic);
        let accelerator = self.accelerator.as_deref();
        PeerStatus {
            name: self.settings.name.clone(),
            public_key: self.settings.public_key.to_base64(),
            allowed_ips: self.settings.allowed_ips.iter().map(ToString::to_string).collect(),
            steering: self.pair.steering(),
            state: self.state(),
            drops: drops.by_name(),
            duplicate_key: self.has_duplicate_key(now),
            memory_bytes: status.memory_bytes + accelerator.map_or(0, Accelerator::memory) as u64,
            accelerator: accelerator.map(Accelerator::status).unwrap_or_default(),
            sessions_lost: self.takeovers.sessions_lost(now),
            ..status
        }
    }

    fn state(&self) -> PeerState {
        match (self.outgoing.as_ref().map(|outgoing| outgoing.backoff.purpose()), &self.established) {
            (Some(Purpose::Connect | Purpose::Recover), _) => PeerState::Connecting,
            (_, Some(_)) => PeerState::Connected,
            (_, None) => PeerState::Waiting,
        }
    }

    fn status_without_session(&self, now: Time) -> PeerStatus {
        PeerStatus {
            // The values that a session would start with.
            tuning: self.new_session(now, Role::Listener, MIN_MEMORY, 0).status(now).tuning,
            paths: self.dials.iter().map(|dial| self.dial_status(now, dial)).collect(),
            queue_bytes: self.staged.bytes() as u64,
            memory_bytes: self.staged.bytes() as u64,
            ..PeerStatus::default()
        }
    }

    fn dial_status(&self, now: Time, dial: &Dial) -> PathStatus {
        let state = match &self.outgoing {
            _ if dial.mode == Mode::Off => PathState::Off,
            _ if dial.routes.is_empty() => PathState::Down,
            Some(outgoing) => outgoing.backoff.path_state(now),
            None => PathState::Probing,
        };
        PathStatus {
            interface: dial.interface.clone(),
            state,
            mode: dial.mode,
            remote: dial.routes.first().map(|route| route.remote),
            ..PathStatus::default()
        }
    }
}

/// A peer's totals go on across its sessions.
pub(crate) fn add_traffic(total: &mut Traffic, more: &Traffic) {
    macro_rules! sum {
        ($($field:ident)*) => { Traffic { $($field: total.$field.saturating_add(more.$field),)* } };
    }
    *total = sum!(
        tx_packets tx_bytes rx_packets rx_bytes tx_segments tx_repairs tx_abandoned
        rx_segments recovered rx_abandoned rx_useless decode_work
    );
}
