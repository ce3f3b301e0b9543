//! The protocol's only source of randomness.

use zeroize::Zeroizing;

use super::hash;

/// A generator that replaces its state at every draw, so that whoever captures the state learns
/// nothing of the ephemeral keys drawn before.
pub struct Entropy(Box<Zeroizing<[u8; 32]>>);

impl Entropy {
    pub fn new(seed: [u8; 32]) -> Entropy {
        Entropy(Box::new(Zeroizing::new(seed)))
    }

    pub fn secret(&mut self) -> Zeroizing<[u8; 32]> {
        let drawn = Zeroizing::new(hash(b"ctcp out", &[&self.0[..]]));
        **self.0 = hash(b"ctcp nxt", &[&self.0[..]]);
        drawn
    }

    pub fn number(&mut self) -> u64 {
        u64::from_be_bytes(*self.secret().first_chunk().expect("32 bytes hold 8"))
    }

    /// Uniform from 0 up to 1.
    pub fn fraction(&mut self) -> f64 {
        (self.number() >> 11) as f64 / (1u64 << 53) as f64
    }
}
