//! Packets for a peer that has no session yet.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{DropCounts, DropReason, MAX_PACKET, Packet, Time};

/// Long enough for a handshake on a bad link. After it, whoever sent the packet has tried again.
const MAX_WAIT: Duration = Duration::from_secs(4);
/// Room for the opening packets of many connections, or for one of the largest.
const MAX_PACKETS: usize = 128;
const MAX_BYTES: usize = MAX_PACKET;

#[derive(Default)]
pub(crate) struct Staged {
    packets: VecDeque<Entry>,
    bytes: usize,
}

struct Entry {
    expires: Time,
    bytes: Box<[u8]>,
    mss: u16,
}

impl Staged {
    /// The oldest packets make room.
    pub(crate) fn push(&mut self, now: Time, packet: Packet<'_>, drops: &mut DropCounts) {
        self.bytes += packet.bytes.len();
        self.packets.push_back(Entry {
            expires: now + MAX_WAIT,
            bytes: packet.bytes.into(),
            mss: packet.mss,
        });
        while self.packets.len() > MAX_PACKETS || self.bytes > MAX_BYTES {
            self.drop_oldest(DropReason::QueueFull, drops);
        }
    }

    pub(crate) fn expire(&mut self, now: Time, drops: &mut DropCounts) {
        while self.deadline().is_some_and(|deadline| deadline <= now) {
            self.drop_oldest(DropReason::Expired, drops);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.packets.front().map(|entry| entry.expires)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn drain(&mut self, mut each: impl FnMut(Packet<'_>)) {
        for entry in std::mem::take(self).packets {
            each(Packet { bytes: &entry.bytes, mss: entry.mss });
        }
    }

    fn drop_oldest(&mut self, reason: DropReason, drops: &mut DropCounts) {
        if let Some(entry) = self.packets.pop_front() {
            self.bytes -= entry.bytes.len();
            drops.count(reason);
        }
    }
}
