//! Handshakes under way. They pass untouched, and are watched for what the two hosts agree on.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Key, Side};
use crate::Time;
use crate::session::packet::{ACK, CWR, ECE, Header, RST, Segment, SynOptions, Template};

/// Handshakes that are older than this are forgotten, and looked for this often. Longer than any round trip.
const STALE_AFTER: Duration = Duration::from_secs(3);

/// What an entry costs in a tree whose nodes are half empty.
pub(super) const HANDSHAKE_COST: usize = 2 * size_of::<(Key, Handshake)>();

#[derive(Clone, Copy)]
pub(super) struct Syn {
    pub template: Template,
    pub header: Header,
    pub options: SynOptions,
    pub at: Time,
}

struct Handshake {
    opener: Side,
    first: Syn,
    reply: Option<Syn>,
}

/// A finished handshake.
pub(super) struct Terms {
    pub near: Syn,
    pub far: Syn,
    /// The round trips from here to each host.
    pub near_rtt: Duration,
    pub far_rtt: Duration,
    pub ecn: bool,
}

#[derive(Default)]
pub(super) struct Handshakes {
    table: BTreeMap<Key, Handshake>,
    next_sweep: Time,
}

impl Handshakes {
    /// A segment with SYN. A new handshake is watched only while there are fewer than `limit`.
    pub(super) fn handle_syn(&mut self, now: Time, key: Key, from: Side, segment: &Segment, limit: usize) {
        let (header, options) = (segment.read(), segment.syn_options());
        // Fast Open's data, and any option or flag from a later RFC, mean what only the two hosts know.
        if !segment.is_ordinary() || !segment.payload().is_empty() {
            self.table.remove(&key);
            return;
        }
        let syn = Syn { template: Template::of(segment), header, options, at: now };
        if !header.has(ACK) {
            if self.table.is_empty() {
                self.next_sweep = now + STALE_AFTER;
            }
            if self.table.len() < limit || self.table.contains_key(&key) {
                self.table.insert(key, Handshake { opener: from, first: syn, reply: None });
            }
        } else if let Some(handshake) = self.table.get_mut(&key)
            && handshake.opener != from
            && acknowledges(&header, &handshake.first)
        {
            handshake.reply = Some(syn);
        }
    }

    /// Any other segment. Returns the terms if it is the third of a handshake.
    pub(super) fn finish(&mut self, now: Time, key: Key, from: Side, segment: &Segment) -> Option<Terms> {
        let &Handshake { opener, first, reply } = self.table.get(&key)?;
        let header = &segment.read();
        let third = reply.filter(|reply| opener == from && acknowledges(header, reply));
        if third.is_some() || header.has(RST) {
            self.table.remove(&key);
        }
        // CWR in the reply agrees on Accurate ECN, whose counters only the far host can keep.
        let reply = third.filter(|reply| !header.has(RST) && !reply.header.has(CWR))?;
        let ecn = first.header.has(ECE) && reply.header.has(ECE);
        let (to_listener, to_opener) = (reply.at - first.at, now - reply.at);
        Some(match opener {
            Side::Near => Terms { near: first, far: reply, near_rtt: to_opener, far_rtt: to_listener, ecn },
            Side::Far => Terms { near: reply, far: first, near_rtt: to_listener, far_rtt: to_opener, ecn },
        })
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        (!self.table.is_empty()).then_some(self.next_sweep)
    }

    pub(super) fn expire(&mut self, now: Time) {
        if now >= self.next_sweep {
            self.table.retain(|_, handshake| now - handshake.first.at < STALE_AFTER);
            self.next_sweep = now + STALE_AFTER;
        }
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }
}

fn acknowledges(header: &Header, syn: &Syn) -> bool {
    header.has(ACK) && header.ack == syn.header.sequence.wrapping_add(1)
}
