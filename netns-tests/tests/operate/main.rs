//! Installing, setting up and running a tunnel, as its operator does.

mod control;
mod doctor;
mod install;
mod reload;
mod setup;
mod top;
