//! Keys, the handshake and the sealing of datagrams.
#![allow(unused_variables, dead_code)]

/// Clear bytes before the frames: type (1), session id (4), path (1), packet number (3).
pub const HEADER: usize = 9;
/// The authentication tag after the frames.
pub const TAG: usize = 16;

/// Each of the three key types parses from base64 (`FromStr`, error `KeyError`).
#[derive(Clone, PartialEq, Eq)]
pub struct PrivateKey([u8; 32]);
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PublicKey([u8; 32]);
#[derive(Clone, PartialEq, Eq)]
pub struct PresharedKey([u8; 32]);

/// The sending half of one handshake's keys.
pub struct Sealer;

impl Sealer {
    /// `datagram` is `HEADER` spare bytes, the frames, and `TAG` spare bytes.
    pub fn seal(&self, path: u8, number: u64, datagram: &mut [u8]) {
        todo!()
    }
}
