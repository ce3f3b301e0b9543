//! Tells whether two runs were the same, bit for bit.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;

use ctcp_proto::Time;

/// A hash of all that was put on the links, and when. A change that only moves or renames code keeps it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fingerprint(u64);

impl Fingerprint {
    /// A sealed datagram ends in a tag that depends on all of it, so its last bytes stand for the rest.
    pub fn record(&mut self, now: Time, datagram: &[u8]) {
        let tail = datagram.last_chunk().map_or(0, |tail| u64::from_le_bytes(*tail));
        [now.as_nanos(), datagram.len() as u64, tail].into_iter().for_each(|word| self.mix(word));
    }

    fn mix(&mut self, word: u64) {
        /// 2^64 over the golden ratio: odd, so that no difference is lost, and with evenly spread bits.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        self.0 = (self.0.rotate_left(u64::BITS / 2) ^ word).wrapping_mul(SPREAD);
    }
}

impl FromIterator<Fingerprint> for Fingerprint {
    fn from_iter<I: IntoIterator<Item = Fingerprint>>(parts: I) -> Fingerprint {
        let mut whole = Fingerprint::default();
        parts.into_iter().for_each(|part| whole.mix(part.0));
        whole
    }
}

impl FromStr for Fingerprint {
    type Err = ParseIntError;

    fn from_str(text: &str) -> Result<Fingerprint, ParseIntError> {
        u64::from_str_radix(text, 16).map(Fingerprint)
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}
