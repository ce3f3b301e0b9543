//! The calls of release 0.1.0, which name an AEAD by an enum that callers may match in full.

use super::Aead;
use super::handshake::{Answer, Offer};

/// The AEADs that every release knows, with their numbers on the wire. [`Aead`] has all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cipher {
    ChaCha20Poly1305 = Aead::ChaCha20Poly1305 as isize,
    Aes256Gcm = Aead::Aes256Gcm as isize,
}

impl Cipher {
    pub const ALL: [Cipher; 2] = [Cipher::ChaCha20Poly1305, Cipher::Aes256Gcm];

    /// The faster of the two on this processor.
    pub fn fastest() -> Cipher {
        Aead::fastest().and_slower().find_map(Cipher::of).unwrap_or(Cipher::ChaCha20Poly1305)
    }

    fn of(aead: Aead) -> Option<Cipher> {
        Cipher::ALL.into_iter().find(|cipher| Aead::from(*cipher) == aead)
    }
}

impl From<Cipher> for Aead {
    fn from(cipher: Cipher) -> Aead {
        match cipher {
            Cipher::ChaCha20Poly1305 => Aead::ChaCha20Poly1305,
            Cipher::Aes256Gcm => Aead::Aes256Gcm,
        }
    }
}

impl Offer {
    /// As [`Offer::negotiate`], for a responder that knows only these two.
    pub fn choose(&self, fastest: Cipher) -> Option<Cipher> {
        Cipher::of(self.negotiate(fastest.into())?)
    }
}

impl Answer<Cipher> {
    /// As [`Answer::read`], for an initiator that knows only these two.
    pub fn parse(payload: &[u8], offer: &Offer) -> Option<Answer> {
        let Answer { cipher, sender, session } = Answer::read(payload, offer)?;
        Some(Answer { cipher: Cipher::of(cipher)?, sender, session })
    }
}
