//! Both ends of a connection: the handshake, the close, and the headers between sender and receiver.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Packet, Time};

use super::header::{ACK, FIN, Header, MAX_HEADER, Offer, RST, SYN, TIMESTAMP_SPACE};
use super::receive_window::{INITIAL_WINDOW, ReceiveWindow, WINDOW_SCALE};
use super::receiver::{Ack, Receiver};
use super::rtt::Rtt;
use super::sender::Sender;
use super::{Plan, stamp};
use crate::link::NEVER;
use crate::traffic::channel::{Channel, Outbox, Payload};
use crate::{Side, Transport};

const TCP_MSS: u16 = 1460;
/// Makes UDP payloads of 1350 bytes, as browsers do.
const QUIC_MSS: u16 = 1330;
/// Linux repeats its first SYNs at this steady interval. It serves for a FIN too.
const RETRY: Duration = Duration::from_secs(1);
/// A close is given up after this many FINs.
const FIN_TRIES: u32 = 4;
/// The sequence number of the first byte of data, chosen so that every sizeable transfer wraps.
const FIRST_SEQ: u32 = u32::MAX - 300_000;
/// The receiver's sequence number, once it has sent its SYN and any request.
const RECEIVER_SEQ: u32 = 0x4000_0000;
/// The length of the request for a download.
const REQUEST: u32 = 1;
/// By side, what is added to the timestamps: the two hosts' clocks are unrelated.
const STAMP_OFFSETS: [u32; 2] = [0x1000_0000, 0x5000_0000];

fn to_seq(offset: u64) -> u32 {
    FIRST_SEQ.wrapping_add(offset as u32)
}

fn to_offset(seq: u32, near: u64) -> u64 {
    near.saturating_add_signed((seq.wrapping_sub(to_seq(near)) as i32).into())
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    SynSent,
    /// The client asks for the download until the server acknowledges that.
    Requesting,
    Established,
    /// The receiver has everything, and has sent this many FINs.
    FinWait(u32),
    TimeWait,
    /// Both ends have forgotten the connection, and answer with resets.
    Closed,
}

/// What one side knows of the other.
#[derive(Clone, Copy, Default)]
struct Peer {
    offer: Offer,
    /// When it last sent the other a SYN, and how long the answer took.
    syn_at: Time,
    rtt: Option<Duration>,
    /// The other's last timestamp.
    stamp: u32,
}

/// The client opens it, and then asks for the data or sends it. The receiver closes it.
pub struct Connection {
    plan: Plan,
    offer: Offer,
    channel: Channel,
    state: State,
    /// When the SYN, the request or the FIN is next sent.
    retry_at: Time,
    /// By side.
    peers: [Peer; 2],
    sender: Option<Sender>,
    receiver: Receiver,
}

impl Connection {
    /// Opens at `start`. `number` tells the connections of one flow apart.
    pub fn new(start: Time, plan: Plan, number: u16) -> Connection {
        let quic = plan.transport == Transport::Quic;
        let offer = Offer { mss: if quic { QUIC_MSS } else { TCP_MSS }, window_scale: WINDOW_SCALE };
        let mss = u64::from(offer.mss - TIMESTAMP_SPACE);
        let window = ReceiveWindow::new(start, mss, plan.read_rate);
        Connection {
            plan,
            offer,
            channel: if quic { Channel::udp(plan.wiring, number) } else { Channel::tcp(plan.wiring, number) },
            state: State::SynSent,
            retry_at: start,
            peers: [Peer::default(); 2],
            sender: None,
            receiver: Receiver::new(mss, if quic { window.wide_open() } else { window }),
        }
    }

    pub fn received(&self) -> u64 {
        self.receiver.received()
    }

    pub fn is_complete(&self) -> bool {
        self.received() == self.plan.bytes
    }

    pub fn sender(&self) -> Option<&Sender> {
        self.sender.as_ref()
    }

    pub fn deadline(&self) -> Time {
        let sender = self.sender.as_ref().map_or(NEVER, Sender::deadline);
        if self.state == State::Closed {
            NEVER
        } else {
            self.retry_at.min(self.receiver.deadline()).min(sender)
        }
    }

