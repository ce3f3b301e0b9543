//! What each of the two hosts last said, which the segments that are made in its name must repeat.
//!
//! The stream from the far host to the near one is theirs alone, and is only followed here.

use super::handshakes::Syn;
use crate::session::packet::{
    ACK, ECE, Ecn, FIN, Header, Segment, TIMESTAMP_SPACE, Template, Timestamps, precedes,
};

pub(super) struct Hosts {
    near: Host,
    far: Host,
    timestamps: bool,
    /// The near host's newest ack, its window, its echo of congestion, and the timestamp that it echoed.
    ack: u32,
    window: u16,
    congestion_echo: bool,
    echo: u32,
    scale: u8,
    /// The largest window that it has offered: no true sequence number of the far host is further from `ack`.
    reach: u32,
    /// The sequence number after the far host's newest data.
    far_next: u32,
}

struct Host {
    template: Template,
    /// Its newest timestamp. An older one would make the other host drop the segment (RFC 7323, section 5).
    stamp: u32,
}

impl Host {
    fn new(syn: &Syn) -> Host {
        Host { template: syn.template, stamp: syn.header.timestamps.unwrap_or_default().value }
    }

    fn follow(&mut self, header: &Header) {
        if let Some(timestamps) =
            header.timestamps.filter(|timestamps| precedes(self.stamp, timestamps.value))
        {
            self.stamp = timestamps.value;
        }
    }

    /// For the next `packets` in its name.
    fn take_template(&mut self, ecn: Ecn, packets: usize) -> Template {
        let template = self.template.with_ecn(ecn);
        self.template.advance(packets);
        template
    }
}

impl Hosts {
    /// `scale` is that of the near host's window.
    pub(super) fn new(near: &Syn, far: &Syn, scale: u8) -> Hosts {
        let far_next = far.header.sequence.wrapping_add(1);
        Hosts {
            near: Host::new(near),
            far: Host::new(far),
            timestamps: near.header.timestamps.is_some() && far.header.timestamps.is_some(),
            ack: far_next,
            window: near.header.window >> scale,
            congestion_echo: false,
            echo: Host::new(far).stamp,
            scale,
            reach: u16::MAX.into(),
            far_next,
        }
    }

    pub(super) fn near_stamp(&self) -> u32 {
        self.near.stamp
    }

    /// Whether a number in the far host's stream could be of this connection.
    pub(super) fn is_plausible(&self, sequence: u32) -> bool {
        (sequence.wrapping_sub(self.ack) as i32).unsigned_abs() <= self.reach
    }

    /// Whether the near host would take a reset with this sequence number (RFC 5961).
    pub(super) fn is_exact(&self, sequence: u32) -> bool {
        sequence == self.ack || sequence == self.far_next
    }

    /// Whether it repeats a number that the near host has acknowledged, to draw an answer.
    pub(super) fn is_probe(&self, from_far: &Header) -> bool {
        precedes(from_far.sequence, self.ack)
    }

    /// Returns whether the segment has news for the far host.
    pub(super) fn follow_near(&mut self, segment: &Segment, header: &Header) -> bool {
        self.near.follow(header);
        self.near.template.set_traffic_class(segment);
        if precedes(header.ack, self.ack) {
            return false;
        }
        let before = (self.ack, self.window, self.congestion_echo);
        self.ack = header.ack;
        self.window = header.window;
        self.congestion_echo = header.has(ECE);
        self.echo = header.timestamps.map_or(self.echo, |timestamps| timestamps.echo);
        self.reach = self.reach.max(u32::from(header.window) << self.scale);
        if precedes(self.far_next, self.ack) {
            self.far_next = self.ack;
        }
        before != (self.ack, self.window, self.congestion_echo)
    }

    pub(super) fn follow_far(&mut self, segment: &Segment, header: &Header) {
        self.far.follow(header);
        let end = segment.end().wrapping_add(header.has(FIN).into());
        if precedes(self.far_next, end) {
            self.far_next = end;
        }
    }

    /// The near host's header for a segment that starts at `sequence`.
    pub(super) fn near_header(&self, sequence: u32) -> Header {
        // The far host sizes its window by the age of the echo, which must not include the wait here.
        let echo = if self.ack == self.far_next { self.far.stamp } else { self.echo };
        Header {
            flags: ACK | if self.congestion_echo { ECE } else { 0 },
            sequence,
            ack: self.ack,
            window: self.window,
            timestamps: self.timestamps.then_some(Timestamps { value: self.near.stamp, echo }),
            ..Header::default()
        }
    }

    /// The far host's header for a segment without data, before its ack is filled in.
    pub(super) fn far_header(&self) -> Header {
        let timestamps = self.timestamps.then_some(Timestamps { value: self.far.stamp, echo: 0 });
        Header { flags: ACK, sequence: self.far_next, timestamps, ..Header::default() }
    }

    /// The sequence number that the near host expects next.
    pub(super) fn near_expects(&self) -> u32 {
        self.ack
    }

    pub(super) fn near_template(&mut self, ecn: Ecn, packets: usize) -> Template {
        self.near.take_template(ecn, packets)
    }

    pub(super) fn far_template(&mut self) -> Template {
        self.far.take_template(Ecn::NotCapable, 1)
    }

    /// What a data segment's options take of the MSS.
    pub(super) fn option_space(&self) -> u64 {
        if self.timestamps { TIMESTAMP_SPACE as u64 } else { 0 }
    }

    /// The length of its headers.
    pub(super) fn overhead(&self) -> u64 {
        self.near.template.overhead() as u64 + self.option_space()
    }
}
