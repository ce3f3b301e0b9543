//! `metrics`, in Prometheus's text format and base units.

use std::collections::{BTreeMap, HashSet};

use ctcp_api::control::{Status, UplinkState, UplinkStatus};
use ctcp_proto::Rate;
use ctcp_proto::status::{PathState, PathStatus, PeerState, PeerStatus};
use serde::Serialize;

use crate::daemon::Daemon;
use crate::failure::Outcome;
use crate::view::{Console, printable};

/// A name, its help, and how to read it. A name that ends in `_total` is a counter.
type Metric<T> = (&'static str, &'static str, fn(&T) -> f64);

#[rustfmt::skip]
const PEER: &[Metric<PeerStatus>] = &[
    ("peer_connected", "1 while there is a session.", |p| f64::from(p.state == PeerState::Connected)),
    ("peer_tx_bytes_total", "Inner bytes taken in for the peer.", |p| p.traffic.tx_bytes as f64),
    ("peer_rx_bytes_total", "Inner bytes delivered from the peer.", |p| p.traffic.rx_bytes as f64),
    ("peer_tx_packets_total", "Inner packets taken in for the peer.", |p| p.traffic.tx_packets as f64),
    ("peer_rx_packets_total", "Inner packets delivered from the peer.", |p| p.traffic.rx_packets as f64),
    ("peer_tx_segments_total", "Segments sent.", |p| p.traffic.tx_segments as f64),
    ("peer_rx_segments_total", "Segments received.", |p| p.traffic.rx_segments as f64),
    ("peer_tx_repairs_total", "Repairs sent.", |p| p.traffic.tx_repairs as f64),
    ("peer_recovered_total", "Segments lost on a link, and recovered.", |p| p.traffic.recovered as f64),
    ("peer_tx_abandoned_total", "Segments given up on the way out.", |p| p.traffic.tx_abandoned as f64),
    ("peer_rx_abandoned_total", "Segments given up on the way in.", |p| p.traffic.rx_abandoned as f64),
    ("peer_rx_useless_total", "Symbols that told the decoder nothing new.", |p| p.traffic.rx_useless as f64),
    ("peer_queue_bytes", "Bytes in the flow queues.", |p| p.queue_bytes as f64),
    ("peer_queue_seconds", "The wait in the flow queues.", |p| p.queue_ms / 1e3),
    ("peer_memory_bytes", "Memory that the session holds.", |p| p.memory_bytes as f64),
    ("peer_accelerated_flows", "TCP connections that may be acknowledged early.", |p| p.accelerator.flows.into()),
    ("peer_accelerated_held_bytes", "Their data that is held here.", |p| p.accelerator.held_bytes as f64),
    ("peer_accelerated_owed_bytes", "What has been acknowledged of it.", |p| p.accelerator.owed_bytes as f64),
    ("peer_accelerated_aborts_total", "Those reset while data was owed.", |p| p.accelerator.aborted as f64),
    ("peer_numblks", "The most blocks open at once.", |p| p.tuning.numblks.into()),
    ("peer_blksize", "Segments in a block.", |p| p.tuning.blksize.into()),
];

#[rustfmt::skip]
const PATH: &[Metric<PathStatus>] = &[
    ("path_up", "1 while the path works.", |p| f64::from(matches!(p.state, PathState::Active | PathState::Standby))),
    ("path_rtt_seconds", "The smoothed round trip.", |p| p.rtt_ms / 1e3),
    ("path_min_rtt_seconds", "The round trip without queues.", |p| p.min_rtt_ms / 1e3),
    ("path_queue_seconds", "Delay in queues on the way out.", |p| p.queue_ms / 1e3),
    ("path_tx_loss_ratio", "The share of datagrams lost on the way out.", |p| p.loss),
    ("path_rx_loss_ratio", "The share of datagrams lost on the way in.", |p| p.rx_loss),
    ("path_capacity_bytes_per_second", "The estimated capacity.", |p| Rate::from_mbit(p.capacity_mbit).bytes_per_sec()),
    ("path_window_bytes", "The congestion window.", |p| p.window_bytes as f64),
    ("path_in_flight_bytes", "Bytes sent and not yet accounted for.", |p| p.in_flight_bytes as f64),
    ("path_mtu_bytes", "The largest IP packet known to get through.", |p| p.mtu.into()),
    ("path_tx_bytes_total", "UDP payload sent.", |p| p.tx_bytes as f64),
    ("path_rx_bytes_total", "UDP payload received.", |p| p.rx_bytes as f64),
    ("path_tx_repair_bytes_total", "UDP payload sent as repair.", |p| p.tx_repair_bytes as f64),
    ("path_tx_datagrams_total", "Datagrams sent.", |p| p.tx_datagrams as f64),
    ("path_lost_datagrams_total", "Datagrams lost on the way out.", |p| p.lost_datagrams as f64),
    ("path_recovered_total", "Segments recovered by repairs over this path.", |p| p.recovered as f64),
];

