//! The daemon among the things that hosts do: uplinks that come and go, routing, offloads, signals.

mod churn;
mod coexistence;
mod cost;
mod dns;
mod firewall;
mod hooks;
mod lifecycle;
mod mocks;
mod names;
mod nat64;
mod obstacles;
mod offload;
mod portal;
mod routing;
mod side_doors;
mod stopping;
mod story;
mod support;
mod uplinks;
