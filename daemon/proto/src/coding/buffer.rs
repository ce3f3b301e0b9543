//! Room for one payload, laid out so that the kernels need no code for tails.

use super::MAX_SEGMENT;
use super::kernel::{Kernel, LINE, Line, MAX_LINES, Term};
use super::pool::Pool;

#[repr(align(64))]
pub(crate) struct Storage([Line; MAX_LINES]);

impl Default for Storage {
    fn default() -> Self {
        Self([[0; LINE]; MAX_LINES])
    }
}

/// Up to [`MAX_SEGMENT`] bytes, followed by zeros to the end of their last line.
pub(crate) struct Buffer {
    storage: Box<Storage>,
    len: usize,
}

impl Buffer {
    /// `fill` writes the bytes and returns how many there are.
    pub(crate) fn filled(
        pool: &mut Pool<Storage>,
        fill: impl FnOnce(&mut [u8; MAX_SEGMENT]) -> usize,
    ) -> Self {
        let mut storage = pool.take();
        let bytes = storage.0.as_flattened_mut();
        let len = fill(bytes.first_chunk_mut().expect("storage has room for a segment"));
        assert!(len <= MAX_SEGMENT, "a segment of {len} bytes is too long");
        bytes[len..len.next_multiple_of(LINE)].fill(0);
        Self { storage, len }
    }

    pub(crate) fn copy_of(pool: &mut Pool<Storage>, bytes: &[u8]) -> Self {
        Self::filled(pool, |room| {
            room[..bytes.len()].copy_from_slice(bytes);
            bytes.len()
        })
    }

    pub(crate) fn zeros(pool: &mut Pool<Storage>, len: usize) -> Self {
        let mut buffer = Self { storage: pool.take(), len: 0 };
        buffer.pad_to(len);
        buffer
    }

    pub(crate) fn recycle(self, pool: &mut Pool<Storage>) {
        pool.put(self.storage);
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.storage.0.as_flattened()[..self.len]
    }

    /// Appends zeros if the buffer is shorter than `len`.
    pub(crate) fn pad_to(&mut self, len: usize) {
        if len > self.len {
            self.storage.0[self.len.div_ceil(LINE)..len.div_ceil(LINE)].as_flattened_mut().fill(0);
            self.len = len;
        }
    }

    pub(crate) fn times(&self, coefficient: u8) -> Term<'_> {
        Term { coefficient, lines: &self.storage.0[..self.len.div_ceil(LINE)] }
    }

    /// Adds `terms`, which must have only zeros beyond this buffer's length. Returns their number.
    pub(crate) fn add<'a>(&mut self, kernel: Kernel, terms: impl Iterator<Item = Term<'a>>) -> usize {
        kernel.add_all(&mut self.storage.0[..self.len.div_ceil(LINE)], terms)
    }
}

/// Sets `out`, which need not be aligned or a whole number of lines, to the sum of `terms`.
#[inline]
pub(crate) fn write_sum<'a>(kernel: Kernel, terms: impl Iterator<Item = Term<'a>>, out: &mut [u8]) {
    let mut sum = Storage::default();
    kernel.add_all(&mut sum.0[..out.len().div_ceil(LINE)], terms);
    out.copy_from_slice(&sum.0.as_flattened()[..out.len()]);
}
