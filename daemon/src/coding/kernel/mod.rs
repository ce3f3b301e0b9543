//! The one bulk operation of the code: add multiples of several byte strings to another.
#![allow(unsafe_code)]

mod portable;
#[cfg(target_arch = "x86_64")]
mod x86;

use super::MAX_SEGMENT;

/// Kernels work in whole cache lines, which is also the size of the widest vector.
pub const LINE: usize = 64;
pub const MAX_LINES: usize = MAX_SEGMENT.div_ceil(LINE);
pub type Line = [u8; LINE];

/// Terms fused in one pass over the sum. This many full segments about fill a first-level cache.
const BATCH: usize = 32;

/// A multiple of a byte string, which is cut or extended with zeros to the length of the sum.
#[derive(Clone, Copy, Default)]
pub struct Term<'a> {
    pub coefficient: u8,
    pub lines: &'a [Line],
}

/// An implementation of bulk GF(256) arithmetic that this processor can run. All give the same bytes.
#[derive(Clone, Copy)]
pub struct Kernel {
    name: &'static str,
    /// Requires only processor features that were detected before this value was made.
    add: unsafe fn(&mut [Line], &[Term]),
}

impl Kernel {
    const PORTABLE: Self = Self { name: "portable", add: portable::add };

    /// Every kernel that runs here, fastest first.
    pub fn supported() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let vector = x86::supported();
        #[cfg(not(target_arch = "x86_64"))]
        let vector = std::iter::empty();
        vector.chain([Self::PORTABLE])
    }

    /// The kernel that encoders and decoders use unless told otherwise.
    pub fn best() -> Self {
        Self::supported().next().unwrap_or(Self::PORTABLE)
    }

    /// One of `gfni-avx512`, `gfni-avx2`, `avx2`, `ssse3` and `portable`.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// Adds up to [`BATCH`] terms to a sum of up to [`MAX_LINES`].
    pub(super) fn add(self, sum: &mut [Line], terms: &[Term]) {
        // SAFETY: a `Kernel` exists only if the processor has the features that its function requires.
        unsafe { (self.add)(sum, terms) }
    }

    /// Adds any number of terms, and returns that number.
    pub(super) fn add_all<'a>(self, sum: &mut [Line], mut terms: impl Iterator<Item = Term<'a>>) -> usize {
        let mut batch = [Term::default(); BATCH];
        let mut total = 0;
        loop {
            let mut count = 0;
            for (place, term) in batch.iter_mut().zip(&mut terms) {
                *place = term;
                count += 1;
            }
            if count > 0 {
                self.add(sum, &batch[..count]);
            }
            total += count;
            if count < BATCH {
                return total;
            }
        }
    }
}

impl Default for Kernel {
    fn default() -> Self {
        Self::best()
    }
}
