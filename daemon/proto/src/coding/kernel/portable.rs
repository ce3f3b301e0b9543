//! The kernel for any processor: Horner's rule over the bits of the coefficients.
//!
//! A term costs four exclusive ors on average, and the eight doublings are shared by all terms. There is
//! no table look-up, so the compiler turns every loop into the target's own vector instructions.

use super::{BATCH, LINE, Line, Term};
use crate::coding::field::double;

pub(crate) fn add(sum: &mut [Line], terms: &[Term]) {
    let mut with_bit = [[0; BATCH]; 8];
    let mut counts = [0; 8];
    for (index, term) in terms.iter().enumerate() {
        for bit in 0..8 {
            // Written always and kept by counting: a branch on a random bit cannot be predicted.
            with_bit[bit][counts[bit]] = index as u8;
            counts[bit] += usize::from(term.coefficient >> bit & 1);
        }
    }
    for (position, sum) in sum.iter_mut().enumerate() {
        let mut partial = [0; LINE];
        for bit in (0..8).rev() {
            for byte in &mut partial {
                *byte = double(*byte);
            }
            for &index in &with_bit[bit][..counts[bit]] {
                if let Some(line) = terms[usize::from(index)].lines.get(position) {
                    xor(&mut partial, line);
                }
            }
        }
        xor(sum, &partial);
    }
}

#[inline(always)]
fn xor(sum: &mut Line, line: &Line) {
    for (sum, byte) in sum.iter_mut().zip(line) {
        *sum ^= byte;
    }
}
