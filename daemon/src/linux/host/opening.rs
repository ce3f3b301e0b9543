//! What is let around the tunnel while the user signs in to a captive portal.

use std::net::IpAddr;
use std::time::SystemTime;

use crate::control::PortalHost;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Opening {
    /// The uplink.
    pub interface: String,
    pub hosts: Vec<PortalHost>,
    /// Also DNS and the web anywhere, and TCP within the uplink's own subnets.
    pub all: bool,
    /// When the kernel closes it, even if the daemon has died.
    pub expires: SystemTime,
}

impl Opening {
    /// Each name with the addresses that are open for it.
    pub fn pins(&self) -> Vec<(IpAddr, String)> {
        let named = self.hosts.iter().filter_map(|host| Some((host.name.as_ref()?, &host.addresses)));
        named.flat_map(|(name, addresses)| addresses.iter().map(|address| (*address, name.clone()))).collect()
    }
}
