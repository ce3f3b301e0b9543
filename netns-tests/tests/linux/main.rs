//! The daemon among the things that hosts do: uplinks that come and go, routing, offloads, signals.

mod churn;
mod coexistence;
mod cost;
mod dns;
mod firewall;
mod hooks;
mod lifecycle;
mod names;
mod obstacles;
mod offload;
mod routing;
mod side_doors;
mod stopping;
mod story;
mod support;
mod uplinks;
