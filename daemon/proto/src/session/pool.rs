//! Packet buffers, kept for reuse.

/// Capacities are powers of two from 64 bytes, which holds a TCP acknowledgement, to 128 KiB.
const SMALLEST: u32 = 6;
const CLASSES: usize = 12;

/// Holds no more than was once in use at the same time, and counts both kinds.
#[derive(Default)]
pub(crate) struct Pool {
    free: [Vec<Vec<u8>>; CLASSES],
    lent: usize,
    spare: usize,
}

impl Pool {
    /// An empty buffer that must not be filled beyond `len`.
    pub(crate) fn take(&mut self, len: usize) -> Vec<u8> {
        let capacity = Pool::capacity_for(len);
        self.lent += capacity;
        let reused = self.free[class(capacity)].pop().inspect(|_| self.spare -= capacity);
        reused.unwrap_or_else(|| Vec::with_capacity(capacity))
    }

    /// Keeps the buffer if the pool then stays within `limit` bytes in all.
    pub(crate) fn give(&mut self, mut buffer: Vec<u8>, limit: usize) {
        let capacity = buffer.capacity();
        self.lent -= capacity;
        if self.memory() + capacity <= limit {
            buffer.clear();
            self.spare += capacity;
            self.free[class(capacity)].push(buffer);
        }
    }

    pub(crate) fn capacity_for(len: usize) -> usize {
        len.next_power_of_two().max(1 << SMALLEST)
    }

    pub(crate) fn lent(&self) -> usize {
        self.lent
    }

    pub(crate) fn memory(&self) -> usize {
        self.lent + self.spare
    }

    pub(crate) fn trim(&mut self) {
        self.free = Default::default();
        self.spare = 0;
    }
}

fn class(capacity: usize) -> usize {
    (capacity.ilog2() - SMALLEST) as usize
}
