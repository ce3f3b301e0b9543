//! The drain probe: finds out whose the queue is, by pausing for as long as it takes to drain.
//!
//! A queue of our own is gone afterwards, and the link was busy all the while, so the probe is nearly free.
//! A delay that the pause does not move at all is no queue: the path has grown longer. One that it moves in
//! part is shared with a rival. Lest that be another path of the same session, all those that have a long
//! queue drain together.
//!
//! A small share's pause hardly moves a queue, and a full buffer's stands still. So a longer path must also have
//! come in one jump, or be quite still, pause or none, with nothing dropped.

use std::time::Duration;

use super::params::*;
use crate::session::congestion::Sample;
use crate::{Rate, Time};

/// The time between routine probes.
pub(super) fn interval(rtt: Duration) -> Duration {
    (rtt * DRAIN_INTERVAL_ROUNDS).max(DRAIN_INTERVAL)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Finding {
    /// The pause emptied the queue.
    Ours,
    /// A queue that was in doubt has emptied by itself.
    Gone,
    /// The base delay has grown by this much.
    LongerPath(Duration),
    Rival,
}

/// The bottleneck, as an ack shows it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Observation {
    pub(super) now: Time,
    pub(super) rtt: Duration,
    /// What jitter adds to the time that the control law takes to act.
    pub(super) lag: Duration,
    /// The standing queue, or zero if it is no concern of ours.
    pub(super) queue: Duration,
    pub(super) base_delay: Duration,
    /// The queue to hold, besides the jitter, and the one from which a probe is called for.
    pub(super) target: Duration,
    pub(super) suspect: Duration,
    pub(super) jitter: Duration,
    /// A datagram's time on the wire.
    pub(super) wire: Duration,
    /// The same at the bandwidth from before any yielding. The base delay may be that of much smaller datagrams.
    pub(super) least_wire: Duration,
    pub(super) bandwidth: Rate,
    /// Whether the buffer may be full.
    pub(super) dropping: bool,
    /// Whether a jitter probe is running, which a pause would spoil.
    pub(super) probing_jitter: bool,
}

/// What is left of the queue after a probe.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Residual {
    /// A rival is known, so the next probe that leaves something is believed at once.
    Presumed,
    Measured(Duration),
}

#[derive(Clone, Copy, Debug)]
struct Pause {
    start: Time,
    end: Time,
    /// The queue that the last datagrams before it met, and the base delay then.
    before: Duration,
    base_delay: Duration,
    after: Option<Resumed>,
}

#[derive(Clone, Copy, Debug)]
struct Resumed {
    /// When the first datagram after the pause was sent, and the least that any since has waited.
    at: Time,
    queue: Duration,
}

#[derive(Debug, Default)]
pub(super) struct DrainProbe {
    pause: Option<Pause>,
    probes: usize,
    /// How often the next routine pause is doubled, because those before it left a queue.
    doublings: u32,
    residual: Option<Residual>,
    last_emptied_queue: bool,
    /// Until when others are taken to have a part in the queue.
    shared_until: Time,
    /// What the last probe left, for as long as the queue has not been seen empty.
    last_left: Option<Duration>,
    /// How far the last probe lowered the base delay, if that calls for another as soon as the queue is back.
    base_fell: Option<Duration>,
    /// Whether the other paths have yet to be asked to join this probe, and whether one has asked us.
    inviting: bool,
    invited: bool,
    /// When the queue was last seen empty, and last seen below suspicion.
    emptied_at: Time,
    modest_at: Time,
    /// The most bandwidth since it was seen empty, or probed.
    unyielded: Rate,
    /// The newest standing queue, and the most of it that came at once.
    queue: Duration,
    jump: Duration,
}

impl DrainProbe {
    pub(super) fn new(now: Time) -> DrainProbe {
        DrainProbe { emptied_at: now, modest_at: now, ..DrainProbe::default() }
    }

    /// No symbol is sent before this.
    pub(super) fn paused_until(&self) -> Time {
        self.pause.map_or(Time::ZERO, |pause| pause.end)
    }

    /// From the start of the pause until its result is in.
    pub(super) fn is_running(&self) -> bool {
        self.pause.is_some()
    }

    /// Whether the queue has outlasted a probe, so that yielding to it may be in vain.
    pub(super) fn has_residual(&self) -> bool {
        self.residual.is_some()
    }

    pub(super) fn last_emptied_queue(&self) -> bool {
        self.last_emptied_queue
    }

    /// Probes at the next chance, and takes the first residual as final.
    pub(super) fn presume_residual(&mut self) {
        self.residual = Some(Residual::Presumed);
    }

    /// Whether a probe of a long queue has begun since this was last asked.
    pub(super) fn take_invitation(&mut self) -> bool {
        std::mem::take(&mut self.inviting)
    }

    /// Probes at the next chance, as another path is doing.
    pub(super) fn join(&mut self) {
        self.invited = !self.is_running();
    }

    pub(super) fn observe(&mut self, seen: &Observation, sample: &Sample) -> Option<Finding> {
        let waited = sample.one_way.saturating_sub(seen.base_delay);
        self.jump = self.jump.max(seen.queue.saturating_sub(self.queue)).min(seen.queue);
        self.queue = seen.queue;
        let Some(pause) = &mut self.pause else { return self.consider(seen, waited) };
        if sample.sent_at <= pause.start {
            pause.before = seen.queue;
        } else if sample.sent_at >= pause.end {
            let after = pause.after.get_or_insert(Resumed { at: sample.sent_at, queue: waited });
            after.queue = after.queue.min(waited);
            if sample.sent_at - after.at >= AFTER_PAUSE.of(seen.rtt) {
                return self.conclude(seen);
            }
        }
        None
    }

