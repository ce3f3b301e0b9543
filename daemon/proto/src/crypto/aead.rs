//! The AEADs that can seal datagrams, and which of them this processor runs fastest.

use aegis::aegis256::Aegis256;
use ring::aead::{self, Aad, LessSafeKey, UnboundKey};
use zeroize::Zeroizing;

/// The authentication tag after the frames.
pub const TAG: usize = 16;

pub(super) type Nonce = [u8; aead::NONCE_LEN];

/// An AEAD for sealed datagrams, with its number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Aead {
    ChaCha20Poly1305 = 0,
    Aes256Gcm = 1,
    Aegis256 = 3,
}

impl Aead {
    /// A processor that has the instructions for one has them for those after it.
    pub const BY_SPEED: [Aead; 3] = [Aead::Aegis256, Aead::Aes256Gcm, Aead::ChaCha20Poly1305];

    pub(super) fn bit(self) -> u8 {
        1 << self as u8
    }

    /// This one, and then the slower ones.
    pub(super) fn and_slower(self) -> impl Iterator<Item = Aead> {
        Aead::BY_SPEED.into_iter().skip_while(move |cipher| *cipher != self)
    }

    /// A cipher that is made of AES rounds needs instructions for them. Without, it is slow, and AEGIS would take a
    /// time that depends on its key.
    pub fn fastest() -> Aead {
        // These are the tests by which each library picks its code.
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let (gcm, aegis) = (
            is_x86_feature_detected!("aes") && is_x86_feature_detected!("pclmulqdq"),
            is_x86_feature_detected!("avx"),
        );
        #[cfg(target_arch = "aarch64")]
        let (gcm, aegis) = (std::arch::is_aarch64_feature_detected!("aes"), true);
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
        let (gcm, aegis) = (false, false);
        match (gcm, aegis) {
            (true, true) => Aead::Aegis256,
            (true, false) => Aead::Aes256Gcm,
            (false, _) => Aead::ChaCha20Poly1305,
        }
    }
}

/// It is boxed so that moving its owner leaves no copy behind.
pub(super) enum Key {
    Ring(Box<LessSafeKey>),
    Aegis(Box<Zeroizing<[u8; 32]>>),
}

impl Key {
    pub(super) fn new(cipher: Aead, secret: &[u8; 32]) -> Key {
        match cipher {
            Aead::ChaCha20Poly1305 => Key::Ring(Box::new(expand(&aead::CHACHA20_POLY1305, secret))),
            Aead::Aes256Gcm => Key::Ring(Box::new(expand(&aead::AES_256_GCM, secret))),
            Aead::Aegis256 => Key::Aegis(Box::new(Zeroizing::new(*secret))),
        }
    }

    /// Encrypts `text`, and returns the tag.
    #[inline]
    pub(super) fn seal(&self, nonce: Nonce, associated: &[u8], text: &mut [u8]) -> [u8; TAG] {
        match self {
            Key::Ring(key) => {
                let nonce = aead::Nonce::assume_unique_for_key(nonce);
                let tag = key.seal_in_place_separate_tag(nonce, Aad::from(associated), text);
                let tag = tag.expect("a datagram is far below the cipher's limit");
                tag.as_ref().try_into().expect("all tags are of one length")
            }
            Key::Aegis(key) => aegis(key, nonce).encrypt_in_place(text, associated),
        }
    }

    /// Decrypts `text`, and tells whether it is authentic. If not, it is spoiled.
    #[inline]
    pub(super) fn open(&self, nonce: Nonce, associated: &[u8], text: &mut [u8], tag: &[u8; TAG]) -> bool {
        match self {
            Key::Ring(key) => {
                let nonce = aead::Nonce::assume_unique_for_key(nonce);
                key.open_in_place_separate_tag(nonce, Aad::from(associated), (*tag).into(), text, 0..).is_ok()
            }
            Key::Aegis(key) => aegis(key, nonce).decrypt_in_place(text, tag, associated).is_ok(),
        }
    }
}

/// ring erases nothing, so its key is overwritten with a worthless one of the same shape.
impl Drop for Key {
    fn drop(&mut self) {
        if let Key::Ring(key) = self {
            **key = expand(key.algorithm(), &[0; 32]);
            std::hint::black_box(&**key);
        }
    }
}

fn expand(algorithm: &'static aead::Algorithm, secret: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(algorithm, secret).expect("both ciphers take 32-byte keys"))
}

fn aegis(key: &[u8; 32], nonce: Nonce) -> Aegis256<TAG> {
    let mut padded = [0; 32];
    padded[..nonce.len()].copy_from_slice(&nonce);
    Aegis256::new(key, &padded)
}
