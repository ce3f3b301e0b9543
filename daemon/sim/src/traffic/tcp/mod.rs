//! A reliable one-way transfer: Linux's TCP, or the same machinery with QUIC's habits inside UDP.

mod header;
mod receiver;
mod recovery;
mod rtt;
mod scoreboard;
mod sender;

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Packet, Time};

use self::header::{ACK, Header, MAX_HEADER, SYN};
use self::receiver::{Ack, Receiver};
use self::rtt::Rtt;
use self::sender::Sender;
use super::channel::{Channel, Outbox, Payload};
use crate::link::NEVER;
use crate::{Side, Transport};

const TCP_MSS: u64 = 1448;
/// Makes UDP payloads of 1350 bytes, as browsers do.
const QUIC_MSS: u64 = 1318;
/// Linux repeats its first SYNs at this steady interval.
const SYN_TIMEOUT: Duration = Duration::from_secs(1);
/// The sequence number of the first byte, chosen so that every sizeable transfer wraps.
const FIRST_SEQ: u32 = u32::MAX - 300_000;

/// The value of the timestamp option.
fn stamp(now: Time) -> u32 {
    (now.as_nanos() / 1_000_000) as u32 + 1
}

fn to_seq(offset: u64) -> u32 {
    FIRST_SEQ.wrapping_add(offset as u32)
}

fn to_offset(seq: u32, near: u64) -> u64 {
    near.saturating_add_signed((seq.wrapping_sub(to_seq(near)) as i32).into())
}

/// What a connection is to carry, and how.
#[derive(Clone, Copy)]
pub struct Plan {
    pub flow: usize,
    pub transport: Transport,
    pub from: Side,
    pub bytes: u64,
    /// A tunnel takes offloaded packets whole, and keeps order.
    pub tunnelled: bool,
}

/// Both ends of a connection. The client opens it, and then asks for the data or sends it.
pub struct Connection {
    plan: Plan,
    mss: u64,
    channel: Channel,
    /// When the client next sends its SYN or, once that is answered, its request.
    retry_at: Time,
    client_rtt: Option<Rtt>,
    /// When each side last sent a SYN.
    syn_at: [Time; 2],
    sender: Option<Sender>,
    /// The receiver's last timestamp, which data packets echo.
    echo: u32,
    receiver: Receiver,
}

impl Connection {
    /// `number` tells the successive connections of one flow apart.
    pub fn new(now: Time, plan: Plan, number: u16) -> Connection {
        let (mss, channel) = match plan.transport {
            Transport::Quic => (QUIC_MSS, Channel::udp(plan.flow, number, plan.tunnelled)),
            _ => (TCP_MSS, Channel::tcp(plan.flow, number, plan.tunnelled)),
        };
        let receiver = Receiver::new(mss);
        Connection {
            plan,
            mss,
            channel,
            retry_at: now,
            client_rtt: None,
            syn_at: [now; 2],
            sender: None,
            echo: 0,
            receiver,
        }
    }

    pub fn received(&self) -> u64 {
        self.receiver.received()
    }

    /// The sender's window in segments, and its round trip.
    pub fn sender_state(&self) -> Option<(u64, Duration)> {
        self.sender.as_ref().map(|sender| (sender.cwnd(), sender.smoothed_rtt()))
    }

    pub fn deadline(&self) -> Time {
        self.retry_at.min(self.receiver.deadline()).min(self.sender.as_ref().map_or(NEVER, Sender::deadline))
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) {
        let Some((header, len)) = self.channel.open(to, packet).map(Header::read) else { return };
        self.channel.check(to, packet, Payload { offset: header.seq, len, mss: packet.mss });
        if header.flags & SYN != 0 {
            self.handle_syn(now, to, outbox);
        } else if to == self.plan.from {
            self.echo = header.stamp;
            let mss = self.mss;
            let sender = self.establish(now);
            let offset = |seq| to_offset(seq, sender.unacked() * mss);
            let sacks = header
                .sacks
                .map(|sack| if sack.start == sack.end { 0..0 } else { offset(sack.start)..offset(sack.end) });
            sender.handle_ack(now, &Ack { next: offset(header.ack), echo: header.echo, sacks });
        } else {
            self.retry_at = NEVER;
            let start = to_offset(header.seq, self.received());
            self.receiver.handle_data(now, start..start + len as u64, header.stamp);
        }
        self.poll(now, outbox);
    }

