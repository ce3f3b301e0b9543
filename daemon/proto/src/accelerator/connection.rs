//! One connection: an intake and an outlet around a buffer, and the segments that pass between them and the hosts.

use std::ops::Range;
use std::time::Duration;

use super::buffer::Buffer;
use super::handshakes::Terms;
use super::hosts::Hosts;
use super::intake::{Intake, Offer};
use super::outlet::{Ack, Outlet, Send};
use super::{Io, Side};
use crate::session::packet::{
    ACK, CWR, ECE, Ecn, FIN, Header, PSH, RST, Segment, Template, TooBig, precedes,
};
use crate::{Packet, Time};

/// A SYN without the option allows this much (RFC 9293).
const DEFAULT_MSS: u16 = 536;
/// Linux's least, and a bound on the work that a far host can ask for.
const MIN_MSS: u64 = 88;
/// A larger scale counts as this (RFC 7323).
const MAX_SCALE: u8 = 14;

/// A packet to the far host holds this long at the tunnel's rate, and fits IP's length. Each has a header to carry,
/// so shorter ones would cost a slow link 2% of its goodput.
const BURST_TIME: Duration = Duration::from_millis(4);
const MAX_BURST: f64 = 65_000.0;

/// The near host is asked to stay this many of its round trips ahead, and this margin for queues on its way.
const LEAD_ROUNDS: u32 = 2;
const LEAD_MARGIN: Duration = Duration::from_millis(50);

/// What is to become of a segment, and of its connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// It has been dealt with.
    Taken,
    Pass,
    /// It passes, and the two hosts carry on by themselves.
    Forget,
    /// The stream cannot be completed, and the far host must be told.
    Abort,
}

pub(super) struct Connection {
    hosts: Hosts,
    intake: Intake,
    outlet: Outlet,
    buffer: Buffer,
    /// The sequence number of the stream's first byte, and the scale of the far host's window.
    first: u32,
    scale: u8,
    sack: bool,
    near_rtt: Duration,
    /// The near host's timestamp that is due to be echoed: TS.Recent of RFC 7323.
    recent: u32,
    ecn: EcnState,
    /// Once false, nothing more is acknowledged early, and the connection is let go when it has caught up.
    early: bool,
    /// Whether the outlet has had an ack since it last sent.
    has_news: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum EcnState {
    Off,
    On,
    /// The near host's data came with a mark, and it has yet to answer the echo.
    Echoing,
}

impl Connection {
    pub(super) fn new(Terms { near, far, near_rtt, far_rtt, ecn }: Terms) -> Connection {
        let scales = near.options.window_scale.zip(far.options.window_scale);
        let (near_scale, scale) =
            scales.map_or((0, 0), |(near, far)| (near.min(MAX_SCALE), far.min(MAX_SCALE)));
        let hosts = Hosts::new(&near, &far, near_scale);
        let max_mss = u64::from(far.options.mss.unwrap_or(DEFAULT_MSS)).max(MIN_MSS) - hosts.option_space();
        let sack = near.options.sack_permitted && far.options.sack_permitted;
        Connection {
            hosts,
            intake: Intake::new(far.header.window, scale),
            outlet: Outlet::new(far.header.window, max_mss, sack, far_rtt),
            buffer: Buffer::default(),
            first: near.header.sequence.wrapping_add(1),
            scale,
            sack,
            near_rtt,
            recent: near.header.timestamps.unwrap_or_default().value,
            ecn: if ecn { EcnState::On } else { EcnState::Off },
            early: true,
            has_news: false,
        }
    }

    /// Bytes that the near host has been told of, and the far host does not have.
    pub(super) fn owed(&self) -> u64 {
        self.intake.acked().saturating_sub(self.outlet.una())
    }

    /// Bytes in the buffer.
    pub(super) fn held(&self) -> u64 {
        self.intake.highest().saturating_sub(self.outlet.una())
    }

    fn is_busy(&self) -> bool {
        self.outlet.una() < self.intake.end() || self.held() > 0
    }

    pub(super) fn memory(&self) -> usize {
        self.buffer.memory() + self.intake.memory() + self.outlet.memory()
    }

    pub(super) fn due(&self) -> Option<Time> {
        self.outlet.due()
    }

