//! Sealed datagrams: a clear header, encrypted frames and a tag, all made and checked in place.

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};

use super::SEALED;

/// Clear bytes before the frames: type (1), session id (4), path (1), packet number (3).
pub const HEADER: usize = 9;
/// The authentication tag after the frames.
pub const TAG: usize = 16;

/// An AEAD for sealed datagrams, with its number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cipher {
    ChaCha20Poly1305 = 0,
    Aes256Gcm = 1,
}

impl Cipher {
    pub const ALL: [Cipher; 2] = [Cipher::ChaCha20Poly1305, Cipher::Aes256Gcm];

    pub(super) fn bit(self) -> u8 {
        1 << self as u8
    }

    /// AES-GCM if this processor has instructions for it: without them it is slow.
    pub fn fastest() -> Cipher {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let accelerated = is_x86_feature_detected!("aes") && is_x86_feature_detected!("pclmulqdq");
        #[cfg(target_arch = "aarch64")]
        let accelerated = std::arch::is_aarch64_feature_detected!("aes");
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
        let accelerated = false;
        if accelerated { Cipher::Aes256Gcm } else { Cipher::ChaCha20Poly1305 }
    }
}

/// The clear part of a sealed datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub receiver: u32,
    pub path: u8,
    /// The low 24 bits of the packet number.
    pub truncated: u32,
}

impl Header {
    /// `None` unless the datagram is of the sealed type, with room for a header and a tag.
    pub fn parse(datagram: &[u8]) -> Option<Header> {
        let &[kind, a, b, c, d, path, x, y, z] = datagram.first_chunk::<HEADER>()?;
        (kind == SEALED && datagram.len() >= HEADER + TAG).then_some(Header {
            receiver: u32::from_be_bytes([a, b, c, d]),
            path,
            truncated: u32::from_be_bytes([0, x, y, z]),
        })
    }
}

/// An expanded key. It is boxed so that moving its owner leaves no copy behind.
struct Key(Box<LessSafeKey>);

impl Key {
    fn new(cipher: Cipher, secret: &[u8; 32]) -> Key {
        let algorithm = match cipher {
            Cipher::ChaCha20Poly1305 => &aead::CHACHA20_POLY1305,
            Cipher::Aes256Gcm => &aead::AES_256_GCM,
        };
        Key(Box::new(expand(algorithm, secret)))
    }
}

/// ring erases nothing, so the key is overwritten with a worthless one of the same shape.
impl Drop for Key {
    fn drop(&mut self) {
        *self.0 = expand(self.0.algorithm(), &[0; 32]);
        std::hint::black_box(&*self.0);
    }
}

fn expand(algorithm: &'static aead::Algorithm, secret: &[u8; 32]) -> LessSafeKey {
    LessSafeKey::new(UnboundKey::new(algorithm, secret).expect("both ciphers take 32-byte keys"))
}

fn nonce(path: u8, number: u64) -> Nonce {
    let mut nonce = [0; aead::NONCE_LEN];
    nonce[3] = path;
    nonce[4..].copy_from_slice(&number.to_be_bytes());
    Nonce::assume_unique_for_key(nonce)
}

/// The sending half of one handshake's keys.
pub struct Sealer {
    key: Key,
    receiver: u32,
}

impl Sealer {
    pub fn new(cipher: Cipher, secret: &[u8; 32], receiver: u32) -> Sealer {
        Sealer { key: Key::new(cipher, secret), receiver }
    }

    /// `datagram` is `HEADER` spare bytes, the frames, and `TAG` spare bytes.
    /// No pair of `path` and `number` may be used twice.
    pub fn seal(&self, path: u8, number: u64, datagram: &mut [u8]) {
        let (header, rest) = datagram.split_at_mut(HEADER);
        let (frames, tag) = rest.split_at_mut(rest.len() - TAG);
        header[0] = SEALED;
        header[1..5].copy_from_slice(&self.receiver.to_be_bytes());
        header[5] = path;
        header[6..].copy_from_slice(&number.to_be_bytes()[5..]);
        let sealed = self.key.0.seal_in_place_separate_tag(nonce(path, number), Aad::from(&*header), frames);
        tag.copy_from_slice(sealed.expect("a datagram is far below the cipher's limit").as_ref());
    }
}

/// The receiving half of one handshake's keys.
pub struct Opener(Key);

impl Opener {
    pub fn new(cipher: Cipher, secret: &[u8; 32]) -> Opener {
        Opener(Key::new(cipher, secret))
    }

    /// The frames of a whole datagram, if it is authentic. If not, all after its header is spoiled.
    pub fn open<'a>(&self, path: u8, number: u64, datagram: &'a mut [u8]) -> Option<&'a [u8]> {
        let (header, rest) = datagram.split_at_mut_checked(HEADER)?;
        let frames = self.0.0.open_in_place(nonce(path, number), Aad::from(&*header), rest).ok()?;
        Some(frames)
    }
}

/// Both halves of one direction, for driving a session without a handshake.
pub fn pair(secret: &[u8; 32]) -> (Sealer, Opener) {
    (Sealer::new(Cipher::fastest(), secret, 0), Opener::new(Cipher::fastest(), secret))
}
