//! The responder's side of handshakes. Nothing here touches a session until the initiator has
//! proved, with a sealed datagram, that its initiation was no replay.

use std::time::Duration;

use super::Peer;
use super::late_copies::LateCopies;
use crate::crypto::envelope::{Initiation, Mac, Stamp};
use crate::crypto::handshake::{Answer, Offer, Responder, Secrets};
use crate::crypto::{Aead, Header};
use crate::endpoint::context::Context;
use crate::endpoint::keyring::Keys;
use crate::session::Role;
use crate::{DropReason, MAX_PATHS, Route, Time};

/// How long a pending handshake waits for its first sealed datagram. None is ever evicted sooner;
/// their number is bounded by what admission lets through in this time, which is 64.
pub(crate) const PENDING_LIFETIME: Duration = Duration::from_secs(8);

/// Copies of one initiation that get a response: one for each uplink and each of a few addresses.
pub(super) const MAX_COPIES: usize = 4 * MAX_PATHS;

/// A handshake whose response has been sent.
pub(crate) struct Pending {
    pub answer: Answer<Aead>,
    pub expires: Time,
    initiation: Mac,
    stamp: Stamp,
    response: Vec<u8>,
    copies: usize,
    /// If every copy went one way, the initiator cannot use the keys unless it receives there.
    only_route: Option<Route>,
    /// The initiator's session id.
    receiver: u32,
    secrets: Secrets,
}

impl Peer {
    pub(crate) fn handle_initiation(
        &mut self,
        now: Time,
        route: Route,
        initiation: &Initiation<'_>,
        stamp: Stamp,
        context: &mut Context,
    ) -> Result<(), DropReason> {
        self.expire(now, context);
        if context.closed || self.awaits_confirmation(now) && self.wins_tie_break(context) {
            return Err(DropReason::StaleHandshake);
        }
        if context.outbox_is_full() {
            return Err(DropReason::RateLimited);
        }
        let known = self.pending.iter().position(|pending| pending.initiation == initiation.mac);
        let at = known.unwrap_or(self.pending.len());
        if known.is_none() {
            if self.late_copies.take_initiation(now, stamp) && self.is_multipath(now) {
                return Ok(());
            }
            self.admission.admit(now, route.remote.ip(), stamp, &mut context.handshakes)?;
            let pending = self.respond(now, route, initiation, stamp, context)?;
            self.pending.push(pending);
        }
        let pending = &mut self.pending[at];
        if pending.copies == MAX_COPIES {
            return Err(DropReason::StaleHandshake);
        }
        pending.copies += 1;
        pending.only_route.take_if(|only| *only != route);
        context.send(route, &pending.response);
        Ok(())
    }

    /// When both ends dial at once, each would give its own session up for the other's. So the end
    /// with the lesser public key, once it has a response, ignores the other's handshakes until it is heard.
    pub(super) fn wins_tie_break(&self, context: &Context) -> bool {
        context.identity.public() < self.pair.remote()
    }

    fn is_multipath(&self, now: Time) -> bool {
        self.established.as_ref().is_some_and(|established| established.session.status(now).paths.len() > 1)
    }

    fn awaits_confirmation(&self, now: Time) -> bool {
        let since = self.established.as_ref().and_then(|established| established.keys.unconfirmed_since());
        since.is_some_and(|since| now < since + PENDING_LIFETIME)
    }

    fn respond(
        &mut self,
        now: Time,
        route: Route,
        initiation: &Initiation<'_>,
        stamp: Stamp,
        context: &mut Context,
    ) -> Result<Pending, DropReason> {
        let (responder, payload) = Responder::start(
            &context.identity,
            self.pair.remote(),
            self.settings.preshared_key.as_ref(),
            initiation.noise,
            &mut context.entropy,
        )?;
        let offer = Offer::parse(&payload).ok_or(DropReason::Malformed)?;
        let cipher = offer.negotiate(context.cipher).ok_or(DropReason::Incompatible)?;
        // A session that still waits for its first datagram can be continued as well as any.
        let known = self.continues(Role::Listener, offer.session)
            || self.pending.iter().any(|pending| pending.answer.session == offer.session);
        let session = if known { offer.session } else { context.entropy.number().max(1) };
        let answer = Answer { cipher, sender: self.issue_id(now, context), session };
        let (noise, secrets) = responder.finish(&answer.encode()).ok_or(DropReason::Forged)?;
        Ok(Pending {
            answer,
            expires: now + PENDING_LIFETIME,
            initiation: initiation.mac,
            stamp,
            response: self.pair.wrap_response(&initiation.mac, offer.sender, &noise),
            copies: 0,
            only_route: Some(route),
            receiver: offer.sender,
            secrets,
        })
    }

    /// Opens a datagram that is not under the session's keys. If it is the first under those of a
    /// pending handshake, that handshake takes effect.
    pub(super) fn confirm<'a>(
        &mut self,
        now: Time,
        header: Header,
        datagram: &'a mut [u8],
        context: &mut Context,
    ) -> Result<(u64, &'a [u8]), DropReason> {
        let named = |pending: &Pending| pending.answer.sender == header.receiver && now < pending.expires;
        let at = self.pending.iter().position(named).ok_or(DropReason::UnknownSession)?;
        let Pending { answer, stamp, receiver, expires, only_route, ref secrets, .. } = self.pending[at];
        let number = match &self.established {
            Some(established) if self.continues(Role::Listener, answer.session) => {
                established.session.packet_number(header.path, header.truncated)?
            }
            _ if usize::from(header.path) < MAX_PATHS => header.truncated.into(),
            _ => return Err(DropReason::Malformed),
        };
        let opener = secrets.opener(answer.cipher);
        let frames = opener.open(header.path, number, datagram).ok_or(DropReason::Forged)?;
        let keys = Keys { id: answer.sender, sealer: secrets.sealer(answer.cipher, receiver), opener };
        // A straggler under an earlier handshake's keys must not turn the clock back.
        self.pending.drain(..=at);
        self.outgoing = None;
        self.admission.confirmed(stamp.run);
        self.takeovers.confirmed(now, stamp.run);
        self.late_copies = LateCopies::of_initiations(now, stamp);
        let validated = only_route.map(|route| (route, now - (expires - PENDING_LIFETIME)));
        self.adopt_as_listener(now, answer.session, keys, validated, context);
        Ok((number, frames))
    }
}
