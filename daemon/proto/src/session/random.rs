//! Seeded tokens, and the mixing of hashes.

use ring::digest::{SHA256, digest};

pub(crate) struct Random {
    secret: u64,
    tokens: u64,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Random {
        Random { secret: seed, tokens: 0 }
    }

    /// A value that the peer cannot predict.
    pub(crate) fn token(&mut self) -> u64 {
        self.tokens += 1;
        let input = u128::from(self.secret) << 64 | u128::from(self.tokens);
        digest(&SHA256, &input.to_be_bytes()).as_ref()[..8]
            .iter()
            .fold(0, |token, byte| token << 8 | u64::from(*byte))
    }
}

/// Folds a full product, so that every bit of either word reaches every bit of the result.
pub(crate) fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a ^ 0xa076_1d64_78bd_642f) * u128::from(b ^ 0xe703_7ed1_a0b4_28db);
    product as u64 ^ (product >> 64) as u64
}
