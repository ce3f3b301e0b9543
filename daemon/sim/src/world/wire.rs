//! One direction of a running link, and what it carries.

use ctcp_proto::{Packet, Priority, Time};

use crate::buffer::Buffer;
use crate::link::{Link, Model, NEVER, Nat};
use crate::report::{Fingerprint, LinkSample};
use crate::traffic::ip::{self, IP_HEADER, UDP_HEADER};

/// A datagram's place in a tunnel.
#[derive(Clone, Copy)]
pub struct Label {
    pub tunnel: usize,
    pub uplink: usize,
    /// The client's port, as the server sees it.
    pub port: u16,
}

#[derive(Clone)]
pub struct Datagram {
    /// With a label the bytes are a tunnel's datagram, and without one a bare IP packet.
    pub label: Option<Label>,
    pub bytes: Buffer,
}

pub struct Wire {
    link: Link<Datagram>,
    due: Time,
    /// The bytes that it could have delivered, and until when they are counted.
    capacity: (f64, Time),
    /// The port that is throttled, and the state of its bucket.
    throttled: Option<(u16, (f64, Time))>,
    fingerprint: Fingerprint,
}

impl Wire {
    pub fn new(model: Model, seed: u64) -> Wire {
        let (link, fingerprint) = (Link::new(model, seed), Fingerprint::default());
        Wire { link, due: NEVER, capacity: (0.0, Time::ZERO), throttled: None, fingerprint }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    pub fn due(&self) -> Time {
        self.due
    }

    pub fn nat(&self) -> Option<Nat> {
        self.link.model().nat
    }

    pub fn send(&mut self, now: Time, label: Option<Label>, priority: Priority, bytes: &[u8]) {
        let size = bytes.len() + if label.is_some() { IP_HEADER + UDP_HEADER } else { 0 };
        self.fingerprint.record(now, bytes);
        if let Some((throttle, label)) = self.link.model().throttle.filter(|it| it.from <= now).zip(label) {
            let (port, spent) = self.throttled.get_or_insert((label.port, (0.0, now)));
            if *port == label.port && !throttle.policer.admits(spent, now, size) {
                return;
            }
        }
        self.link.send(now, size, priority, Datagram { label, bytes: Buffer::new(bytes) });
        self.update_due();
    }

    /// Sends a bare IP packet, in segments if it is offloaded.
    pub fn send_packet(&mut self, now: Time, packet: Packet<'_>) {
        ip::segment(packet, |segment| self.send(now, None, Priority::Normal, segment));
    }

    pub fn receive(&mut self, now: Time) -> Option<Datagram> {
        let datagram = (self.due <= now).then(|| self.link.receive(now))?;
        self.update_due();
        datagram
    }

    pub fn set_model(&mut self, now: Time, model: Model) {
        self.count_capacity(now);
        self.link.set_model(now, model);
        self.update_due();
    }

    pub fn sample(&mut self, now: Time) -> LinkSample {
        self.count_capacity(now);
        LinkSample {
            queued: self.link.queued(now),
            counters: self.link.counters(),
            capacity: self.capacity.0,
        }
    }

    fn update_due(&mut self) {
        self.due = self.link.next_due().unwrap_or(NEVER);
    }

    fn count_capacity(&mut self, now: Time) {
        self.capacity = (self.capacity.0 + self.link.model().capacity(self.capacity.1..now), now);
    }
}
