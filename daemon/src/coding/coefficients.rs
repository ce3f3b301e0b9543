//! The coefficients that a seed stands for. Part of the wire format: see docs/coding.md.

use super::MAX_SPAN;

const WORDS_PER_SEED: u64 = MAX_SPAN as u64 / 8;

/// The coefficients of the `span` segments of a repair, in order and never zero, followed by zeros.
pub fn coefficients(seed: u16, span: usize) -> [u8; MAX_SPAN] {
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
