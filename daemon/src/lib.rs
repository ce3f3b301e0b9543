//! CTCP: a tunnel that carries IP packets in network-coded blocks over several uplinks at once.

pub mod coding;
pub mod config;
pub mod control;
pub mod linux;
pub mod protocol;
