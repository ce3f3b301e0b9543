//! A session together with its keys.

use std::time::Duration;

use crate::crypto::Header;
use crate::endpoint::backoff::Purpose;
use crate::endpoint::keyring::Keyring;
use crate::session::{Role, Session};
use crate::{DropReason, Time};

/// How long a dialler waits for any datagram before it suspects that the peer has lost the session:
/// three round trips, within these bounds. The upper one allows for a round trip taken in a queue.
const MIN_RECOVERY_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_RECOVERY_TIMEOUT: Duration = Duration::from_millis(1500);
/// A listener that can dial too leaves recovery to the dialler at first, which can keep the session.
const LISTENER_RECOVERY_TIMEOUT: Duration = Duration::from_secs(5);

pub(crate) enum NextHandshake {
    Now(Purpose),
    At(Time),
    Never,
}

pub(crate) struct Established {
    pub session: Session,
    pub role: Role,
    /// What a later handshake calls this session in order to continue it.
    pub name: u64,
    pub keys: Keyring,
    /// Of the last handshake that this end began.
    pub rtt: Duration,
}

impl Established {
    /// The packet number and the frames of an authentic datagram that was not seen before.
    pub(crate) fn open<'a>(
        &self,
        now: Time,
        header: Header,
        datagram: &'a mut [u8],
    ) -> Result<(u64, &'a [u8]), DropReason> {
        let opener = self.keys.opener(now, header.receiver).ok_or(DropReason::UnknownSession)?;
        let number = self.session.packet_number(header.path, header.truncated)?;
        let frames = opener.open(header.path, number, datagram).ok_or(DropReason::Forged)?;
        Ok((number, frames))
    }

    /// Whether a handshake is due, as things stand.
    pub(crate) fn next_handshake(&self, now: Time) -> NextHandshake {
        let timeout = match self.role {
            Role::Dialler => (self.rtt * 3).clamp(MIN_RECOVERY_TIMEOUT, MAX_RECOVERY_TIMEOUT),
            Role::Listener => LISTENER_RECOVERY_TIMEOUT,
        };
        let silent_since = self.keys.unconfirmed_since().or_else(|| self.session.unanswered_since());
        let recover_at = silent_since.map(|since| since + timeout);
        let rekey_at = (self.role == Role::Dialler).then(|| {
            // Behind a balancer, the daemon that is heard may no longer be the one that our datagrams reach.
            let unacked = self.session.unacked_since().map(|since| since.max(self.keys.made()) + timeout);
            unacked.map_or(self.keys.rekey_at(), |at| at.min(self.keys.rekey_at()))
        });
        match (recover_at, rekey_at) {
            (Some(at), _) if at <= now => NextHandshake::Now(Purpose::Recover),
            (_, Some(at)) if at <= now => NextHandshake::Now(Purpose::Rekey),
            _ => recover_at.into_iter().chain(rekey_at).min().map_or(NextHandshake::Never, NextHandshake::At),
        }
    }
}
