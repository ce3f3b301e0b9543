//! A UDP socket's receive buffer, which a burst overflows.

use std::collections::VecDeque;
use std::time::Duration;

use ctcp_proto::Time;

use crate::buffer::Buffer;
use crate::link::NEVER;

/// Linux's `rmem_default`.
pub const DEFAULT_BUFFER: usize = 212_992;
/// The kernel charges a datagram for its allocation, a power of two that also holds this much of its own,
const SHARED_INFO: usize = 384;
/// and for its `sk_buff`. A full datagram so costs 2,304 bytes, and the default buffer holds 92.
const SK_BUFF: usize = 256;
/// What an application takes to read, decrypt and handle one datagram: it manages about 1 Gbit/s.
const READ_TIME: Duration = Duration::from_micros(10);

pub struct Socket {
    free: usize,
    queue: VecDeque<Buffer>,
    read_at: Time,
    overflows: u64,
}

impl Socket {
    pub fn new(buffer: usize) -> Socket {
        Socket { free: buffer, queue: VecDeque::new(), read_at: NEVER, overflows: 0 }
    }

    /// When to `read`.
    pub fn deadline(&self) -> Time {
        self.read_at
    }

    pub fn overflows(&self) -> u64 {
        self.overflows
    }

    pub fn push(&mut self, now: Time, packet: &[u8]) {
        let Some(free) = self.free.checked_sub(charge(packet)) else { return self.overflows += 1 };
        self.free = free;
        self.queue.push_back(Buffer::new(packet));
        self.read_at = self.read_at.min(now + READ_TIME);
    }

    pub fn read(&mut self, now: Time) -> Option<Buffer> {
        let packet = self.queue.pop_front_if(|_| self.read_at <= now)?;
        self.free += charge(&packet);
        self.read_at = if self.queue.is_empty() { NEVER } else { now + READ_TIME };
        Some(packet)
    }
}

fn charge(packet: &[u8]) -> usize {
    (packet.len() + SHARED_INFO).next_power_of_two() + SK_BUFF
}

#[cfg(test)]
mod tests {
    use super::*;

    fn overflows(count: u32, gap: Duration) -> u64 {
        let mut socket = Socket::new(DEFAULT_BUFFER);
        for now in (0..count).map(|number| Time::ZERO + gap * number) {
            socket.read(now);
            socket.push(now, &[0; 1378]);
        }
        socket.overflows()
    }

    #[test]
    fn a_burst_overflows_and_the_same_packets_paced_do_not() {
        assert_eq!(overflows(300, Duration::ZERO), 300 - 92);
        assert_eq!(overflows(300, READ_TIME), 0);
    }
}
