//! CTCP: a tunnel that carries IP packets in network-coded blocks over several uplinks at once.
//!
//! This crate is the Linux daemon. It also offers the crates that it is built on, under one name.

pub mod linux;

pub use ctcp_api::{config, control};
pub use ctcp_proto as protocol;
pub use ctcp_proto::coding;
