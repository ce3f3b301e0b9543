//! What a path learns from acks, and from their absence.

use std::time::Duration;

use super::mtu::Mtu;
use super::{ACK_GAP, Cargo, Path, Sent, Verdict};
use crate::session::congestion::{AckEvent, Sample};
use crate::session::delay::MAX_ACK_DELAY;
use crate::session::wire::Ack;
use crate::{DropReason, Time};

/// After a silence this long the path may have become anything, so its controller starts afresh.
const FORGET_AFTER: Duration = Duration::from_secs(1);

/// A datagram that nothing has been heard of for this long is no longer tracked.
const TRACKED_FOR: Duration = Duration::from_secs(10);

impl Path {
    /// Takes in an ack that the peer wrote at `written` and sent over this path or not, and tells
    /// `settle` whether each cargo arrived.
    pub(crate) fn handle_ack(
        &mut self,
        now: Time,
        ack: &Ack,
        written: Time,
        own: bool,
        mut settle: impl FnMut(Cargo, bool),
    ) -> Result<(), DropReason> {
        let largest = self.flight.largest_in(ack)?;
        let mut event = AckEvent::new(now, self.health.silence.is_some());
        let mtu = &mut self.mtu;
        let timed = self.flight.handle_ack(now, ack, largest, self.delay.rtt(), |sent, verdict| {
            judge(now, sent, verdict, mtu, &mut event);
            settle(sent.cargo, matches!(verdict, Verdict::Arrived | Verdict::Late));
        });
        if let Some(sent) = timed {
            let rtt = (now - sent.at).saturating_sub(ack.age).max(Duration::from_micros(1));
            let one_way = written - ack.age - sent.at;
            let first = !self.delay.is_measured();
            let ack_latency = now - event.oldest.unwrap_or(sent.at);
            self.delay.sample(now, rtt, ack_latency, one_way);
            if first {
                self.restart(now, self.controller.kind());
            }
            (self.health.acked_at, self.ack_latency) = (Some(now), self.delay.rtt() + self.ack_gap());
            event.sample = Some(Sample {
                sent_at: sent.at,
                sent_total: sent.total,
                ack_latency,
                one_way,
                rtt,
                size: sent.size,
            });
        }
        self.mtu.review();
        self.learn(event);
        if let Some(silence) = self.health.silence.take_if(|silence| own && largest >= silence.from) {
            if now - silence.since > FORGET_AFTER.max(self.delay.min_rtt() * 4) {
                self.restart(now, self.controller.kind());
            }
            self.health.proven = true;
        }
        Ok(())
    }

    fn learn(&mut self, mut event: AckEvent) {
        // An outage says nothing about the loss before or after it.
        const LOST_IN_SILENCE: u32 = 3;
        if event.arrived + event.lost + event.late + event.low_arrived == 0 {
            return;
        }
        self.counters.lost += u64::from(event.lost);
        self.counters.lost = self.counters.lost.saturating_sub(event.late.into());
        let lost = if event.after_silence { event.lost.min(LOST_IN_SILENCE) } else { event.lost };
        let (arrived, lost) = (event.arrived + event.late, i64::from(lost) - i64::from(event.late));
        self.loss.record(event.now, arrived, lost);
        event.in_flight = self.flight.bytes();
        self.controller.handle_ack(&event, &self.delay);
        if !self.controller.queue_may_overflow() {
            self.calm_loss.record(event.now, arrived, lost);
        }
    }

    /// The datagrams that an ack is owed for. A probe may be too large, and one of low priority starved.
    fn asked(&self) -> impl Iterator<Item = &Sent> {
        self.flight.unanswered().filter(|sent| sent.cargo != Cargo::MtuProbe && sent.counted)
    }

    /// When the path falls silent, unless an ack comes first.
    pub(crate) fn silence_due(&self) -> Option<Time> {
        if self.health.silence.is_some() {
            return None;
        }
        let mut asked = self.asked();
        let lone = asked.next()?.at + MAX_ACK_DELAY;
        let acked = asked.next().map_or(lone, |second| lone.min(second.at + ACK_GAP.1));
        let timeout = self.delay.timeout();
        Some((acked + timeout).max(self.health.acked_at.unwrap_or_default() + timeout / 2))
    }

    /// When the oldest datagram is given up without an ack, and as what.
    pub(crate) fn loss_due(&self) -> Option<(Time, Verdict)> {
        let overtaken = self.flight.loss_due(self.delay.ack_latency()).map(|due| (due, Verdict::Lost));
        overtaken.or_else(|| {
            Some((self.flight.oldest()?.at + TRACKED_FOR.max(self.delay.rtt() * 3), Verdict::Unknown))
        })
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, mut settle: impl FnMut(Cargo, bool)) {
        if self.silence_due().is_some_and(|due| due <= now) {
            self.health.fall_silent(now, self.flight.next_number());
            // Most likely the tail of a burst was lost, and then its repair is the best probe.
            self.flight.unanswered().next_back().into_iter().for_each(|sent| settle(sent.cargo, false));
        }
        let mut event = AckEvent::new(now, self.health.silence.is_some());
        while let Some((_, verdict)) = self.loss_due().filter(|(due, _)| *due <= now) {
            self.flight.condemn_oldest(verdict, |sent, verdict| {
                judge(now, sent, verdict, &mut self.mtu, &mut event);
                settle(sent.cargo, false);
            });
        }
        self.learn(event);
        let unanswered = self.asked().next().map(|sent| sent.at);
        self.controller.handle_timeout(now, unanswered);
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has something to do.
    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        let controller = self.controller.poll_timeout(self.asked().next().map(|sent| sent.at));
        [self.silence_due(), self.loss_due().map(|(due, _)| due), controller].into_iter().flatten().min()
    }
}

fn judge(now: Time, sent: &Sent, verdict: Verdict, mtu: &mut Mtu, event: &mut AckEvent) {
    if sent.cargo == Cargo::MtuProbe {
        mtu.judge_probe(now, sent.size, verdict);
    } else if sent.counted {
        mtu.judge(sent.size, verdict);
    }
    // A lost probe is no sign of congestion.
    if sent.counted && (sent.cargo != Cargo::MtuProbe || verdict == Verdict::Arrived) {
        match verdict {
            Verdict::Arrived => event.record_arrived(sent.at, sent.size),
            Verdict::Late => event.record_late(sent.size),
            Verdict::Lost => event.record_lost(sent.at, sent.number),
            Verdict::Unknown => {}
        }
    }
    event.low_arrived += u32::from(!sent.counted && matches!(verdict, Verdict::Arrived | Verdict::Late));
}
