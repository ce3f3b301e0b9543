//! What the vector kernels of all processors share: the loop, and the tables for byte shuffles.

use super::{Line, Term};
use crate::coding::field::mul;

/// The products of each constant with every low nibble and every high nibble.
pub(super) const fn nibble_products() -> [[[u8; 16]; 2]; 256] {
    let mut table = [[[0; 16]; 2]; 256];
    let mut entry = 0;
    while entry < 256 * 16 {
        let (constant, nibble) = (entry / 16, entry % 16);
        table[constant][0][nibble] = mul(constant as u8, nibble as u8);
        table[constant][1][nibble] = mul(constant as u8, (nibble as u8) << 4);
        entry += 1;
    }
    table
}

/// Adds the terms to the `LINES` lines of `sum` from `offset`, which stay in registers meanwhile.
/// `add_product(sum, factor, line)` takes a factor that `prepare` made from a coefficient.
#[inline(always)]
pub(super) fn add_tile<const LINES: usize, Vectors: Copy, Factor: Copy>(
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
            let load = |line: &Line| unsafe { std::mem::transmute::<Line, $vectors>(*line) };
            // SAFETY: as above.
            let store = |vectors| unsafe { std::mem::transmute::<$vectors, Line>(vectors) };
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
                super::vector::add_tile(&mut tile, offset, terms, $prepare, add_product);
                for index in 0..$tile {
                    lines[index] = store(tile[index]);
                }
                offset += $tile;
            })+
        }
    };
}

pub(super) use kernel;
