//! Acknowledges inner TCP early, so that a short transfer need not wait for its sender's slow start to cross the
//! tunnel (RFC 3135, section 3.1.2).
//!
//! ```text
//! near host ──data──→ intake → buffer → outlet ──data──→ session ··· far host
//!           ←─acks───                          ←─acks───
//! ```
//!
//! The *near* host is the one on this side of the tunnel. Sequence numbers stay as they are, and the handshake,
//! the ack of a FIN and every reset stay end to end. So a connection that is owed nothing can be forgotten at any
//! moment, and the two hosts go on by themselves. What has been acknowledged early is *owed*: it is delivered,
//! or both hosts are reset.

mod buffer;
mod congestion;
mod connection;
mod handshakes;
mod hosts;
mod intake;
mod outlet;
mod ranges;
mod table;
mod timer;

use std::net::SocketAddr;
use std::time::Duration;

use connection::{Connection, Verdict};
use handshakes::{HANDSHAKE_COST, Handshakes};
use table::Table;

use crate::session::packet::{ACK, Header, SYN, Segment, Template, TooBig};
use crate::session::pool::Pool;
use crate::status::AcceleratorStatus;
use crate::{Packet, Rate, Time};

/// The most connections that are followed, and the most handshakes, whatever the memory.
const MAX_CONNECTIONS: usize = 4096;
const MAX_HANDSHAKES: usize = 1024;

/// Each of the two tables may take one part in this many of the memory. The buffers get the rest.
const TABLE_PARTS: usize = 8;

/// An orderly stop delivers for this long, and then allows this long for the resets of what is left.
const DRAIN_TIME: Duration = Duration::from_secs(3);
const RESET_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Side {
    Near,
    Far,
}

/// A connection's ends. Never a hash of them, which two could share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    near: SocketAddr,
    far: SocketAddr,
}

/// How the tunnel stands.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conditions {
    /// The rate at which it may soon take data.
    pub rate: Rate,
    /// How long it has been trying to deliver its oldest data. `None` while it does not reach the peer.
    pub stall: Option<Duration>,
}

/// Where packets go: into the tunnel, and to the device.
pub(crate) struct Exits<'a> {
    pub send: &'a mut dyn FnMut(Packet<'_>),
    pub deliver: &'a mut dyn FnMut(Packet<'_>),
}

/// What a connection works with.
struct Io<'a> {
    now: Time,
    tunnel: Conditions,
    pool: &'a mut Pool,
    /// The bytes that all buffers may take, and the connections that share them.
    limit: usize,
    busy: usize,
    scratch: &'a mut Vec<u8>,
    send: &'a mut dyn FnMut(Packet<'_>),
    deliver: &'a mut dyn FnMut(Packet<'_>),
}

impl Io<'_> {
    /// A segment without data.
    fn write(&mut self, to: Side, template: Template, header: &Header) {
        let packet = template.write(header, 0, |_| {}, self.scratch);
        if to == Side::Near { (self.deliver)(packet) } else { (self.send)(packet) }
    }
}

#[derive(Default)]
pub(crate) struct Accelerator {
    /// Whether new connections are taken on.
    enabled: bool,
    memory_limit: usize,
    handshakes: Handshakes,
    table: Table,
    pool: Pool,
    scratch: Vec<u8>,
    stop: Option<Stop>,
}

#[derive(Clone, Copy)]
enum Stop {
    Draining { until: Time },
    Resetting { until: Time },
}

impl Accelerator {
    /// Whether it has any use for packets.
    pub(crate) fn is_active(&self) -> bool {
        self.enabled || !self.table.is_empty()
    }

    /// Connections that it has when it is disabled are let go as they catch up.
    pub(crate) fn set_enabled(&mut self, now: Time, enabled: bool) {
        if std::mem::replace(&mut self.enabled, enabled) && !enabled {
            self.handshakes = Handshakes::default();
            self.table.wake_all(now, Connection::wind_down);
        }
    }

    /// A lower limit stops growth at once, and is reached as the buffers drain.
    pub(crate) fn set_memory_limit(&mut self, bytes: usize) {
        self.memory_limit = bytes;
    }

    /// What the last session had under way is lost.
    pub(crate) fn handle_new_session(&mut self, now: Time) {
        self.table.wake_all(now, Connection::resend_all);
    }

    /// Delivers what is owed for a few seconds, and then resets the connections that are still owed something.
    pub(crate) fn stop(&mut self, now: Time) {
        self.set_enabled(now, false);
        self.stop.get_or_insert(Stop::Draining { until: now + DRAIN_TIME });
    }

