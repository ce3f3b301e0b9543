//! One end of a TCP connection, with its application. It is plain, and takes no liberties: it drops what RFC 9293,
//! RFC 7323 and RFC 5961 let it drop, and panics at a wrong byte or an ack of what it never sent.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use ctcp_proto::Time;
use etherparse::IpEcn;
use etherparse::TcpOptionElement::*;

use crate::segment::Segment;
use crate::support::world::{ms, seconds};

const MIN_TIMEOUT: Duration = Duration::from_millis(300);
const MAX_TIMEOUT: Duration = Duration::from_secs(120);
/// Timeouts in a row after which it gives up, as Linux does.
const RETRIES: u32 = 15;
const INITIAL_WINDOW: u64 = 10;

/// What it offers in its SYN.
#[derive(Clone, Copy, Debug)]
pub struct Offer {
    pub sack: bool,
    pub timestamps: bool,
    pub ecn: bool,
    pub scale: Option<u8>,
    pub mss: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Listen,
    SynSent,
    SynReceived,
    Open,
    /// By a reset, or by a timeout. It answers with resets, as a closed port does.
    Failed,
}

/// What the application does. The tests change it as they go.
#[derive(Clone, Copy, Debug)]
pub struct Application {
    /// The bytes that it has written, and whether it has then shut its side down.
    pub written: u64,
    pub closed: bool,
    pub reading: bool,
    pub buffer: u64,
}

pub struct Host {
    pub state: State,
    pub application: Application,
    pub offer: Offer,
    /// Segments with data from this offset on are marked urgent.
    pub urgent_from: Option<u64>,
    local: SocketAddr,
    remote: SocketAddr,
    /// The sequence numbers of the first bytes, and the scale of the other's window.
    first: u32,
    their_first: u32,
    their_scale: u8,

    una: u64,
    nxt: u64,
    highest: u64,
    their_edge: u64,
    cwnd: u64,
    duplicates: u32,
    retries: u32,
    timeout: Duration,
    timer: Option<Time>,
    owes_cwr: bool,

    received: u64,
    read: u64,
    /// Starts and ends.
    out_of_order: BTreeMap<u64, u64>,
    fin: Option<u64>,
    edge: u64,
    recent: u32,
    echoing: bool,
    pub congestion_echoes: u32,
    outbox: Vec<Segment>,
}