    /// Both applications give up.
    pub fn abort(&mut self, now: Time, outbox: &mut Outbox) {
        if matches!(self.state, State::Requesting | State::Established) {
            let reset = Header { flags: RST, seq: RECEIVER_SEQ, ..Header::default() };
            self.send(now, self.plan.from.other(), reset, 0, outbox);
        }
        self.forget();
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        let (mut header, len) = Header::read(self.channel.open(to, packet));
        self.channel.check(to, packet, Payload { offset: header.seq, len, mss: packet.mss });
        header.echo = header.echo.wrapping_sub(STAMP_OFFSETS[to as usize]);
        self.peers[to as usize].stamp = header.stamp;
        if header.has(RST) {
            return self.forget();
        }
        if self.state == State::Closed {
            return self.send(
                now,
                to,
                Header { flags: RST, seq: header.ack, ..Header::default() },
                0,
                outbox,
            );
        }
        if header.has(ACK) {
            let peer = &mut self.peers[to as usize];
            peer.rtt.get_or_insert((now - peer.syn_at).max(Duration::from_micros(1)));
        }
        if header.has(SYN) {
            self.handle_syn(now, to, &header, outbox);
        } else if to == self.plan.from {
            self.handle_at_sender(now, &header, len, outbox);
        } else {
            self.handle_at_receiver(now, &header, len, outbox);
        }
        self.poll(now, outbox);
    }

