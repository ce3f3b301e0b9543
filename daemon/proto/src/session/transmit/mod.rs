//! Fills the next batch of datagrams: which path sends now, and what.

mod batch;
mod control;
mod feedback;
mod ping;
mod symbols;

pub(crate) use batch::Batch;
pub(crate) use control::Control;

use super::agreement::Agreement;
use super::events::Events;
use super::paths::Paths;
use super::plan::Plan;
use super::receiver::Receiver;
use super::sender::Sender;
use super::timers::Timers;
use crate::{DropCounts, Time, Transmit};

/// The parts of a session, lent for one call.
pub(crate) struct Context<'a> {
    pub sender: &'a mut Sender,
    pub receiver: &'a mut Receiver,
    pub paths: &'a mut Paths,
    pub timers: &'a mut Timers,
    pub drops: &'a mut DropCounts,
    pub events: &'a mut Events,
    pub agreement: &'a Agreement,
    pub plan: &'a Plan,
    /// When a packet last passed in either direction.
    pub active_at: Time,
}

/// Whatever is not due yet sets its timer, so after `None` the timers say when to poll again.
pub(crate) fn poll(cx: &mut Context, control: &mut Control, batch: &mut Batch) -> Option<Transmit> {
    cx.timers.stop_transmit_timers();
    // Interactive data goes first because feedback can ride on it, and bulk last because there
    // may be no end to it.
    symbols::send_interactive(cx, batch)
        .or_else(|| control.send(cx, batch))
        .or_else(|| cx.sender.sends_low_priority().then(|| symbols::send_low_priority(cx, batch))?)
        .or_else(|| symbols::send_bulk(cx, batch))
}
