//! Sets snow up with our randomness, and with an X25519 that erases its keys and refuses weak points.

use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, DefaultResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, Error, HandshakeState};
use subtle::ConstantTimeEq;

use super::{Entropy, Identity, PresharedKey, PrivateKey, PublicKey};

const PATTERN: &str = "Noise_IKpsk2_25519_ChaChaPoly_BLAKE2s";
const PROLOGUE: &[u8] = b"ctcp";
/// The message that mixes the pre-shared key in: the 2 of `psk2`.
const PSK_POSITION: u8 = 2;

/// The state of an initiator if `responder` is given, else of a responder.
pub(crate) fn start(
    identity: &Identity,
    responder: Option<&PublicKey>,
    preshared: Option<&PresharedKey>,
    entropy: &mut Entropy,
) -> Result<HandshakeState, Error> {
    entropy.reseed();
    let ephemeral = PrivateKey::from_bytes(*entropy.secret());
    let resolver = Resolver { identity: identity.clone(), ephemeral };
    let builder = Builder::with_resolver(PATTERN.parse()?, Box::new(resolver))
        .prologue(PROLOGUE)?
        .local_private_key(identity.private.as_bytes())?
        .psk(PSK_POSITION, preshared.map_or(&[0; 32], PresharedKey::as_bytes))?;
    match responder {
        Some(key) => builder.remote_public_key(key.as_bytes())?.build_initiator(),
        None => builder.build_responder(),
    }
}

/// Serves one handshake.
struct Resolver {
    identity: Identity,
    ephemeral: PrivateKey,
}

impl CryptoResolver for Resolver {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(OneKey(Some(self.ephemeral.clone()))))
    }

    fn resolve_dh(&self, _: &DHChoice) -> Option<Box<dyn Dh>> {
        Some(Box::new(X25519(self.identity.clone())))
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        DefaultResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        DefaultResolver.resolve_cipher(choice)
    }
}

/// All the randomness that one handshake needs.
struct OneKey(Option<PrivateKey>);

impl Random for OneKey {
    fn try_fill_bytes(&mut self, out: &mut [u8]) -> Result<(), Error> {
        let key = self.0.take().filter(|_| out.len() == 32).ok_or(Error::Rng)?;
        out.copy_from_slice(key.as_bytes());
        Ok(())
    }
}

/// Starts out as the static pair, which saves working out its public key for every handshake.
struct X25519(Identity);

impl Dh for X25519 {
    fn name(&self) -> &'static str {
        "25519"
    }

    fn pub_len(&self) -> usize {
        32
    }

    fn priv_len(&self) -> usize {
        32
    }

    fn set(&mut self, private: &[u8]) {
        if !bool::from(private.ct_eq(self.privkey())) {
            let private = private.try_into().expect("snow checks the length");
            self.0 = Identity::new(PrivateKey::from_bytes(private));
        }
    }

    fn generate(&mut self, random: &mut dyn Random) -> Result<(), Error> {
        let mut private = zeroize::Zeroizing::new([0; 32]);
        random.try_fill_bytes(&mut *private)?;
        self.0 = Identity::new(PrivateKey::from_bytes(*private));
        Ok(())
    }

    fn pubkey(&self) -> &[u8] {
        self.0.public.as_bytes()
    }

    fn privkey(&self) -> &[u8] {
        self.0.private.as_bytes()
    }

    fn dh(&self, public: &[u8], out: &mut [u8]) -> Result<(), Error> {
        let public = PublicKey::from_bytes(*public.first_chunk().ok_or(Error::Dh)?);
        let shared = self.0.private.agree(&public);
        // A point of small order gives zero whatever our key is, so anybody could claim it.
        if shared.ct_eq(&[0; 32]).into() {
            return Err(Error::Dh);
        }
        out[..32].copy_from_slice(&*shared);
        Ok(())
    }
}
