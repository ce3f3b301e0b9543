//! UDP at a steady pace, whatever becomes of it: a call or a flood.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Packet, Time};

use super::channel::{Channel, Outbox, Payload};
use super::meter::Silence;
use crate::Side;
use crate::link::NEVER;
use crate::report::{FlowReport, FlowSample};

/// Each datagram begins with the time of its sending.
const STAMP: usize = 8;
/// Datagrams still on their way at the end get this long to arrive.
const GRACE: Duration = Duration::from_secs(1);

/// Who sends how many bytes of UDP payload, how often.
pub struct Pace {
    pub from: Vec<Side>,
    pub size: usize,
    pub interval: Duration,
}

pub struct Stream {
    pace: Pace,
    channel: Channel,
    next_at: Time,
    measured: Range<Time>,
    received: u64,
    /// By sender.
    silences: [Silence; 2],
    report: FlowReport,
}

impl Stream {
    pub fn new(pace: Pace, channel: Channel, start: Time, measured: Range<Time>) -> Stream {
        let silences = [Silence::new(&measured), Silence::new(&measured)];
        Stream {
            pace,
            channel,
            next_at: start,
            measured,
            received: 0,
            silences,
            report: FlowReport::default(),
        }
    }

    pub fn deadline(&self) -> Time {
        self.next_at
    }

    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) {
        if now >= self.measured.end {
            self.next_at = NEVER;
            return;
        }
        for &from in &self.pace.from {
            let payload = Payload { offset: now.as_nanos() as u32, len: self.pace.size - STAMP, mss: 0 };
            self.channel.send(outbox, from, &now.as_nanos().to_be_bytes(), payload);
            self.report.sent += u64::from(self.measured.contains(&now));
        }
        self.next_at += self.pace.interval;
        if self.next_at >= self.measured.end {
            self.next_at = self.measured.end + GRACE;
        }
    }

    pub fn handle_packet(&mut self, now: Time, to: Side, packet: Packet<'_>) {
        let stamp = self.channel.open(to, packet).first_chunk().expect("it is intact");
        let sent = Time::from_nanos(u64::from_be_bytes(*stamp));
        self.channel.check(
            to,
            packet,
            Payload { offset: sent.as_nanos() as u32, len: self.pace.size - STAMP, mss: 0 },
        );
        self.received += self.pace.size as u64;
        self.silences[to.other() as usize].arrival(now);
        if self.measured.contains(&sent) {
            self.report.delays.push(now - sent);
        }
    }

    pub fn sample(&self) -> FlowSample {
        FlowSample { bytes: self.received, ..FlowSample::default() }
    }

    pub fn report(mut self) -> FlowReport {
        let silences = self.pace.from.iter().map(|from| self.silences[*from as usize].longest());
        self.report.silence = silences.max().unwrap_or_default();
        self.report.delays.sort_unstable();
        self.report
    }
}
