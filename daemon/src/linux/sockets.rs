//! The tunnel's sockets, of either kind.

pub use super::udp::Sockets;