    pub(super) fn wind_down(&mut self) {
        self.early = false;
    }

    pub(super) fn resend_all(&mut self) {
        self.outlet.resend_all();
    }

    pub(super) fn free(&mut self, io: &mut Io) {
        self.buffer.keep(0..0, io.pool, io.limit);
    }

    // The near host's segments.

    pub(super) fn handle_near(&mut self, packet: Packet, segment: &Segment, io: &mut Io) -> Verdict {
        let header = segment.read();
        if header.has(RST) {
            return self.handle_near_reset(&header);
        }
        if !header.has(ACK) || !self.hosts.is_plausible(header.ack) {
            return Verdict::Pass;
        }
        let news = self.hosts.follow_near(segment, &header);
        if !self.is_busy() {
            self.recent = self.hosts.near_stamp();
        }
        if segment.payload().is_empty() && !header.has(FIN) {
            return self.handle_near_ack(segment, header, io);
        }
        let verdict = self.handle_data(packet, segment, &header, io);
        if verdict == Verdict::Taken {
            let sent = self.send_data(io);
            if news && !sent || header.sacks[0].is_some() {
                let bare = Header { sacks: header.sacks, ..self.near_header(self.outlet.nxt()) };
                io.write(Side::Far, self.hosts.near_template(Ecn::NotCapable, 1), &bare);
            }
        }
        verdict
    }

    fn handle_near_reset(&mut self, header: &Header) -> Verdict {
        let expected = [self.intake.acked(), self.intake.received(), self.intake.end()];
        let exact = expected.into_iter().any(|offset| self.sequence(offset) == header.sequence);
        match (exact, self.is_busy()) {
            (true, true) => Verdict::Abort,
            (true, false) => Verdict::Forget,
            (false, false) => Verdict::Pass,
            (false, true) => {
                // The near host answers this with a reset that is exact (RFC 5961).
                self.intake.owe_ack();
                Verdict::Taken
            }
        }
    }

    /// It tells the far host of its own stream, and must bear a sequence number within that host's window.
    fn handle_near_ack(&mut self, segment: &Segment, header: Header, io: &mut Io) -> Verdict {
        let sequence = self.sequence(self.outlet.nxt());
        if !self.is_busy() || header.sequence == sequence || !segment.is_ordinary() {
            return Verdict::Pass;
        }
        if precedes(header.sequence, self.sequence(self.intake.acked())) {
            // A probe of the window.
            self.intake.owe_ack();
        }
        io.write(Side::Far, Template::of(segment), &Header { sequence, ..header });
        Verdict::Taken
    }

    fn handle_data(&mut self, packet: Packet, segment: &Segment, header: &Header, io: &mut Io) -> Verdict {
        let Some(start) = self.offset(header.sequence) else { return Verdict::Pass };
        let data = start..start + segment.payload().len() as u64;
        let is_old = data.end + u64::from(header.has(FIN)) <= self.intake.end();
        if is_old && !self.is_busy() {
            // A keepalive, or the answer to it was lost: the far host can speak for itself.
            return Verdict::Pass;
        }
        if is_old {
            self.intake.handle_duplicate(data);
            return Verdict::Taken;
        }
        let stamp = header.timestamps.map_or(self.recent, |timestamps| timestamps.value);
        let wanted = self.intake.wanted(&data);
        let fits = wanted.is_empty() || io.pool.lent() + self.buffer.growth_to(wanted.end) <= io.limit;
        if !segment.is_ordinary() || precedes(stamp, self.recent) || !fits && self.owed() == 0 {
            // The far host must judge this one. It will come again, by when all before it is delivered.
            self.wind_down();
            return if self.owed() == 0 { Verdict::Forget } else { Verdict::Taken };
        }
        if !fits {
            return Verdict::Taken;
        }
        if wanted.is_empty() && !data.is_empty() {
            self.intake.owe_ack();
            return if self.is_busy() { Verdict::Taken } else { Verdict::Pass };
        }
        if start <= self.intake.received() {
            self.recent = stamp;
        }
        if !wanted.is_empty() {
            let part = (wanted.start - start) as usize..(wanted.end - start) as usize;
            self.buffer.write(wanted.start, &segment.payload()[part], io.pool);
            self.intake.handle_data(wanted);
        }
        if header.has(FIN) {
            self.intake.handle_fin(data.end);
        }
        self.outlet.note_segment_size(if packet.mss == 0 { data.end - start } else { packet.mss.into() });
        self.ecn = match self.ecn {
            EcnState::Off => EcnState::Off,
            _ if segment.ecn() == Ecn::CongestionExperienced => EcnState::Echoing,
            _ if header.has(CWR) => EcnState::On,
            same => same,
        };
        Verdict::Taken
    }

