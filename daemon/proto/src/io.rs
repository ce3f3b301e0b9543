//! What passes between the protocol and whoever does its I/O.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

/// The longest UDP payload sent: it fills a 1500-byte IPv4 packet.
pub const MAX_DATAGRAM: usize = 1472;

/// The most bytes in one [`Transmit`]: as many full datagrams as fit one UDP GSO write.
pub const MAX_BATCH: usize = 44 * MAX_DATAGRAM;

/// The longest inner packet: an IPv6 header and the most that its length field can state.
pub const MAX_PACKET: usize = 40 + 65_535;

/// The most paths in one session.
pub const MAX_PATHS: usize = 8;

/// An inner IPv4 or IPv6 packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub bytes: &'a [u8],
    /// Zero for an ordinary packet, whose checksums are complete. Otherwise this is an offloaded TCP
    /// packet that stands for several of `mss` payload bytes each, and its TCP checksum means nothing.
    pub mss: u16,
}

impl<'a> Packet<'a> {
    pub fn plain(bytes: &'a [u8]) -> Self {
        Packet { bytes, mss: 0 }
    }
}

/// The caller's name for one of its UDP sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId(pub u32);

/// The way that a datagram came, or is to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub socket: SocketId,
    /// The address that the peer dialled, which answers must come from. `None` on uplink sockets.
    pub local: Option<IpAddr>,
    pub remote: SocketAddr,
}

/// When an uplink may be used. It binds both directions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Always.
    #[default]
    Bond,
    /// For what the bonded uplinks cannot carry.
    Overflow,
    /// Only while all others are down.
    Backup,
    /// Never.
    Off,
}

impl Mode {
    /// In the order of their numbers on the wire.
    pub const ALL: [Mode; 4] = [Mode::Bond, Mode::Overflow, Mode::Backup, Mode::Off];

    pub fn name(self) -> &'static str {
        ["bond", "overflow", "backup", "off"][self as usize]
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One uplink over which a peer can be dialled. It becomes one path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Dial {
    /// The uplink's name, which identifies the path for as long as the session lasts.
    pub interface: String,
    pub mode: Mode,
    /// One for each of the peer's addresses that this uplink might reach; the first to answer is
    /// kept. Empty while the uplink is unusable.
    pub routes: Vec<Route>,
}

/// How a bottleneck that knows priorities should treat a datagram.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Priority {
    #[default]
    Normal,
    /// To be served only when nothing else waits: DSCP CS1.
    Low,
}

/// Datagrams that lie back to back at the start of the caller's buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transmit {
    pub route: Route,
    /// Bytes in all.
    pub len: usize,
    /// The size of each datagram; the last may be shorter.
    pub stride: usize,
    pub priority: Priority,
}