    /// Begins a probe if one is due.
    fn consider(&mut self, seen: &Observation, waited: Duration) -> Option<Finding> {
        let Observation { now, rtt, queue, target, suspect, .. } = *seen;
        let invited = std::mem::take(&mut self.invited);
        if queue.min(waited) < EMPTY_QUEUE.of(target.min(suspect)) {
            self.emptied_at = now;
            self.modest_at = now;
            self.unyielded = seen.bandwidth;
            self.last_left = None;
            self.doublings = 0;
            return self.residual.take().map(|_| Finding::Gone);
        }
        if queue < suspect {
            self.modest_at = now;
        }
        let round = rtt + seen.lag + seen.jitter * SUSPECT_JITTERS;
        let standing = now - self.modest_at > (round * SUSPECT_ROUNDS).max(MIN_SUSPECT_TIME);
        let again = self.has_residual() && now - self.emptied_at > rtt;
        let refilled = self.base_fell.is_some() && queue > REFILLED_QUEUE.of(target);
        let routine = now - self.emptied_at > interval(rtt) / *EARLY_DRAINS.get(self.probes).unwrap_or(&1);
        // The target grows as the rate falls, so a slightly longer path passes for a queue on target.
        // On a link that swings, such falls are usual and each pause would leave it idle.
        self.unyielded = self.unyielded.max(seen.bandwidth);
        let steady = seen.jitter < EMPTY_QUEUE.of(target);
        let costly = steady && queue < suspect && seen.bandwidth < self.unyielded * COSTLY_YIELD;
        if invited || !seen.probing_jitter && (standing || again || costly || refilled || routine) {
            let doublings = if routine && !standing && !again { self.doublings } else { 0 };
            self.doublings = (doublings + 1).min(MAX_PAUSE_DOUBLINGS);
            // The standing queue lags behind one that is refilling.
            let expected = if refilled { queue.max(target) } else { queue };
            let others = if now < self.shared_until { expected.min(target) } else { Duration::ZERO };
            let wanted = (PAUSE_OF_QUEUE.of(expected) + SHARED_PAUSE_OF_QUEUE.of(others)) * (1 << doublings)
                + self.base_fell.take().unwrap_or_default() * BASE_FELL_GROWTH;
            let end = now + wanted.min(MAX_PAUSE.max(target * MAX_PAUSE_TARGETS));
            self.pause =
                Some(Pause { start: now, end, before: queue, base_delay: seen.base_delay, after: None });
            self.probes += 1;
            self.inviting = !invited && (standing || again);
            self.last_emptied_queue = false;
        }
        None
    }

    fn conclude(&mut self, seen: &Observation) -> Option<Finding> {
        let pause = self.pause.take()?;
        let after = pause.after?;
        let previous = self.residual.take();
        self.emptied_at = seen.now;
        self.modest_at = seen.now;
        self.unyielded = seen.bandwidth;
        self.base_fell = Some(pause.base_delay.saturating_sub(seen.base_delay))
            .filter(|fall| *fall > BASE_FELL.of(seen.target));
        let last_left = self.last_left.take();
        if after.queue < EMPTY_QUEUE.of(seen.target) + seen.wire {
            self.doublings = 0;
        }
        if after.queue > SHARED_RESIDUAL.of(seen.target) + seen.least_wire + seen.jitter {
            self.shared_until = seen.now + interval(seen.rtt) * SHARED_PROBES;
        }

        let paused = (pause.end - pause.start).min(PAUSE_OF_QUEUE.of(pause.before)).as_secs_f64();
        let drained = pause.before.as_secs_f64() - after.queue.as_secs_f64();
        let blur = seen.wire.min(WIRE_BLUR.of(pause.before))
            + seen.jitter.min(Duration::from_secs_f64(paused * JITTER_BLUR));
        if drained + blur.as_secs_f64() >= paused * DRAINED_SHARE || after.queue < seen.least_wire {
            self.last_emptied_queue = true;
            return Some(Finding::Ours);
        }
        let tolerance = SAME_RESIDUAL.of(after.queue).min(seen.wire.max(TIMING_BLUR));
        let still = last_left.is_some_and(|left| left.abs_diff(after.queue) < tolerance);
        let jumped = self.jump >= JUMP_OF_RESIDUAL.of(after.queue);
        let unmoved = |change: f64| change.abs() < paused * UNMOVED_SHARE;
        // A rival with a fixed window leaves the same each time too, but there the pause takes our part away.
        let crept = !seen.dropping && unmoved(drained);
        if still && (jumped || crept) && after.queue > seen.wire * LEAST_RESIDUAL_DATAGRAMS {
            return Some(Finding::LongerPath(after.queue));
        }
        self.last_left = Some(after.queue);
        let confirm = match previous {
            // One result may be a link that slowed down just then, or had nothing to send after.
            None => (unmoved(drained) || pause.before >= seen.suspect) && after.at - pause.end < seen.rtt,
            Some(_) if !unmoved(drained) => return Some(Finding::Rival),
            Some(Residual::Presumed) => true,
            Some(Residual::Measured(left))
                if jumped && unmoved(left.as_secs_f64() - after.queue.as_secs_f64()) =>
            {
                return Some(Finding::LongerPath(after.queue));
            }
            // A rival's growth has made up for the pause, but it gave itself away before or between the probes.
            Some(Residual::Measured(_)) => return Some(Finding::Rival),
        };
        self.residual = confirm.then_some(Residual::Measured(after.queue));
        None
    }
}
