//! What each frame of an authentic datagram does.

use super::exit::Sink;
use super::path::Received;
use super::wire::{Class, Feedback, Frame, Malformed, Reader, Settings, SymbolHeader};
use super::{Role, Session, SessionEvent, settle};
use crate::crypto::{HEADER, TAG};
use crate::{DropReason, MAX_DATAGRAM, MAX_PATHS, Packet, Route, Time};

impl From<Malformed> for DropReason {
    fn from(_: Malformed) -> DropReason {
        DropReason::BadFrame
    }
}

/// A datagram that is being taken in.
struct Arrival<'a> {
    now: Time,
    route: Route,
    path: usize,
    number: u64,
    deliver: &'a mut dyn FnMut(Packet<'_>),
}

impl Session {
    /// The full packet number for a header's 24 bits, unless it is a replay. Changes nothing.
    pub fn packet_number(&self, path: u8, truncated: u32) -> Result<u64, DropReason> {
        match self.paths.get(usize::from(path)) {
            Some(path) => path.received.check(truncated),
            None if self.role == Role::Listener && usize::from(path) < MAX_PATHS => {
                Received::default().check(truncated)
            }
            None => Err(DropReason::Malformed),
        }
    }

    /// The frames of an authentic datagram. `deliver` gets unchecked bytes from the peer.
    pub fn handle_frames(
        &mut self,
        now: Time,
        route: Route,
        path: u8,
        number: u64,
        frames: &[u8],
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        let known = if self.role == Role::Listener { MAX_PATHS } else { self.paths.len() };
        if usize::from(path) >= known || frames.len() > MAX_DATAGRAM {
            return self.drops.count(DropReason::BadFrame);
        }
        let at = self.path_index(now, path);
        let skipped = number.checked_sub(self.paths[at].received.end());
        if skipped.is_some() {
            self.follow(now, at, route);
        }
        // A datagram that is refused goes unacknowledged, and the peer repairs it like any loss.
        match self.handle_each(&mut Arrival { now, route, path: at, number, deliver }, frames) {
            Ok(wants_ack) => self.paths[at].received.insert(now, number, wants_ack),
            Err(reason) => {
                self.paths[at].received.refuse(number);
                self.drops.count(reason);
            }
        }
        self.pathless_since = None;
        let path = &mut self.paths[at];
        path.health.hear(now);
        path.counters.received(
            now,
            HEADER + frames.len() + TAG,
            skipped.map_or(-1, |skipped| skipped as i64),
        );
    }

    /// Returns whether the datagram asks for an ack.
    fn handle_each(&mut self, arrival: &mut Arrival, frames: &[u8]) -> Result<bool, DropReason> {
        let (now, at) = (arrival.now, arrival.path);
        let (mut input, mut wants_ack, mut kinds) = (Reader(frames), false, 0u16);
        while let Some(frame) = Frame::read(&mut input)? {
            // One of each is all that there is to say, and bounds what a datagram can cost.
            let kind = 1 << frame.kind();
            if kinds & kind != 0 {
                return Err(DropReason::BadFrame);
            }
            kinds |= kind;
            wants_ack |= matches!(
                frame,
                Frame::Ping | Frame::Probe | Frame::Head(_) | Frame::Tail(_) | Frame::Symbol(..)
            );
            match frame {
                Frame::Symbol(header, payload) => self.handle_symbol(arrival, header, payload)?,
                Frame::Feedback(feedback) => self.handle_feedback(now, at, &feedback)?,
                Frame::Ping => self.paths[at].feedback_owed = true,
                Frame::Probe => {}
                Frame::Head(part) => self.paths[at].head = Some((arrival.number, part.to_vec())),
                Frame::Tail(part) => self.handle_tail(arrival, part)?,
                Frame::Abandon(cuts) => {
                    self.receiver.handle_abandon(
                        cuts,
                        &mut Sink { deliver: arrival.deliver, drops: &mut self.drops },
                    )?;
                    self.tidy_at.get_or_insert(now);
                }
                Frame::Settings(body) => self.handle_settings(now, &Settings::read(body)?),
                Frame::Challenge(token) => self.paths[at].address.challenged(token, arrival.route),
                Frame::Response(token) => self.handle_response(now, at, token),
                Frame::Close => self.announce(SessionEvent::Closed),
            }
        }
        Ok(wants_ack)
    }

    fn handle_symbol(
        &mut self,
        arrival: &mut Arrival,
        header: SymbolHeader,
        payload: &[u8],
    ) -> Result<(), DropReason> {
        let mut sink = Sink { deliver: arrival.deliver, drops: &mut self.drops };
        self.paths[arrival.path].counters.recovered +=
            self.receiver.handle_symbol(arrival.now, header, payload, &mut sink)?;
        self.note_traffic(arrival.now);
        Ok(())
    }

    fn handle_tail(&mut self, arrival: &mut Arrival, tail: &[u8]) -> Result<(), DropReason> {
        let head = self.paths[arrival.path].head.take_if(|(number, _)| *number + 1 == arrival.number);
        let (_, mut whole) = head.ok_or(DropReason::OutOfWindow)?;
        whole.extend_from_slice(tail);
        match Frame::read(&mut Reader(&whole))? {
            Some(Frame::Symbol(header, payload)) => self.handle_symbol(arrival, header, payload),
            _ => Err(DropReason::BadFrame),
        }
    }

    fn handle_feedback(&mut self, now: Time, carrier: usize, feedback: &Feedback) -> Result<(), DropReason> {
        let (written, newest) = self.peer_clock.read(now, feedback.timestamp);
        self.stale = true;
        for ack in feedback.acks() {
            let at = usize::from(ack.path);
            let path = self.paths.get_mut(at).ok_or(DropReason::BadFrame)?;
            let pass_on = |cargo, arrived| settle(&mut self.streams, &mut self.agreement, cargo, arrived);
            path.handle_ack(now, &ack, written, at == carrier, pass_on)?;
        }
        self.paths[carrier].delay.sample_back(now, written);
        for class in Class::ALL.into_iter().filter(|_| newest) {
            let took = self.streams[class].handle_report(now, &feedback.reports[class])?;
            let (stream, report) = (&self.streams[class], &feedback.reports[class]);
            if let Some(cut_at) = self.policies[class].handle_report(stream, report, &self.paths[carrier]) {
                self.paths.iter_mut().for_each(|path| path.controller.handle_unmasked_loss(now, cut_at));
            }
            if let (Class::Bulk, Some(took)) = (class, took) {
                self.delivery.record(now, took);
            }
        }
        Ok(())
    }

    fn handle_settings(&mut self, now: Time, settings: &Settings) {
        let before = self.tuning();
        if self.agreement.merge(settings) {
            if self.role == Role::Listener {
                self.handle_uplinks(now, &settings.uplinks);
            }
            self.retune(now, before);
        }
    }
}
