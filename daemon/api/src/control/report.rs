//! What the daemon tells about itself. The field names are those of `ctcpctl status --json`.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use ipnet::{IpNet, Ipv6Net};
use serde::{Deserialize, Serialize};

use ctcp_proto::Mode;
use ctcp_proto::status::PeerStatus;

use super::{Portal, SignIn};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    /// The daemon's release.
    pub version: String,
    pub uptime_s: f64,
    pub interface: InterfaceStatus,
    pub uplinks: Vec<UplinkStatus>,
    pub peers: Vec<PeerStatus>,
    /// Drops that belong to no peer, by reason.
    pub drops: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct InterfaceStatus {
    pub name: String,
    pub public_key: String,
    pub addresses: Vec<IpNet>,
    pub listen_port: Option<u16>,
    pub listen_tcp_port: Option<u16>,
    pub mtu: u16,
    /// Whether the device really hands over offloaded packets.
    pub offload: bool,
    pub masquerade: bool,
    pub kill_switch: bool,
    /// Whether the peers' DNS queries to `addresses` are answered.
    pub serve_dns: bool,
    /// The absolute path of the configuration file.
    pub config: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct UplinkStatus {
    /// The interface's name; the pattern, for a rule that matches no interface.
    pub interface: String,
    pub mode: Mode,
    pub state: UplinkState,
    pub addresses: Vec<IpAddr>,
    /// Bytes in both directions since the last reset day.
    pub used_bytes: u64,
    pub cap_bytes: Option<u64>,
    pub reset_day: Option<u8>,
    /// The prefixes under which an uplink without IPv4 reaches IPv4 addresses.
    pub nat64: Vec<Ipv6Net>,
    /// The captive portal that it is behind.
    pub portal: Option<Portal>,
    /// What `ctcpctl portal` has opened over it.
    pub sign_in: Option<SignIn>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UplinkState {
    Up,
    /// It has no link, address or route.
    Down,
    /// There is no such interface.
    #[default]
    Absent,
    /// Its data cap is used up.
    Capped,
}

impl UplinkState {
    pub fn name(self) -> &'static str {
        ["up", "down", "absent", "capped"][self as usize]
    }
}

/// The daemon's surroundings, as seen from its network namespace.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Host {
    pub ipv4_forwarding: bool,
    pub ipv6_forwarding: bool,
    /// The addresses of every interface but the tunnel's own.
    pub networks: Vec<Network>,
    /// One for each `endpoint` and `fallback` of each peer.
    pub lookups: Vec<Lookup>,
    /// What the daemon tried and could not do, each with its remedy.
    pub problems: Vec<String>,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<String>,
    /// Whether the tunnel's device is administratively down.
    pub tunnel_down: bool,
    /// The destinations of the routes through the tunnel's device, in any table, up to [`Host::MAX_ROUTES`].
    pub tunnel_routes: Vec<IpNet>,
    /// Whether the configuration file loads, and says something else than when it was last loaded.
    pub config_changed: bool,
}

impl Host {
    /// Far more than anybody adds by hand, and some 100 kB of JSON.
    pub const MAX_ROUTES: usize = 4096;
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Network {
    pub interface: String,
    pub address: IpNet,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Lookup {
    pub peer: String,
    pub endpoint: String,
    /// Empty while the name does not resolve.
    pub addresses: Vec<SocketAddr>,
}
