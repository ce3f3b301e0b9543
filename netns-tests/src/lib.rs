//! The lab: the real `ctcpd` and `ctcpctl` on hosts made of namespaces, joined by emulated links.
//!
//! ```no_run
//! use netns_tests::*;
//!
//! let net = Network::emulated(&[Shape::new(20.0, 30.0).loss(0.05), Shape::new(10.0, 80.0)]);
//! let tunnel = Tunnel::up(&net);
//! let stream = tunnel.route().stream(Direction::Down, 4.0);
//! net.uplink(0).set_outage(true);
//! stream.wait_for_more(1_000_000);
//! stream.finish();
//! ```
//!
//! Everything here panics with an explanation when it fails, as a test wants, and everything is gone
//! once it is dropped or the process ends, in whatever way.

mod binaries;
mod cluster;
mod host;
mod network;
mod sys;
mod traffic;
mod tunnel;
mod wait;
mod wire;

pub use binaries::{binary, workspace};
pub use cluster::{Client, Workers, start_balancer};
/// What an emulated link is like: the simulator's own description.
pub use ctcp_sim::Duplex as Shape;
pub use host::{Host, Output, Process};
pub use network::{Network, ORIGIN_V4, Origin, SERVER_V4, SERVER_V6};
pub use nix::sys::signal::Signal;
pub use traffic::{Call, CallReport, Direction, Http3Download, Http3Site, Leg, Route, Stream};
pub use tunnel::{CLIENT_INSIDE_V4, CLIENT_INSIDE_V6, INSIDE_V4, INSIDE_V6, PORT};
pub use tunnel::{Config, Daemon, Keys, Tunnel};
pub use wait::{PATIENCE, eventually, eventually_some, uninterrupted, within};
pub use wire::Wire;
