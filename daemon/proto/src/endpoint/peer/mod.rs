//! One configured peer: its session if it has one, and the handshakes that lead to the next.

mod established;
mod forwarding;
mod initiator;
mod late_copies;
mod lifecycle;
mod report;
mod responder;
mod takeovers;

use self::established::Established;
use self::initiator::Outgoing;
use self::late_copies::LateCopies;
use self::responder::Pending;
use self::takeovers::Takeovers;
use super::admission::Admission;
use super::context::Context;
use super::routing::Routing;
use super::staged::Staged;
use super::{Event, PeerId, PeerSettings};
use crate::accelerator::Accelerator;
use crate::crypto::Header;
use crate::crypto::envelope::PairKey;
use crate::session::SessionEvent;
use crate::status::Traffic;
use crate::{Dial, DropCounts, DropReason, Entry, Link, Packet, Route, Setting, SocketId, Time, Transmit};

pub(crate) struct Peer {
    id: PeerId,
    settings: PeerSettings,
    pair: PairKey,
    /// Those outside the session, and those of earlier sessions.
    drops: DropCounts,
    /// What was set live at this end, at most once for each knob. The next session gets it too.
    tuned: Vec<Setting>,
    dials: Vec<Dial>,
    links: Vec<Link>,
    established: Option<Box<Established>>,
    /// The handshake that this end has begun.
    outgoing: Option<Outgoing>,
    /// Handshakes that this end has responded to, oldest first.
    pending: Vec<Pending>,
    admission: Admission,
    late_copies: LateCopies,
    takeovers: Takeovers,
    /// This peer's entries in the endpoint's table of session ids.
    ids: Vec<u32>,
    staged: Staged,
    /// Made when it is first wanted. What it owes outlives the sessions.
    accelerator: Option<Box<Accelerator>>,
    /// The memory that the budget has down for this peer.
    held: usize,
    /// Calls that may yet go by before the ceilings are set again.
    balanced_for: u8,
    earlier_traffic: Traffic,
}

impl Peer {
    pub(crate) fn new(id: PeerId, settings: PeerSettings, context: &mut Context) -> Peer {
        Peer {
            id,
            pair: PairKey::new(&context.identity, settings.public_key),
            drops: DropCounts::default(),
            tuned: Vec::new(),
            settings,
            dials: Vec::new(),
            links: Vec::new(),
            established: None,
            outgoing: None,
            pending: Vec::new(),
            admission: Admission::new(context.entropy.number()),
            late_copies: LateCopies::default(),
            takeovers: Takeovers::default(),
            ids: Vec::new(),
            staged: Staged::default(),
            accelerator: None,
            held: 0,
            balanced_for: 0,
            earlier_traffic: Traffic::default(),
        }
    }

    pub(crate) fn id(&self) -> PeerId {
        self.id
    }

    pub(crate) fn settings(&self) -> &PeerSettings {
        &self.settings
    }

    pub(crate) fn pair(&self) -> &PairKey {
        &self.pair
    }

    pub(crate) fn has_duplicate_key(&self, now: Time) -> bool {
        self.takeovers.has_duplicate_key(now)
    }

    pub(crate) fn count_drop(&mut self, reason: DropReason) {
        self.drops.count(reason);
    }

    /// A knob that the new settings leave as it was keeps any value that it was given live.
    pub(crate) fn update(&mut self, now: Time, settings: PeerSettings, context: &mut Context) {
        if settings.preshared_key != self.settings.preshared_key {
            self.close(now, context);
        }
        let before = std::mem::replace(&mut self.settings, settings).tuning;
        for entry in { self.settings.tuning }.changes_from(before) {
            match entry {
                Entry::Knob(setting) => self.retune(now, setting),
                Entry::Tcp(_) => self.tune(now, entry),
            }
        }
    }

    pub(crate) fn tune(&mut self, now: Time, entry: Entry) {
        match entry {
            Entry::Knob(setting) => {
                self.retune(now, setting);
                self.tuned.push(setting);
            }
            Entry::Tcp(mode) => {
                self.settings.tuning.apply(entry);
                if let Some(established) = &mut self.established {
                    established.session.set_tcp(now, mode);
                }
            }
        }
    }