fn byte_at(offset: u64, port: u16) -> u8 {
    ((offset + u64::from(port)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8
}

fn offset_of(sequence: u32, first: u32) -> i64 {
    (sequence.wrapping_sub(first) as i32).into()
}

impl Host {
    pub fn new(
        local: SocketAddr,
        remote: SocketAddr,
        first: u32,
        offer: Offer,
        application: Application,
    ) -> Host {
        Host {
            state: State::Listen,
            application,
            offer,
            urgent_from: None,
            local,
            remote,
            first,
            their_first: 0,
            their_scale: 0,
            una: 0,
            nxt: 0,
            highest: 0,
            their_edge: 0,
            cwnd: INITIAL_WINDOW * u64::from(offer.mss),
            duplicates: 0,
            retries: 0,
            timeout: MIN_TIMEOUT,
            timer: None,
            owes_cwr: false,
            received: 0,
            read: 0,
            out_of_order: BTreeMap::new(),
            fin: None,
            edge: application.buffer.min(u16::MAX.into()),
            recent: 0,
            echoing: false,
            congestion_echoes: 0,
            outbox: Vec::new(),
        }
    }

    pub fn connect(&mut self, now: Time) {
        self.state = State::SynSent;
        self.send_syn(now);
    }

    pub fn abort(&mut self, now: Time) {
        let mut reset = self.segment(now, self.highest);
        reset.tcp.rst = true;
        self.outbox.push(reset);
        self.state = State::Failed;
    }

    pub fn received(&self) -> u64 {
        self.received
    }

    /// What it believes has arrived. Its FIN counts as a byte.
    pub fn acknowledged(&self) -> u64 {
        self.una
    }

    /// Whether its application has seen a clean end of the stream.
    pub fn saw_end(&self) -> bool {
        self.fin == Some(self.received)
    }

    pub fn deadline(&self) -> Option<Time> {
        self.timer.filter(|_| self.state != State::Failed)
    }

    pub fn lower_mtu(&mut self, mtu: u16) {
        self.offer.mss = self.offer.mss.min(mtu - if self.local.is_ipv4() { 40 } else { 60 });
    }

    fn end(&self) -> u64 {
        self.application.written + u64::from(self.application.closed)
    }

    fn mss(&self) -> u64 {
        u64::from(self.offer.mss) - if self.offer.timestamps { 12 } else { 0 }
    }

    // Receiving.

    pub fn handle(&mut self, now: Time, segment: &Segment) {
        let tcp = &segment.tcp;
        match self.state {
            State::Failed if !tcp.rst => self.refuse(segment),
            State::SynSent if tcp.rst && tcp.acknowledgment_number == self.first => {
                self.state = State::Failed
            }
            State::Listen | State::SynSent if tcp.syn => self.handle_syn(now, segment),
            State::SynReceived if tcp.syn => self.send_syn(now),
            State::SynReceived | State::Open => self.handle_synchronised(now, segment),
            State::Listen | State::SynSent | State::Failed => {}
        }
    }

    fn refuse(&mut self, segment: &Segment) {
        let mut reset = Segment::new(self.local, self.remote, segment.tcp.acknowledgment_number);
        reset.tcp.rst = true;
        reset.tcp.ack = segment.tcp.syn;
        reset.tcp.acknowledgment_number = segment.tcp.sequence_number.wrapping_add(1);
        self.outbox.push(reset);
    }

    fn handle_syn(&mut self, now: Time, syn: &Segment) {
        let scale =
            syn.options().find_map(|option| if let WindowScale(by) = option { Some(by) } else { None });
        let mss =
            syn.options().find_map(|option| if let MaximumSegmentSize(n) = option { Some(n) } else { None });
        self.offer = Offer {
            sack: self.offer.sack && syn.options().any(|option| option == SelectiveAcknowledgementPermitted),
            timestamps: self.offer.timestamps && syn.timestamps().is_some(),
            ecn: self.offer.ecn && syn.tcp.ece,
            scale: self.offer.scale.filter(|_| scale.is_some()),
            mss: self.offer.mss.min(mss.unwrap()),
        };
        self.their_scale = self.offer.scale.and(scale).unwrap_or(0);
        self.their_first = syn.tcp.sequence_number.wrapping_add(1);
        self.their_edge = syn.tcp.window_size.into();
        self.recent = syn.timestamps().unwrap_or_default().0;
        if self.state == State::Listen {
            self.state = State::SynReceived;
            return self.send_syn(now);
        }
        self.open();
        self.send_ack(now);
    }

    fn open(&mut self) {
        self.state = State::Open;
        self.timer = None;
        self.retries = 0;
        self.timeout = MIN_TIMEOUT;
    }

    fn handle_synchronised(&mut self, now: Time, segment: &Segment) {
        let (tcp, len) = (&segment.tcp, segment.payload.len() as i64);
        let start = offset_of(tcp.sequence_number, self.their_first);
        let expected = (self.received + u64::from(self.saw_end())) as i64;
        if tcp.rst && start == expected {
            self.state = State::Failed;
            return;
        }
        let stamp = segment.timestamps().map(|(value, _)| value).filter(|_| self.offer.timestamps);
        assert!(tcp.rst || stamp.is_some() == self.offer.timestamps, "timestamps came and went");
        let is_old = stamp.is_some_and(|stamp| offset_of(stamp, self.recent) < 0);
        let in_window =
            start + len + i64::from(tcp.fin) >= expected && start <= expected.max(self.edge as i64);
        if tcp.rst || tcp.syn || is_old || !in_window {
            if in_window || !tcp.rst {
                self.send_ack(now);
            }
            return;
        }
        if self.state == State::SynReceived {
            self.open();
        }
        if start <= expected {
            self.recent = stamp.unwrap_or(0);
        }
        self.handle_ack(now, segment);
        self.echoing = self.echoing && !tcp.cwr || segment.ecn == IpEcn::THREE;
        if len > 0 || tcp.fin {
            self.handle_data(segment, start as u64);
            self.send_ack(now);
        }
    }

    fn handle_data(&mut self, segment: &Segment, start: u64) {
        let end = start + segment.payload.len() as u64;
        let wrong =
            (start..end).zip(&segment.payload).find(|(at, byte)| byte_at(*at, self.remote.port()) != **byte);
        assert_eq!(wrong, None, "a wrong byte");
        if segment.tcp.fin && end <= self.edge {
            assert_eq!(*self.fin.get_or_insert(end), end, "the end of the stream moved");
        }
        let known = self.out_of_order.entry(start).or_insert(start);
        *known = end.min(self.edge).max(*known);
        while let Some(next) = self.out_of_order.first_entry().filter(|entry| *entry.key() <= self.received) {
            self.received = self.received.max(next.remove());
        }
    }

    fn handle_ack(&mut self, now: Time, segment: &Segment) {
        let Ok(acked) = u64::try_from(offset_of(segment.tcp.acknowledgment_number, self.first)) else {
            return;
        };
        let sacked = segment.sacks().into_iter().map(|(_, end)| offset_of(end, self.first) as u64).max();
        assert!(acked.max(sacked.unwrap_or(0)) <= self.highest, "an ack of what was never sent");
        assert!(sacked.is_none() || self.offer.sack, "SACK was not agreed");
        if acked < self.una {
            return;
        }
        let edge = acked + (u64::from(segment.tcp.window_size) << self.their_scale);
        let is_duplicate = acked == self.una && self.una < self.highest && segment.payload.is_empty();
        if acked > self.una {
            self.cwnd += (acked - self.una).min(2 * self.mss());
            self.una = acked;
            self.nxt = self.nxt.max(acked);
            self.duplicates = 0;
            self.retries = 0;
            self.timer = None;
            // Only an ack of all that was sent is sure to be timely.
            self.timeout = if acked == self.highest { MIN_TIMEOUT } else { self.timeout };
        } else if is_duplicate && (edge == self.their_edge || sacked > Some(acked)) {
            self.duplicates += 1;
            if self.duplicates == 3 {
                self.cwnd = (self.cwnd / 2).max(4 * self.mss());
                self.send_data(now, self.una..self.highest.min(self.una + self.mss()), false);
            }
        }
        if edge <= self.una {
            self.retries = 0;
        }
        self.their_edge = edge;
        self.congestion_echoes += u32::from(segment.tcp.ece);
        self.owes_cwr |= segment.tcp.ece;
    }

    // Sending.

    /// Runs the timer and the application, and returns all that is to be sent.
    pub fn poll(&mut self, now: Time) -> Vec<Segment> {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.handle_timeout(now);
        }
        if self.state == State::Open {
            if self.application.reading {
                self.read = self.received;
            }
            if self.read + self.application.buffer >= self.edge + self.application.buffer / 2
                && self.window() > 0
            {
                self.send_update(now);
            }
            self.send_new(now);
        }
        std::mem::take(&mut self.outbox)
    }

    fn send_update(&mut self, now: Time) {
        let before = self.edge;
        self.send_ack(now);
        if self.edge == before {
            self.outbox.pop();
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        self.retries += 1;
        self.timeout = (self.timeout * 2).min(MAX_TIMEOUT);
        self.timer = Some(now + self.timeout);
        if self.retries > RETRIES {
            self.state = State::Failed;
        } else if self.state != State::Open {
            self.send_syn(now);
        } else if self.their_edge <= self.una && self.una < self.application.written {
            let mut probe = self.segment(now, self.una);
            probe.tcp.sequence_number = probe.tcp.sequence_number.wrapping_sub(1);
            self.outbox.push(probe);
        } else {
            self.nxt = self.una;
            self.cwnd = self.mss();
        }
    }

    fn send_new(&mut self, now: Time) {
        let written = self.application.written;
        let limit = if self.their_edge >= written { self.end() } else { self.their_edge };
        while self.nxt < limit && self.nxt < self.una + self.cwnd {
            let range = self.nxt..limit.min(self.nxt + self.mss());
            self.nxt = range.end;
            self.send_data(now, range.clone(), range.start >= self.highest);
        }
        if self.una < self.end() {
            self.timer.get_or_insert(now + self.timeout);
        }
    }

    fn send_data(&mut self, now: Time, range: std::ops::Range<u64>, is_new: bool) {
        let mut segment = self.segment(now, range.start);
        let data = range.start..range.end.min(self.application.written);
        segment.payload = data.map(|at| byte_at(at, self.local.port())).collect();
        segment.tcp.fin = range.end > self.application.written;
        segment.tcp.urg = self.urgent_from.is_some_and(|from| range.end > from);
        if self.offer.ecn && is_new && !segment.payload.is_empty() {
            segment.ecn = IpEcn::TWO;
            segment.tcp.cwr = std::mem::take(&mut self.owes_cwr);
        }
        self.highest = self.highest.max(range.end);
        self.outbox.push(segment);
    }

    fn send_ack(&mut self, now: Time) {
        let mut ack = self.segment(now, self.highest);
        let sequence = |offset: u64| self.their_first.wrapping_add(offset as u32);
        let mut blocks: Vec<(u64, u64)> = Vec::new();
        for (&start, &end) in self.out_of_order.iter().filter(|(start, end)| self.offer.sack && start < end) {
            match blocks.last_mut().filter(|last| last.1 >= start) {
                Some(last) => last.1 = last.1.max(end),
                None => blocks.push((start, end)),
            }
        }
        let mut blocks = blocks.iter().rev().map(|&(start, end)| (sequence(start), sequence(end)));
        if let Some(first) = blocks.next() {
            let sack = SelectiveAcknowledgement(first, [blocks.next(), blocks.next(), None]);
            let options: Vec<_> = ack.options().chain([sack]).collect();
            ack.tcp.set_options(&options).unwrap();
        }
        self.outbox.push(ack);
    }

    fn send_syn(&mut self, now: Time) {
        let mut syn = self.segment(now, 0);
        let is_reply = self.state == State::SynReceived;
        let mut options: Vec<_> = syn.options().chain([MaximumSegmentSize(self.offer.mss)]).collect();
        options.extend(self.offer.scale.map(WindowScale));
        options.extend(self.offer.sack.then_some(SelectiveAcknowledgementPermitted));
        syn.tcp.set_options(&options).unwrap();
        syn.tcp.sequence_number = self.first.wrapping_sub(1);
        syn.tcp.window_size = self.application.buffer.min(u16::MAX.into()) as u16;
        syn.tcp.syn = true;
        syn.tcp.ack = is_reply;
        syn.tcp.ece = self.offer.ecn;
        syn.tcp.cwr = self.offer.ecn && !is_reply;
        self.outbox.push(syn);
        self.timer = Some(now + self.timeout.max(seconds(1)));
    }

    /// In the units of the window field.
    fn window(&self) -> u64 {
        let free = (self.read + self.application.buffer).saturating_sub(self.received);
        (free >> self.offer.scale.unwrap_or(0)).min(u16::MAX.into())
    }

    fn segment(&mut self, now: Time, offset: u64) -> Segment {
        let mut segment = Segment::new(self.local, self.remote, self.first.wrapping_add(offset as u32));
        let acked = self.received + u64::from(self.saw_end());
        segment.tcp.ack = true;
        segment.tcp.acknowledgment_number = self.their_first.wrapping_add(acked as u32);
        segment.tcp.window_size = self.window() as u16;
        segment.tcp.ece = self.echoing;
        if self.state == State::Open {
            self.edge = self.edge.max(self.received + (self.window() << self.offer.scale.unwrap_or(0)));
        }
        if self.offer.timestamps {
            let value = self.first.wrapping_add((now - Time::ZERO).div_duration_f64(ms(1)) as u32);
            segment.tcp.set_options(&[Timestamp(value, self.recent)]).unwrap();
        }
        segment
    }
}
