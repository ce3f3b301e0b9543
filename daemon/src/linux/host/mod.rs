//! Every change that the daemon makes to the host, and the way back from each.
//!
//! What the host should look like is computed afresh from the configuration and a snapshot of the network,
//! and then compared with what is there. So nothing depends on having seen every event.

mod cleanup;
mod command;
mod dns;
mod firewall;
mod forwarding;
mod hooks;
pub mod hosts_file;
mod journal;
mod opening;
mod prefixes;
mod reconciler;
mod routing;
mod setup;
mod sysctl;
mod zones;

pub use cleanup::{clean_up, mention_kill_switch};
pub use forwarding::forwards;
pub use hooks::HookRunner;
pub use opening::Opening;
pub use setup::HostSetup;
