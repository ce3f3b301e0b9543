//! The sending of all that is not a symbol: feedback, pings, probes and notices.

use std::time::Duration;

use super::datagram::Batch;
use super::delay::MAX_ACK_DELAY;
use super::path::{Cargo, Path};
use super::wire::{Ack, Class, Frame, Report, Writer, write_feedback_head};
use super::{Role, Session};
use crate::{MAX_PATHS, Mode, Route, Time, Transmit};

/// Feedback needs this much room to say something of every path and both streams.
pub(crate) const FEEDBACK_ROOM: usize = 8 + MAX_PATHS * (Ack::FIXED + 8) + 4 * Report::MIN_ROOM;

/// Feedback covers another path if a datagram came over it this recently.
const RECENT: Duration = Duration::from_secs(2);

/// Feedback that goes around a metered path still takes it this often, to show that it works.
const OWN_FEEDBACK: Duration = Duration::from_millis(500);

/// An idle path is pinged this often: well within a NAT's 30 s, with time for a few retries.
const KEEPALIVE: Duration = Duration::from_secs(20);

/// While there is traffic, a bonded path that gets none of it has its delay measured this often,
/// and four times as often while there is a backlog that it might help with.
const REFRESH: Duration = Duration::from_secs(1);

/// The longest pause between pings on a silent path: while traffic could use it, while it could
/// not, and once that has gone on for `LONG_SILENCE`.
const RETRY: [Duration; 3] = [Duration::from_millis(250), Duration::from_secs(1), Duration::from_secs(5)];
const FIRST_RETRY: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(50));
const LONG_SILENCE: Duration = Duration::from_secs(30);

impl Session {
    pub(super) fn send_control(&mut self, batch: &mut Batch) -> Option<Transmit> {
        for at in 0..self.paths.len() {
            self.route_feedback(at);
        }
        (0..self.paths.len())
            .find_map(|at| self.send_validation(batch, at).or_else(|| self.send_chores(batch, at)))
    }

    /// Challenges, responses and goodbyes: each goes alone, and asks for no ack.
    fn send_validation(&mut self, batch: &mut Batch, at: usize) -> Option<Transmit> {
        let path = &mut self.paths[at];
        let (frame, route) = if self.goodbyes >> at & 1 == 1 && path.is_open() {
            self.goodbyes &= !(1 << at);
            (Frame::Close, path.address.route()?)
        } else if let Some((token, route)) = path.address.take_response() {
            (Frame::Response(token), route)
        } else {
            path.address.challenge_due().filter(|due| self.wake.due(*due))?;
            path.address.take_challenge(batch.now).map(|(token, route)| (Frame::Challenge(token), route))?
        };
        let mut out = batch.frames(path.max_datagram());
        frame.write(&mut out);
        let written = out.written();
        batch.seal(path, written, None);
        batch.finish(route)
    }

    fn send_chores(&mut self, batch: &mut Batch, at: usize) -> Option<Transmit> {
        let (now, route) = (batch.now, self.paths[at].address.route()?);
        let ping = self.ping_due(at).is_some_and(|due| self.wake.due(due));
        let path = &mut self.paths[at];
        if !ping && !path.feedback_owed {
            let useful = path.mtu_matters && path.works() && now - path.loaded_at < REFRESH;
            let size = useful.then(|| path.mtu.take_probe(now))??;
            batch.pad(path, usize::from(size) - path.overhead(), Cargo::MtuProbe);
            return batch.finish(route);
        }
        let mut out = batch.frames(path.max_datagram());
        let (cargo, route) = if ping { self.write_ping(at, route, &mut out) } else { (None, route) };
        if self.paths[at].feedback_owed || self.feedback_welcome(at) {
            self.write_feedback(at, out.room(), &mut out);
        }
        let written = out.written();
        batch.seal(&mut self.paths[at], written, cargo);
        batch.finish(route)
    }

    /// A ping also carries whatever the peer has yet to be told.
    fn write_ping(&mut self, at: usize, route: Route, out: &mut Writer) -> (Option<Cargo>, Route) {
        Frame::Ping.write(out);
        let cuts = self.streams.each_ref().map(|stream| stream.abandoned_below().map(|cut| cut as u32));
        if cuts != [None; 2] {
            Frame::Abandon(cuts).write(out);
        }
        let mut cargo = Cargo::Nothing;
        if self.agreement.untold() {
            let settings = self.agreement.settings(self.uplinks());
            settings.write(out);
            cargo = Cargo::Settings(settings.version);
        }
        if self.notice_path() == Some(at) {
            self.notice_at = self.wake.now + self.paths[at].delay.timeout() + MAX_ACK_DELAY;
        }
        let path = &mut self.paths[at];
        path.ping_wanted = false;
        let Some(silence) = &mut path.health.silence else { return (Some(cargo), route) };
        silence.pings += 1;
        let (pings, route) = (silence.pings, path.address.candidate(silence.pings - 1).unwrap_or(route));
        // Feedback over another path tells whether these pings arrive, and so which way is blocked.
        if let Some(best) = self.plan.schedule.best().filter(|best| *best != at && pings % 4 == 0) {
            self.paths[best].ping_wanted = true;
        }
        (Some(cargo), route)
    }

    /// The path for notices. If all are off, the peer must still hear that they are.
    fn notice_path(&self) -> Option<usize> {
        let last_word = |path: &Path| self.role == Role::Dialler && path.up && path.health.answers();
        self.plan.schedule.best().or_else(|| self.paths.iter().position(last_word))
    }

