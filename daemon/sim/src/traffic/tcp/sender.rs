//! The sending half of a connection, after Linux. All numbers count segments.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Rate, Time};

use super::receiver::Ack;
use super::recovery::Recovery;
use super::rtt::{Rtt, on_tick};
use super::scoreboard::{Acked, REORDER_THRESHOLD, Scoreboard};
use super::send_window::SendWindow;
use super::{Plan, stamp};
use crate::Transport;
use crate::link::NEVER;
use crate::traffic::congestion::{Controller, Feedback, Phase, Window};

/// The most payload bytes in an offloaded packet.
const MAX_BURST: u64 = 65_535 - 52;
/// A burst is sized to last this long at the pacing rate, and a short one may wait as long to grow.
const BURST_TIME: Duration = Duration::from_micros(977);
/// Near peers get larger bursts: a bonus that halves with each such step of the round trip.
const BURST_BONUS_STEP_MICROS: u128 = 512;
const MAX_BACKOFF: u32 = 8;

pub struct Sender {
    quic: bool,
    mss: u64,
    /// The length of the stream in bytes.
    bytes: u64,
    send_buffer: u64,
    peer: SendWindow,
    board: Scoreboard,
    rtt: Rtt,
    window: Window,
    controller: Controller,
    recovery: Option<Recovery>,
    /// Quarters of the least round trip that RACK waits for a late segment.
    reorder_steps: u32,
    backoff: u32,
    timeout_at: Time,
    probe_at: Time,
    reorder_at: Time,
    /// While a tail loss probe is out, the end of what had been sent.
    probing: Option<u64>,
    paced_until: Time,
    awaits_pacer: bool,
    last_sent: Time,
    /// The window counts as used up until this segment is acknowledged.
    limited_until: u64,
    /// The most that was outstanding lately, and the segment whose acknowledgement outdates that.
    peak: (u64, u64),
}

impl Sender {
    /// `rwnd` is the peer's window in bytes.
    pub fn new(now: Time, plan: &Plan, mss: u64, handshake: Duration, rwnd: u64) -> Sender {
        let transport = plan.transport;
        Sender {
            quic: transport == Transport::Quic,
            mss,
            bytes: plan.bytes,
            send_buffer: plan.send_buffer / mss,
            peer: SendWindow::new(rwnd),
            board: Scoreboard::default(),
            rtt: Rtt::new(handshake),
            window: Window::INITIAL,
            controller: Controller::new(now, transport, handshake),
            recovery: None,
            reorder_steps: 1,
            backoff: 0,
            timeout_at: NEVER,
            probe_at: NEVER,
            reorder_at: NEVER,
            probing: None,
            paced_until: now,
            awaits_pacer: false,
            last_sent: now,
            limited_until: 0,
            peak: (0, 0),
        }
    }

    pub fn cwnd(&self) -> u64 {
        self.window.cwnd
    }

    pub fn smoothed_rtt(&self) -> Duration {
        self.rtt.smoothed
    }

    pub fn rwnd(&self) -> u64 {
        self.peer.size() / self.mss
    }

    pub fn acked_bytes(&self) -> u64 {
        (self.board.unacked() * self.mss).min(self.bytes)
    }

    pub fn deadline(&self) -> Time {
        let pacer = if self.awaits_pacer { self.paced_until } else { NEVER };
        self.timeout_at.min(self.probe_at).min(self.reorder_at).min(pacer).min(self.peer.deadline())
    }

    /// `rwnd` is the window that it advertises, in bytes.
    pub fn handle_ack(&mut self, now: Time, ack: &Ack, rwnd: u64) {
        self.peer.update(ack.next, rwnd);
        let segment = |offset: u64| offset.div_ceil(self.mss);
        // A segment that is acknowledged in part is still outstanding.
        let next = if ack.next < self.bytes { ack.next / self.mss } else { segment(ack.next) };
        let sacks = ack.sacks.clone().map(|sack| segment(sack.start)..segment(sack.end));
        let duplicates = if sacks[0].end <= next { sacks[0].end - sacks[0].start } else { 0 };
        let (advanced, flight_before) = (next > self.board.unacked(), self.board.in_flight());
        let limited = self.is_cwnd_limited();
        let acked = self.board.acknowledge(now, next, sacks, self.rtt.min);
        // An ack of retransmissions alone is timed by the timestamp that it echoes.
        let echoed =
            advanced.then(|| Duration::from_millis(stamp(now).saturating_sub(ack.echo).max(1).into()));
        if let Some(rtt) = acked.rtts.map(|rtts| rtts.0).or(echoed) {
            self.rtt.update(now, rtt);
            self.backoff = 0;
        }
        self.review_recovery(advanced, ack.echo, duplicates);
        let lost = self.detect_losses(now);
        if advanced {
            self.probing.take_if(|end| next >= *end);
            self.timeout_at = NEVER;
            self.arm_timers(now);
        }
        let feedback = self.feedback(now, acked, lost, flight_before);
        self.controller.observe(&feedback, &mut self.window);
        match &mut self.recovery {
            _ if feedback.acked == 0 || self.controller.sets_window() => {}
            Some(recovery) if recovery.phase == Phase::Recovery => {
                recovery.reduce(&mut self.window, feedback.acked, feedback.in_flight, advanced && lost == 0);
            }
            _ if limited => self.controller.grow(&feedback, &mut self.window),
            _ => {}
        }
    }

