//! `tcp = "accelerate"` between two strict TCP hosts, in virtual time: no byte is ever wrong, and no stream ever
//! ends early without an error.

mod course;
mod faults;
mod host;
mod limits;
mod properties;
mod segment;
#[path = "../support/mod.rs"]
mod support;
