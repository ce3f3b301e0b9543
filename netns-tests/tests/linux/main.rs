//! The daemon among the things that hosts do: uplinks that come and go, routing, offloads, signals.

mod churn;
mod cost;
mod firewall;
mod lifecycle;
mod names;
mod obstacles;
mod offload;
mod routing;
mod story;
mod support;
mod uplinks;
