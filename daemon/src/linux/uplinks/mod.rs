//! Which interfaces carry the tunnel, and the sockets on them.
//!
//! Nothing here follows events. After any change, the uplinks are selected again from the rules and a
//! fresh snapshot of the network, and each peer's dialer keeps the sockets that still fit.

mod dialer;
mod ledger;
mod portal;
mod rules;
mod topology;
mod underlay;
mod usage;

pub use dialer::{DialContext, Dialer};
pub use ledger::{Ledger, Record};
pub use portal::portal_urls;
pub use rules::Edit;
pub use topology::{Attachment, Topology, Uplink};
pub use underlay::Underlay;