const UPLINK: &[Metric<UplinkStatus>] = &[
    ("uplink_up", "1 while the uplink is usable.", |u| f64::from(u.state == UplinkState::Up)),
    ("uplink_used_bytes", "Bytes in both directions since the reset day.", |u| u.used_bytes as f64),
];

/// Families by name. The format wants the samples of each together.
#[derive(Default, Serialize)]
struct Families(BTreeMap<String, Family>);

#[derive(Serialize)]
struct Family {
    help: &'static str,
    samples: Vec<Sample>,
}

#[derive(Serialize)]
struct Sample {
    labels: BTreeMap<&'static str, String>,
    value: f64,
}

pub fn run(daemon: &Daemon, console: &Console) -> Outcome {
    let families = collect(&daemon.status(None)?);
    if console.json { console.show(&families, Vec::new) } else { console.write(&families.to_text()) }
}

fn collect(status: &Status) -> Families {
    let mut all = Families::default();
    // On every sample, so that the files of two daemons can be scraped together.
    let tunnel = ("tunnel", status.interface.name.as_str());
    all.add("info", "The daemon's release.", &[tunnel, ("version", &status.version)], 1.0);
    all.add("uptime_seconds", "Time since the daemon started.", &[tunnel], status.uptime_s);
    for (reason, count) in &status.drops {
        all.add("drops_total", "Drops that belong to no peer.", &[tunnel, ("reason", reason)], *count as f64);
    }
    for uplink in &status.uplinks {
        let labels = [tunnel, ("interface", &uplink.interface)];
        all.add_each(UPLINK, &labels, uplink);
        if let Some(cap) = uplink.cap_bytes {
            all.add("uplink_cap_bytes", "The monthly data cap.", &labels, cap as f64);
        }
    }
    status.peers.iter().for_each(|peer| collect_peer(&mut all, tunnel, peer));
    all
}

fn collect_peer(all: &mut Families, tunnel: (&'static str, &str), peer: &PeerStatus) {
    let name = ("peer", peer.name.as_str());
    all.add_each(PEER, &[tunnel, name], peer);
    if let Some(age) = peer.handshake_age_s {
        all.add("peer_handshake_age_seconds", "Time since the last handshake.", &[tunnel, name], age);
    }
    for (reason, count) in &peer.drops {
        all.add("peer_drops_total", "Drops of one peer.", &[tunnel, name, ("reason", reason)], *count as f64);
    }
    // The peer names its paths, and a series that appears twice spoils the whole scrape.
    let mut seen = HashSet::new();
    for path in peer.paths.iter().filter(|path| seen.insert(printable(&path.interface))) {
        let interface = ("interface", path.interface.as_str());
        all.add_each(PATH, &[tunnel, name, interface], path);
        let labels = [tunnel, name, interface, ("state", path.state.name()), ("mode", path.mode.name())];
        all.add("path_info", "The path's state and mode.", &labels, 1.0);
    }
}

impl Families {
    fn add(&mut self, name: &str, help: &'static str, labels: &[(&'static str, &str)], value: f64) {
        let family = self.0.entry(format!("ctcp_{name}")).or_insert(Family { help, samples: Vec::new() });
        let labels = labels.iter().map(|(label, text)| (*label, printable(text))).collect();
        family.samples.push(Sample { labels, value });
    }

    fn add_each<T>(&mut self, metrics: &[Metric<T>], labels: &[(&'static str, &str)], subject: &T) {
        metrics.iter().for_each(|(name, help, read)| self.add(name, help, labels, read(subject)));
    }

    fn to_text(&self) -> String {
        let mut text = String::new();
        for (name, family) in &self.0 {
            let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
            text += &format!("# HELP {name} {}\n# TYPE {name} {kind}\n", family.help);
            for Sample { labels, value } in &family.samples {
                let escape = |text: &str| text.replace('\\', "\\\\").replace('"', "\\\"");
                let labels: Vec<_> =
                    labels.iter().map(|(label, text)| format!("{label}=\"{}\"", escape(text))).collect();
                text += &format!("{name}{{{}}} {value}\n", labels.join(","));
            }
        }
        text
    }
}
