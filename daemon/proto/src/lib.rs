//! The protocol, free of I/O and clocks: time and a seed come in, datagrams and deadlines come out.
//!
//! No dependency does I/O for it, and `clippy.toml` bars the parts of `std` that would.

#![forbid(clippy::disallowed_macros, clippy::disallowed_methods, clippy::disallowed_types)]
#![warn(unreachable_pub)]

mod accelerator;
pub mod coding;
pub mod crypto;
mod cubic;
mod drops;
mod endpoint;
mod io;
pub mod session;
pub mod status;
pub mod tuning;
mod units;

pub use drops::{DropCounts, DropReason};
pub use endpoint::{Endpoint, Event, Heard, Limits, PeerId, PeerSettings};
pub use io::{
    Carrier, Dial, Link, MAX_BATCH, MAX_DATAGRAM, MAX_PACKET, MAX_PATHS, Mode, Packet, Priority, Route,
    SocketId, Transmit,
};
pub use tuning::{Entry, Knob, Setting, TcpMode, Tuning};
pub use units::{Rate, Time};
