//! All that follows from the state of the paths: the schedule, and the sizes and times that go with it.

use std::time::Duration;

use super::budget::Budget;
use super::congestion::DATAGRAM;
use super::datagram::SYMBOL_OVERHEAD;
use super::delay::MAX_ACK_DELAY;
use super::entrance::{Aim, Conditions};
use super::path::Path;
use super::schedule::{Schedule, goodput};
use super::stream::Shape;
use super::wire::Class;
use super::{Session, SessionEvent, repair, settle};
use crate::coding::MAX_SEGMENT;
use crate::status::PathState;
use crate::tuning::MAX_NUMBLKS;
use crate::{Rate, Time, Tuning};

/// A block is half a bandwidth-delay product, within these bounds. Larger blocks waste fewer
/// repairs; smaller ones are mended sooner and cost less to code.
const BLKSIZES: (usize, usize) = (16, 64);
const INTERACTIVE_BLKSIZE: usize = 32;

/// The open blocks hold this many bandwidth-delay products, so that a block which takes several
/// rounds of repair stalls nothing. There are never fewer than the second figure.
const OPEN_ROUNDS: f64 = 12.0;
const MIN_NUMBLKS: usize = 16;

/// A segment is given up after this many round trips, or this long if that is more. By then the
/// inner protocol has sent it again.
const DEADLINE: (u32, Duration) = (10, Duration::from_secs(2));

/// Repairs take up to this many round trips.
const LONGEST_DELIVERY: u32 = 5;

/// The entrance tolerates this much standing delay at least, and drops after this much at least.
const MIN_TARGET: Duration = Duration::from_millis(10);
const MIN_PATIENCE: Duration = Duration::from_millis(1500);

/// How long bulk segments have lately taken from the entrance to being confirmed, at worst. That
/// is the round trip that an inner flow sees, with the waits for slow paths and for repairs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Delivery {
    peak: Duration,
    at: Time,
}

