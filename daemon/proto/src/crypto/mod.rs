//! Keys, the handshake and the sealing of datagrams. `docs/handshake.md` specifies them.

mod aead;
mod cipher;
mod entropy;
pub mod envelope;
pub mod handshake;
mod keys;
mod noise;
mod sealing;

use blake2::{Blake2s256, Digest};

pub use aead::{Aead, TAG};
pub use cipher::Cipher;
pub use entropy::{Entropy, EntropySource};
pub use keys::{Identity, KeyError, PresharedKey, PrivateKey, PublicKey};
pub use sealing::{HEADER, Header, Opener, Sealer, pair};

/// The first byte of each kind of datagram.
pub const INITIATION: u8 = 1;
pub const RESPONSE: u8 = 2;
pub const SEALED: u8 = 3;

/// BLAKE2s-256 of a label and the parts after it. BLAKE2 has no length extension, so with a secret
/// as the first part this is a MAC.
fn hash(label: &[u8; 8], parts: &[&[u8]]) -> [u8; 32] {
    let mut hasher = Blake2s256::new_with_prefix(label);
    parts.iter().for_each(|part| hasher.update(part));
    hasher.finalize().into()
}
