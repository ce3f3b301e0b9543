//! `init` and `peer`: the commands that write configuration files.

mod addresses;
mod init;
mod peer;
mod templates;

pub use init::init;
pub use peer::{add, list, remove};
