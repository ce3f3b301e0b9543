//! What the endpoint's tests, its benchmark and the fuzzer share.
#![allow(dead_code, reason = "each of the three uses a part")]

pub mod packets;
pub mod rogue;
pub mod tricks;
pub mod world;
