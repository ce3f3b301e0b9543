//! What a path learns from acks, and from their absence.

use std::time::Duration;

use super::mtu::Mtu;
use super::{ACK_GAP, Cargo, MAX_ACK_DELAY, Path, Sent, Verdict};
use crate::session::congestion::{Progress, Sample};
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
        let mut progress = Progress::new(now, self.health.silence.is_some());
        let mtu = &mut self.mtu;
        let timed = self.flight.handle_ack(now, ack, largest, self.delay.rtt(), |sent, verdict| {
            judge(now, sent, verdict, mtu, &mut progress);
            settle(sent.cargo, matches!(verdict, Verdict::Arrived | Verdict::Late));
        });
        if let Some(sent) = timed {
            let rtt = (now - sent.at).saturating_sub(ack.age).max(Duration::from_micros(1));
            let transit = written - ack.age - sent.at;
            let first = !self.delay.is_measured();
            let answer = now - progress.oldest.unwrap_or(sent.at);
            self.delay.sample(now, rtt, answer, transit);
            if first {
                self.restart(now, self.controller.kind());
            }
            (self.health.acked_at, self.answer) = (Some(now), self.delay.rtt() + self.ack_gap());
            progress.sample = Some(Sample {
                sent_at: sent.at,
                sent_total: sent.total,
                answer,
                transit,
                rtt,
                size: sent.size,
            });
        }
        self.mtu.review();
        self.learn(progress);
        if let Some(silence) = self.health.silence.take_if(|silence| own && largest >= silence.from) {
            if now - silence.since > FORGET_AFTER.max(self.delay.min_rtt() * 4) {
                self.restart(now, self.controller.kind());
            }
            self.health.proven = true;
        }
        Ok(())
    }

    fn learn(&mut self, mut progress: Progress) {
        // An outage says nothing about the loss before or after it.
        const LOST_IN_SILENCE: u32 = 3;
        if progress.arrived + progress.lost + progress.late + progress.low_arrived == 0 {
            return;
        }
        self.counters.lost += u64::from(progress.lost);
        self.counters.lost = self.counters.lost.saturating_sub(progress.late.into());
        let lost = if progress.after_silence { progress.lost.min(LOST_IN_SILENCE) } else { progress.lost };
        let (arrived, lost) = (progress.arrived + progress.late, i64::from(lost) - i64::from(progress.late));
        self.loss.record(progress.now, arrived, lost);
        progress.in_flight = self.flight.bytes();
        self.controller.handle_progress(&progress, &self.delay);
        if !self.controller.is_overloaded() {
            self.calm_loss.record(progress.now, arrived, lost);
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
        let overtaken = self.flight.loss_due(self.delay.answer()).map(|due| (due, Verdict::Lost));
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
        let mut progress = Progress::new(now, self.health.silence.is_some());
        while let Some((_, verdict)) = self.loss_due().filter(|(due, _)| *due <= now) {
            self.flight.condemn_oldest(verdict, |sent, verdict| {
                judge(now, sent, verdict, &mut self.mtu, &mut progress);
                settle(sent.cargo, false);
            });
        }
        self.learn(progress);
        let unanswered = self.asked().next().map(|sent| sent.at);
        self.controller.handle_timeout(now, unanswered);
    }

    /// When [`handle_timeout`](Self::handle_timeout) next has something to do.
    pub(crate) fn poll_timeout(&self) -> Option<Time> {
        let controller = self.controller.poll_timeout(self.asked().next().map(|sent| sent.at));
        [self.silence_due(), self.loss_due().map(|(due, _)| due), controller].into_iter().flatten().min()
    }
}

fn judge(now: Time, sent: &Sent, verdict: Verdict, mtu: &mut Mtu, progress: &mut Progress) {
    if sent.cargo == Cargo::MtuProbe {
        mtu.judge_probe(now, sent.size, verdict);
    } else if sent.counted {
        mtu.judge(sent.size, verdict);
    }
    // A lost probe is no sign of congestion.
    if sent.counted && (sent.cargo != Cargo::MtuProbe || verdict == Verdict::Arrived) {
        progress.count(sent, verdict);
    }
    progress.low_arrived += u32::from(!sent.counted && matches!(verdict, Verdict::Arrived | Verdict::Late));
}
