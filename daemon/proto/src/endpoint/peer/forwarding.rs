//! The way of inner packets between the device, the accelerator and the session, and the memory that they share.

use super::Peer;
use super::established::Established;
use crate::accelerator::{Accelerator, Conditions, Exits};
use crate::endpoint::budget::BUSY;
use crate::endpoint::context::Context;
use crate::endpoint::routing::{Routing, Side};
use crate::endpoint::staged::Staged;
use crate::endpoint::{PeerId, inner};
use crate::session::{MIN_MEMORY, Session};
use crate::{DropCounts, DropReason, Packet, TcpMode, Time};

/// An accelerator may take one part in this many of the peer's ceiling, of what the session can spare.
const ACCELERATOR_PARTS: usize = 4;

/// Within one turn, the peer's memory is measured once in this many calls.
const CALLS_PER_REBALANCE: u8 = 16;

type Deliver<'a> = &'a mut dyn FnMut(Packet<'_>);

impl Peer {
    /// For the calls that come in runs. The first of a turn rebalances, and the others keep to its ceilings.
    pub(super) fn rebalance_now_and_then(&mut self, now: Time, context: &mut Context) {
        if self.balanced_for == 0 {
            self.rebalance(now, context);
            self.balanced_for = CALLS_PER_REBALANCE;
        }
        self.balanced_for -= 1;
    }

    /// Nothing grows unless it is called, so setting the ceilings just before is soon enough.
    pub(super) fn rebalance(&mut self, now: Time, context: &mut Context) {
        let mut session = self.established.as_mut().map(|established| &mut established.session);
        let tcp = session.as_ref().map_or(self.settings.tuning.tcp(), |session| session.tcp());
        // Early acks leave by the timers, which only a caller that paces delivery takes packets from.
        let enabled = tcp == TcpMode::Accelerate && context.paced_for.is_some() && !context.stopping;
        if enabled {
            self.accelerator.get_or_insert_default();
        }
        let accelerated = self.accelerator.as_deref().map_or(0, Accelerator::memory);
        // To the budget, all peers that are not busy are alike.
        let in_session =
            session.as_mut().map_or(0, |session| session.measure_memory(BUSY.saturating_sub(accelerated)));
        let held = accelerated + in_session;
        context.budget.record(std::mem::replace(&mut self.held, held), held);
        let mut ceiling = context.budget.ceiling(held);
        if let Some(accelerator) = &mut self.accelerator {
            accelerator.set_enabled(now, enabled);
            let wanted = if accelerator.is_active() { ceiling / ACCELERATOR_PARTS } else { 0 };
            let share = wanted.min(ceiling - MIN_MEMORY);
            accelerator.set_memory_limit(share);
            ceiling = ceiling.saturating_sub(share.max(accelerated));
        }
        if let Some(session) = session {
            session.set_ceiling(ceiling, in_session);
        }
    }

    /// Gives the peer's memory back, before it is removed.
    pub(crate) fn release_memory(self, context: &mut Context) {
        context.budget.record(self.held, 0);
    }

    pub(crate) fn stop_accelerating(&mut self, now: Time) {
        self.accelerator.iter_mut().for_each(|accelerator| accelerator.stop(now));
    }

    pub(crate) fn is_settled(&self, now: Time) -> bool {
        self.accelerator.as_ref().is_none_or(|accelerator| accelerator.is_settled(now))
    }

    /// A packet from the device.
    pub(super) fn forward(&mut self, now: Time, packet: Packet<'_>) {
        let accelerator = active(now, &mut self.accelerator, &self.established);
        let mut send = sender(now, &mut self.established, &mut self.staged, &mut self.drops);
        match accelerator {
            Some((accelerator, conditions)) => {
                accelerator.handle_outbound(now, packet, conditions, &mut send)
            }
            None => send(packet),
        }
    }

    /// Lets the session `act`, and passes on the packets that it delivers.
    pub(super) fn receive(
        &mut self,
        now: Time,
        routing: &mut Routing,
        deliver: Deliver,
        act: impl FnOnce(&mut Session, Deliver),
    ) {
        let mut accelerator = active(now, &mut self.accelerator, &self.established);
        let Some(established) = &mut self.established else { return };
        act(
            &mut established.session,
            &mut |packet| match (check(self.id, routing, packet), &mut accelerator) {
                (Ok(()), Some((accelerator, conditions))) => {
                    accelerator.handle_inbound(now, packet, *conditions, deliver)
                }
                (Ok(()), None) => deliver(packet),
                (Err(Some(reason)), _) => self.drops.count(reason),
                (Err(None), _) => {}
            },
        );
    }

    pub(super) fn poll_accelerator(&mut self, now: Time, routing: &mut Routing, deliver: Deliver) {
        let Some((accelerator, conditions)) = active(now, &mut self.accelerator, &self.established) else {
            return;
        };
        let send = &mut sender(now, &mut self.established, &mut self.staged, &mut self.drops);
        // A reload may have given the far host's address to another peer.
        let deliver = &mut |packet: Packet<'_>| _ = check(self.id, routing, packet).map(|()| deliver(packet));
        accelerator.handle_timers(now, conditions, Exits { send, deliver });
    }
}

/// The accelerator, if it has any use for packets, and how the tunnel stands.
fn active<'a>(
    now: Time,
    accelerator: &'a mut Option<Box<Accelerator>>,
    established: &Option<Box<Established>>,
) -> Option<(&'a mut Accelerator, Conditions)> {
    let accelerator = accelerator.as_deref_mut().filter(|accelerator| accelerator.is_active())?;
    let conditions = established.as_ref().map(|established| established.session.conditions(now));
    Some((accelerator, conditions.unwrap_or_default()))
}

/// Takes packets for the session, or for the next one.
fn sender(
    now: Time,
    established: &mut Option<Box<Established>>,
    staged: &mut Staged,
    drops: &mut DropCounts,
) -> impl FnMut(Packet<'_>) {
    move |packet| match established {
        Some(established) => established.session.handle_packet(now, packet),
        None => staged.push(now, packet, drops),
    }
}

/// Whether a packet is valid, and from an address of `peer`. Not every refusal is worth counting.
fn check(peer: PeerId, routing: &mut Routing, packet: Packet<'_>) -> Result<(), Option<DropReason>> {
    match inner::check(packet) {
        Some(inner) if routing.owner(Side::Source, inner.source) == Some(peer) => Ok(()),
        Some(inner) if inner.is_link_announcement() => Err(None),
        Some(_) => Err(Some(DropReason::Spoofed)),
        None => Err(Some(DropReason::BadPacket)),
    }
}
