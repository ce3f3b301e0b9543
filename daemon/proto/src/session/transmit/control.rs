//! The sending of control frames: all that is not a symbol.
//!
//! Settings and Abandon are *notices*. They ride on a ping over the best path, once a timeout, until
//! the peer shows that it has them.

use std::time::Duration;

use super::{Batch, Context, feedback, ping};
use crate::session::Role;
use crate::session::delay::MAX_ACK_DELAY;
use crate::session::paths::{Path, SentFrame};
use crate::session::timers::Timer;
use crate::session::wire::{Frame, Writer};
use crate::{MAX_PATHS, Route, Time, Transmit};

/// The MTU is probed only on a path that carried bulk or a full segment this recently.
const MTU_PROBE_WHILE: Duration = Duration::from_secs(1);

/// With one in this many pings on a silent path, the best path is pinged too. Its feedback tells
/// whether the pings arrive, and so which way is blocked.
const PINGS_PER_CROSS_CHECK: u32 = 4;

pub(crate) struct Control {
    /// When notices may next be sent.
    notice_at: Time,
    /// The paths that a Close has yet to go over.
    pending_close: [bool; MAX_PATHS],
}

impl Control {
    pub(crate) fn new(now: Time) -> Control {
        Control { notice_at: now, pending_close: [false; MAX_PATHS] }
    }

    /// There is a new notice, which need not wait for the last one's timeout.
    pub(crate) fn notify(&mut self, now: Time) {
        self.notice_at = now;
    }

    pub(crate) fn close(&mut self) {
        self.pending_close = [true; MAX_PATHS];
    }

    /// Sends one datagram, if any path has a control frame due.
    pub(super) fn send(&mut self, cx: &mut Context, batch: &mut Batch) -> Option<Transmit> {
        for at in 0..cx.paths.len() {
            feedback::assign(cx, batch.now(), at);
        }
        (0..cx.paths.len())
            .find_map(|at| self.send_lone_frame(cx, batch, at).or_else(|| self.send_routine(cx, batch, at)))
    }

    /// Close, Response and Challenge: each goes alone, and asks for no ack.
    fn send_lone_frame(&mut self, cx: &mut Context, batch: &mut Batch, at: usize) -> Option<Transmit> {
        let path = &mut cx.paths[at];
        let (frame, route) = if self.pending_close[at] && path.is_open() {
            self.pending_close[at] = false;
            (Frame::Close, path.route()?)
        } else if let Some((token, route)) = path.take_response() {
            (Frame::Response(token), route)
        } else {
            let due = path.challenge_due()?;
            if due > batch.now() {
                cx.timers.expire_by(Timer::Challenge, due);
                return None;
            }
            let (token, route) = path.take_challenge(batch.now())?;
            (Frame::Challenge(token), route)
        };
        batch.add(path, &frame, None);
        batch.finish(route)
    }

    /// A ping, feedback or both; or else an MTU probe.
    fn send_routine(&mut self, cx: &mut Context, batch: &mut Batch, at: usize) -> Option<Transmit> {
        let now = batch.now();
        let mut route = cx.paths[at].route()?;
        let notice_at = (notice_path(cx) == Some(at)).then_some(self.notice_at);
        let ping_at = ping::due(cx, now, at, notice_at);
        if let Some(later) = ping_at.filter(|due| *due > now) {
            cx.timers.expire_by(Timer::Ping, later);
        }
        let ping = ping_at.is_some_and(|due| due <= now);
        if !ping && !cx.paths[at].owes_feedback() {
            return send_mtu_probe(&mut cx.paths[at], batch);
        }
        let mut out = batch.frames(cx.paths[at].max_datagram());
        let mut frame = None;
        if ping {
            frame = Some(write_ping(cx, &mut out));
            write_requests(cx, now, at, &mut out);
            if notice_at.is_some() {
                self.notice_at = now + cx.paths[at].delay().timeout() + MAX_ACK_DELAY;
            }
            route = note_ping(cx, at).unwrap_or(route);
        }
        if cx.paths[at].owes_feedback() || cx.paths[at].feedback_welcome(now) {
            feedback::write(cx, now, at, out.room(), &mut out);
        }
        let written = out.written();
        batch.seal(&mut cx.paths[at], written, frame);
        batch.finish(route)
    }
}

/// The path for notices. If all are off, the peer must still hear that they are.
fn notice_path(cx: &Context) -> Option<usize> {
    let last_resort =
        |path: &Path| cx.paths.role() == Role::Dialler && path.is_up() && path.health().is_responsive();
    cx.plan.schedule().best().or_else(|| cx.paths.iter().position(last_resort))
}

/// Every ping also carries the notices that the peer has yet to confirm.
fn write_ping(cx: &Context, out: &mut Writer) -> SentFrame {
    Frame::Ping.write(out);
    let cuts = cx.sender.abandoned_below().map(|cut| cut.map(|cut| cut as u32));
    if cuts != [None; 2] {
        Frame::Abandon(cuts).write(out);
    }
    if !cx.agreement.is_unacked() {
        return SentFrame::Other;
    }
    let settings = cx.agreement.settings(cx.paths.uplinks());
    settings.write(out);
    SentFrame::Settings(settings.version)
}

/// What a ping asks for its own path.
fn write_requests(cx: &mut Context, now: Time, at: usize, out: &mut Writer) {
    if ping::trial_due(cx, at).is_some_and(|due| due <= now) {
        Frame::PingRequest(cx.paths[at].start_keepalive_trial()).write(out);
    }
    if cx.paths.role() == Role::Listener && cx.paths[at].wants_new_port(now) {
        Frame::NewPort.write(out);
    }
}

/// On a silent path, returns the route whose turn it is to be tried.
fn note_ping(cx: &mut Context, at: usize) -> Option<Route> {
    cx.paths[at].note_ping_sent();
    let pings = cx.paths[at].health().silence()?.pings;
    if let Some(best) = cx.plan.schedule().best()
        && best != at
        && pings.is_multiple_of(PINGS_PER_CROSS_CHECK)
    {
        cx.paths[best].want_ping();
    }
    cx.paths[at].candidate_route(pings - 1)
}

fn send_mtu_probe(path: &mut Path, batch: &mut Batch) -> Option<Transmit> {
    let now = batch.now();
    let used_at = path.full_segment_at()?.max(path.loaded_at());
    if now - used_at >= MTU_PROBE_WHILE || !path.works() || path.is_stream() {
        return None;
    }
    let len = path.take_mtu_probe(now)?;
    batch.pad(path, len, SentFrame::MtuProbe);
    batch.finish(path.route()?)
}
