//! The one bulk operation of the code: add multiples of several byte strings to another.
#![allow(unsafe_code)]

#[cfg(target_arch = "aarch64")]
mod aarch64;
mod portable;
#[cfg(any(target_arch = "aarch64", target_arch = "x86_64"))]
mod vector;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::mem::MaybeUninit;

use super::MAX_SEGMENT;

/// Kernels work in whole cache lines, which is also the size of the widest vector.
pub(crate) const LINE: usize = 64;
pub(crate) const MAX_LINES: usize = MAX_SEGMENT.div_ceil(LINE);
pub(crate) type Line = [u8; LINE];

/// Terms fused in one pass over the sum. This many full segments about fill a first-level cache.
const BATCH: usize = 32;

/// A multiple of a byte string, which is cut or extended with zeros to the length of the sum.
#[derive(Clone, Copy)]
pub(crate) struct Term<'a> {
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
        #[cfg(target_arch = "aarch64")]
        let vector = aarch64::supported();
        #[cfg(not(any(target_arch = "aarch64", target_arch = "x86_64")))]
        let vector = std::iter::empty();
        vector.chain([Self::PORTABLE])
    }

    /// The kernel that encoders and decoders use unless told otherwise.
    pub fn best() -> Self {
        Self::supported().next().unwrap_or(Self::PORTABLE)
    }

    /// One of `gfni-avx512`, `gfni-avx2`, `avx2`, `ssse3`, `neon` and `portable`.
    pub fn name(self) -> &'static str {
        self.name
    }

    /// Adds up to [`BATCH`] terms to a sum of up to [`MAX_LINES`].
    pub(super) fn add(self, sum: &mut [Line], terms: &[Term]) {
        // SAFETY: a `Kernel` exists only if the processor has the features that its function requires.
        unsafe { (self.add)(sum, terms) }
    }

    /// Adds any number of terms, and returns that number.
    #[inline]
    pub(super) fn add_all<'a>(self, sum: &mut [Line], terms: impl Iterator<Item = Term<'a>>) -> usize {
        // Clearing the batch first would take as long as adding a few short segments does.
        let mut batch = [const { MaybeUninit::<Term>::uninit() }; BATCH];
        let mut flush = |written: &[MaybeUninit<Term>]| {
            // SAFETY: both calls below pass only places that were written since the previous call.
            self.add(sum, unsafe { std::slice::from_raw_parts(written.as_ptr().cast(), written.len()) });
        };
        let total = terms.fold(0, |count, term| {
            batch[count % BATCH].write(term);
            if count % BATCH == BATCH - 1 {
                flush(&batch);
            }
            count + 1
        });
        if total % BATCH > 0 {
            flush(&batch[..total % BATCH]);
        }
        total
    }
}

impl Default for Kernel {
    fn default() -> Self {
        Self::best()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coding::Encoder;
    use crate::coding::field::mul;
    use crate::coding::tests::Random;

    fn random_lines(random: &mut Random, count: usize) -> Vec<Line> {
        let mut lines = vec![[0; LINE]; count];
        random.fill(lines.as_flattened_mut());
        lines
    }

    #[test]
    fn every_kernel_multiplies_every_pair_of_bytes_as_the_field_does() {
        let bytes: [u8; 256] = std::array::from_fn(|byte| byte as u8);
        for kernel in Kernel::supported() {
            for coefficient in 0..=255 {
                let mut sum = [[0; LINE]; 4];
                kernel.add(&mut sum, &[Term { coefficient, lines: bytes.as_chunks().0 }]);
                assert_eq!(sum.as_flattened(), bytes.map(|byte| mul(coefficient, byte)), "{}", kernel.name);
            }
        }
    }

    #[test]
    fn every_kernel_adds_any_number_of_unequal_terms_to_a_sum_of_any_length() {
        let random = &mut Random(1);
        let sources: Vec<_> = (0..=MAX_LINES).map(|count| random_lines(random, count)).collect();
        for (len, count) in (0..=MAX_LINES).flat_map(|len| (0..=2 * BATCH + 1).map(move |count| (len, count)))
        {
            let term = |_| Term {
                coefficient: random.below(256) as u8,
                lines: &sources[random.below(sources.len() as u64) as usize],
            };
            let terms: Vec<_> = (0..count).map(term).collect();
            let start = random_lines(random, len);
            let mut expected = start.clone();
            for term in &terms {
                for (sum, &byte) in expected.as_flattened_mut().iter_mut().zip(term.lines.as_flattened()) {
                    *sum ^= mul(term.coefficient, byte);
                }
            }
            for kernel in Kernel::supported() {
                let mut sum = start.clone();
                assert_eq!(kernel.add_all(&mut sum, terms.iter().copied()), count);
                assert_eq!(sum, expected, "{}: {count} terms, {len} lines", kernel.name);
            }
        }
    }

    #[test]
    fn every_kernel_makes_the_portable_kernels_repair_at_every_length_and_alignment() {
        let repairs = |kernel| {
            let (mut encoder, mut random) = (Encoder::with_kernel(kernel), Random(2));
            (1..=MAX_SEGMENT).map(move |len| {
                encoder.release(encoder.end());
                for len in [len / 2 + 1, len, 1 + random.below(len as u64) as usize] {
                    encoder.push(|room| {
                        random.fill(&mut room[..len]);
                        room[len..].fill(0xaa);
                        len
                    });
                }
                let mut out = vec![0x55; MAX_SEGMENT + 2 * LINE];
                let offset = random.below(LINE as u64) as usize;
                encoder.write_symbol(encoder.floor()..encoder.end(), len as u16, &mut out[offset..]);
                assert!(out[..offset].iter().chain(&out[offset + len..]).all(|&byte| byte == 0x55));
                out
            })
        };
        for kernel in Kernel::supported() {
            assert!(repairs(kernel).eq(repairs(Kernel::PORTABLE)), "{}", kernel.name);
        }
    }
}
