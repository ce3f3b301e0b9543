//! Reuse of heap blocks, so that the steady state allocates nothing.

/// Covers the swings of what is in flight at ten gigabits, and is 6 MB of segments.
pub(crate) const MAX_SPARE: usize = 4096;

/// Hands out the block that was freed last, which is the likeliest to be in cache.
#[derive(Default)]
pub(crate) struct Pool<T> {
    spare: Vec<Box<T>>,
    /// Blocks in use and spare.
    allocated: usize,
}

impl<T: Default> Pool<T> {
    /// A block, still holding whatever its last user left in it.
    pub(crate) fn take(&mut self) -> Box<T> {
        self.spare.pop().unwrap_or_else(|| self.allocate())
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
            self.spare.push(block);
        } else {
            self.allocated -= 1;
        }
    }

    pub(crate) fn memory(&self) -> usize {
        self.allocated * size_of::<T>() + self.spare.capacity() * size_of::<Box<T>>()
    }

    pub(crate) fn trim(&mut self) {
        self.allocated -= self.spare.len();
        self.spare = Vec::new();
    }
}
