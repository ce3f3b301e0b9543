//! The recent samples of one peer, and what follows from their differences.

use std::collections::VecDeque;

use ctcp_api::control::Status;
use ctcp_proto::status::{PathStatus, PeerStatus};

use crate::view::units::share;

/// More than any terminal has columns.
const KEPT: usize = 512;

/// Loss is taken over this many ticks: enough datagrams for a steady figure, and short enough to follow.
pub const LOSS_TICKS: usize = 20;

#[derive(Default)]
pub struct History {
    samples: VecDeque<Status>,
}

/// Shares from 0 to 1.
#[derive(Debug, PartialEq)]
pub struct Loss {
    pub out: f64,
    pub inward: f64,
}

impl History {
    pub fn push(&mut self, status: Status) {
        if self.samples.len() == KEPT {
            self.samples.pop_front();
        }
        self.samples.push_back(status);
    }

    pub fn latest(&self) -> Option<&Status> {
        self.samples.back()
    }

    /// Mbit/s over `interface` in each tick, both directions together, newest first.
    pub fn rates<'a>(&'a self, interface: &'a str) -> impl Iterator<Item = f64> + 'a {
        self.ticks().map(move |(before, after)| {
            let bytes = |status| Some(carried(path(peer(status)?, interface)?));
            let grown =
                bytes(after).zip(bytes(before)).map_or(0, |(after, before)| after.saturating_sub(before));
            let seconds = after.uptime_s - before.uptime_s;
            if seconds > 0.0 { grown as f64 * 8e-6 / seconds } else { 0.0 }
        })
    }

    /// The loss on all the links together, each weighted by what it carried.
    pub fn link_loss(&self) -> Loss {
        let (mut lost_in, mut received) = (0.0, 0.0);
        for (before, after) in self.recent_peers() {
            for now in &after.paths {
                let bytes =
                    path(before, &now.interface).map_or(0, |was| now.rx_bytes.saturating_sub(was.rx_bytes));
                lost_in += bytes as f64 * now.rx_loss;
                received += bytes as f64;
            }
        }
        let lost = self.growth(|peer| peer.paths.iter().map(|path| path.lost_datagrams).sum());
        let sent = self.growth(|peer| peer.paths.iter().map(|path| path.tx_datagrams).sum());
        Loss { out: share(lost, sent), inward: lost_in / received.max(1.0) }
    }

    /// The loss that is left after repair.
    pub fn application_loss(&self) -> Loss {
        let lost_in = self.growth(|peer| peer.traffic.rx_abandoned);
        let due_in = self.growth(|peer| peer.traffic.rx_segments).saturating_add(lost_in);
        let out = share(
            self.growth(|peer| peer.traffic.tx_abandoned),
            self.growth(|peer| peer.traffic.tx_segments),
        );
        Loss { out, inward: share(lost_in, due_in) }
    }

    /// Summed tick by tick, so a counter that starts again costs one tick and no more.
    fn growth(&self, counter: impl Fn(&PeerStatus) -> u64) -> u64 {
        let steps = self.recent_peers().map(|(before, after)| counter(after).saturating_sub(counter(before)));
        steps.fold(0, u64::saturating_add)
    }

    fn recent_peers(&self) -> impl Iterator<Item = (&PeerStatus, &PeerStatus)> {
        self.ticks().take(LOSS_TICKS).filter_map(|(before, after)| peer(before).zip(peer(after)))
    }

    fn ticks(&self) -> impl Iterator<Item = (&Status, &Status)> {
        self.samples.iter().zip(self.samples.iter().skip(1)).rev()
    }
}

fn peer(status: &Status) -> Option<&PeerStatus> {
    status.peers.first()
}

fn path<'a>(peer: &'a PeerStatus, interface: &str) -> Option<&'a PathStatus> {
    peer.paths.iter().find(|path| path.interface == interface)
}

fn carried(path: &PathStatus) -> u64 {
    path.tx_bytes.saturating_add(path.rx_bytes)
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Two links that carry 8 and 24 Mbit/s; the first loses 20% each way, and 1% is lost for good.
    pub fn history(seconds: impl IntoIterator<Item = u64>) -> History {
        let mut history = History::default();
        for second in seconds {
            let link = |name: &str, size: u64, loss: u64| PathStatus {
                interface: name.into(),
                rx_bytes: second * size * 1_000_000,
                rx_loss: loss as f64 / 100.0,
                tx_datagrams: second * size * 100,
                lost_datagrams: second * size * loss,
                ..PathStatus::default()
            };
            let mut peer =
                PeerStatus { paths: vec![link("wlan0", 1, 20), link("wwan0", 3, 0)], ..Default::default() };
            peer.traffic.rx_segments = second * 99;
            peer.traffic.rx_abandoned = second;
            history.push(Status { uptime_s: second as f64, peers: vec![peer], ..Status::default() });
        }
        history
    }

    #[test]
    fn link_loss_is_weighted_by_traffic_and_set_beside_what_is_left() {
        let history = history(0..5);
        assert_eq!(history.link_loss(), Loss { out: 0.05, inward: 0.05 });
        assert_eq!(history.application_loss(), Loss { out: 0.0, inward: 0.01 });
    }

    #[test]
    fn a_restart_of_the_daemon_is_a_gap_in_the_graph() {
        let rates: Vec<_> = history([8, 9, 0, 1]).rates("wwan0").map(f64::round).collect();
        assert_eq!(rates, [24.0, 0.0, 24.0]);
    }
}