    // The far host's segments.

    pub(super) fn handle_far(&mut self, packet: Packet, segment: &Segment, io: &mut Io) -> Verdict {
        let header = segment.read();
        if header.has(RST) {
            return if self.hosts.is_exact(header.sequence) { Verdict::Forget } else { Verdict::Pass };
        }
        let was_busy = self.is_busy();
        let believed = header.has(ACK) && self.hosts.is_plausible(header.sequence);
        let Some(acked) =
            self.offset(header.ack).filter(|acked| believed && *acked <= self.intake.edge() + 1)
        else {
            return Verdict::Pass;
        };
        if acked > self.intake.end() {
            // Data has reached it some other way, such as in fragments.
            return Verdict::Forget;
        }
        self.hosts.follow_far(segment, &header);
        let bare = segment.payload().is_empty() && !header.has(FIN) && !self.hosts.is_probe(&header);
        if acked >= self.outlet.una() {
            let block = |(start, end)| Some(self.offset(start)?..self.offset(end)?);
            let ack = Ack {
                next: acked,
                edge: acked + (u64::from(header.window) << self.scale),
                sacks: header.sacks.map(|sack| sack.and_then(block)).into_iter().flatten(),
                bare,
                congestion_echo: self.ecn != EcnState::Off && header.has(ECE),
            };
            self.outlet.handle_ack(io.now, ack);
            self.buffer.keep(acked.min(self.intake.received())..self.intake.highest(), io.pool, io.limit);
            self.has_news |= was_busy;
        }
        if !segment.is_ordinary() {
            return Verdict::Pass;
        }
        if was_busy && bare {
            return Verdict::Taken;
        }
        let shown = self.acknowledge(Header { sacks: Default::default(), ..header }, was_busy, io);
        if shown == header {
            return Verdict::Pass;
        }
        let fill = |out: &mut Vec<u8>| out.extend_from_slice(segment.payload());
        (io.deliver)(Template::of(segment).write(&shown, packet.mss, fill, io.scratch));
        Verdict::Taken
    }

    pub(super) fn handle_too_big(&mut self, too_big: TooBig) {
        if self
            .offset(too_big.sequence)
            .is_some_and(|at| (self.outlet.una()..self.outlet.nxt()).contains(&at))
        {
            self.outlet.handle_too_big((too_big.mtu as u64).saturating_sub(self.hosts.overhead()));
        }
    }

    // The segments that are made here.

    /// Runs the timers, and sends all that is due.
    pub(super) fn poll(&mut self, io: &mut Io) -> Verdict {
        self.outlet.handle_timers(io.now, io.tunnel.stall);
        if self.outlet.has_given_up() {
            return if self.owed() > 0 { Verdict::Abort } else { Verdict::Forget };
        }
        self.has_news = false;
        self.send_data(io);
        while self.intake.wants_to_ack(self.offer(io)) {
            let mut header = self.acknowledge(self.hosts.far_header(), true, io);
            let (first, sack) = (self.first, self.sack);
            let sequence = |offset: u64| first.wrapping_add(offset as u32);
            let mut blocks = self.intake.take_sacks().filter(|_| sack);
            header.sacks =
                std::array::from_fn(|_| blocks.next().map(|it| (sequence(it.start), sequence(it.end))));
            drop(blocks);
            io.write(Side::Near, self.hosts.far_template(), &header);
        }
        let closed = self.intake.is_finished() && !self.is_busy();
        let caught_up = !self.early && self.owed() == 0 && self.outlet.nxt() == self.intake.end();
        if closed || caught_up { Verdict::Forget } else { Verdict::Taken }
    }

    pub(super) fn wants_poll(&self, io: &Io) -> bool {
        self.has_news || self.intake.wants_to_ack(self.offer(io))
    }

