//! Why datagrams and packets are dropped, and how often.

use std::collections::BTreeMap;

macro_rules! reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            pub const ALL: &[DropReason] = &[$(DropReason::$variant,)*];

            /// The name in status output and metrics.
            pub fn name(self) -> &'static str {
                match self {
                    $(DropReason::$variant => $name,)*
                }
            }
        }
    };
}

reasons! {
    /// A datagram too short for its type, or of no known type.
    Malformed = "malformed",
    /// A datagram for a session that does not exist here.
    UnknownSession = "unknown_session",
    /// A datagram that failed authentication.
    Forged = "forged",
    /// A datagram that was seen before, or is too old to tell.
    Replayed = "replayed",
    /// An initiation from somebody who knows this end's public key, but is not a peer.
    UnknownPeer = "unknown_peer",
    /// A handshake message that came too late or again: over a slower uplink, or as a replay.
    StaleHandshake = "stale_handshake",
    /// An initiation beyond the allowance of its source, its peer or the whole endpoint.
    RateLimited = "rate_limited",
    /// A response from the right peer, made with another pre-shared key.
    WrongPresharedKey = "wrong_preshared_key",
    /// A handshake with a peer that has no protocol version or cipher in common with this end.
    Incompatible = "incompatible",
    /// A packet for an address that is in no peer's `allowed_ips`.
    NoPeer = "no_peer",
    /// A packet from an address outside its peer's `allowed_ips`.
    Spoofed = "spoofed",
    /// An inner packet that is not valid IP, or could not be put together.
    BadPacket = "bad_packet",
    /// An authentic datagram whose frames break the protocol.
    BadFrame = "bad_frame",
    /// A symbol outside the receive window.
    OutOfWindow = "out_of_window",
    /// A repair from a peer that has used up its share of decoding work.
    TooCostly = "too_costly",
    /// A packet dropped to tell its flow to slow down.
    Congestion = "congestion",
    /// A packet for which the memory ceiling left no room.
    QueueFull = "queue_full",
    /// A TCP packet that another in the queue makes redundant: an older acknowledgement, or a
    /// retransmission of data that has yet to leave.
    Superseded = "superseded",
    /// A packet that waited too long for a path.
    Expired = "expired",
}

/// A counter for each [`DropReason`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DropCounts([u64; DropReason::ALL.len()]);

impl Default for DropCounts {
    fn default() -> Self {
        DropCounts([0; DropReason::ALL.len()])
    }
}

impl DropCounts {
    pub fn count(&mut self, reason: DropReason) {
        self.0[reason as usize] += 1;
    }

    pub fn get(&self, reason: DropReason) -> u64 {
        self.0[reason as usize]
    }

    pub fn merge(&mut self, other: &DropCounts) {
        self.0.iter_mut().zip(other.0).for_each(|(mine, theirs)| *mine += theirs);
    }

    /// The counters that are not zero, by name.
    pub fn by_name(&self) -> BTreeMap<String, u64> {
        let counted = DropReason::ALL.iter().zip(self.0).filter(|(_, count)| *count > 0);
        counted.map(|(reason, count)| (reason.name().to_owned(), count)).collect()
    }
}
