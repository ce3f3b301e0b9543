//! A reliable one-way transfer: Linux's TCP, or the same machinery with QUIC's habits inside UDP.

mod connection;
mod header;
mod receive_window;
mod receiver;
mod recovery;
mod rtt;
mod scoreboard;
mod send_window;
mod sender;
#[cfg(test)]
mod tests;

use ctcp_proto::{Rate, Time};

pub use self::connection::Connection;
use super::channel::Wiring;
use crate::{Side, Transport};

/// The default ceiling of `tcp_wmem`, in bytes.
pub const SEND_BUFFER: u64 = 4 << 20;

/// The clock of the timestamp option, in milliseconds.
fn stamp(now: Time) -> u32 {
    (now.as_nanos() / 1_000_000) as u32 + 1
}

/// What a connection is to carry, and how.
#[derive(Clone, Copy)]
pub struct Plan {
    pub wiring: Wiring,
    pub transport: Transport,
    pub from: Side,
    pub bytes: u64,
    pub send_buffer: u64,
    /// How fast the receiving application reads, if not at once.
    pub read_rate: Option<Rate>,
}
