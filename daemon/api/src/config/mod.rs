//! The configuration file: what it says, once read and checked.

mod address;
mod document;
mod encoding;
mod error;
mod field;
mod hooks;
mod identity;
mod interface;
mod pattern;
mod peers;
mod schema;
mod secrets;
mod size;
mod syntax;
#[cfg(test)]
mod tests;
mod top_level;
mod url;

use std::fs::File;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use ipnet::IpNet;

use ctcp_proto::crypto::{PresharedKey, PrivateKey, PublicKey};
use ctcp_proto::{Limits, Mode, PeerSettings, Tuning};

use error::Flaw;

pub use address::PeerAddress;
pub use document::Document;
pub use encoding::read_text;
pub use error::ConfigError;
pub use identity::Identity;
pub use interface::{DEFAULT_NAME, check_interface_name};
pub use pattern::Pattern;
pub use secrets::redact;
pub use url::{Fallback, PortalCheck};

/// A configuration that has passed every check.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub interface: Interface,
    pub peers: Vec<Peer>,
    /// Empty means every interface that has a default route.
    pub uplinks: Vec<Uplink>,
    pub tuning: Tuning,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<String>,
}

impl Config {
    /// Reads and checks the file, and the key file that it names.
    pub fn load(path: &Path) -> Result<Config, ConfigError> {
        // `Document` has the words for a file that does not open.
        let file = File::open(path).map_err(|cause| {
            Document::read(path).err().unwrap_or_else(|| Flaw::anywhere(cause.to_string()).locate(path, ""))
        })?;
        let config = Document::from_reader(path, &file)?.parse(KeyPolicy::Required)?;
        // The parser has judged the path. This judges the file that was read, in case of a swap between the two.
        match file.metadata().map_or_else(|cause| Some(cause.to_string()), |file| hooks::refusal(&file)) {
            Some(refusal) if config.interface.hooks != Hooks::default() => {
                Err(Flaw::anywhere(refusal).locate(path, ""))
            }
            _ => Ok(config),
        }
    }

    /// Whether some peer takes all traffic of an address family.
    pub fn is_full_tunnel(&self) -> bool {
        self.peers.iter().flat_map(|peer| &peer.allowed_ips).any(|network| network.prefix_len() == 0)
    }
}

/// What becomes of a private key that is out of this user's reach, or still the samples' placeholder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyPolicy {
    /// An error.
    Required,
    /// A warning, so that the rest can be checked. The result is not fit to run.
    Optional,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    pub name: String,
    /// Each with its host bits, as in 10.77.0.1/24.
    pub addresses: Vec<IpNet>,
    pub private_key: PrivateKey,
    /// Without one, this end only dials.
    pub listen_port: Option<u16>,
    /// Where the peers' fallbacks arrive.
    pub listen_tcp_port: Option<u16>,
    /// Where clients reach this host. Only `ctcpctl peer add` uses it.
    pub public_endpoint: Vec<PeerAddress>,
    pub control_socket: PathBuf,
    pub state_file: PathBuf,
    pub mtu: u16,
    pub offload: bool,
    pub routes: Routes,
    pub dns: Vec<IpAddr>,
    pub kill_switch: bool,
    pub masquerade: bool,
    pub limits: Limits,
    pub overlap: Overlap,
    pub kill_switch_allow: Vec<Exemption>,
    /// Whether the peers' DNS queries to this host's tunnel addresses are answered.
    pub serve_dns: bool,
    /// Interfaces whose networks are the owner's, even if they have a default route.
    pub trusted_interfaces: Vec<Pattern>,
    pub hooks: Hooks,
    pub portal_check: PortalCheck,
}

impl Interface {
    pub fn identity(&self) -> Identity {
        Identity { name: self.name.clone(), control_socket: self.control_socket.clone() }
    }
}

/// Which side wins when the host sits on a subnet that is in `allowed_ips` too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Overlap {
    /// The kernel's choice: the longer prefix, and then the lower metric.
    #[default]
    Metric,
    Local,
    Tunnel,
}

/// What the kill switch lets by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Exemption {
    /// The private subnets that the host sits on.
    Lan,
    /// What is behind the interfaces that do not face outward.
    Containers,
    Network(IpNet),
}

/// Shell commands, in the order in which they run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Hooks {
    pub post_up: Vec<String>,
    pub pre_down: Vec<String>,
}

/// Who routes traffic into the tunnel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Routes {
    /// The daemon, from `allowed_ips`.
    #[default]
    Auto,
    /// The user.
    Off,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Peer {
    /// Unique in the file. The start of the public key where the file gives none.
    pub name: String,
    pub public_key: PublicKey,
    pub preshared_key: Option<PresharedKey>,
    /// Empty for a peer that dials us.
    pub endpoints: Vec<PeerAddress>,
    /// Without host bits.
    pub allowed_ips: Vec<IpNet>,
    /// For uplinks over which `endpoints` do not answer. A peer without endpoints has none.
    pub fallbacks: Vec<Fallback>,
    /// The longest that a dialled path stays idle. `None` has it learnt for each uplink.
    pub keepalive: Option<Duration>,
    /// The authorities that a `wss` fallback trusts in place of the system's, as PEM text.
    pub fallback_ca: Option<String>,
}

impl Peer {
    /// All that it is dialled at: its endpoints, and then its fallbacks.
    pub fn addresses(&self) -> impl Iterator<Item = &PeerAddress> {
        self.endpoints.iter().chain(self.fallbacks.iter().map(Fallback::address))
    }

    pub fn settings(&self, tuning: Tuning) -> PeerSettings {
        PeerSettings {
            name: self.name.clone(),
            public_key: self.public_key,
            preshared_key: self.preshared_key.clone(),
            allowed_ips: self.allowed_ips.clone(),
            tuning,
        }
    }
}

/// A rule for the interfaces that its pattern matches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uplink {
    pub interface: Pattern,
    pub mode: Mode,
    pub data_cap: Option<DataCap>,
}

impl Uplink {
    /// The rule for `interface`: the one that names it exactly, or else the first that matches.
    pub fn find<'a>(rules: &'a [Uplink], interface: &str) -> Option<&'a Uplink> {
        let exact = rules.iter().find(|rule| rule.interface.as_str() == interface);
        exact.or_else(|| rules.iter().find(|rule| rule.interface.matches(interface)))
    }
}

/// A monthly allowance, both directions together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataCap {
    pub bytes: u64,
    /// From 1 to 31; a month that is too short resets on its last day.
    pub reset_day: u8,
}
