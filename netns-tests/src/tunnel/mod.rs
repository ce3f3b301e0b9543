//! Tunnels between the real binaries.

mod config;
mod daemon;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub use config::{Config, Keys};
pub use daemon::Daemon;

use crate::{Network, Route};

pub const PORT: u16 = 4885;
/// The server's addresses on ctcp0.
pub const INSIDE_V4: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 77, 0, 1));
pub const INSIDE_V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0xfd77, 0, 0, 0, 0, 0, 0, 1));
/// Those of its first peer.
pub const CLIENT_INSIDE_V4: IpAddr = IpAddr::V4(Ipv4Addr::new(10, 77, 0, 2));
pub const CLIENT_INSIDE_V6: IpAddr = IpAddr::V6(Ipv6Addr::new(0xfd77, 0, 0, 0, 0, 0, 0, 2));

/// A daemon on a network's server and one on its client.
pub struct Tunnel {
    pub server: Daemon,
    pub client: Daemon,
}

impl Tunnel {
    /// With default settings. Returns once a ping has crossed.
    #[track_caller]
    pub fn up(net: &Network) -> Tunnel {
        Tunnel::with(net, |_, _| {})
    }

    /// The same, after `adjust(server, client)` has changed the configurations.
    #[track_caller]
    pub fn with(net: &Network, adjust: impl FnOnce(&mut Config, &mut Config)) -> Tunnel {
        let (mut server, mut client) = Config::pair();
        adjust(&mut server, &mut client);
        let tunnel = Tunnel {
            server: Daemon::start(&net.server, &server),
            client: Daemon::start(&net.client, &client),
        };
        tunnel.route().wait_until_reachable();
        tunnel
    }

    /// From the client to the server, inside the tunnel, with IPv4.
    pub fn route(&self) -> Route {
        Route::new(&self.client.host, &self.server.host, INSIDE_V4)
    }

    pub fn route_v6(&self) -> Route {
        Route::new(&self.client.host, &self.server.host, INSIDE_V6)
    }
}
