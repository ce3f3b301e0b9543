//! Keys, the handshake and the sealing of datagrams.

mod keys;
mod sealing;

pub use keys::{KeyError, PresharedKey, PrivateKey, PublicKey};
pub use sealing::{Cipher, HEADER, Header, Opener, Sealer, TAG, pair};