    /// The near host may send one window beyond the far host's, which can double in a round trip, and what the
    /// tunnel takes while an ack travels to it.
    fn offer(&self, io: &Io) -> Offer {
        let (delivered, edge) = (self.outlet.una(), self.outlet.edge());
        let mut offer = Offer { delivered, edge, early: self.early, mss: self.outlet.mss() };
        if self.intake.is_early(offer) {
            let sharers = io.busy.max(1) as u64;
            let lead = io.tunnel.rate.bytes_in(self.near_rtt * LEAD_ROUNDS + LEAD_MARGIN) as u64 / sharers;
            offer.edge = edge + edge.saturating_sub(delivered) + lead;
        }
        if self.is_busy() {
            offer.edge = offer.edge.min(delivered + (io.limit / io.busy.max(1)) as u64);
        }
        offer
    }

    /// Puts the intake's ack into a header for the near host. `ours` if it answers data that was held here.
    fn acknowledge(&mut self, mut header: Header, ours: bool, io: &Io) -> Header {
        let (acked, window) = self.intake.advertise(self.offer(io));
        header.ack = self.sequence(acked);
        header.window = window;
        header.flags = header.flags & !ECE | if self.ecn == EcnState::Echoing { ECE } else { 0 };
        if let Some(timestamps) = header.timestamps.as_mut().filter(|_| ours) {
            timestamps.echo = self.recent;
        }
        header
    }

    /// Returns whether anything was sent.
    fn send_data(&mut self, io: &mut Io) -> bool {
        let burst = io.tunnel.rate.bytes_in(BURST_TIME).min(MAX_BURST) as u64;
        let mut sent = false;
        while let Some(send) = self.outlet.poll(io.now, self.intake.end(), self.intake.is_finished(), burst) {
            let marked = self.ecn != EcnState::Off;
            match send {
                Send::New { range, cwr } if marked => {
                    self.send(range, if cwr { CWR } else { 0 }, Ecn::Ect0, io)
                }
                Send::New { range, .. } | Send::Again(range) => self.send(range, 0, Ecn::NotCapable, io),
                Send::WindowProbe => {
                    let probe = self.hosts.near_header(self.sequence(self.outlet.una()).wrapping_sub(1));
                    io.write(Side::Far, self.hosts.near_template(Ecn::NotCapable, 1), &probe);
                }
            }
            sent = true;
        }
        sent
    }

    fn send(&mut self, range: Range<u64>, flags: u8, ecn: Ecn, io: &mut Io) {
        let received = self.intake.received();
        let data = range.start..range.end.min(received);
        let mut header = self.near_header(range.start);
        header.flags |= flags | if range.end > received { FIN } else { 0 };
        header.flags |= if data.end == received && !data.is_empty() { PSH } else { 0 };
        let mss = self.outlet.mss().min(MAX_BURST as u64);
        let template = self.hosts.near_template(ecn, (range.end - range.start).div_ceil(mss) as usize);
        let offloaded = if data.is_empty() { 0 } else { mss as u16 };
        (io.send)(template.write(&header, offloaded, |out| self.buffer.append_to(data, out), io.scratch));
    }

    /// Tells one host that the connection is over.
    pub(super) fn send_reset(&mut self, to: Side, io: &mut Io) {
        let reset = |sequence| Header { flags: RST, sequence, ..Header::default() };
        if to == Side::Near {
            return io.write(to, self.hosts.far_template(), &reset(self.hosts.near_expects()));
        }
        // The far host takes only the number that it expects next, and answers one above that with an ack.
        for offset in [self.outlet.nxt(), self.outlet.una()] {
            io.write(to, self.hosts.near_template(Ecn::NotCapable, 1), &reset(self.sequence(offset)));
        }
    }

    fn near_header(&self, offset: u64) -> Header {
        self.hosts.near_header(self.sequence(offset))
    }

    fn sequence(&self, offset: u64) -> u32 {
        self.first.wrapping_add(offset as u32)
    }

    /// `None` for a number from before the stream.
    fn offset(&self, sequence: u32) -> Option<u64> {
        let una = self.outlet.una();
        una.checked_add_signed((sequence.wrapping_sub(self.sequence(una)) as i32).into())
    }
}
