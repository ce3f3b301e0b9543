//! What an endpoint tells about itself. The field names are those of `ctcpctl status --json`.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::{Carrier, Mode};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PeerStatus {
    pub name: String,
    pub public_key: String,
    pub allowed_ips: Vec<String>,
    /// Byte 1 of every datagram to or from this peer, by which a balancer steers.
    pub steering: u8,
    pub state: PeerState,
    /// Seconds since the last completed handshake.
    pub handshake_age_s: Option<f64>,
    pub tuning: TuningStatus,
    pub paths: Vec<PathStatus>,
    #[serde(flatten)]
    pub traffic: Traffic,
    /// Bytes waiting in the flow queues.
    pub queue_bytes: u64,
    /// How long the last bulk packet waited there.
    pub queue_ms: f64,
    pub memory_bytes: u64,
    pub accelerator: AcceleratorStatus,
    pub drops: BTreeMap<String, u64>,
    /// Whether two machines took turns at using this peer's private key in the last five minutes.
    pub duplicate_key: bool,
    /// How often in the last five minutes, up to 8, the peer had forgotten a session that this end
    /// dialled: it had restarted, or another machine had connected with this end's key.
    pub sessions_lost: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PeerState {
    /// There is no session, and no way to dial: the peer must call, or an uplink must appear.
    #[default]
    Waiting,
    /// Initiations get no response.
    Connecting,
    Connected,
}

/// The values in force.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TuningStatus {
    pub numblks: u32,
    pub blksize: u32,
    pub profile: String,
    pub congestion: String,
    pub redundancy: String,
    pub coding: String,
    /// What the two ends' choices come to.
    pub tcp: String,
    /// The knobs that are not `auto`, with the values asked for.
    pub pinned: BTreeMap<String, String>,
}

/// What `tcp = "accelerate"` holds at this end, of the data that goes to one peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct AcceleratorStatus {
    /// Connections that are followed, idle ones included.
    pub flows: u32,
    pub held_bytes: u64,
    /// Those of them that the sender has been told have arrived.
    pub owed_bytes: u64,
    /// Connections that were reset while they were owed something.
    pub aborted: u64,
}

/// Totals for one peer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Traffic {
    /// Inner packets and bytes taken in for the peer.
    pub tx_packets: u64,
    pub tx_bytes: u64,
    /// Inner packets and bytes delivered from it.
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_segments: u64,
    pub tx_repairs: u64,
    /// Segments that the sender here gave up.
    pub tx_abandoned: u64,
    pub rx_segments: u64,
    /// Segments that were lost on a link and came out of a repair.
    pub recovered: u64,
    /// Segments that the peer gave up: the loss that applications see.
    pub rx_abandoned: u64,
    /// Symbols that told the decoder nothing new.
    pub rx_useless: u64,
    /// Multiply-and-add passes over a segment that decoding took.
    pub decode_work: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PathStatus {
    /// The uplink's name at the end that dialled.
    pub interface: String,
    pub state: PathState,
    pub mode: Mode,
    /// A stream while that works and UDP does not. The totals cover both.
    pub carrier: Carrier,
    /// Whether it answers, but loses or delays so much that an uplink in a lesser mode is preferred.
    pub degraded: bool,
    /// How often the end that dialled pings it while it is idle. Zero at the other end.
    pub keepalive_s: f64,
    pub remote: Option<SocketAddr>,
    pub rtt_ms: f64,
    pub min_rtt_ms: f64,
    /// Delay in queues on the way out.
    pub queue_ms: f64,
    /// The share of datagrams lost on the way out, from 0 to 1.
    pub loss: f64,
    /// The same on the way in.
    pub rx_loss: f64,
    /// What the congestion controller takes the path to carry.
    pub capacity_mbit: f64,
    /// What the congestion controller is doing: `docs/congestion.md` lists the states. Empty without a session.
    pub congestion_state: String,
    /// Rates over the last second or so.
    pub tx_mbit: f64,
    pub rx_mbit: f64,
    pub window_bytes: u64,
    pub in_flight_bytes: u64,
    /// The share of repair in the bytes sent over the last second or so, from 0 to 1.
    pub repair: f64,
    /// The largest IP packet known to get through.
    pub mtu: u16,
    /// UDP payload bytes.
    pub tx_bytes: u64,
    pub rx_bytes: u64,
    pub tx_repair_bytes: u64,
    pub tx_datagrams: u64,
    pub lost_datagrams: u64,
    /// Segments recovered by repairs that came over this path.
    pub recovered: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PathState {
    /// New, and not yet acknowledged.
    #[default]
    Probing,
    Active,
    /// Working, and held in reserve by its mode.
    Standby,
    /// Acks are overdue; other paths cover for it.
    Silent,
    /// The uplink is up, yet nothing passes either way.
    Blocked,
    /// Datagrams come in, but ours do not arrive.
    BlockedOut,
    /// Our datagrams arrive, but none come in.
    BlockedIn,
    /// The uplink has no link, address or route.
    Down,
    Off,
}

impl PathState {
    pub fn name(self) -> &'static str {
        match self {
            PathState::Probing => "probing",
            PathState::Active => "active",
            PathState::Standby => "standby",
            PathState::Silent => "silent",
            PathState::Blocked => "blocked",
            PathState::BlockedOut => "blocked_out",
            PathState::BlockedIn => "blocked_in",
            PathState::Down => "down",
            PathState::Off => "off",
        }
    }
}
