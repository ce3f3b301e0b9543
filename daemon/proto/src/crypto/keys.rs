//! The long-term keys that users configure, and their text form.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use curve25519_dalek::MontgomeryPoint;
use zeroize::Zeroizing;

/// One end's secret X25519 key. Erased when dropped.
#[derive(Clone, PartialEq, Eq)]
pub struct PrivateKey(Zeroizing<[u8; 32]>);

/// The X25519 key by which a peer is known.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PublicKey([u8; 32]);

/// A secret that two peers share, mixed into their handshakes. Erased when dropped.
#[derive(Clone, PartialEq, Eq)]
pub struct PresharedKey(Zeroizing<[u8; 32]>);

macro_rules! key_forms {
    ($($key:ident),*) => {$(
        impl $key {
            pub fn from_bytes(bytes: [u8; 32]) -> Self {
                Self(bytes.into())
            }

            pub fn as_bytes(&self) -> &[u8; 32] {
                &self.0
            }

            pub fn to_base64(&self) -> String {
                BASE64_STANDARD.encode(self.as_bytes())
            }
        }

        /// Reads base64, with any whitespace around it.
        impl FromStr for $key {
            type Err = KeyError;

            fn from_str(text: &str) -> Result<Self, KeyError> {
                decode(text).map(Self::from_bytes)
            }
        }
    )*};
}

key_forms!(PrivateKey, PublicKey, PresharedKey);

impl PrivateKey {
    pub fn public(&self) -> PublicKey {
        PublicKey(MontgomeryPoint::mul_base_clamped(*self.0).to_bytes())
    }

    pub(super) fn agree(&self, public: &PublicKey) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(MontgomeryPoint(public.0).mul_clamped(*self.0).to_bytes())
    }
}

impl PublicKey {
    /// Whether X25519 with this key gives zero whatever the private key is, so that anybody could claim
    /// it. No key from [`PrivateKey::public`] does.
    pub fn has_small_order(&self) -> bool {
        // The curve's cofactor is 8, and that of its twist 4.
        let eight = [true, false, false, false];
        MontgomeryPoint(self.0).mul_bits_be(eight.into_iter()).to_bytes() == [0; 32]
    }
}

/// A private key with its public key, which is costly to work out.
#[derive(Clone, Debug)]
pub struct Identity {
    pub(super) private: PrivateKey,
    pub(super) public: PublicKey,
}

impl Identity {
    pub fn new(private: PrivateKey) -> Identity {
        Identity { public: private.public(), private }
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PrivateKey(hidden)")
    }
}

impl fmt::Debug for PresharedKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PresharedKey(hidden)")
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({self})")
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.to_base64())
    }
}

/// Why a text is not a key. It holds no part of the text, which may be a mistyped secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyError {
    Empty,
    /// The text has this many characters.
    Length(usize),
    NotBase64,
}

impl fmt::Display for KeyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            KeyError::Empty => write!(f, "the key is empty")?,
            KeyError::Length(length) => write!(f, "the key has {length} characters")?,
            KeyError::NotBase64 => write!(f, "the key is not valid base64 for 32 bytes")?,
        }
        write!(f, ": a key is {TEXT_LENGTH} characters of base64 that end in '=', as `ctcpctl genkey` prints")
    }
}

impl std::error::Error for KeyError {}

const TEXT_LENGTH: usize = 44;

fn decode(text: &str) -> Result<[u8; 32], KeyError> {
    // Some editors put a byte-order mark at the start of a key file.
    let text = text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    match text.chars().count() {
        0 => return Err(KeyError::Empty),
        TEXT_LENGTH => {}
        length => return Err(KeyError::Length(length)),
    }
    let bytes = Zeroizing::new(BASE64_STANDARD.decode(text).map_err(|_| KeyError::NotBase64)?);
    bytes.as_slice().try_into().map_err(|_| KeyError::NotBase64)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Alice's pair in RFC 7748, section 6.1.
    const PRIVATE: &str = "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo=";
    const PUBLIC: &str = "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo=";

    #[test]
    fn a_private_key_gives_the_public_key_of_rfc_7748() {
        let key: PrivateKey = format!("\u{feff} {PRIVATE}\r\n").parse().unwrap();
        assert_eq!(key.to_base64(), PRIVATE);
        assert_eq!(key.public().to_string(), PUBLIC);
    }

    #[test]
    fn a_bad_key_is_refused_with_its_cause() {
        let parse = |text: &str| text.parse::<PrivateKey>().unwrap_err();
        assert_eq!(parse(" \n"), KeyError::Empty);
        assert_eq!(parse(&PRIVATE[1..]), KeyError::Length(43));
        assert_eq!(parse(&PRIVATE.replace('d', "é")), KeyError::NotBase64);
        assert_eq!(parse(&PRIVATE.replace('=', "A")), KeyError::NotBase64);
    }

    #[test]
    fn the_keys_of_small_order_are_known_in_every_encoding() {
        let number = |low: u8, middle: u8, high: u8| {
            let mut bytes = [middle; 32];
            bytes[0] = low;
            bytes[31] = high;
            bytes
        };
        // Zero and one; then p - 1, p and p + 1.
        let edges = [number(0, 0, 0), number(1, 0, 0)]
            .into_iter()
            .chain((0xec..=0xee).map(|low| number(low, 0xff, 0x7f)));
        let torsion =
            curve25519_dalek::constants::EIGHT_TORSION.map(|point| point.to_montgomery().to_bytes());
        let private: PrivateKey = PRIVATE.parse().unwrap();
        for mut bytes in edges.chain(torsion) {
            for unused_bit in [0, 0x80] {
                bytes[31] |= unused_bit;
                let key = PublicKey(bytes);
                assert!(key.has_small_order() && *private.agree(&key) == [0; 32], "{key}");
            }
        }
        assert!(!private.public().has_small_order());
    }

    #[test]
    fn secrets_do_not_show_in_debug_output() {
        let secrets = (PrivateKey::from_bytes([7; 32]), PresharedKey::from_bytes([7; 32]));
        assert_eq!(format!("{secrets:?}"), "(PrivateKey(hidden), PresharedKey(hidden))");
    }
}
