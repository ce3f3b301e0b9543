//! The two Noise IK messages, and what the ends agree in them.

use snow::HandshakeState;
use zeroize::Zeroizing;

use super::{Aead, Cipher, Entropy, Identity, Opener, PresharedKey, PublicKey, Sealer, noise};
use crate::{DropReason, MAX_DATAGRAM};

/// The only protocol version that this release speaks.
pub const VERSION: u8 = 1;

/// The initiation's payload. Later versions may append to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Offer {
    pub oldest_version: u8,
    pub newest_version: u8,
    /// A bit for each cipher, by its number.
    pub ciphers: u8,
    /// The id under which the initiator takes datagrams sealed with the new keys.
    pub sender: u32,
    /// The name of the session to continue, or zero.
    pub session: u64,
}

impl Offer {
    pub fn new(fastest: impl Into<Aead>, sender: u32, session: u64) -> Offer {
        let ciphers = fastest.into().and_slower().map(Aead::bit).sum();
        Offer { oldest_version: VERSION, newest_version: VERSION, ciphers, sender, session }
    }

    pub fn encode(&self) -> Vec<u8> {
        let choices = [self.oldest_version, self.newest_version, self.ciphers];
        [&choices[..], &self.sender.to_be_bytes(), &self.session.to_be_bytes()].concat()
    }

    pub fn parse(payload: &[u8]) -> Option<Offer> {
        let (&[oldest_version, newest_version, ciphers], rest) = payload.split_first_chunk()?;
        let (sender, session) = parse_names(rest)?;
        Some(Offer { oldest_version, newest_version, ciphers, sender, session })
    }

    /// What a responder whose fastest cipher is `fastest` picks, if the two have enough in common.
    pub fn negotiate(&self, fastest: Aead) -> Option<Aead> {
        let spoken = (self.oldest_version..=self.newest_version).contains(&VERSION);
        fastest.and_slower().find(|cipher| spoken && self.includes(*cipher))
    }

    fn includes(&self, cipher: Aead) -> bool {
        self.ciphers & cipher.bit() != 0
    }
}

/// The response's payload. Later versions may append to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answer<C = Cipher> {
    pub cipher: C,
    /// The id under which the responder takes datagrams sealed with the new keys.
    pub sender: u32,
    /// The name in the offer if that session goes on, else the name of a new one.
    pub session: u64,
}

impl<C: Copy + Into<Aead>> Answer<C> {
    pub fn encode(&self) -> Vec<u8> {
        [&[VERSION, self.cipher.into() as u8][..], &self.sender.to_be_bytes(), &self.session.to_be_bytes()]
            .concat()
    }
}

impl Answer<Aead> {
    /// `None` also for a version or cipher that `offer` did not include.
    pub fn read(payload: &[u8], offer: &Offer) -> Option<Self> {
        let (&[version, cipher], rest) = payload.split_first_chunk()?;
        let cipher = Aead::BY_SPEED.into_iter().find(|known| *known as u8 == cipher)?;
        let (sender, session) = parse_names(rest)?;
        let valid = version == VERSION && offer.includes(cipher) && session != 0;
        valid.then_some(Answer { cipher, sender, session })
    }
}

fn parse_names(bytes: &[u8]) -> Option<(u32, u64)> {
    let (sender, rest) = bytes.split_first_chunk()?;
    Some((u32::from_be_bytes(*sender), u64::from_be_bytes(*rest.first_chunk()?)))
}

/// What a finished handshake yields: a key for each direction. Boxed, so that moves leave no copies.
pub struct Secrets(Box<Zeroizing<[[u8; 32]; 2]>>);

impl Secrets {
    fn of(mut state: HandshakeState) -> Secrets {
        let (forth, back) = state.dangerously_get_raw_split();
        Secrets(Box::new(Zeroizing::new(if state.is_initiator() { [forth, back] } else { [back, forth] })))
    }

    pub fn sealer(&self, cipher: impl Into<Aead>, receiver: u32) -> Sealer {
        Sealer::new(cipher, &self.0[0], receiver)
    }

    pub fn opener(&self, cipher: impl Into<Aead>) -> Opener {
        Opener::new(cipher, &self.0[1])
    }
}

/// A handshake that waits for its response.
pub struct Initiator(Box<HandshakeState>);

impl Initiator {
    /// Also gives the first Noise message. `None` if `remote` is a weak key that anybody could claim.
    pub fn start(
        identity: &Identity,
        remote: &PublicKey,
        preshared: Option<&PresharedKey>,
        payload: &[u8],
        entropy: &mut Entropy,
    ) -> Option<(Initiator, Vec<u8>)> {
        let mut state = noise::start(identity, Some(remote), preshared, entropy).ok()?;
        let message = write(&mut state, payload)?;
        Some((Initiator(Box::new(state)), message))
    }

    /// The response's payload and the keys.
    pub fn finish(mut self, message: &[u8]) -> Option<(Vec<u8>, Secrets)> {
        let payload = read(&mut self.0, message)?;
        Some((payload, Secrets::of(*self.0)))
    }
}

/// A handshake whose initiation has been read.
pub struct Responder(HandshakeState);

impl Responder {
    /// Also gives the initiation's payload. Fails unless `remote` made the message.
    pub fn start(
        identity: &Identity,
        remote: &PublicKey,
        preshared: Option<&PresharedKey>,
        message: &[u8],
        entropy: &mut Entropy,
    ) -> Result<(Responder, Vec<u8>), DropReason> {
        let mut state = noise::start(identity, None, preshared, entropy).map_err(|_| DropReason::Forged)?;
        match read(&mut state, message) {
            Some(payload) if state.get_remote_static() == Some(remote.as_bytes()) => {
                Ok((Responder(state), payload))
            }
            _ => Err(DropReason::Forged),
        }
    }

    /// The second Noise message and the keys.
    pub fn finish(mut self, payload: &[u8]) -> Option<(Vec<u8>, Secrets)> {
        let message = write(&mut self.0, payload)?;
        Some((message, Secrets::of(self.0)))
    }
}

fn write(state: &mut HandshakeState, payload: &[u8]) -> Option<Vec<u8>> {
    let mut message = [0; MAX_DATAGRAM];
    let length = state.write_message(payload, &mut message).ok()?;
    Some(message[..length].to_vec())
}

fn read(state: &mut HandshakeState, message: &[u8]) -> Option<Vec<u8>> {
    let mut payload = vec![0; message.len()];
    let length = state.read_message(message, &mut payload).ok()?;
    payload.truncate(length);
    Some(payload)
}
