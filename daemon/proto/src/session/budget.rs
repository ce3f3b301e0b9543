//! How a session's memory ceiling is divided.

use super::MIN_MEMORY;
use crate::coding::MAX_WINDOW;

/// What a held segment costs at most, with its row of coefficients and the bookkeeping for it.
const SEGMENT_COST: usize = 2048;

/// A sender's segments have no rows, which leaves this much of that cost for the tables of datagrams in flight.
const FLIGHT_COST: usize = 448;

/// The ceiling is divided into this many parts.
const PARTS: usize = 32;

/// For each stream's segments, in each of the two directions. Bulk needs several bandwidth-delay products.
const WINDOW_PARTS: [usize; 2] = [2, 9];
const FLOW_QUEUE_PARTS: usize = 4;
/// Half for the table of flows, and half for that of TCP connections.
const FLOW_TABLE_PARTS: usize = 1;
const DELIVERY_PARTS: usize = 1;
/// For partial packets, and as many again for lanes that wait.
const REASSEMBLY_PARTS: usize = 2;

const _: () = assert!(
    2 * (WINDOW_PARTS[0] + WINDOW_PARTS[1])
        + FLOW_QUEUE_PARTS
        + FLOW_TABLE_PARTS
        + DELIVERY_PARTS
        + 2 * REASSEMBLY_PARTS
        == PARTS
);

/// The bytes that the parts of a session may grow into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Budget {
    bytes: usize,
    exceeded: bool,
}

impl Budget {
    /// A session that has `held` more than its ceiling, because that has fallen, gets the least budget
    /// until it has drained. Otherwise its other parts could fill their shares on top of the excess.
    pub(crate) fn new(ceiling: usize, held: usize) -> Budget {
        let ceiling = ceiling.max(MIN_MEMORY);
        let exceeded = held > ceiling;
        Budget { bytes: if exceeded { MIN_MEMORY } else { ceiling }, exceeded }
    }

    pub(crate) fn is_exceeded(self) -> bool {
        self.exceeded
    }

    fn parts(self, parts: usize) -> usize {
        self.bytes / PARTS * parts
    }

    /// Segments that each stream may hold, in either direction.
    pub(crate) fn windows(self) -> [u64; 2] {
        WINDOW_PARTS.map(|parts| ((self.parts(parts) / SEGMENT_COST) as u64).min(MAX_WINDOW))
    }

    /// For the datagrams in flight on all paths.
    pub(crate) fn flight(self) -> usize {
        self.windows().iter().sum::<u64>() as usize * FLIGHT_COST
    }

    pub(crate) fn flow_queues(self) -> usize {
        self.parts(FLOW_QUEUE_PARTS)
    }

    /// For each of the two.
    pub(crate) fn flow_table(self) -> usize {
        self.parts(FLOW_TABLE_PARTS) / 2
    }

    pub(crate) fn delivery(self) -> usize {
        self.parts(DELIVERY_PARTS)
    }

    pub(crate) fn reassembly(self) -> usize {
        self.parts(REASSEMBLY_PARTS)
    }
}
