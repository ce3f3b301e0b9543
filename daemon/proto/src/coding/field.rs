//! Arithmetic on single elements of GF(256). Addition is exclusive or.

/// x^8 + x^4 + x^3 + x^2 + 1 without its leading term: the field of most Reed-Solomon codes.
const POLYNOMIAL: u8 = 0x1d;

/// The powers of x, twice over, so that a sum of two logarithms needs no reduction.
static EXP: [u8; 512] = {
    let mut table = [1; 512];
    let mut power = 1;
    while power < table.len() {
        table[power] = double(table[power - 1]);
        power += 1;
    }
    table
};

static LOG: [u8; 256] = {
    let mut table = [0; 256];
    let mut power = 0;
    while power < 255 {
        table[EXP[power] as usize] = power as u8;
        power += 1;
    }
    table
};

/// Multiplies by x, without a branch or a table, so that a loop of it vectorises.
pub(crate) const fn double(a: u8) -> u8 {
    (a << 1) ^ ((a.cast_signed() >> 7).cast_unsigned() & POLYNOMIAL)
}

pub(crate) const fn mul(a: u8, b: u8) -> u8 {
    if a == 0 || b == 0 { 0 } else { EXP[LOG[a as usize] as usize + LOG[b as usize] as usize] }
}

pub(crate) const fn inverse(a: u8) -> u8 {
    debug_assert!(a != 0, "zero has no inverse");
    EXP[255 - LOG[a as usize] as usize]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_are_those_of_polynomials_modulo_0x11d() {
        for (a, b) in (0..=255).flat_map(|a| (0..=255).map(move |b| (a, b))) {
            let product =
                (0..8).filter(|bit| b >> bit & 1 == 1).fold(0, |sum, bit| sum ^ u16::from(a) << bit);
            let remainder = (0..8).rev().fold(product, |rest, bit| rest.min(rest ^ 0x11d << bit));
            assert_eq!(u16::from(mul(a, b)), remainder, "{a} * {b}");
        }
    }

    #[test]
    fn every_element_but_zero_has_an_inverse() {
        for a in 1..=255 {
            assert_eq!(mul(a, inverse(a)), 1, "{a}");
        }
    }
}
