//! All the connections that one flow has opened.

use ctcp_proto::{Packet, Time};

use super::channel::{Outbox, connection_of};
use super::tcp::{Connection, Plan};
use crate::Side;
use crate::link::NEVER;

/// Closed ones are kept, since packets for them may still arrive. The client's ports bound their number.
#[derive(Default)]
pub struct Connections {
    all: Vec<Connection>,
    /// Each one's deadline. A swarm has thousands, too many to ask after every packet.
    deadlines: Vec<Time>,
    /// No deadline is earlier than this.
    earliest: Option<Time>,
    /// How many have yet to deliver all their bytes, and have not been aborted.
    unfinished: usize,
}

impl Connections {
    pub fn open(&mut self, start: Time, plan: Plan) {
        let number = u16::try_from(self.all.len()).expect("a flow has run out of ports");
        self.all.push(Connection::new(start, plan, number));
        self.deadlines.push(NEVER);
        self.reschedule(number.into());
        self.unfinished += 1;
    }

    pub fn newest(&self) -> Option<&Connection> {
        self.all.last()
    }

    pub fn are_finished(&self) -> bool {
        self.unfinished == 0
    }

    pub fn deadline(&self) -> Time {
        self.earliest.unwrap_or(NEVER)
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        for (connection, deadline) in self.all.iter_mut().zip(&mut self.deadlines) {
            if *deadline <= now {
                connection.poll(now, outbox);
                *deadline = connection.deadline();
            }
        }
        self.earliest = self.deadlines.iter().copied().min();
    }

    /// Returns how many more bytes the application has received.
    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>, outbox: &mut Outbox) -> u64 {
        let number = connection_of(packet, to);
        let connection = &mut self.all[number];
        let before = connection.received();
        connection.handle_packet(now, to, packet, outbox);
        let fresh = connection.received() - before;
        self.unfinished -= usize::from(fresh > 0 && connection.is_complete());
        self.reschedule(number);
        fresh
    }

    pub fn abort_unfinished(&mut self, now: Time, outbox: &mut Outbox) {
        let unfinished = self.all.iter_mut().filter(|connection| !connection.is_complete());
        unfinished.for_each(|connection| connection.abort(now, outbox));
        self.unfinished = 0;
    }

    fn reschedule(&mut self, number: usize) {
        self.deadlines[number] = self.all[number].deadline();
        self.earliest = Some(self.deadline().min(self.deadlines[number]));
    }
}