    /// Whether a [stop](Self::stop) has nothing more to wait for.
    pub(crate) fn is_settled(&self, now: Time) -> bool {
        match self.stop {
            Some(Stop::Resetting { until }) => now >= until,
            _ => self.table.owed() == 0,
        }
    }

    /// A packet from the device. What it draws for the near host is left to `handle_timers`.
    pub(crate) fn handle_outbound(
        &mut self,
        now: Time,
        packet: Packet<'_>,
        tunnel: Conditions,
        send: &mut dyn FnMut(Packet<'_>),
    ) {
        if !self.handle(now, Side::Near, packet, tunnel, Exits { send, deliver: &mut |_| {} }) {
            send(packet);
        }
    }

    /// A valid packet from the peer. What it draws for the far host is left to `handle_timers`.
    pub(crate) fn handle_inbound(
        &mut self,
        now: Time,
        packet: Packet<'_>,
        tunnel: Conditions,
        deliver: &mut dyn FnMut(Packet<'_>),
    ) {
        if !self.handle(now, Side::Far, packet, tunnel, Exits { send: &mut |_| {}, deliver }) {
            deliver(packet);
        }
    }

    /// Returns false for a packet that is to pass as it is.
    fn handle(&mut self, now: Time, from: Side, packet: Packet, tunnel: Conditions, exits: Exits) -> bool {
        let Some(segment) = Segment::parse(packet.bytes) else {
            if let Some(too_big) = TooBig::parse(packet.bytes).filter(|_| from == Side::Far) {
                let key = Key { near: too_big.source, far: too_big.destination };
                self.table.wake(now, key, |connection| connection.handle_too_big(too_big));
            }
            return false;
        };
        let key = match from {
            Side::Near => Key { near: segment.source(), far: segment.destination() },
            Side::Far => Key { near: segment.destination(), far: segment.source() },
        };
        let table_memory = self.memory_limit / TABLE_PARTS;
        let (handshakes, table, mut io) = self.parts(now, tunnel, exits);
        if segment.flags() & SYN != 0 {
            if segment.flags() & ACK == 0 {
                table.forget_unless_owed(key, &mut io);
            }
            if let Some(handshakes) = handshakes {
                handshakes.handle_syn(
                    now,
                    key,
                    from,
                    &segment,
                    (table_memory / HANDSHAKE_COST).min(MAX_HANDSHAKES),
                );
            }
            return false;
        }
        if let Some(terms) = handshakes.and_then(|handshakes| handshakes.finish(now, key, from, &segment)) {
            table.insert(key, Connection::new(terms), table_memory, now);
        }
        table.handle_segment(key, from, packet, &segment, &mut io) == Verdict::Taken
    }

    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        let stop = match self.stop {
            Some(Stop::Draining { until }) if self.table.owed() > 0 => Some(until),
            _ => None,
        };
        self.table.next_due().into_iter().chain(stop).chain(self.handshakes.deadline()).min()
    }

    pub(crate) fn handle_timers(&mut self, now: Time, tunnel: Conditions, exits: Exits) {
        self.handshakes.expire(now);
        let overdue =
            matches!(self.stop, Some(Stop::Draining { until }) if until <= now && self.table.owed() > 0);
        if overdue {
            self.stop = Some(Stop::Resetting { until: now + RESET_TIME });
        }
        let (_, table, mut io) = self.parts(now, tunnel, exits);
        if overdue {
            table.abort_all(&mut io);
        }
        table.poll(&mut io);
        if self.table.busy() == 0 {
            self.pool.trim();
            self.scratch = Vec::new();
        }
    }

    /// The handshakes are there only while new connections are taken on.
    fn parts<'a, 'b: 'a>(
        &'a mut self,
        now: Time,
        tunnel: Conditions,
        Exits { send, deliver }: Exits<'b>,
    ) -> (Option<&'a mut Handshakes>, &'a mut Table, Io<'a>) {
        let limit = self.memory_limit - 2 * (self.memory_limit / TABLE_PARTS);
        let (pool, scratch) = (&mut self.pool, &mut self.scratch);
        let io = Io { now, tunnel, pool, limit, busy: self.table.busy(), scratch, send, deliver };
        (self.enabled.then_some(&mut self.handshakes), &mut self.table, io)
    }

    /// Heap bytes held now.
    pub(crate) fn memory(&self) -> usize {
        self.handshakes.len() * HANDSHAKE_COST
            + self.table.memory()
            + self.pool.memory()
            + self.scratch.capacity()
    }

    pub(crate) fn status(&self) -> AcceleratorStatus {
        self.table.status()
    }
}