impl Delivery {
    pub(crate) fn record(&mut self, now: Time, took: Duration) {
        const FADES_IN: Duration = Duration::from_secs(5);
        let fade = (now - self.at).div_duration_f64(FADES_IN.max(took * 20)).min(1.0);
        *self = Delivery { peak: took + self.peak.saturating_sub(took).mul_f64(1.0 - fade), at: now };
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub schedule: Schedule,
    pub shapes: [Shape; 2],
    pub conditions: Conditions,
    /// The size of a full segment: one that every path in use can carry.
    pub segment: usize,

    pub deadline: Duration,
    /// The time within which most datagrams on the slowest path in use are heard of.
    pub answer: Duration,
}

impl Plan {
    /// `credit` is the number of bulk segments that the peer has room for, or zero if unknown.
    pub(crate) fn new(
        now: Time,
        paths: &[Path],
        tuning: Tuning,
        budget: Budget,
        delivery: Duration,
        credit: u64,
    ) -> Plan {
        let schedule = Schedule::new(now, paths);
        let (mut capacity, mut rtt, mut skew, mut segment) =
            (Rate::ZERO, Duration::ZERO, Duration::ZERO, MAX_SEGMENT);
        for seat in schedule.seats().iter().filter(|seat| seat.worthwhile) {
            let path = &paths[seat.path];
            capacity = capacity + goodput(path);
            rtt = rtt.max(path.delay.ack_latency());
            skew = skew.max(seat.skew);
            // A path that has carried no bulk yet has had no reason to probe.
            if path.mtu_matters || !seat.overflow && seat.lead == 0 {
                segment = segment.min(path.max_datagram() - SYMBOL_OVERHEAD);
            }
        }
        // What took far longer than repairs do was held up by an outage. And a queue that an
        // experiment causes is no reason for a flow to back off.
        let experimenting = schedule.seats().iter().any(|seat| paths[seat.path].controller.is_probing_loss());
        let inner_rtt = if experimenting {
            rtt * LONGEST_DELIVERY * 2
        } else {
            delivery.clamp(rtt, rtt * LONGEST_DELIVERY)
        };
        let windows = budget.windows();
        let room = if credit > 0 { credit.min(windows[Class::Bulk]) } else { windows[Class::Bulk] };
        let bulk =
            bulk_shape(tuning, capacity.bytes_in(rtt) / DATAGRAM as f64, room as usize, windows[Class::Bulk]);
        let interactive = Shape {
            numblks: tuning.numblks().unwrap_or(MAX_NUMBLKS.into()),
            blksize: tuning
                .blksize()
                .unwrap_or(INTERACTIVE_BLKSIZE)
                .min(windows[Class::Interactive] as usize / 2),
            window: windows[Class::Interactive],
        };
        Plan {
            schedule,
            shapes: [interactive, bulk],
            conditions: conditions(capacity, rtt, inner_rtt, skew, budget),
            segment,
            deadline: (rtt * DEADLINE.0).max(DEADLINE.1),
            answer: rtt,
        }
    }
}

/// `bdp` and `room` are in segments.
fn bulk_shape(tuning: Tuning, bdp: f64, room: usize, window: u64) -> Shape {
    let (numblks, blksize) = repair::shape(tuning, bdp);
    let blksize = blksize.unwrap_or(((bdp / 2.0) as usize).clamp(BLKSIZES.0, BLKSIZES.1)).min(room.max(1));
    let wanted =
        ((bdp * OPEN_ROUNDS) as usize / blksize).max(MIN_NUMBLKS * BLKSIZES.0 / blksize.min(BLKSIZES.0));
    let numblks = numblks.unwrap_or(wanted.min(MAX_NUMBLKS.into())).min(room.div_ceil(blksize).max(1));
    Shape { numblks, blksize, window }
}

fn conditions(
    capacity: Rate,
    rtt: Duration,
    inner_rtt: Duration,
    skew: Duration,
    budget: Budget,
) -> Conditions {
    // Cubic keeps 70% of its window when it backs off, so a queue of 43% of its round trip keeps the
    // link busy. And the queue must be able to grow to where the slowest path comes into play.
    let target = (inner_rtt / 2).max(skew + skew / 4 + MIN_TARGET);
    let first_flight =
        if capacity > Rate::ZERO { capacity.time_for(32.0 * DATAGRAM as f64) } else { Duration::ZERO };
    Conditions {
        capacity,
        aim: Aim { target, rtt: inner_rtt },
        patience: (rtt * 4 + target * 3).max(first_flight).clamp(MIN_PATIENCE, MIN_PATIENCE * 10),
        memory: budget.entrance(),
    }
}

impl Session {
    pub(super) fn make_plan(&self, now: Time) -> Plan {
        let credit = if self.peer_clock.is_set() { self.streams[Class::Bulk].credit() } else { 0 };
        Plan::new(now, &self.paths, self.tuning(), self.budget, self.delivery.peak, credit)
    }

    /// Whether what a path has under way is better sent again over the others: it has gone silent,
    /// or has slowed down so much that they would be done before it is.
    fn is_stranded(&self, now: Time, at: usize) -> bool {
        let others = self.plan.schedule.seats().iter().filter(|seat| seat.path != at);
        let mut working = others
            .filter(|seat| !seat.overflow)
            .map(|seat| &self.paths[seat.path])
            .filter(|path| path.works());
        let path = &self.paths[at];
        working.next().is_some_and(|other| {
            !path.works() || path.flight.lateness(now) > other.delay.timeout() + MAX_ACK_DELAY
        })
    }

    /// Brings the plan up to date, and all that depends on it.
    pub(super) fn replan(&mut self, now: Time) {
        if !std::mem::take(&mut self.stale) {
            return;
        }
        if self.paths.iter_mut().any(|path| path.controller.take_drain_request()) {
            self.paths.iter_mut().for_each(|path| path.controller.join_drain(now));
        }
        self.plan = self.make_plan(now);
        self.entrance.conditions = self.plan.conditions;
        for class in Class::ALL {
            self.streams[class].shape = self.plan.shapes[class];
        }
        for at in 0..self.paths.len() {
            let stranded = self.is_stranded(now, at);
            let path = &mut self.paths[at];
            if stranded {
                path.flight
                    .write_off()
                    .for_each(|cargo| settle(&mut self.streams, &mut self.agreement, cargo, false));
            }
            let state = path.state(now, self.plan.schedule.in_use(at));
            // Short silences come and go on any lossy link, and would fill the log.
            if state != PathState::Silent && std::mem::replace(&mut path.announced, state) != state {
                let interface = path.name.clone();
                self.announce(SessionEvent::PathChanged { interface, state });
            }
        }
    }
}
