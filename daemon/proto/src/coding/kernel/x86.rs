//! The x86-64 kernels: four ways to multiply a line by a constant.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::vector::{kernel, nibble_products};
use super::{Kernel, Line, Term};
use crate::coding::field::mul;

pub(crate) fn supported() -> impl Iterator<Item = Kernel> {
    let gfni = is_x86_feature_detected!("gfni");
    let avx512 = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw");
    let avx2 = is_x86_feature_detected!("avx2");
    [
        (gfni && avx512).then_some(Kernel { name: "gfni-avx512", add: gfni_avx512 }),
        (gfni && avx2).then_some(Kernel { name: "gfni-avx2", add: gfni_avx2 }),
        avx2.then_some(Kernel { name: "avx2", add: shuffle_avx2 }),
        is_x86_feature_detected!("ssse3").then_some(Kernel { name: "ssse3", add: shuffle_ssse3 }),
    ]
    .into_iter()
    .flatten()
}

/// Multiplication by each constant as the 8 by 8 bit matrix that `gf2p8affineqb` takes: byte `7 - i`
/// selects the bits of the input whose sum is bit `i` of the product.
static MATRICES: [i64; 256] = {
    let mut table = [0; 256];
    let mut entry = 0;
    while entry < 256 * 64 {
        let (constant, output, input) = (entry / 64, entry / 8 % 8, entry % 8);
        table[constant] |=
            (mul(constant as u8, 1 << input) as i64 >> output & 1) << (8 * (7 - output) + input);
        entry += 1;
    }
    table
};

/// For `pshufb` to look up.
// SAFETY: any sixteen bytes are a valid vector.
static NIBBLES: [[__m128i; 2]; 256] = unsafe { transmute(nibble_products()) };

kernel!(
    gfni_avx512, "gfni,avx512f,avx512bw", [__m512i; 1], tiles: [12, 11, 10, 6, 4, 3, 2, 1],
    |coefficient| _mm512_set1_epi64(MATRICES[usize::from(coefficient)]),
    |sum, matrix, bytes| _mm512_xor_si512(sum, _mm512_gf2p8affine_epi64_epi8::<0>(bytes, matrix))
);

kernel!(
    gfni_avx2, "gfni,avx2", [__m256i; 2], tiles: [6, 4, 3, 2, 1],
    |coefficient| _mm256_set1_epi64x(MATRICES[usize::from(coefficient)]),
    |sum, matrix, bytes| _mm256_xor_si256(sum, _mm256_gf2p8affine_epi64_epi8::<0>(bytes, matrix))
);

kernel!(
    shuffle_avx2, "avx2", [__m256i; 2], tiles: [4, 2, 1],
    |coefficient| {
        let [low, high] = NIBBLES[usize::from(coefficient)];
        [_mm256_broadcastsi128_si256(low), _mm256_broadcastsi128_si256(high)]
    },
    |sum, [low, high]: [__m256i; 2], bytes| {
        let mask = _mm256_set1_epi8(0x0f);
        let low = _mm256_shuffle_epi8(low, _mm256_and_si256(bytes, mask));
        let high = _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), mask));
        _mm256_xor_si256(sum, _mm256_xor_si256(low, high))
    }
);

kernel!(
    shuffle_ssse3, "ssse3", [__m128i; 4], tiles: [2, 1],
    |coefficient| NIBBLES[usize::from(coefficient)],
    |sum, [low, high]: [__m128i; 2], bytes| {
        let mask = _mm_set1_epi8(0x0f);
        let low = _mm_shuffle_epi8(low, _mm_and_si128(bytes, mask));
        let high = _mm_shuffle_epi8(high, _mm_and_si128(_mm_srli_epi16::<4>(bytes), mask));
        _mm_xor_si128(sum, _mm_xor_si128(low, high))
    }
);
