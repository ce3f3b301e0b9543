//! What the other end of a connection has proved, and so how much it may send and for how long.

use std::time::Duration;

use crate::protocol::{PeerId, Time};

/// The time from accepting a connection to its first authentic datagram: three round trips at most.
pub const STRANGER_TIME: Duration = Duration::from_secs(5);

/// The dialler also waits for TCP and TLS. It outwaits a listener, so as to hear a web server say why.
pub const DIALLER_TIME: Duration = Duration::from_secs(8);

/// What may come with no authentic datagram in it: a web server's certificates, or a request and a message.
pub const UNPROVEN_BYTES: usize = 32 << 10;

/// A connection in use carries a keepalive every 20 s or sooner, and one of those may be late.
const IDLE_TIME: Duration = Duration::from_secs(45);

/// After this many writes an answer is surely owed, and it is waited for this long. TCP alone would not
/// notice a proxy that acknowledges all and passes nothing on.
const WRITES_UNANSWERED: u32 = 4;
const ANSWER_TIME: Duration = Duration::from_secs(5);

pub struct Standing {
    peer: Option<PeerId>,
    deadline: Time,
    /// Both since the last authentic datagram.
    unproven: usize,
    writes: u32,
}

impl Standing {
    pub fn new(deadline: Time) -> Standing {
        Standing { peer: None, deadline, unproven: 0, writes: 0 }
    }

    /// `None` for a stranger.
    pub fn peer(&self) -> Option<PeerId> {
        self.peer
    }

    /// When the connection is to be closed, as things stand.
    pub fn deadline(&self) -> Time {
        self.deadline
    }

    pub fn is_overdrawn(&self) -> bool {
        self.unproven >= UNPROVEN_BYTES
    }

    /// `sender` is the peer that sealed a datagram among these bytes, if one did.
    pub fn note_read(&mut self, now: Time, bytes: usize, sender: Option<PeerId>) {
        match sender {
            Some(peer) => *self = Standing { peer: Some(peer), ..Standing::new(now + IDLE_TIME) },
            None => self.unproven += bytes,
        }
    }

    pub fn note_write(&mut self, now: Time) {
        self.writes = self.writes.saturating_add(1);
        if self.writes == WRITES_UNANSWERED && self.peer.is_some() {
            self.deadline = self.deadline.min(now + ANSWER_TIME);
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::protocol::crypto::PrivateKey;
    use crate::protocol::{Endpoint, Limits, PeerSettings, Tuning};

    pub fn peer() -> PeerId {
        let settings = PeerSettings {
            name: String::new(),
            public_key: PrivateKey::from_bytes([2; 32]).public(),
            preshared_key: None,
            allowed_ips: Vec::new(),
            tuning: Tuning::default(),
        };
        Endpoint::new(PrivateKey::from_bytes([1; 32]), Limits::default(), [0; 32])
            .set_peer(Time::ZERO, settings)
    }

    #[test]
    fn only_an_authentic_datagram_buys_time_or_bytes() {
        let (later, mut standing) =
            (Time::ZERO + Duration::from_secs(4), Standing::new(Time::ZERO + STRANGER_TIME));
        standing.note_read(later, UNPROVEN_BYTES - 1, None);
        assert_eq!((standing.deadline(), standing.is_overdrawn()), (Time::ZERO + STRANGER_TIME, false));
        standing.note_read(later, UNPROVEN_BYTES, Some(peer()));
        assert_eq!((standing.deadline(), standing.is_overdrawn()), (later + IDLE_TIME, false));
        standing.note_read(later, UNPROVEN_BYTES, None);
        assert!(standing.is_overdrawn());
    }

    #[test]
    fn a_connection_that_takes_writes_and_brings_nothing_is_given_up_early() {
        let mut standing = Standing::new(Time::ZERO);
        standing.note_read(Time::ZERO, 1, Some(peer()));
        (1..WRITES_UNANSWERED).for_each(|_| standing.note_write(Time::ZERO));
        assert_eq!(standing.deadline(), Time::ZERO + IDLE_TIME);
        let later = Time::ZERO + Duration::from_secs(20);
        standing.note_write(later);
        assert_eq!(standing.deadline(), later + ANSWER_TIME);
    }
}
