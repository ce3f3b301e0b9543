//! Sealed datagrams: a clear header, encrypted frames and a tag, all made and checked in place.

use super::SEALED;
use super::aead::{Aead, Key, Nonce, TAG};

/// Clear bytes before the frames: type (1), session id (4), path (1), packet number (3).
pub const HEADER: usize = 9;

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

fn nonce(path: u8, number: u64) -> Nonce {
    let mut nonce = Nonce::default();
    nonce[3] = path;
    nonce[4..].copy_from_slice(&number.to_be_bytes());
    nonce
}

/// The sending half of one handshake's keys.
pub struct Sealer {
    key: Key,
    receiver: u32,
}

impl Sealer {
    pub fn new(cipher: impl Into<Aead>, secret: &[u8; 32], receiver: u32) -> Sealer {
        Sealer { key: Key::new(cipher.into(), secret), receiver }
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
        tag.copy_from_slice(&self.key.seal(nonce(path, number), header, frames));
    }
}

/// The receiving half of one handshake's keys.
pub struct Opener(Key);

impl Opener {
    pub fn new(cipher: impl Into<Aead>, secret: &[u8; 32]) -> Opener {
        Opener(Key::new(cipher.into(), secret))
    }

    /// The frames of a whole datagram, if it is authentic. If not, all after its header is spoiled.
    pub fn open<'a>(&self, path: u8, number: u64, datagram: &'a mut [u8]) -> Option<&'a [u8]> {
        let (header, rest) = datagram.split_at_mut_checked(HEADER)?;
        let (frames, tag) = rest.split_last_chunk_mut()?;
        self.0.open(nonce(path, number), header, frames, tag).then_some(frames)
    }
}

/// Both halves of one direction, for driving a session without a handshake.
pub fn pair(secret: &[u8; 32]) -> (Sealer, Opener) {
    (Sealer::new(Aead::fastest(), secret, 0), Opener::new(Aead::fastest(), secret))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cipher_opens_a_datagram_that_was_changed_cut_or_renumbered() {
        for cipher in Aead::BY_SPEED {
            let (sealer, opener) = (Sealer::new(cipher, &[7; 32], 1), Opener::new(cipher, &[7; 32]));
            let mut sealed = vec![0; HEADER + 53 + TAG];
            sealer.seal(2, 5, &mut sealed);
            let opens =
                |path, number, datagram: &[u8]| opener.open(path, number, &mut datagram.to_vec()).is_some();
            assert!(opens(2, 5, &sealed), "{cipher:?}");
            assert!(!opens(3, 5, &sealed) && !opens(2, 5 + (1 << 24), &sealed), "{cipher:?}");
            for at in 0..sealed.len() {
                let mut changed = sealed.clone();
                changed[at] ^= 1;
                assert!(!opens(2, 5, &changed) && !opens(2, 5, &sealed[..at]), "{cipher:?}, byte {at}");
            }
        }
    }
}
