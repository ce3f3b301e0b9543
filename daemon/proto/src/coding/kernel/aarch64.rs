//! The kernel for 64-bit ARM.

use std::arch::aarch64::*;
use std::arch::is_aarch64_feature_detected;
use std::mem::transmute;

use super::vector::{kernel, nibble_products};
use super::{Kernel, Line, Term};

pub(crate) fn supported() -> impl Iterator<Item = Kernel> {
    is_aarch64_feature_detected!("neon").then_some(Kernel { name: "neon", add: shuffle_neon }).into_iter()
}

/// For `tbl` to look up.
// SAFETY: any sixteen bytes are a valid vector.
static NIBBLES: [[uint8x16_t; 2]; 256] = unsafe { transmute(nibble_products()) };

// Four lines of the sum take half of the 32 registers, which leaves room for the tables and a term's line.
kernel!(
    shuffle_neon, "neon", [uint8x16_t; 4], tiles: [4, 2, 1],
    |coefficient| NIBBLES[usize::from(coefficient)],
    |sum, [low, high]: [uint8x16_t; 2], bytes| {
        let low = vqtbl1q_u8(low, vandq_u8(bytes, vdupq_n_u8(0x0f)));
        let high = vqtbl1q_u8(high, vshrq_n_u8::<4>(bytes));
        veorq_u8(sum, veorq_u8(low, high))
    }
);
