//! The initiator's side of handshakes.

use std::collections::VecDeque;

use super::Peer;
use super::established::NextHandshake;
use super::late_copies::LateCopies;
use super::responder::PENDING_LIFETIME;
use crate::crypto::envelope::{Mac, Response};
use crate::crypto::handshake::{Answer, Initiator, Offer};
use crate::endpoint::Event;
use crate::endpoint::backoff::{Backoff, Purpose, usable};
use crate::endpoint::context::Context;
use crate::endpoint::keyring::Keys;
use crate::session::Role;
use crate::{Dial, DropReason, Link, Route, Time};

/// Tries whose responses still count. Even at the quickest pace they reach back over two seconds.
const MAX_ATTEMPTS: usize = 8;

/// The tries at one handshake. Each has a new ephemeral key; all make the same offer.
pub(crate) struct Outgoing {
    pub backoff: Backoff,
    pub offer: Offer,
    attempts: VecDeque<Attempt>,
}

struct Attempt {
    mac: Mac,
    sent: Time,
    initiator: Initiator,
}

impl Peer {
    pub(crate) fn set_dials(&mut self, now: Time, dials: &[Dial]) {
        if let Some(outgoing) = self.outgoing.as_mut().filter(|_| self.dials != dials) {
            // A new socket is what `Event::Silent` asks for, and must not undo the backoff.
            if differ_only_in_sockets(&self.dials, dials) {
                outgoing.backoff.try_now(now);
            } else {
                outgoing.backoff = Backoff::new(now, outgoing.backoff.purpose());
            }
        }
        self.dials = dials.to_vec();
        if let Some(established) =
            self.established.as_mut().filter(|established| established.role == Role::Dialler)
        {
            established.session.set_dials(now, dials);
        }
    }

    pub(crate) fn set_links(&mut self, links: &[Link]) {
        self.links = links.to_vec();
        if let Some(established) =
            self.established.as_mut().filter(|established| established.role == Role::Dialler)
        {
            established.session.set_links(links);
        }
    }

    /// Starts, continues or calls off a handshake, and tells when to look again.
    pub(super) fn dial(&mut self, now: Time, context: &mut Context) -> Option<Time> {
        let next = match &self.established {
            _ if context.closed || usable(&self.dials).next().is_none() => NextHandshake::Never,
            Some(established) => established.next_handshake(now),
            None => NextHandshake::Now(Purpose::Connect),
        };
        let outgoing = self.outgoing.take();
        let purpose = match next {
            NextHandshake::Now(purpose) => purpose,
            NextHandshake::At(later) => return Some(later),
            NextHandshake::Never => return None,
        };
        let mut outgoing = outgoing.unwrap_or_else(|| self.begin_handshake(now, purpose, context));
        if outgoing.backoff.purpose() != purpose {
            outgoing.backoff = Backoff::new(now, purpose);
        }
        if outgoing.backoff.is_due(now) {
            self.initiate(now, &mut outgoing, context);
        }
        if outgoing.backoff.take_silence(now) {
            for dial in usable(&self.dials) {
                context.report(Event::Silent { peer: self.id, interface: dial.interface.clone() });
            }
        }
        Some(self.outgoing.insert(outgoing).backoff.deadline())
    }

    fn begin_handshake(&mut self, now: Time, purpose: Purpose, context: &mut Context) -> Outgoing {
        let continued = self.established.as_ref().filter(|established| established.role == Role::Dialler);
        let session = continued.map_or(0, |established| established.name);
        let offer = Offer::new(context.cipher, self.issue_id(now, context), session);
        Outgoing { backoff: Backoff::new(now, purpose), offer, attempts: VecDeque::new() }
    }

    fn initiate(&self, now: Time, outgoing: &mut Outgoing, context: &mut Context) {
        let best = self.established.as_ref().and_then(|established| established.session.best_route());
        let routes =
            outgoing.backoff.take_try(now, &self.dials, &self.links, best, context.entropy.fraction());
        if routes.is_empty() {
            return;
        }
        let Some((initiator, noise)) = Initiator::start(
            &context.identity,
            self.pair.remote(),
            self.settings.preshared_key.as_ref(),
            &outgoing.offer.encode(),
            &mut context.entropy,
        ) else {
            return;
        };
        let (datagram, mac) = self.pair.wrap_initiation(&noise, context.next_stamp(now));
        routes.into_iter().for_each(|route| context.send(route, &datagram));
        if outgoing.attempts.len() == MAX_ATTEMPTS {
            outgoing.attempts.pop_front();
        }
        outgoing.attempts.push_back(Attempt { mac, sent: now, initiator });
    }

    pub(crate) fn handle_response(
        &mut self,
        now: Time,
        route: Route,
        response: &Response<'_>,
        context: &mut Context,
    ) -> Result<(), DropReason> {
        self.end_spent_session(now, context);
        if self.late_copies.take_response(now, response, &self.pair) {
            return Ok(());
        }
        let outgoing = self.outgoing.as_mut().filter(|outgoing| outgoing.offer.sender == response.receiver);
        let Outgoing { offer, attempts, .. } = outgoing.ok_or(DropReason::StaleHandshake)?;
        let matching = attempts.iter().position(|attempt| self.pair.check_response(&attempt.mac, response));
        let attempt = matching.and_then(|at| attempts.remove(at)).ok_or(DropReason::Forged)?;
        let rtt = now - attempt.sent;
        if rtt >= PENDING_LIFETIME {
            return Err(DropReason::StaleHandshake);
        }
        // The envelope has shown that the static keys are right, which leaves only one thing to be wrong.
        let (payload, secrets) =
            attempt.initiator.finish(response.noise).ok_or(DropReason::WrongPresharedKey)?;
        let answer = Answer::read(&payload, offer).ok_or(DropReason::Incompatible)?;
        let keys = Keys {
            id: offer.sender,
            sealer: secrets.sealer(answer.cipher, answer.sender),
            opener: secrets.opener(answer.cipher),
        };
        let initiations = attempts.iter().map(|other| other.mac).chain([attempt.mac]).collect();
        self.late_copies = LateCopies::of_responses(now, initiations);
        if offer.session != 0 && answer.session != offer.session {
            self.takeovers.session_lost(now);
        }
        self.outgoing = None;
        if self.wins_tie_break(context) {
            self.pending.clear();
        }
        self.adopt_as_dialler(now, answer.session, keys, (route, rtt), context);
        Ok(())
    }
}

fn differ_only_in_sockets(old: &[Dial], new: &[Dial]) -> bool {
    fn remotes(dial: &Dial) -> impl Iterator<Item = std::net::SocketAddr> {
        dial.routes.iter().map(|route| route.remote)
    }
    let alike = |(old, new): (&Dial, &Dial)| {
        old.interface == new.interface && old.mode == new.mode && remotes(old).eq(remotes(new))
    };
    old.len() == new.len() && old.iter().zip(new).all(alike)
}