    fn retune(&mut self, now: Time, setting: Setting) {
        self.tuned.retain(|earlier| earlier.knob() != setting.knob());
        if let Some(established) = &mut self.established {
            established.session.tune(now, setting);
        }
    }

    pub(crate) fn set_blocked(&mut self, socket: SocketId, blocked: bool) {
        if let Some(established) = &mut self.established {
            established.session.set_blocked(socket, blocked);
        }
    }

    pub(crate) fn handle_packet(&mut self, now: Time, packet: Packet<'_>, context: &mut Context) {
        self.end_spent_session(now, context);
        if let Some(outgoing) = &mut self.outgoing {
            outgoing.backoff.demand();
        }
        self.rebalance_now_and_then(now, context);
        self.forward(now, packet);
    }

    pub(crate) fn handle_sealed(
        &mut self,
        now: Time,
        (route, header, datagram): (Route, Header, &mut [u8]),
        context: &mut Context,
        routing: &mut Routing,
        deliver: &mut dyn FnMut(Packet<'_>),
    ) -> Result<(), DropReason> {
        self.end_spent_session(now, context);
        let length = datagram.len();
        let (number, frames) = match &self.established {
            Some(established) if established.keys.opener(now, header.receiver).is_some() => {
                established.open(now, header, datagram)
            }
            _ => self.confirm(now, header, datagram, context),
        }?;
        self.established.as_mut().ok_or(DropReason::UnknownSession)?.keys.opened(
            now,
            header.receiver,
            length,
        );
        self.rebalance_now_and_then(now, context);
        self.receive(now, routing, deliver, |session, deliver| {
            session.handle_frames(now, route, header.path, number, frames, deliver);
        });
        Ok(())
    }

    pub(crate) fn handle_timeout(
        &mut self,
        now: Time,
        context: &mut Context,
        routing: &mut Routing,
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        self.expire(now, context);
        self.rebalance(now, context);
        self.receive(now, routing, deliver, |session, deliver| session.handle_timers(now, deliver));
        self.poll_accelerator(now, routing, deliver);
    }

    fn expire(&mut self, now: Time, context: &mut Context) {
        self.end_spent_session(now, context);
        self.pending.retain(|pending| now < pending.expires);
        self.staged.expire(now, &mut self.drops);
        if let Some(established) = &mut self.established {
            established.keys.erase_expired(now);
        }
    }

    pub(crate) fn poll_transmit(
        &mut self,
        now: Time,
        buffer: &mut [u8],
        context: &mut Context,
    ) -> Option<Transmit> {
        self.end_spent_session(now, context);
        self.rebalance_now_and_then(now, context);
        let established = self.established.as_mut()?;
        let transmit = established.session.poll_transmit(now, established.keys.sealer(), buffer)?;
        established.keys.used(transmit.len);
        Some(transmit)
    }

    /// Once the session has nothing more to send: acts on its events, and tells when to be woken.
    pub(crate) fn end_turn(&mut self, now: Time, context: &mut Context) -> Option<Time> {
        while let Some(event) =
            self.established.as_mut().and_then(|established| established.session.poll_event())
        {
            let peer = self.id;
            match event {
                SessionEvent::Closed => self.end_session(now, context),
                SessionEvent::Silent { interface } => context.report(Event::Silent { peer, interface }),
                SessionEvent::PathChanged { interface, state } => {
                    context.report(Event::PathChanged { peer, interface, state });
                }
            }
        }
        self.rebalance(now, context);
        self.balanced_for = 0;
        Time::earliest([
            self.dial(now, context),
            self.established.as_ref().and_then(|established| established.session.poll_timeout()),
            self.established.as_ref().map(|established| established.keys.deadline()),
            self.pending.first().map(|pending| pending.expires),
            self.staged.deadline(),
            self.accelerator.as_ref().and_then(|accelerator| accelerator.poll_timeout()),
        ])
    }
}
