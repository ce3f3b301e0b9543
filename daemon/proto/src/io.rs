//! What passes between the protocol and whoever does its I/O.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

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

/// What carries a path's datagrams.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Carrier {
    #[default]
    Udp,
    Tcp,
    /// WebSocket, over TLS as far as the dialler is concerned.
    Wss,
}

impl Carrier {
    pub fn name(self) -> &'static str {
        ["udp", "tcp", "wss"][self as usize]
    }

    /// Whether it is a byte stream, which repairs its own losses and has no MTU.
    pub fn is_stream(self) -> bool {
        self != Carrier::Udp
    }
}

impl fmt::Display for Carrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The caller's name for one of its sockets. The top two bits tell the carrier, and are zero for UDP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SocketId(pub u32);

impl SocketId {
    const SERIAL_BITS: u32 = 30;

    /// Only the low 30 bits of `serial` count.
    pub fn new(carrier: Carrier, serial: u32) -> SocketId {
        SocketId((carrier as u32) << Self::SERIAL_BITS | serial & ((1 << Self::SERIAL_BITS) - 1))
    }

    pub fn carrier(self) -> Carrier {
        match self.0 >> Self::SERIAL_BITS {
            1 => Carrier::Tcp,
            2 => Carrier::Wss,
            _ => Carrier::Udp,
        }
    }
}

/// The way that a datagram came, or is to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    pub socket: SocketId,
    /// The address that the peer dialled, which answers must come from. `None` on uplink sockets.
    pub local: Option<IpAddr>,
    pub remote: SocketAddr,
}

impl Route {
    pub(crate) fn is_stream(&self) -> bool {
        self.socket.carrier().is_stream()
    }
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
    /// Only while all others are down, or of no use.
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
    /// kept. Empty while the uplink is unusable. Those over a stream are sent on only while UDP fails.
    pub routes: Vec<Route>,
}

/// What the host and its configuration say of the uplink that a [`Dial`] names.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub interface: String,
    /// The interface's MTU.
    pub mtu: Option<u16>,
    /// How often an idle path is pinged. Without it, that is learnt.
    pub keepalive: Option<Duration>,
    /// Whether its traffic costs money. That of every mode but `bond` is taken to.
    pub metered: bool,
}

impl Link {
    /// A stream is tried once UDP has gone unanswered for this long: several tries on any usual link.
    pub(crate) const FALLBACK_AFTER: Duration = Duration::from_secs(1);

    /// The least pause between tries over a metered uplink, after `waited` without an answer. It draws an outage
    /// out by a twelfth at most, and a day of it costs under 1 MB for each route.
    pub(crate) fn metered_pause(waited: Duration) -> Duration {
        const DIVISOR: u32 = 12;
        const LONGEST: Duration = Duration::from_secs(20);
        (waited / DIVISOR).min(LONGEST)
    }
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
