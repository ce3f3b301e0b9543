//! Whole endpoints in virtual time: handshakes, keys, routing, and what attackers can do to them.

mod attacks;
mod connecting;
mod keys;
mod packets;
mod routing;
mod vectors;
mod world;
