//! One configured peer: its session if it has one, and the handshakes that lead to the next.

mod answering;
mod dialling;
mod lifecycle;
mod live;
mod report;

use self::answering::Pending;
use self::dialling::Round;
use self::live::Live;
use super::admission::Admission;
use super::context::Context;
use super::routing::{Routing, Side};
use super::waiting::Waiting;
use super::{Event, PeerId, PeerSettings, inner};
use crate::crypto::Header;
use crate::crypto::envelope::PairKey;
use crate::session::SessionEvent;
use crate::status::Traffic;
use crate::{Dial, DropCounts, DropReason, Knob, Packet, Route, Setting, Time, Transmit};

pub(crate) struct Peer {
    pub id: PeerId,
    pub settings: PeerSettings,
    pub pair: PairKey,
    /// Those outside the session, and those of earlier sessions.
    pub drops: DropCounts,
    /// What was set live at this end, at most once for each knob. The next session gets it too.
    tuned: Vec<Setting>,
    dials: Vec<Dial>,
    live: Option<Box<Live>>,
    round: Option<Round>,
    /// Oldest first.
    pending: Vec<Pending>,
    admission: Admission,
    /// This peer's entries in the endpoint's table of session ids.
    ids: Vec<u32>,
    waiting: Waiting,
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
            live: None,
            round: None,
            pending: Vec::new(),
            admission: Admission::new(context.entropy.number()),
            ids: Vec::new(),
            waiting: Waiting::default(),
            earlier_traffic: Traffic::default(),
        }
    }

    /// A knob that the new settings leave as it was keeps any value that it was given live.
    pub(crate) fn update(&mut self, now: Time, settings: PeerSettings, context: &mut Context) {
        if settings.preshared_key != self.settings.preshared_key {
            self.hang_up(now, context);
        }
        for setting in Knob::ALL.iter().map(|knob| settings.tuning.get(*knob)) {
            if setting != self.settings.tuning.get(setting.knob()) {
                self.retune(now, setting);
            }
        }
        self.settings = settings;
    }

    pub(crate) fn tune(&mut self, now: Time, setting: Setting) {
        self.retune(now, setting);
        self.tuned.push(setting);
    }

    fn retune(&mut self, now: Time, setting: Setting) {
        self.tuned.retain(|earlier| earlier.knob() != setting.knob());
        if let Some(live) = &mut self.live {
            live.session.tune(now, setting);
        }
    }

    pub(crate) fn handle_packet(&mut self, now: Time, packet: Packet<'_>, context: &mut Context) {
        self.end_spent_session(now, context);
        if let Some(round) = &mut self.round {
            round.schedule.demand();
        }
        match &mut self.live {
            Some(live) => {
                live.rebalance(&mut context.budget);
                live.session.handle_packet(now, packet);
            }
            None => self.waiting.push(now, packet, &mut self.drops),
        }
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
        let (number, frames) = match &self.live {
            Some(live) if live.keys.opener(now, header.receiver).is_some() => {
                live.open(now, header, datagram)
            }
            _ => self.confirm(now, header, datagram, context),
        }?;
        let live = self.live.as_mut().ok_or(DropReason::UnknownSession)?;
        live.keys.opened(now, header.receiver, length);
        live.rebalance(&mut context.budget);
        let mut check = |packet: Packet<'_>| match inner::check(packet) {
            Some(inner) if routing.owner(Side::Source, inner.source) == Some(self.id) => deliver(packet),
            Some(_) => self.drops.count(DropReason::Spoofed),
            None => self.drops.count(DropReason::BadPacket),
        };
        live.session.handle_frames(now, route, header.path, number, frames, &mut check);
        Ok(())
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, context: &mut Context) {
        self.expire(now, context);
        if let Some(live) = &mut self.live {
            live.session.handle_timeout(now);
        }
    }

    fn expire(&mut self, now: Time, context: &mut Context) {
        self.end_spent_session(now, context);
        self.pending.retain(|pending| now < pending.expires);
        self.waiting.expire(now, &mut self.drops);
        if let Some(live) = &mut self.live {
            live.keys.erase_expired(now);
        }
    }

    pub(crate) fn poll_transmit(
        &mut self,
        now: Time,
        buffer: &mut [u8],
        context: &mut Context,
    ) -> Option<Transmit> {
        self.end_spent_session(now, context);
        let live = self.live.as_mut()?;
        let transmit = live.session.poll_transmit(now, live.keys.sealer(), buffer)?;
        live.keys.used(transmit.len);
        Some(transmit)
    }

    /// Once the session has nothing more to send: acts on its news, and tells when to be woken.
    pub(crate) fn settle(&mut self, now: Time, context: &mut Context) -> Option<Time> {
        while let Some(event) = self.live.as_mut().and_then(|live| live.session.poll_event()) {
            let peer = self.id;
            match event {
                SessionEvent::Closed => self.end_session(now, context),
                SessionEvent::Silent { interface } => context.report(Event::Silent { peer, interface }),
                SessionEvent::PathChanged { interface, state } => {
                    context.report(Event::PathChanged { peer, interface, state });
                }
            }
        }
        if let Some(live) = &mut self.live {
            live.rebalance(&mut context.budget);
        }
        let deadlines = [
            self.dial(now, context),
            self.live.as_ref().and_then(|live| live.session.poll_timeout()),
            self.live.as_ref().map(|live| live.keys.deadline()),
            self.pending.first().map(|pending| pending.expires),
            self.waiting.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}