    fn ping_due(&self, at: usize) -> Option<Time> {
        let (path, now) = (&self.paths[at], self.wake.now);
        let (asked, first) = (path.health.asked_at, self.notice_path() == Some(at));
        let untold =
            self.agreement.untold() || self.streams.iter().any(|stream| stream.abandoned_below().is_some());
        let notice = (first && untold && path.health.silence.is_none()).then_some(self.notice_at);
        if !path.is_open() || path.flight.is_full() {
            return notice.filter(|_| !path.flight.is_full());
        }
        let busy = self.sent_at.is_some_and(|at| now - at < REFRESH);
        if path.health.silence.is_some() {
            return self.retry_due(path, busy);
        }
        // With nothing under way, no feedback is coming that would end a wait for the peer.
        let waiting = Class::ALL
            .iter()
            .any(|&class| self.streams[class].outstanding() || self.entrance.backlog(class) > 0);
        let stalled =
            first && waiting && self.paths.iter().all(|path| !path.works() || path.flight.bytes() == 0);
        let refresh = if self.backlogged_since.is_some() { REFRESH / 4 } else { REFRESH };
        // After traffic stops the pings thin out slowly, so that a restart of the peer is seen soon.
        let contact = asked.max(path.health.heard_at.unwrap_or_default());
        let trailing = contact + (contact - self.active_at).max(REFRESH);
        [
            notice,
            path.ping_wanted.then_some(now),
            stalled.then(|| asked + path.delay.timeout() + MAX_ACK_DELAY),
            (busy && path.mode == Mode::Bond).then(|| asked + refresh),
            (self.role == Role::Dialler).then(|| asked + KEEPALIVE),
            (self.role == Role::Dialler && first).then_some(trailing),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn retry_due(&self, path: &Path, busy: bool) -> Option<Time> {
        let (silence, now) = (path.health.silence?, self.wake.now);
        if silence.pings == 0 {
            return Some(now);
        }
        // It is the dialler's job to find its way back.
        let last_sign = silence.since.max(path.health.heard_at.unwrap_or_default());
        if self.role == Role::Listener && now - last_sign > LONG_SILENCE {
            return None;
        }
        let alone = self.plan.schedule.best().is_none_or(|best| !self.paths[best].works());
        let needed = path.mode == Mode::Bond || alone;
        let longest = match now - silence.since > LONG_SILENCE {
            _ if busy && needed => RETRY[0],
            false => RETRY[1],
            true if needed => RETRY[2],
            true => KEEPALIVE,
        };
        // Some links lose so many datagrams in a row however far apart they are, so the pings start
        // close together, and thin out more slowly on the only path.
        let thinned = (path.health.asked_at - silence.since) / if alone && busy { 12 } else { 3 };
        let least = (path.delay.min_rtt() / 4)
            .clamp(FIRST_RETRY.0, FIRST_RETRY.1)
            .max(path.controller.capacity().time_for(1000.0));
        Some(path.health.asked_at + thinned.max(least).min(longest))
    }

    /// Decides which path carries the feedback that is due for this one.
    ///
    /// Each path carries its own, so that it works or fails by itself. But a metered path is spared
    /// while a bonded one is plainly alive, and a path that may be dead this way gets help.
    fn route_feedback(&mut self, at: usize) {
        let (path, now) = (&self.paths[at], self.wake.now);
        if !path.received.ack_due(path.ack_gap()).is_some_and(|due| self.wake.due(due)) {
            return;
        }
        let other = self.plan.schedule.best().filter(|best| *best != at && self.paths[*best].works());
        let alive = |best: &Path| best.health.heard_at.is_some_and(|at| now - at < best.delay.timeout());
        let spared = !self.plan.schedule.in_use(at)
            && path.mode != Mode::Bond
            && now - path.feedback_at < OWN_FEEDBACK
            && other.is_some_and(|best| alive(&self.paths[best]));
        if let Some(best) = other.filter(|_| spared || !path.works() && path.mode == Mode::Bond) {
            self.paths[best].feedback_owed = true;
        }
        let path = &mut self.paths[at];
        path.feedback_owed |= !spared && (path.mode != Mode::Off || path.name.is_empty());
        path.received.acked(now);
    }

    pub(super) fn feedback_welcome(&self, at: usize) -> bool {
        self.paths[at].received.ack_welcome(self.wake.now, self.paths[at].ack_gap())
    }

    /// Writes feedback of at most `room` bytes, which is `FEEDBACK_ROOM` or more, for path `carrier`.
    pub(super) fn write_feedback(&mut self, carrier: usize, room: usize, out: &mut Writer) {
        let now = self.wake.now;
        let kept = out.room() - room;
        let covered = |path: &&Path| {
            path.received.latest().is_some_and(|at| usize::from(path.id) == carrier || now - at < RECENT)
        };
        let count = self.paths.iter().filter(covered).count();
        write_feedback_head(out, (now.as_nanos() / 1000) as u32, count);
        let share = (out.room() - kept - 4 * Report::MIN_ROOM) / count.max(1);
        for path in self.paths.iter().filter(covered) {
            path.received.write_ack(now, path.id, share, out);
        }
        self.receiver.write_reports(out.room() - kept, out);
        let path = &mut self.paths[carrier];
        if path.received.ack_due(Duration::ZERO).is_some() {
            path.received.acked(now);
        }
        (path.feedback_owed, path.feedback_at) = (false, now);
    }
}
