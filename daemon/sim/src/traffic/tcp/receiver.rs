//! The receiving half of a connection: reassembly, and when to acknowledge what.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use ctcp_proto::Time;

use super::header::MAX_SACKS;
use super::receive_window::ReceiveWindow;
use crate::link::NEVER;

/// Linux acknowledges this many packets one by one at the start, and again after a duplicate.
const QUICK_ACKS: u32 = 16;
const ACK_DELAY: Duration = Duration::from_millis(40);

/// An acknowledgement, in offsets of the stream.
#[derive(Clone, Default)]
pub struct Ack {
    pub next: u64,
    pub echo: u32,
    /// Empty ranges are unused. A first one that lies below `next` reports a duplicate.
    pub sacks: [Range<u64>; MAX_SACKS],
}

pub struct Receiver {
    mss: u64,
    next: u64,
    acked: u64,
    /// Data beyond the first hole, in order.
    out_of_order: VecDeque<Range<u64>>,
    /// An offset in each of the blocks that grew last, newest first.
    recent: [u64; MAX_SACKS],
    duplicate: Option<Range<u64>>,
    echo: u32,
    quick: u32,
    ack_at: Time,
    window: ReceiveWindow,
}

impl Receiver {
    pub fn new(mss: u64, window: ReceiveWindow) -> Receiver {
        Receiver {
            mss,
            next: 0,
            acked: 0,
            out_of_order: VecDeque::new(),
            recent: [0; MAX_SACKS],
            duplicate: None,
            echo: 0,
            quick: QUICK_ACKS,
            ack_at: NEVER,
            window,
        }
    }

    /// The bytes that have arrived in order.
    pub fn received(&self) -> u64 {
        self.next
    }

    pub fn deadline(&self) -> Time {
        self.ack_at.min(self.window.deadline())
    }

    pub fn handle_syn(&mut self, stamp: u32) {
        self.echo = self.echo.max(stamp);
    }

    pub fn handle_window_probe(&mut self, now: Time) {
        self.ack_at = now;
    }

    /// `rtt` is the age of the timestamp that the data echoes.
    pub fn handle_data(&mut self, now: Time, data: Range<u64>, stamp: u32, rtt: Duration) {
        if data.end > self.window.edge() {
            return self.handle_window_probe(now);
        }
        let len = data.end - data.start;
        if data.start <= self.acked {
            self.echo = self.echo.max(stamp);
        }
        let expected = data.start == self.next && self.out_of_order.is_empty();
        if data.end <= self.next {
            self.duplicate = Some(data);
            self.quick = QUICK_ACKS;
        } else if data.start <= self.next {
            self.next = data.end;
            while let Some(block) = self.out_of_order.front().filter(|block| block.start <= self.next) {
                self.next = self.next.max(block.end);
                self.out_of_order.pop_front();
            }
        } else {
            self.add_block(data);
        }
        self.window.record(now, len, self.next, rtt);
        let at_once = !expected || self.quick > 0 || self.next - self.acked > self.mss;
        self.ack_at = self.ack_at.min(if at_once { now } else { now + ACK_DELAY });
    }

    /// Lets the application read, and says whether an acknowledgement is due.
    pub fn wants_to_ack(&mut self, now: Time) -> bool {
        self.window.read(now, self.next) || self.ack_at <= now
    }

    /// The acknowledgement to send now, and its window field.
    pub fn acknowledge(&mut self) -> (Ack, u16) {
        self.ack_at = NEVER;
        self.acked = self.next;
        self.quick = self.quick.saturating_sub(1);
        let duplicate = self.duplicate.take();
        let mut blocks = duplicate.into_iter().chain(self.recent.iter().filter_map(|at| self.block_at(*at)));
        let sacks = std::array::from_fn(|_| blocks.next().unwrap_or_default());
        (Ack { next: self.next, echo: self.echo, sacks }, self.window.advertise(self.next))
    }

    fn add_block(&mut self, mut data: Range<u64>) {
        let place = self.out_of_order.partition_point(|block| block.end < data.start);
        while let Some(block) = self.out_of_order.get(place).filter(|block| block.start <= data.end) {
            data = data.start.min(block.start)..data.end.max(block.end);
            self.out_of_order.remove(place);
        }
        let mut newest =
            std::iter::once(data.start).chain(self.recent.into_iter().filter(|at| !data.contains(at)));
        self.recent = std::array::from_fn(|_| newest.next().unwrap_or(0));
        self.out_of_order.insert(place, data);
    }

    fn block_at(&self, offset: u64) -> Option<Range<u64>> {
        let place = self.out_of_order.partition_point(|block| block.end <= offset);
        self.out_of_order.get(place).filter(|block| block.contains(&offset)).cloned()
    }
}
