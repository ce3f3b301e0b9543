//! Live video over UDP: each frame leaves at once, whatever became of the last.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Packet, Time};

use super::channel::{Channel, Outbox, Payload};
use crate::link::NEVER;
use crate::report::{FlowReport, Lateness};
use crate::{Live, Rng, Side};

/// Each datagram begins with the number of its frame.
const FRAME_NUMBER: usize = 4;

struct Frame {
    sent_at: Time,
    packets: u64,
    in_time: u64,
}

pub struct Camera {
    live: Live,
    from: Side,
    channel: Channel,
    sizes: Box<dyn Iterator<Item = usize>>,
    next_at: Time,
    measured: Range<Time>,
    frames: Vec<Frame>,
    received: u64,
}

impl Camera {
    pub fn new(live: Live, from: Side, channel: Channel, start: Time, measured: Range<Time>) -> Camera {
        let sizes = Box::new(live.frames(Rng::new(0)));
        Camera { live, from, channel, sizes, next_at: start, measured, frames: Vec::new(), received: 0 }
    }

    pub fn deadline(&self) -> Time {
        self.next_at
    }

    pub fn received(&self) -> u64 {
        self.received
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        if now >= self.measured.end {
            self.next_at = NEVER;
            return;
        }
        let number = self.frames.len() as u32;
        let packets = self.sizes.next().unwrap_or_default() as u64;
        (0..packets)
            .for_each(|_| self.channel.send(outbox, self.from, &number.to_be_bytes(), payload(number)));
        self.frames.push(Frame { sent_at: now, packets, in_time: 0 });
        self.next_at += Duration::from_secs(1) / Live::FRAMES_PER_SECOND;
        if self.next_at >= self.measured.end {
            self.next_at = self.measured.end + self.live.deadline;
        }
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>) {
        let number = u32::from_be_bytes(*self.channel.open(to, packet).first_chunk().expect("it is intact"));
        self.channel.check(to, packet, payload(number));
        self.received += Live::DATAGRAM as u64;
        let frame = &mut self.frames[number as usize];
        // A bare link may duplicate.
        frame.in_time =
            (frame.in_time + u64::from(now - frame.sent_at <= self.live.deadline)).min(frame.packets);
    }

    pub fn report(self) -> FlowReport {
        let mut report = FlowReport::default();
        for frame in self.frames.iter().filter(|frame| self.measured.contains(&frame.sent_at)) {
            report.frames.add(Lateness { sent: 1, late: u64::from(frame.in_time < frame.packets) });
            report.packets.add(Lateness { sent: frame.packets, late: frame.packets - frame.in_time });
        }
        report
    }
}

fn payload(frame: u32) -> Payload {
    Payload { offset: frame, len: Live::DATAGRAM - FRAME_NUMBER, mss: 0 }
}
