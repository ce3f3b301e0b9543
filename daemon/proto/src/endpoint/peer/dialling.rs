//! The initiator's side of handshakes.

use std::collections::VecDeque;

use super::Peer;
use super::answering::PENDING_LIFETIME;
use crate::crypto::envelope::{Mac, Response};
use crate::crypto::handshake::{Answer, Initiator, Offer};
use crate::endpoint::Event;
use crate::endpoint::context::Context;
use crate::endpoint::keyring::Keys;
use crate::endpoint::schedule::{Need, Schedule, usable};
use crate::session::Role;
use crate::{Dial, DropReason, Route, Time};

/// Tries whose responses still count. Even at the quickest pace they reach back over two seconds.
const MAX_ATTEMPTS: usize = 8;

/// The tries at one handshake. Each has a new ephemeral key; all make the same offer.
pub(crate) struct Round {
    pub schedule: Schedule,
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
        if let Some(round) = self.round.as_mut().filter(|_| self.dials != dials) {
            // A new socket is what `Event::Silent` asks for, and must not undo the backoff.
            if differ_only_in_sockets(&self.dials, dials) {
                round.schedule.try_now(now);
            } else {
                round.schedule = Schedule::new(now, round.schedule.need);
            }
        }
        self.dials = dials.to_vec();
        if let Some(live) = self.live.as_mut().filter(|live| live.role == Role::Dialler) {
            live.session.set_dials(now, dials);
        }
    }

    /// Starts, continues or calls off a handshake, and tells when to look again.
    pub(super) fn dial(&mut self, now: Time, context: &mut Context) -> Option<Time> {
        let need = match &self.live {
            _ if context.closed || usable(&self.dials).next().is_none() => Err(None),
            Some(live) => live.need(now),
            None => Ok(Need::Connect),
        };
        let (need, round) = match (need, self.round.take()) {
            (Ok(need), round) => (need, round),
            (Err(later), _) => return later,
        };
        let mut round = round.unwrap_or_else(|| self.begin_round(now, need, context));
        if round.schedule.need != need {
            round.schedule = Schedule::new(now, need);
        }
        if round.schedule.is_due(now) {
            self.initiate(now, &mut round, context);
        }
        if round.schedule.take_silence(now) {
            for dial in usable(&self.dials) {
                context.report(Event::Silent { peer: self.id, interface: dial.interface.clone() });
            }
        }
        Some(self.round.insert(round).schedule.deadline())
    }

    fn begin_round(&mut self, now: Time, need: Need, context: &mut Context) -> Round {
        let continued = self.live.as_ref().filter(|live| live.role == Role::Dialler);
        let session = continued.map_or(0, |live| live.name);
        let offer = Offer::new(context.cipher, self.issue_id(now, context), session);
        Round { schedule: Schedule::new(now, need), offer, attempts: VecDeque::new() }
    }

    fn initiate(&self, now: Time, round: &mut Round, context: &mut Context) {
        let best = self.live.as_ref().and_then(|live| live.session.best_route());
        let routes = round.schedule.take_try(now, &self.dials, best, context.entropy.fraction());
        let Some((initiator, noise)) = Initiator::start(
            &context.identity,
            self.pair.remote(),
            self.settings.preshared_key.as_ref(),
            &round.offer.encode(),
            &mut context.entropy,
        ) else {
            return;
        };
        let (datagram, mac) = self.pair.wrap_initiation(&noise, context.next_stamp(now));
        routes.into_iter().for_each(|route| context.send(route, &datagram));
        if round.attempts.len() == MAX_ATTEMPTS {
            round.attempts.pop_front();
        }
        round.attempts.push_back(Attempt { mac, sent: now, initiator });
    }

    pub(crate) fn handle_response(
        &mut self,
        now: Time,
        route: Route,
        response: &Response<'_>,
        context: &mut Context,
    ) -> Result<(), DropReason> {
        self.end_spent_session(now, context);
        let round = self.round.as_mut().filter(|round| round.offer.sender == response.receiver);
        let Round { offer, attempts, .. } = round.ok_or(DropReason::StaleHandshake)?;
        let answered = attempts.iter().position(|attempt| self.pair.check_response(&attempt.mac, response));
        let attempt = answered.and_then(|at| attempts.remove(at)).ok_or(DropReason::Forged)?;
        let rtt = now - attempt.sent;
        if rtt >= PENDING_LIFETIME {
            return Err(DropReason::StaleHandshake);
        }
        // The envelope has shown that the static keys are right, which leaves only one thing to be wrong.
        let (payload, secrets) =
            attempt.initiator.finish(response.noise).ok_or(DropReason::WrongPresharedKey)?;
        let answer = Answer::parse(&payload, offer).ok_or(DropReason::Incompatible)?;
        let keys = Keys {
            id: offer.sender,
            sealer: secrets.sealer(answer.cipher, answer.sender),
            opener: secrets.opener(answer.cipher),
        };
        self.round = None;
        if self.has_right_of_way(context) {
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