    /// The first byte that is not acknowledged, if the peer's closed window is to be probed now.
    pub fn poll_window_probe(&mut self, now: Time) -> Option<u64> {
        self.peer.poll_probe(now).then(|| self.acked_bytes())
    }

    /// The next burst to send. Call until `None` after an acknowledgement and at the deadline.
    pub fn poll_burst(&mut self, now: Time) -> Option<Range<u64>> {
        let burst = self.expire_timers(now).or_else(|| self.next_burst(now))?;
        let (count, fresh) = (burst.end - burst.start, burst.start == self.board.next());
        burst.clone().for_each(|number| self.board.send(now, number));
        if let Some(recovery) = &mut self.recovery {
            recovery.record_sent(count);
            if !fresh {
                recovery.record_retransmitted(count, stamp(now));
            }
        }
        if self.quic || self.controller.sets_window() {
            self.paced_until = now + self.pacing_rate().time_for((count * self.mss) as f64);
        }
        if burst.start == self.board.unacked() {
            self.timeout_at = NEVER;
        }
        if self.board.outstanding() > self.peak.0 || self.board.unacked() >= self.peak.1 {
            self.peak = (self.board.outstanding(), self.board.next());
        }
        self.last_sent = now;
        self.peer.stop_persisting();
        self.arm_timers(now);
        Some(burst)
    }

    /// Only then does the window grow. In slow start it may run ahead to twice what is used.
    fn is_cwnd_limited(&self) -> bool {
        self.board.unacked() < self.limited_until
            || self.window.in_slow_start() && self.window.cwnd < 2 * self.peak.0
    }

    fn phase(&self) -> Phase {
        self.recovery.as_ref().map_or(Phase::Open, |recovery| recovery.phase)
    }

    fn feedback(&self, now: Time, acked: Acked, lost: u64, flight_before: u64) -> Feedback {
        Feedback {
            now,
            acked: acked.segments,
            lost,
            rtt: acked.rtts.map(|rtts| rtts.1),
            delivery: acked.delivery,
            outstanding: self.board.unacked()..self.board.next(),
            flight_before,
            in_flight: self.board.in_flight(),
            phase: self.phase(),
            burst: self.full_burst(),
            burst_delay: self.pacing_rate().time_for(4.0 * MAX_BURST as f64),
        }
    }

    /// Ends the episode if its holes are filled, and undoes it if they were never losses.
    fn review_recovery(&mut self, advanced: bool, echo: u32, duplicates: u64) {
        let Some(recovery) = &mut self.recovery else { return };
        let late = advanced && recovery.phase != Phase::Open && recovery.is_spurious(echo);
        let needless = recovery.all_duplicates(duplicates);
        self.reorder_steps += u32::from(needless);
        // QUIC takes no reduction back, but has no timeout that could wrongly collapse its window either.
        if (late || needless) && (!self.quic || recovery.phase == Phase::Timeout) {
            self.window.cwnd = self.window.cwnd.max(recovery.before.cwnd);
            self.window.ssthresh = self.window.ssthresh.max(recovery.before.ssthresh);
            self.board.unmark_lost();
            self.recovery = None;
        } else if self.board.unacked() >= recovery.until {
            if recovery.phase == Phase::Recovery && !self.controller.sets_window() {
                self.window.cwnd = self.window.ssthresh;
            }
            recovery.phase = Phase::Open;
        }
    }

    fn detect_losses(&mut self, now: Time) -> u64 {
        let evident = self.phase() != Phase::Open || self.board.sacked() >= REORDER_THRESHOLD;
        let (window, threshold) = match self.quic {
            true => (self.rtt.smoothed / 8, REORDER_THRESHOLD),
            false if evident && !self.board.reordering_seen() => (Duration::ZERO, u64::MAX),
            false => ((self.rtt.min / 4 * self.reorder_steps).min(self.rtt.smoothed), u64::MAX),
        };
        let (lost, again_at) = self.board.detect_losses(now, window, threshold);
        self.reorder_at = on_tick(again_at);
        if lost > 0 && self.phase() == Phase::Open {
            self.begin_recovery(Phase::Recovery);
        }
        lost
    }

    fn begin_recovery(&mut self, phase: Phase) {
        let until = self.board.next();
        match &mut self.recovery {
            Some(recovery) if recovery.phase != Phase::Open => {
                recovery.phase = phase;
                recovery.until = until;
            }
            _ => {
                self.recovery = Some(Recovery::new(phase, until, self.window));
                self.controller.back_off(&mut self.window);
            }
        }
        self.probe_at = NEVER;
        self.probing = None;
    }