    /// Sends all that is due.
    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        if self.retry_at <= now {
            self.retry(now, outbox);
        }
        if self.state == State::Closed {
            return;
        }
        if self.receiver.wants_to_ack(now) {
            self.send_ack(now, ACK, outbox);
        }
        if let Some(unacked) = self.sender.as_mut().and_then(|sender| sender.poll_window_probe(now)) {
            // An old sequence number, which the receiver must answer.
            let probe = self.sender_header(ACK, to_seq(unacked).wrapping_sub(1));
            self.send(now, self.plan.from, probe, 0, outbox);
        }
        while let Some(burst) = self.sender.as_mut().and_then(|sender| sender.poll_burst(now)) {
            if self.plan.transport == Transport::Quic {
                burst.for_each(|segment| self.send_data(now, segment..segment + 1, outbox));
            } else {
                self.send_data(now, burst, outbox);
            }
        }
    }

    fn forget(&mut self) {
        self.state = State::Closed;
        self.sender = None;
    }

    fn retry(&mut self, now: Time, outbox: &mut Outbox) {
        self.retry_at = now + RETRY;
        match self.state {
            State::SynSent => self.send_syn(now, Side::Client, outbox),
            State::Requesting => {
                self.retry_at = now + Rtt::new(self.handshake_rtt(Side::Client)).timeout();
                let request = Header { seq: RECEIVER_SEQ - REQUEST, ..self.receiver_header(ACK) };
                self.send(now, Side::Client, request, REQUEST.into(), outbox);
            }
            State::FinWait(FIN_TRIES) => self.forget(),
            State::FinWait(sent) => {
                self.send_ack(now, FIN | ACK, outbox);
                self.state = State::FinWait(sent + 1);
            }
            State::Established | State::TimeWait | State::Closed => self.retry_at = NEVER,
        }
    }

    fn handle_syn(&mut self, now: Time, to: Side, syn: &Header, outbox: &mut Outbox) {
        self.peers[to as usize].offer = syn.offer;
        if to != self.plan.from {
            self.receiver.handle_syn(syn.stamp);
        }
        if to == Side::Server {
            return self.send_syn(now, Side::Server, outbox);
        }
        if self.state != State::SynSent {
            return;
        }
        self.retry_at = now;
        let ack = if self.plan.from == Side::Client {
            self.state = State::Established;
            self.start_sender(now, syn.window.into());
            self.sender_header(ACK, FIRST_SEQ)
        } else {
            self.state = State::Requesting;
            Header { seq: RECEIVER_SEQ - REQUEST, ..self.receiver_header(ACK) }
        };
        self.send(now, Side::Client, ack, 0, outbox);
    }

    fn handle_at_sender(&mut self, now: Time, header: &Header, len: usize, outbox: &mut Outbox) {
        let from = self.plan.from;
        let window = u64::from(header.window) << self.peers[from as usize].offer.window_scale;
        if header.has(FIN) {
            self.sender = None;
            let fin =
                Header { ack: RECEIVER_SEQ + 1, ..self.sender_header(FIN | ACK, to_seq(self.plan.bytes)) };
            return self.send(now, from, fin, 0, outbox);
        }
        if len > 0 && self.sender.is_none() && !self.is_complete() {
            self.start_sender(now, window);
        }
        let Some(sender) = &mut self.sender else { return };
        let offset = |seq| to_offset(seq, sender.acked_bytes()).min(self.plan.bytes);
        let block = |sack: Range<u32>| match sack.start == sack.end {
            true => 0..0,
            false => offset(sack.start)..offset(sack.end),
        };
        let ack = Ack { next: offset(header.ack), echo: header.echo, sacks: header.sacks.clone().map(block) };
        sender.handle_ack(now, &ack, window);
    }

    fn handle_at_receiver(&mut self, now: Time, header: &Header, len: usize, outbox: &mut Outbox) {
        if self.state == State::Requesting && header.ack == RECEIVER_SEQ {
            self.state = State::Established;
        }
        if header.has(FIN) {
            self.state = State::TimeWait;
            return self.send_ack(now, ACK, outbox);
        }
        let start = to_offset(header.seq, self.received());
        if len > 0 {
            let rtt = Duration::from_millis(stamp(now).saturating_sub(header.echo).max(1).into());
            self.receiver.handle_data(now, start..start + len as u64, header.stamp, rtt);
        } else if header.seq == to_seq(self.received()).wrapping_sub(1) || start < self.received() {
            self.receiver.handle_window_probe(now);
        }
        if self.state == State::Established && self.is_complete() {
            self.state = State::FinWait(0);
            self.retry_at = now;
        }
    }

    fn handshake_rtt(&self, side: Side) -> Duration {
        self.peers[side as usize].rtt.expect("the SYN was acknowledged")
    }

    /// The payload of a full segment. Something on the way may have clamped the MSS.
    fn mss(&self) -> u64 {
        u64::from(self.peers[self.plan.from as usize].offer.mss.min(self.offer.mss) - TIMESTAMP_SPACE)
    }

    fn start_sender(&mut self, now: Time, window: u64) {
        let rtt = self.handshake_rtt(self.plan.from);
        self.sender = Some(Sender::new(now, &self.plan, self.mss(), rtt, window));
    }

    /// The sequence number of a side's SYN.
    fn initial_seq(&self, side: Side) -> u32 {
        match side {
            _ if side == self.plan.from => FIRST_SEQ - 1,
            Side::Client => RECEIVER_SEQ - REQUEST - 1,
            Side::Server => RECEIVER_SEQ - 1,
        }
    }

    fn send_syn(&mut self, now: Time, from: Side, outbox: &mut Outbox) {
        self.peers[from as usize].syn_at = now;
        let seq = self.initial_seq(from);
        let syn = Header { flags: SYN, seq, window: INITIAL_WINDOW, offer: self.offer, ..Header::default() };
        let (ack, echo) = (self.initial_seq(Side::Client) + 1, self.peers[from as usize].stamp);
        let header = if from == Side::Client { syn } else { Header { flags: SYN | ACK, ack, echo, ..syn } };
        self.send(now, from, header, 0, outbox);
    }

    fn sender_header(&self, flags: u8, seq: u32) -> Header {
        let (window, echo) = (INITIAL_WINDOW >> WINDOW_SCALE, self.peers[self.plan.from as usize].stamp);
        Header { flags, seq, ack: RECEIVER_SEQ, window, echo, ..Header::default() }
    }

    fn receiver_header(&mut self, flags: u8) -> Header {
        let (ack, window) = self.receiver.acknowledge();
        // Each side's FIN takes a sequence number.
        let sent_fin = flags & FIN == 0 && matches!(self.state, State::FinWait(1..) | State::TimeWait);
        Header {
            flags,
            seq: RECEIVER_SEQ + u32::from(sent_fin),
            ack: to_seq(ack.next + u64::from(self.state == State::TimeWait)),
            window,
            echo: ack.echo,
            sacks: ack.sacks.map(|sack| to_seq(sack.start)..to_seq(sack.end)),
            ..Header::default()
        }
    }

    fn send_ack(&mut self, now: Time, flags: u8, outbox: &mut Outbox) {
        let header = self.receiver_header(flags);
        self.send(now, self.plan.from.other(), header, 0, outbox);
    }

    fn send_data(&mut self, now: Time, segments: Range<u64>, outbox: &mut Outbox) {
        let (start, end) = (segments.start * self.mss(), (segments.end * self.mss()).min(self.plan.bytes));
        self.send(now, self.plan.from, self.sender_header(ACK, to_seq(start)), end - start, outbox);
    }

    fn send(&mut self, now: Time, from: Side, mut header: Header, len: u64, outbox: &mut Outbox) {
        header.stamp = stamp(now) + STAMP_OFFSETS[from as usize];
        let offloaded = len > REQUEST.into() && len > self.mss();
        let mss = if offloaded { self.mss() as u16 } else { 0 };
        let payload = Payload { offset: header.seq, len: len as usize, mss };
        self.channel.send(outbox, from, header.write(&mut [0; MAX_HEADER]), payload);
    }
}
