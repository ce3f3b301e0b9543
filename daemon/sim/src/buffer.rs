//! Packet buffers that are reused, wherever in a link they are dropped.

use std::cell::RefCell;
use std::ops::{Deref, DerefMut};

const CAPACITY: usize = 1500;

thread_local! {
    /// Holds no more than were once in use at the same time.
    static SPARE: RefCell<Vec<Vec<u8>>> = const { RefCell::new(Vec::new()) };
}

pub struct Buffer(Vec<u8>);

impl Buffer {
    pub fn new(bytes: &[u8]) -> Buffer {
        let mut buffer = SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(|| Vec::with_capacity(CAPACITY));
        bytes.clone_into(&mut buffer);
        Buffer(buffer)
    }
}

impl Clone for Buffer {
    fn clone(&self) -> Buffer {
        Buffer::new(self)
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(std::mem::take(&mut self.0)));
    }
}

impl Deref for Buffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.0
    }
}