    fn arm_timers(&mut self, now: Time) {
        self.probe_at = NEVER;
        if self.board.outstanding() == 0 {
            return;
        }
        if self.timeout_at == NEVER {
            self.timeout_at = on_tick(now + self.rtt.timeout() * (1 << self.backoff));
        }
        if self.phase() == Phase::Open && self.probing.is_none() {
            let wait = self.rtt.probe_timeout(self.board.outstanding() == 1);
            self.probe_at = on_tick(now + wait).min(self.timeout_at);
        }
    }

    /// Returns a tail loss probe, if one is due.
    fn expire_timers(&mut self, now: Time) -> Option<Range<u64>> {
        if self.reorder_at <= now && self.detect_losses(now) > 0 {
            let recovery = self.recovery.as_mut().filter(|recovery| recovery.phase == Phase::Recovery);
            if let Some(recovery) = recovery.filter(|_| !self.controller.sets_window()) {
                recovery.reduce(&mut self.window, 1, self.board.in_flight(), false);
            }
        }
        if self.probe_at <= now {
            let end = self.board.next() + self.unsent().min(self.offered()).min(1);
            self.probing = Some(end);
            self.timeout_at = NEVER;
            return Some(end - 1..end);
        }
        if self.timeout_at <= now {
            self.begin_recovery(Phase::Timeout);
            self.controller.time_out();
            self.board.mark_all_lost();
            self.window.cwnd = 1;
            self.backoff = (self.backoff + 1).min(MAX_BACKOFF);
            self.timeout_at = NEVER;
            self.arm_timers(now);
        }
        None
    }

    /// What the application has written and the send buffer holds.
    fn unsent(&self) -> u64 {
        (self.bytes.div_ceil(self.mss) - self.board.next()).min(self.send_buffer - self.board.outstanding())
    }

    /// The first segment that does not fit the peer's window. None is cut to fit, which avoids silly windows.
    fn edge(&self) -> u64 {
        if self.peer.edge() >= self.bytes { u64::MAX } else { self.peer.edge() / self.mss }
    }

    /// How many new segments the peer's window has room for.
    fn offered(&self) -> u64 {
        self.edge().saturating_sub(self.board.next())
    }

    fn next_burst(&mut self, now: Time) -> Option<Range<u64>> {
        self.awaits_pacer = false;
        let (next, unsent, offered) = (self.board.next(), self.unsent(), self.offered());
        if self.board.outstanding() == 0 && unsent > 0 {
            if offered == 0 {
                self.peer.persist(now, self.rtt.timeout());
                return None;
            }
            self.restart_after_idle(now);
        }
        let room = self.window.cwnd.saturating_sub(self.board.in_flight());
        let (full, allowed) = (self.full_burst(), room.min(offered));
        if room == 0 || allowed < full.min(unsent) && self.defers(now, allowed) {
            // Being held by the peer's window earns no larger congestion window.
            if room == 0 || room < offered {
                self.limited_until = next;
            }
            return None;
        }
        let most = room.min(full).min((self.window.cwnd / 2).max(1));
        // The oldest segment is sent again even into a window that has shrunk.
        let edge = self.edge().max(self.board.unacked() + 1);
        let burst = match self.board.first_lost(most) {
            Some(lost) => lost.start..lost.end.min(edge),
            None => next..next + most.min(unsent).min(offered),
        };
        if burst.is_empty() {
            return None;
        }
        self.awaits_pacer = self.paced_until > now;
        (!self.awaits_pacer).then_some(burst)
    }

    /// RFC 2861: the window is halved for each timeout that passed in silence, down to the initial one.
    fn restart_after_idle(&mut self, now: Time) {
        let timeouts = (now - self.last_sent).div_duration_f64(self.rtt.timeout()) as u32;
        if timeouts > 0 && !self.controller.sets_window() {
            let cwnd = self.window.cwnd;
            self.window.ssthresh = self.window.ssthresh.max(cwnd * 3 / 4);
            self.window.cwnd = cwnd.unbounded_shr(timeouts).max(cwnd.min(Window::INITIAL.cwnd));
            self.last_sent = now;
        }
    }

    /// Linux's TSO deferral: a short burst waits if an acknowledgement is about to make more room.
    fn defers(&self, now: Time, allowed: u64) -> bool {
        !self.quic
            && self.phase() == Phase::Open
            && now - self.last_sent <= BURST_TIME
            && allowed < self.window.cwnd.min(self.rwnd()) / 3
            && self.board.oldest_sent_at().is_some_and(|sent| now - sent >= self.rtt.smoothed / 2)
    }

    fn full_burst(&self) -> u64 {
        let bonus = MAX_BURST >> (self.rtt.min.as_micros() / BURST_BONUS_STEP_MICROS).min(63);
        ((self.pacing_rate().bytes_in(BURST_TIME) as u64 + bonus).min(MAX_BURST) / self.mss).max(2)
    }

    fn pacing_rate(&self) -> Rate {
        let per_second = self.controller.pacing(&self.window, self.board.outstanding(), self.rtt.smoothed);
        Rate::from_bytes_per_sec(per_second * self.mss as f64)
    }
}
