//! All that follows from the state of the paths: the schedule, and the sizes and times that go with it.

use std::time::Duration;

use super::agreement::Agreement;
use super::budget::Budget;
use super::congestion::DATAGRAM;
use super::flow_queues::{AqmParams, MAX_SOJOURN, QueueParams};
use super::paths::{Path, Paths};
use super::repair;
use super::scheduler::Schedule;
use super::steering::SteeringParams;
use super::stream::Shape;
use super::wire::{Class, PART_OVERHEAD, SYMBOL_HEADER, SYMBOL_OVERHEAD};
use crate::coding::MAX_SEGMENT;
use crate::tuning::MAX_NUMBLKS;
use crate::{Rate, TcpMode, Time, Tuning};

/// A bulk block is half a bandwidth-delay product, within these bounds. Larger blocks waste fewer
/// repairs; smaller ones are mended sooner and cost less to code.
const MIN_BLKSIZE: usize = 16;
const MAX_BLKSIZE: usize = 64;
const INTERACTIVE_BLKSIZE: usize = 32;

/// The open blocks hold this many bandwidth-delay products, so that a block which takes several
/// rounds of repair stalls nothing.
const OPEN_ROUNDS: f64 = 12.0;
const MIN_NUMBLKS: usize = 16;

/// A segment is given up after this many round trips, or this long if that is more. By then the
/// inner protocol has sent it again.
const DEADLINE_ROUNDS: u32 = 10;
const MIN_DEADLINE: Duration = Duration::from_secs(2);

/// Repairs take up to this many round trips. What took longer was held up by an outage.
const MAX_DELIVERY_ROUNDS: u32 = 5;

/// The AQM tolerates at least this much standing delay, beyond what the slowest path needs.
const MIN_TARGET: Duration = Duration::from_millis(10);

/// A queued packet is dropped once its flow has had time to react to the AQM twice, or a first
/// flight has had time to leave if that is more.
const SOJOURN_ROUNDS: u32 = 4;
const SOJOURN_TARGETS: u32 = 3;
const FIRST_FLIGHT: f64 = 32.0 * DATAGRAM as f64;

/// It is this long at least, so that packets outlast a short outage.
const MIN_SOJOURN_LIMIT: Duration = Duration::from_millis(1500);

/// A policed flow may queue for this much longer than the slowest path needs: a frame of video, and a half.
const POLICED_MARGIN: Duration = Duration::from_millis(40);

/// Steered flows may fill one part in this many of the queues' memory. Buffers round up to twice their size, and
/// other flows need room too.
const STEERED_MEMORY_PARTS: usize = 3;

/// What a plan was made from. The plan holds for as long as this stays the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Basis {
    paths: u64,
    tuning: u64,
    budget: Budget,
}

impl Basis {
    pub(crate) fn of(paths: &Paths, agreement: &Agreement, budget: Budget) -> Basis {
        Basis { paths: paths.generation(), tuning: agreement.generation(), budget }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    basis: Basis,
    schedule: Schedule,
    shapes: [Shape; 2],
    queue_params: QueueParams,
    steering_params: SteeringParams,
    bond: Bond,
}

impl Plan {
    /// `credit` is the number of bulk segments that the peer has room for, once it has said.
    pub(crate) fn new(
        now: Time,
        paths: &Paths,
        agreement: &Agreement,
        budget: Budget,
        delivery_time: Duration,
        credit: Option<u64>,
    ) -> Plan {
        let schedule = Schedule::new(now, paths);
        let bond = Bond::new(&schedule, paths);
        let longest = bond.ack_latency * MAX_DELIVERY_ROUNDS;
        // A queue that a loss probe causes is no reason for a flow to back off.
        let probing = schedule.paths().iter().any(|each| paths[each.index].controller().is_probing_loss());
        let delivery_time = delivery_time.clamp(bond.ack_latency, longest);
        let inner_rtt = if probing { longest * 2 } else { delivery_time };
        let tuning = agreement.tuning();
        let windows = budget.windows();
        Plan {
            basis: Basis::of(paths, agreement, budget),
            schedule,
            shapes: [
                interactive_shape(tuning, windows[Class::Interactive]),
                bulk_shape(tuning, bond.bdp(), windows[Class::Bulk], credit),
            ],
            queue_params: queue_params(bond, inner_rtt, budget),
            steering_params: steering_params(agreement.tcp(), bond, delivery_time, budget),
            bond,
        }
    }

    pub(crate) fn basis(&self) -> Basis {
        self.basis
    }

    pub(crate) fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    pub(crate) fn shape(&self, class: Class) -> Shape {
        self.shapes[class]
    }

    pub(crate) fn queue_params(&self) -> QueueParams {
        self.queue_params
    }

    pub(crate) fn steering_params(&self) -> SteeringParams {
        self.steering_params
    }

    /// The size of a full segment: one that every path in use can carry, if need be in two parts.
    pub(crate) fn segment_size(&self) -> usize {
        self.bond.segment_size
    }

    /// The time within which most datagrams on the slowest path in use are heard of.
    pub(crate) fn ack_latency(&self) -> Duration {
        self.bond.ack_latency
    }

