//! Reuse of heap blocks, so that the steady state allocates nothing.

use std::collections::VecDeque;

/// Covers the swings of what is in flight at ten gigabits, and is 6 MB of segments.
pub(crate) const MAX_SPARE: usize = 4096;

/// Hands blocks out in the order in which they came back, so that neighbouring segments stay neighbours in memory.
/// A stack would shuffle them, and at gigabits even its top has left the nearer caches and the TLB.
#[derive(Default)]
pub(crate) struct Pool<T> {
    spare: VecDeque<Box<T>>,
    /// Blocks in use and spare.
    allocated: usize,
}

impl<T: Default> Pool<T> {
    /// A block, still holding whatever its last user left in it.
    pub(crate) fn take(&mut self) -> Box<T> {
        self.spare.pop_front().unwrap_or_else(|| self.allocate())
    }

    /// Out of line, or every caller's stack frame would have room for a `T`.
    #[cold]
    #[inline(never)]
    fn allocate(&mut self) -> Box<T> {
        self.allocated += 1;
        Box::default()
    }

    pub(crate) fn put(&mut self, block: Box<T>) {
        if self.spare.len() < MAX_SPARE {
            self.spare.push_back(block);
        } else {
            self.allocated -= 1;
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.allocated * size_of::<T>() + self.spare.capacity() * size_of::<Box<T>>()
    }

    pub(crate) fn trim(&mut self) {
        self.allocated -= self.spare.len();
        self.spare = VecDeque::new();
    }
}