    /// Sends all that is due.
    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        if self.retry_at <= now {
            self.retry_at = now + self.client_rtt.map_or(SYN_TIMEOUT, |rtt| rtt.timeout());
            if self.client_rtt.is_none() {
                self.send_syn(now, Side::Client, outbox);
            } else {
                let request = Header { flags: ACK, seq: FIRST_SEQ - 1, ack: FIRST_SEQ, ..Header::default() };
                self.send(now, Side::Client, request, 1, outbox);
            }
        }
        if let Some(ack) = self.receiver.poll_ack(now) {
            let sacks = ack.sacks.map(|sack| to_seq(sack.start)..to_seq(sack.end));
            let header =
                Header { flags: ACK, seq: FIRST_SEQ, ack: to_seq(ack.next), stamp: 0, echo: ack.echo, sacks };
            self.send(now, self.plan.from.other(), header, 0, outbox);
        }
        while let Some(burst) = self.sender.as_mut().and_then(|sender| sender.poll_burst(now)) {
            if self.plan.tunnelled && self.plan.transport != Transport::Quic {
                self.send_data(now, burst, outbox);
            } else {
                burst.for_each(|segment| self.send_data(now, segment..segment + 1, outbox));
            }
        }
    }

    fn handle_syn(&mut self, now: Time, to: Side, outbox: &mut Outbox) {
        if to == Side::Server {
            self.send_syn(now, Side::Server, outbox);
        } else if self.client_rtt.is_none() {
            self.client_rtt = Some(Rtt::new(now - self.syn_at[Side::Client as usize]));
            self.retry_at = now;
            if self.plan.from == Side::Client {
                self.retry_at = NEVER;
                self.establish(now);
            }
        }
    }

    fn establish(&mut self, now: Time) -> &mut Sender {
        let (Plan { transport, from, bytes, .. }, mss) = (self.plan, self.mss);
        let handshake = (now - self.syn_at[from as usize]).max(Duration::from_micros(1));
        self.sender.get_or_insert_with(|| Sender::new(now, transport, mss, bytes.div_ceil(mss), handshake))
    }

    fn send_syn(&mut self, now: Time, from: Side, outbox: &mut Outbox) {
        self.syn_at[from as usize] = now;
        let (flags, ack) = if from == Side::Client { (SYN, 0) } else { (SYN | ACK, FIRST_SEQ - 1) };
        self.send(
            now,
            from,
            Header { flags, seq: FIRST_SEQ - 2 + from as u32, ack, ..Header::default() },
            0,
            outbox,
        );
    }

    fn send_data(&mut self, now: Time, segments: Range<u64>, outbox: &mut Outbox) {
        let (start, end) = (segments.start * self.mss, (segments.end * self.mss).min(self.plan.bytes));
        let header =
            Header { flags: ACK, seq: to_seq(start), ack: FIRST_SEQ, echo: self.echo, ..Header::default() };
        self.send(now, self.plan.from, header, end - start, outbox);
    }

    fn send(&mut self, now: Time, from: Side, mut header: Header, len: u64, outbox: &mut Outbox) {
        header.stamp = stamp(now);
        let payload = Payload {
            offset: header.seq,
            len: len as usize,
            mss: if len > self.mss { self.mss as u16 } else { 0 },
        };
        self.channel.send(outbox, from, header.write(&mut [0; MAX_HEADER]), payload);
    }
}
