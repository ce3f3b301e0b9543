//! Captive portals, and signing in to one.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Portal {
    /// That of `url`.
    pub host: String,
    /// Its sign-in page, in visible ASCII.
    pub url: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SignInRequest {
    /// By default, the only uplink that is behind a portal, or may be.
    pub interface: Option<String>,
    /// More hosts to open, each as `HOST[:PORT]`.
    pub allow: Vec<String>,
    /// Also opens DNS and the web everywhere.
    pub all: bool,
    pub seconds: u64,
}

impl SignInRequest {
    /// Time enough to read the terms and type a room number.
    pub const DEFAULT_SECONDS: u64 = 300;
    /// Time enough to pay, and too little to be forgotten.
    pub const SECONDS: RangeInclusive<u64> = 1..=900;
}

impl Default for SignInRequest {
    fn default() -> SignInRequest {
        SignInRequest { interface: None, allow: Vec::new(), all: false, seconds: Self::DEFAULT_SECONDS }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SignIn {
    /// False while the daemon finds out what to open, and opens it.
    pub open: bool,
    /// Why the firewall has not taken the rules.
    pub error: Option<String>,
    /// The page to begin at.
    pub url: Option<String>,
    pub hosts: Vec<PortalHost>,
    pub all: bool,
    pub seconds_left: f64,
}

/// A host that can be reached around the tunnel.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct PortalHost {
    pub name: Option<String>,
    /// Empty if the name has none on that network.
    pub addresses: Vec<IpAddr>,
    /// Of TCP.
    pub ports: Vec<u16>,
}
