//! Whole endpoints in virtual time: handshakes, keys, routing, and what attackers can do to them.

mod attacks;
mod connecting;
mod fallback;
mod hostile;
mod keys;
mod routing;
#[path = "../support/mod.rs"]
mod support;
mod vectors;
