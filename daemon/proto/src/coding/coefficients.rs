//! The coefficients that a seed stands for. Part of the wire format: see docs/coding.md.

use super::MAX_SPAN;

const WORDS_PER_SEED: u64 = MAX_SPAN as u64 / 8;

/// The coefficients of the `span` segments of a repair, in order and never zero, followed by zeros.
#[inline]
pub(crate) fn coefficients(seed: u16, span: usize) -> [u8; MAX_SPAN] {
    let mut all = [0; MAX_SPAN];
    let words = &mut all.as_chunks_mut().0[..span.div_ceil(8)];
    for (word, index) in words.iter_mut().zip(u64::from(seed) * WORDS_PER_SEED..) {
        *word = zero_bytes_to_ones(splitmix64(index)).to_le_bytes();
    }
    all[span..span.next_multiple_of(8)].fill(0);
    all
}

/// Output `index` of SplitMix64 from state zero. Its integer multiplications are not linear over GF(2);
/// a shift register's rows would all lie in a space no larger than its state.
fn splitmix64(index: u64) -> u64 {
    let z = (index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}

fn zero_bytes_to_ones(word: u64) -> u64 {
    const LOW_BITS: u64 = u64::from_ne_bytes([0x7f; 8]);
    // Adding 0x7f carries into a byte's top bit unless its other bits are all clear.
    let top_bit_of_zeros = !(((word & LOW_BITS) + LOW_BITS) | word | LOW_BITS);
    word | top_bit_of_zeros >> 7
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::coding::tests::{Matrix, Random};

    #[test]
    fn the_vectors_in_the_documentation_hold() {
        for (seed, position, bytes) in [
            (0, 0, 0xafcd_1d7b_39a8_20e2_u64),
            (0, 8, 0xf465_b9a1_6a9e_786e_u64),
            (1, 0, 0xb0ba_6349_06e8_7d0c_u64),
            (0, 112, 0x194d_cc01_160f_4eb5_u64),
            (4660, 0, 0x09be_c0da_7f53_9241_u64),
            (65535, 248, 0x3a4f_4c09_cc7c_9f2c_u64),
        ] {
            assert_eq!(coefficients(seed, MAX_SPAN)[position..][..8], bytes.to_be_bytes());
        }
    }

    #[test]
    fn a_coefficient_is_a_byte_of_splitmix64_or_one_in_place_of_zero() {
        for seed in 0..=u16::MAX {
            let words = (0..32).map(|word| splitmix64(u64::from(seed) * 32 + word));
            let expected = words.flat_map(u64::to_le_bytes).map(|byte| byte.max(1));
            assert!(expected.eq(coefficients(seed, MAX_SPAN)), "seed {seed}");
        }
    }

    #[test]
    fn a_shorter_span_has_a_prefix_of_the_coefficients_and_then_zeros() {
        for span in 1..=MAX_SPAN {
            let mut expected = coefficients(7, MAX_SPAN);
            expected[span..].fill(0);
            assert_eq!(coefficients(7, span), expected);
        }
    }

    /// A random square matrix is singular one time in 255: here 78 times, give or take 9.
    #[test]
    fn repairs_with_consecutive_seeds_are_dependent_no_more_often_than_random_ones() {
        let mut random = Random(1);
        for (losses, stride) in [(2, 1), (2, 8), (3, 64), (8, 1), (8, 32)] {
            let is_singular = |trial: &u16| {
                let first = random.below((MAX_SPAN - (losses - 1) * stride) as u64) as usize;
                let mut matrix = Matrix::new(losses);
                !(trial * 3..).take(losses).all(|seed| {
                    let all = coefficients(seed, MAX_SPAN);
                    matrix.insert(all.into_iter().skip(first).step_by(stride).take(losses).collect())
                })
            };
            let singular = (0..20_000).filter(is_singular).count();
            assert!((48..=108).contains(&singular), "{singular} for {losses} losses {stride} apart");
        }
    }
}
