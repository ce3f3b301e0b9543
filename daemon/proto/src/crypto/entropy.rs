//! The protocol's only source of randomness.

use zeroize::Zeroizing;

use super::hash;

/// A generator that replaces its state at every draw, so that whoever captures the state learns
/// nothing of the ephemeral keys drawn before.
pub struct Entropy {
    state: Box<Zeroizing<[u8; 32]>>,
    source: Option<EntropySource>,
}

/// Gives secret random bytes from outside, such as the kernel's; or `None` if it cannot just now.
pub type EntropySource = fn() -> Option<[u8; 32]>;

impl Entropy {
    pub fn new(seed: [u8; 32]) -> Entropy {
        Entropy { state: Box::new(Zeroizing::new(seed)), source: None }
    }

    pub(crate) fn set_source(&mut self, source: EntropySource) {
        self.source = Some(source);
    }

    /// Mixes the source's bytes in, so that whoever captured the state before learns nothing of what
    /// is drawn after. The old state stays in the mix, so a poor source does no harm.
    pub(super) fn reseed(&mut self) {
        if let Some(fresh) = self.source.and_then(|source| source()).map(Zeroizing::new) {
            **self.state = hash(b"ctcp mix", &[&self.state[..], &fresh[..]]);
        }
    }

    pub fn secret(&mut self) -> Zeroizing<[u8; 32]> {
        let drawn = Zeroizing::new(hash(b"ctcp out", &[&self.state[..]]));
        **self.state = hash(b"ctcp nxt", &[&self.state[..]]);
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
