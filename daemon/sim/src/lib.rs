//! Runs the CTCP protocol over modelled links, in virtual time and repeatably.
//!
//! A [`Scenario`] names links, tunnels, flows and events; running it gives a [`Report`].
//!
//! ```no_run
//! use ctcp_sim::{Duplex, Figure, Flow, Scenario};
//!
//! let wifi = Duplex::new(50.0, 20.0).loss(0.02);
//! let cellular = Duplex::new(30.0, 70.0).queue_ms(500.0);
//! let report = Scenario::new([wifi, cellular]).flow(Flow::bulk()).flow(Flow::call(20.0)).run(1);
//! println!("{:?} of the limit", report.figure(Figure::OfLimit));
//! ```
//!
//! A run panics if an endpoint spins, or delivers a packet damaged, twice or out of order.

mod buffer;
pub mod catalogue;
pub mod check;
pub mod link;
pub mod papers;
pub mod recording;
pub mod report;
mod rng;
mod scenario;
pub mod soak;
pub mod suite;
pub mod sweep;
mod traffic;
mod world;

pub use report::{Bar, Figure, Report};
pub use rng::Rng;
pub use scenario::{Action, Carrier, Duplex, Flow, Live, Load, Scenario, Side, Transport, Tunnel, Uplink};