    /// How long a segment is repaired for.
    pub(crate) fn deadline(&self) -> Duration {
        (self.ack_latency() * DEADLINE_ROUNDS).max(MIN_DEADLINE)
    }
}

/// The paths that are worth using, taken as one.
#[derive(Clone, Copy, Debug)]
struct Bond {
    goodput: Rate,
    /// The same, or the pace where that is higher: what they may carry a round trip from now.
    reach: Rate,
    ack_latency: Duration,
    skew: Duration,
    segment_size: usize,
}

impl Bond {
    fn new(schedule: &Schedule, paths: &Paths) -> Bond {
        let mut bond = Bond {
            goodput: Rate::ZERO,
            reach: Rate::ZERO,
            ack_latency: Duration::ZERO,
            skew: Duration::ZERO,
            segment_size: MAX_SEGMENT,
        };
        let worthwhile = || schedule.paths().iter().filter(|scheduled| scheduled.worthwhile);
        for scheduled in worthwhile() {
            let path = &paths[scheduled.index];
            bond.goodput = bond.goodput + path.goodput();
            bond.reach = bond.reach + path.goodput().max(path.controller().pacing_rate());
            bond.ack_latency = bond.ack_latency.max(path.delay().ack_latency());
            bond.skew = bond.skew.max(scheduled.skew);
        }
        for scheduled in worthwhile() {
            let path = &paths[scheduled.index];
            // A path that has carried no bulk yet has had no reason to probe.
            if path.full_segment_at().is_some() || !scheduled.overflow && scheduled.send_ahead == 0 {
                bond.segment_size = bond.segment_size.min(bond.segment_size_for(path));
            }
        }
        bond
    }

    /// Small segments would cost every path a larger share of headers. So a narrow path splits the segments of
    /// the others in two, unless it carries the most.
    fn segment_size_for(self, path: &Path) -> usize {
        if path.is_narrow() && path.goodput() * 2.0 <= self.goodput {
            2 * (path.max_datagram() - PART_OVERHEAD) - SYMBOL_HEADER
        } else {
            path.max_datagram() - SYMBOL_OVERHEAD
        }
    }

    /// The queue at which the slowest path comes into play, with a quarter to spare.
    fn least_queue(self) -> Duration {
        self.skew + self.skew / 4 + MIN_TARGET
    }

    /// In segments.
    fn bdp(self) -> f64 {
        self.goodput.bytes_in(self.ack_latency) / DATAGRAM as f64
    }
}

fn interactive_shape(tuning: Tuning, window: u64) -> Shape {
    Shape {
        numblks: tuning.numblks().unwrap_or(MAX_NUMBLKS.into()),
        blksize: tuning.blksize().unwrap_or(INTERACTIVE_BLKSIZE).min(window as usize / 2),
        window,
    }
}

/// All three sizes are in segments.
fn bulk_shape(tuning: Tuning, bdp: f64, window: u64, credit: Option<u64>) -> Shape {
    let room = credit.filter(|credit| *credit > 0).map_or(window, |credit| credit.min(window)) as usize;
    let (numblks, blksize) = repair::shape(tuning, bdp);
    let blksize = blksize.unwrap_or(((bdp / 2.0) as usize).clamp(MIN_BLKSIZE, MAX_BLKSIZE)).min(room.max(1));
    let fewest = MIN_NUMBLKS * MIN_BLKSIZE / blksize.min(MIN_BLKSIZE);
    let wanted = ((bdp * OPEN_ROUNDS) as usize / blksize).max(fewest);
    let numblks = numblks.unwrap_or(wanted.min(MAX_NUMBLKS.into())).min(room.div_ceil(blksize).max(1));
    Shape { numblks, blksize, window }
}

fn queue_params(bond: Bond, inner_rtt: Duration, budget: Budget) -> QueueParams {
    // Cubic keeps 70% of its window when it backs off, so a queue of 43% of its round trip keeps the
    // link busy.
    let target = (inner_rtt / 2).max(bond.least_queue());
    let reaction = bond.ack_latency * SOJOURN_ROUNDS + target * SOJOURN_TARGETS;
    let first_flight =
        if bond.goodput > Rate::ZERO { bond.goodput.time_for(FIRST_FLIGHT) } else { Duration::ZERO };
    QueueParams {
        capacity: bond.goodput,
        aqm: AqmParams { target, inner_rtt, policed_sojourn: bond.least_queue() + POLICED_MARGIN },
        sojourn_limit: reaction.max(first_flight).clamp(MIN_SOJOURN_LIMIT, MAX_SOJOURN),
        memory: budget.flow_queues(),
        table_memory: budget.flow_table(),
    }
}

fn steering_params(tcp: TcpMode, bond: Bond, delivery_time: Duration, budget: Budget) -> SteeringParams {
    SteeringParams {
        enabled: tcp != TcpMode::Plain,
        thinning: tcp != TcpMode::Accelerate,
        rate: bond.reach,
        // While a hole is mended no ack comes, and the queue must last.
        queue_time: delivery_time + bond.least_queue(),
        // On a slow link one hopeful moment would otherwise invite more than can leave before it expires.
        max_queue: (budget.flow_queues() / STEERED_MEMORY_PARTS)
            .min(bond.goodput.bytes_in(MAX_SOJOURN / 2) as usize),
        table_memory: budget.flow_table(),
    }
}
