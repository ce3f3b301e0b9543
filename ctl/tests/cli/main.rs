//! The `ctcpctl` binary, on scratch files and against a stand-in for the daemon.

mod conventions;
mod doctor;
mod scene;
mod setup;
mod views;
