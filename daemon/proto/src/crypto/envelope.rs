//! What surrounds the two Noise messages, so that forgeries and replays are refused for the price
//! of a few hashes, before any Diffie-Hellman. The secrecy of a session rests on none of it.

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::{INITIATION, Identity, PublicKey, RESPONSE, hash};
use crate::{DropReason, MAX_DATAGRAM};

/// The type and the receiver's session id.
const PREFIX: usize = 5;
const EPHEMERAL: usize = 32;

/// Half a hash: a MAC, or a mask for a stamp.
pub type Mac = [u8; 16];

fn mac(label: &[u8; 8], parts: &[&[u8]]) -> Mac {
    *hash(label, parts).first_chunk().expect("32 bytes hold 16")
}

fn matches(expected: Mac, given: &Mac) -> bool {
    expected.ct_eq(given).into()
}

/// Orders one initiator's initiations without a wall clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Drawn afresh each time the initiator starts.
    pub run: u64,
    /// Grows with every initiation of the run.
    pub serial: u64,
}

/// An initiation from somebody who knows our public key.
pub struct Initiation<'a> {
    /// Narrows down the peers that may have sent it.
    pub steering: u8,
    pub noise: &'a [u8],
    /// Also serves as the initiation's name.
    pub mac: Mac,
    masked_stamp: Mac,
    proof: Mac,
}

impl<'a> Initiation<'a> {
    pub fn parse(datagram: &'a [u8], ours: &PublicKey) -> Result<Initiation<'a>, DropReason> {
        let (covered, initiation) = Self::split(datagram).ok_or(DropReason::Malformed)?;
        let expected = mac(b"ctcp mac", &[ours.as_bytes(), covered]);
        if matches(expected, &initiation.mac) { Ok(initiation) } else { Err(DropReason::Forged) }
    }

    /// The bytes that the MAC covers, and the fields.
    fn split(datagram: &'a [u8]) -> Option<(&'a [u8], Initiation<'a>)> {
        let (rest, &proof) = datagram.split_last_chunk()?;
        let (covered, &mac) = rest.split_last_chunk()?;
        let (rest, &masked_stamp) = covered.split_last_chunk()?;
        let (prefix, noise) = rest.split_first_chunk::<PREFIX>()?;
        let fits = noise.len() >= EPHEMERAL && datagram.len() <= MAX_DATAGRAM;
        fits.then_some((covered, Initiation { steering: prefix[1], noise, mac, masked_stamp, proof }))
    }
}

/// A response, not yet known to be authentic.
pub struct Response<'a> {
    pub receiver: u32,
    pub noise: &'a [u8],
    covered: &'a [u8],
    proof: Mac,
}

impl<'a> Response<'a> {
    pub fn parse(datagram: &'a [u8]) -> Option<Response<'a>> {
        let (covered, &proof) = datagram.split_last_chunk()?;
        let (&[_, id @ ..], noise) = covered.split_first_chunk::<PREFIX>()?;
        let fits = noise.len() >= EPHEMERAL && datagram.len() <= MAX_DATAGRAM;
        fits.then_some(Response { receiver: u32::from_be_bytes(id), noise, covered, proof })
    }
}

/// A secret that two peers can each work out from their static keys, and nobody else can.
pub struct PairKey {
    remote: PublicKey,
    secret: Zeroizing<[u8; 32]>,
    steering: u8,
}

impl PairKey {
    pub fn new(identity: &Identity, remote: PublicKey) -> PairKey {
        let secret = Zeroizing::new(hash(b"ctcp duo", &[&*identity.private.agree(&remote)]));
        PairKey { remote, steering: hash(b"ctcp way", &[&*secret])[0], secret }
    }

    pub fn remote(&self) -> &PublicKey {
        &self.remote
    }

    /// The first byte of every session id that either of the two ever gives the other.
    pub fn steering(&self) -> u8 {
        self.steering
    }

    /// The datagram, and the MAC by which its response will name it.
    pub fn wrap_initiation(&self, noise: &[u8], stamp: Stamp) -> (Vec<u8>, Mac) {
        let stamp = u128::from(stamp.run) << 64 | u128::from(stamp.serial);
        let masked = (stamp ^ self.mask(noise)).to_be_bytes();
        let covered = [&[INITIATION, self.steering, 0, 0, 0], noise, &masked].concat();
        let name = mac(b"ctcp mac", &[self.remote.as_bytes(), &covered]);
        ([&covered[..], &name, &self.initiation_proof(&name)].concat(), name)
    }

    /// The stamp, if this pair's other end made the initiation.
    pub fn check_initiation(&self, initiation: &Initiation<'_>) -> Option<Stamp> {
        matches(self.initiation_proof(&initiation.mac), &initiation.proof).then(|| {
            let stamp = u128::from_be_bytes(initiation.masked_stamp) ^ self.mask(initiation.noise);
            Stamp { run: (stamp >> 64) as u64, serial: stamp as u64 }
        })
    }

    pub fn wrap_response(&self, initiation: &Mac, receiver: u32, noise: &[u8]) -> Vec<u8> {
        let covered = [&[RESPONSE][..], &receiver.to_be_bytes(), noise].concat();
        [&covered[..], &self.response_proof(initiation, &covered)].concat()
    }

    /// Whether this pair's other end made `response` for that very initiation.
    pub fn check_response(&self, initiation: &Mac, response: &Response<'_>) -> bool {
        matches(self.response_proof(initiation, response.covered), &response.proof)
    }

    /// The steering byte, and a MAC that only this pair can make. It never changes.
    pub fn bearer_token(&self) -> [u8; 17] {
        let mut token = [self.steering; 17];
        token[1..].copy_from_slice(&mac(b"ctcp web", &[&*self.secret]));
        token
    }

    pub fn check_bearer_token(&self, token: &[u8]) -> bool {
        self.bearer_token().ct_eq(token).into()
    }

    fn initiation_proof(&self, initiation: &Mac) -> Mac {
        mac(b"ctcp ini", &[&*self.secret, initiation])
    }

    fn response_proof(&self, initiation: &Mac, covered: &[u8]) -> Mac {
        mac(b"ctcp rsp", &[&*self.secret, initiation, covered])
    }

    /// In the clear, a stamp would let an observer follow a client from network to network.
    fn mask(&self, noise: &[u8]) -> u128 {
        u128::from_be_bytes(mac(b"ctcp msk", &[&*self.secret, &noise[..noise.len().min(EPHEMERAL)]]))
    }
}
