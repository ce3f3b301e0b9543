//! Runs the CTCP protocol over modelled links, in virtual time and repeatably.

pub mod link;
mod rng;

pub use rng::Rng;
