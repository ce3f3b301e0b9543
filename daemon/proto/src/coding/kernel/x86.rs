//! The x86-64 kernels: one loop, over four ways to multiply a line by a constant.

use std::arch::x86_64::*;
use std::mem::transmute;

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

/// The products of each constant with every low nibble and every high nibble, for `pshufb` to look up.
static NIBBLES: [[__m128i; 2]; 256] = {
    let mut table = [[[0; 16]; 2]; 256];
    let mut entry = 0;
    while entry < 256 * 16 {
        let (constant, nibble) = (entry / 16, entry % 16);
        table[constant][0][nibble] = mul(constant as u8, nibble as u8);
        table[constant][1][nibble] = mul(constant as u8, (nibble as u8) << 4);
        entry += 1;
    }
    // SAFETY: any sixteen bytes are a valid vector.
    unsafe { transmute::<[[[u8; 16]; 2]; 256], [[__m128i; 2]; 256]>(table) }
};

/// Adds the terms to the `LINES` lines of `sum` from `offset`, which stay in registers meanwhile.
/// `add_product(sum, factor, line)` takes a factor that `prepare` made from a coefficient.
#[inline(always)]
fn add_tile<const LINES: usize, Vectors: Copy, Factor: Copy>(
    sum: &mut [Vectors; LINES],
    offset: usize,
    terms: &[Term],
    prepare: impl Fn(u8) -> Factor,
    add_product: impl Fn(Vectors, Factor, &Line) -> Vectors,
) {
    for term in terms {
        let factor = prepare(term.coefficient);
        let lines = term.lines.get(offset..).unwrap_or_default();
        if let Some(lines) = lines.first_chunk::<LINES>() {
            for index in 0..LINES {
                sum[index] = add_product(sum[index], factor, &lines[index]);
            }
        } else {
            // A fixed count unrolls; a count known only at run time would put the sum in memory.
            for (index, sum) in sum.iter_mut().enumerate() {
                if let Some(line) = lines.get(index) {
                    *sum = add_product(*sum, factor, line);
                }
            }
        }
    }
}

/// Defines a kernel that covers the sum with tiles of the given numbers of lines, largest first.
/// It is a macro because only code written inside a `target_feature` function may use its features.
macro_rules! kernel {
    ($name:ident, $features:literal, $vectors:ty, tiles: [$($tile:literal),+], $prepare:expr, $add:expr) => {
        #[target_feature(enable = $features)]
        fn $name(sum: &mut [Line], terms: &[Term]) {
            // SAFETY: both types are 64 plain bytes, and are passed by value, so alignment plays no part.
            let load = |line: &Line| unsafe { transmute::<Line, $vectors>(*line) };
            // SAFETY: as above.
            let store = |vectors| unsafe { transmute::<$vectors, Line>(vectors) };
            let add_product = |mut sum: $vectors, factor, line: &Line| {
                let line = load(line);
                for index in 0..sum.len() {
                    sum[index] = $add(sum[index], factor, line[index]);
                }
                sum
            };
            let mut offset = 0;
            $(while let Some(lines) = sum[offset..].first_chunk_mut::<$tile>() {
                let mut tile = [load(&lines[0]); $tile];
                for index in 0..$tile {
                    tile[index] = load(&lines[index]);
                }
                add_tile(&mut tile, offset, terms, $prepare, add_product);
                for index in 0..$tile {
                    lines[index] = store(tile[index]);
                }
                offset += $tile;
            })+
        }
    };
}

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
