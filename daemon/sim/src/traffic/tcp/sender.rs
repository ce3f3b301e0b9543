//! The sending half of a connection, after Linux. All numbers count segments.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Rate, Time};

use super::receiver::Ack;
use super::recovery::Recovery;
use super::rtt::{Rtt, on_tick};
use super::scoreboard::{News, REORDER_THRESHOLD, Scoreboard};
use super::stamp;
use crate::Transport;
use crate::link::NEVER;
use crate::traffic::congestion::{Controller, Feedback, Phase, Window};

/// The default ceiling of `tcp_wmem`, in bytes.
const SEND_BUFFER: u64 = 4 << 20;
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
    total: u64,
    board: Scoreboard,
    rtt: Rtt,
    window: Window,
    controller: Controller,
    recovery: Option<Recovery>,
    /// Quarters of the least round trip that RACK waits for a late segment.
    patience: u32,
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
}

impl Sender {
    pub fn new(now: Time, transport: Transport, mss: u64, total: u64, handshake: Duration) -> Sender {
        Sender {
            quic: transport == Transport::Quic,
            mss,
            total,
            board: Scoreboard::default(),
            rtt: Rtt::new(handshake),
            window: Window::INITIAL,
            controller: Controller::new(now, transport, handshake),
            recovery: None,
            patience: 1,
            backoff: 0,
            timeout_at: NEVER,
            probe_at: NEVER,
            reorder_at: NEVER,
            probing: None,
            paced_until: now,
            awaits_pacer: false,
            last_sent: now,
            limited_until: 0,
        }
    }

    pub fn cwnd(&self) -> u64 {
        self.window.cwnd
    }

    pub fn smoothed_rtt(&self) -> Duration {
        self.rtt.smoothed
    }

    pub fn unacked(&self) -> u64 {
        self.board.unacked()
    }

    pub fn deadline(&self) -> Time {
        let pacer = if self.awaits_pacer { self.paced_until } else { NEVER };
        self.timeout_at.min(self.probe_at).min(self.reorder_at).min(pacer)
    }

    pub fn handle_ack(&mut self, now: Time, ack: &Ack) {
        let segment = |offset: u64| offset.div_ceil(self.mss);
        let (next, sacks) =
            (segment(ack.next), ack.sacks.clone().map(|sack| segment(sack.start)..segment(sack.end)));
        let duplicates = if sacks[0].end <= next { sacks[0].end - sacks[0].start } else { 0 };
        let (advanced, flight_before) = (next > self.board.unacked(), self.board.in_flight());
        let limited = self.board.unacked() < self.limited_until;
        let news = self.board.acknowledge(now, next, sacks, self.rtt.min);
        // An ack of retransmissions alone is timed by the timestamp that it echoes.
        let echoed =
            advanced.then(|| Duration::from_millis(stamp(now).saturating_sub(ack.echo).max(1).into()));
        if let Some(rtt) = news.rtts.map(|rtts| rtts.0).or(echoed) {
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
        let feedback = self.feedback(now, news, lost, flight_before);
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
        self.last_sent = now;
        self.arm_timers(now);
        Some(burst)
    }

    fn phase(&self) -> Phase {
        self.recovery.as_ref().map_or(Phase::Open, |recovery| recovery.phase)
    }

    fn feedback(&self, now: Time, news: News, lost: u64, flight_before: u64) -> Feedback {
        Feedback {
            now,
            acked: news.acked,
            lost,
            rtt: news.rtts.map(|rtts| rtts.1),
            delivery: news.delivery,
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
        let late = advanced && recovery.phase != Phase::Open && recovery.was_only_late(echo);
        let needless = recovery.all_duplicates(duplicates);
        self.patience += u32::from(needless);
        // QUIC takes no reduction back, but has no timeout that could wrongly collapse its window either.
        if (late || needless) && (!self.quic || recovery.phase == Phase::Timeout) {
            self.window.cwnd = self.window.cwnd.max(recovery.before.cwnd);
            self.window.ssthresh = self.window.ssthresh.max(recovery.before.ssthresh);
            self.board.forgive_all();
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
            false => ((self.rtt.min / 4 * self.patience).min(self.rtt.smoothed), u64::MAX),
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
                (recovery.phase, recovery.until) = (phase, until)
            }
            _ => {
                self.recovery = Some(Recovery::new(phase, until, self.window));
                self.controller.back_off(&mut self.window);
            }
        }
        (self.probe_at, self.probing) = (NEVER, None);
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
            let end = self.board.next() + self.unsent().min(1);
            (self.probing, self.timeout_at) = (Some(end), NEVER);
            return Some(end - 1..end);
        }
        if self.timeout_at <= now {
            self.begin_recovery(Phase::Timeout);
            self.controller.time_out();
            self.board.lose_all();
            self.window.cwnd = 1;
            self.backoff = (self.backoff + 1).min(MAX_BACKOFF);
            self.timeout_at = NEVER;
            self.arm_timers(now);
        }
        None
    }

    /// What the application has written and the send buffer holds.
    fn unsent(&self) -> u64 {
        (self.total - self.board.next()).min(SEND_BUFFER / self.mss - self.board.outstanding())
    }

    fn next_burst(&mut self, now: Time) -> Option<Range<u64>> {
        self.awaits_pacer = false;
        let (next, unsent) = (self.board.next(), self.unsent());
        let room = self.window.cwnd.saturating_sub(self.board.in_flight());
        let full = self.full_burst();
        if room == 0 || room < full.min(unsent) && self.waits_to_grow(now, room) {
            self.limited_until = next;
            return None;
        }
        let most = room.min(full).min((self.window.cwnd / 2).max(1));
        let burst = self.board.first_lost(most).or((unsent > 0).then(|| next..next + most.min(unsent)))?;
        if self.window.in_slow_start() && self.window.cwnd < 2 * self.board.outstanding() {
            self.limited_until = next;
        }
        self.awaits_pacer = self.paced_until > now;
        (!self.awaits_pacer).then_some(burst)
    }

    /// Linux's TSO deferral: a short burst waits if an acknowledgement is about to make more room.
    fn waits_to_grow(&self, now: Time, room: u64) -> bool {
        !self.quic
            && self.phase() == Phase::Open
            && now - self.last_sent <= BURST_TIME
            && room < self.window.cwnd / 3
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
