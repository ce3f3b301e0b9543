//! How `ctcpd` is told what to do: its command line, its configuration file and its control socket.
//!
//! The daemon and `ctcpctl` share this crate, so that the tool needs none of the daemon's own.

mod args;
pub mod config;
pub mod control;

pub use args::DaemonArgs;
