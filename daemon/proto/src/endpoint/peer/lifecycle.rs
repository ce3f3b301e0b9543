//! How sessions begin, take new keys and end.

use std::time::Duration;

use super::Peer;
use super::established::Established;
use crate::endpoint::Event;
use crate::endpoint::context::Context;
use crate::endpoint::keyring::{Keyring, Keys};
use crate::session::{Role, Session};
use crate::{MAX_BATCH, MAX_PATHS, Route, Time};

impl Peer {
    pub(super) fn continues(&self, role: Role, name: u64) -> bool {
        self.established
            .as_ref()
            .is_some_and(|established| established.role == role && established.name == name)
    }

    /// A response for the session called `name` came over `route` after `rtt`.
    pub(super) fn adopt_as_dialler(
        &mut self,
        now: Time,
        name: u64,
        keys: Keys,
        (route, rtt): (Route, Duration),
        context: &mut Context,
    ) {
        let is_new = self.adopt(now, Role::Dialler, name, keys, context);
        let Some(established) = &mut self.established else { return };
        established.rtt = rtt;
        if is_new {
            established.session.set_links(&self.links);
            established.session.set_dials(now, &self.dials);
            established.session.handshake_seen(now, route, rtt);
        } else {
            established.session.ping(now);
        }
        self.release_staged(now);
    }

    /// `proven` is a route that the initiator is known to receive on, with its round trip.
    pub(super) fn adopt_as_listener(
        &mut self,
        now: Time,
        name: u64,
        keys: Keys,
        validated: Option<(Route, Duration)>,
        context: &mut Context,
    ) {
        let is_new = self.adopt(now, Role::Listener, name, keys, context);
        if let (true, Some(established), Some((route, rtt))) = (is_new, &mut self.established, validated) {
            established.session.handshake_seen(now, route, rtt);
        }
        self.release_staged(now);
    }

    /// Gives the keys to the session called `name`, and tells whether it had to be made.
    fn adopt(&mut self, now: Time, role: Role, name: u64, keys: Keys, context: &mut Context) -> bool {
        let continues = self.continues(role, name);
        if let Some(established) = self.established.as_mut().filter(|_| continues) {
            established.keys.rotate(now, keys, &mut context.entropy);
            return false;
        }
        self.end_session(now, context);
        let session = self.new_session(now, role, context.budget.ceiling(0), context.entropy.number());
        let keys = Keyring::new(now, keys, &mut context.entropy);
        self.established = Some(Box::new(Established { session, role, name, keys, rtt: Duration::ZERO }));
        self.pace_delivery(context);
        self.accelerator.iter_mut().for_each(|accelerator| accelerator.handle_new_session(now));
        context.report(Event::Connected(self.id));
        true
    }

    pub(crate) fn pace_delivery(&mut self, context: &Context) {
        if let (Some(established), Some(local)) = (&mut self.established, &context.paced_for) {
            established.session.pace_delivery(local.clone());
        }
    }

    /// Live changes are made live again, so that they outrank either end's configuration as before.
    pub(super) fn new_session(&self, now: Time, role: Role, memory: usize, seed: u64) -> Session {
        let mut session = Session::new(now, role, self.settings.tuning, memory, seed);
        self.tuned.iter().for_each(|setting| session.tune(now, *setting));
        session
    }

    fn release_staged(&mut self, now: Time) {
        self.staged.expire(now, &mut self.drops);
        if let Some(established) = &mut self.established {
            self.staged.drain(|packet| established.session.handle_packet(now, packet));
        }
    }

    /// Comes before every use of the keys: after a suspend, a packet may be here before the timer is.
    pub(super) fn end_spent_session(&mut self, now: Time, context: &mut Context) {
        if self.established.as_ref().is_some_and(|established| established.keys.is_spent(now)) {
            self.end_session(now, context);
        }
    }

    pub(super) fn end_session(&mut self, now: Time, context: &mut Context) {
        let Some(established) = self.established.take() else { return };
        self.drops.merge(established.session.drops());
        // What the peer has overruled since is for the peer to remember.
        self.tuned.retain(|setting| established.session.tuning().get(setting.knob()) == *setting);
        super::report::add_traffic(&mut self.earlier_traffic, &established.session.status(now).traffic);
        // Handshakes under way would continue a session that is no longer here.
        self.outgoing = None;
        self.pending.retain(|pending| pending.answer.session != established.name);
        self.rebalance(now, context);
        context.report(Event::Disconnected(self.id));
    }

    /// Sends Close frames, and forgets every key but the static ones.
    pub(crate) fn close(&mut self, now: Time, context: &mut Context) {
        self.end_spent_session(now, context);
        if let Some(established) = &mut self.established {
            established.session.close();
            let mut buffer = vec![0; MAX_BATCH];
            // A Close frame for each path, and room for one batch before it.
            for _ in 0..2 * MAX_PATHS {
                match established.session.poll_transmit(now, established.keys.sealer(), &mut buffer) {
                    Some(transmit) => context.send_batch(transmit, &buffer),
                    None => break,
                }
            }
        }
        self.end_session(now, context);
        self.outgoing = None;
        self.pending.clear();
        self.release_unused_ids(now, context);
    }

    pub(super) fn issue_id(&mut self, now: Time, context: &mut Context) -> u32 {
        self.release_unused_ids(now, context);
        let id = context.issue_id(self.id, self.pair.steering());
        self.ids.push(id);
        id
    }

    fn release_unused_ids(&mut self, now: Time, context: &mut Context) {
        self.ids.retain(|&id| {
            let in_use = self
                .established
                .as_ref()
                .is_some_and(|established| established.keys.opener(now, id).is_some())
                || self.outgoing.as_ref().is_some_and(|outgoing| outgoing.offer.sender == id)
                || self.pending.iter().any(|pending| pending.answer.sender == id);
            if !in_use {
                context.ids.remove(&id);
            }
            in_use
        });
    }
}
