//! The connections that are followed: their timers, their totals, and how they end.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::connection::{Connection, Verdict};
use super::{Io, Key, MAX_CONNECTIONS, Side};
use crate::session::packet::Segment;
use crate::status::AcceleratorStatus;
use crate::{Packet, Time};

/// What an entry costs, with its timer, in trees whose nodes are half empty.
const ENTRY_COST: usize =
    size_of::<Entry>() + 2 * (size_of::<(Key, Box<Entry>)>() + size_of::<(Time, Key)>());

/// A connection that is owed nothing is forgotten after this much silence of the near host. Its timestamps would grow
/// too old to compare: those that count microseconds do so in 35 minutes.
const IDLE_TIME: Duration = Duration::from_secs(10 * 60);

/// The far host gets so many resets, this far apart, since none is acknowledged.
const RESETS: u8 = 3;
const RESET_INTERVAL: Duration = Duration::from_millis(400);

/// A reset waits for a sleeping peer for up to a day, and looks for it this often. A new session wakes it too.
const RESET_PATIENCE: Duration = Duration::from_secs(24 * 3600);
const RESET_RETRY: Duration = Duration::from_secs(10);

struct Entry {
    connection: Connection,
    phase: Phase,
    seen_at: Time,
    /// Its place among the timers, which may be sooner than it needs.
    due: Option<Time>,
}

#[derive(Clone, Copy)]
enum Phase {
    Open,
    /// The near host is gone, and the far host may not know.
    Resetting {
        left: u8,
        at: Time,
    },
}

/// What one connection adds to the totals, or all of them.
#[derive(Clone, Copy, Default)]
struct Load {
    busy: usize,
    held: u64,
    owed: u64,
    memory: usize,
}

#[derive(Default)]
pub(super) struct Table {
    entries: BTreeMap<Key, Box<Entry>>,
    timers: BTreeSet<(Time, Key)>,
    total: Load,
    aborted: u64,
}

impl Table {
    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn busy(&self) -> usize {
        self.total.busy
    }

    pub(super) fn owed(&self) -> u64 {
        self.total.owed
    }

    pub(super) fn memory(&self) -> usize {
        self.entries.len() * ENTRY_COST + self.total.memory
    }

    pub(super) fn status(&self) -> AcceleratorStatus {
        AcceleratorStatus {
            flows: self.entries.len() as u32,
            held_bytes: self.total.held,
            owed_bytes: self.total.owed,
            aborted: self.aborted,
        }
    }

    pub(super) fn next_due(&self) -> Option<Time> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// Does nothing if the table would outgrow `memory`, or if an older connection has these ends.
    pub(super) fn insert(&mut self, key: Key, connection: Connection, memory: usize, now: Time) {
        if self.entries.len() < (memory / ENTRY_COST).min(MAX_CONNECTIONS) {
            let entry = Entry { connection, phase: Phase::Open, seen_at: now, due: None };
            self.entries.entry(key).or_insert_with(|| Box::new(entry));
        }
    }

    pub(super) fn forget_unless_owed(&mut self, key: Key, io: &mut Io) {
        if self.entries.get(&key).is_some_and(|entry| entry.load().owed == 0) {
            self.remove(key, io);
        }
    }

    /// Changes a connection, and has it polled.
    pub(super) fn wake(&mut self, now: Time, key: Key, change: impl FnOnce(&mut Connection)) {
        if let Some(entry) = self.entries.get_mut(&key) {
            self.total.update(entry, |entry| change(&mut entry.connection));
            entry.wake_by(now, key, &mut self.timers);
        }
    }

    pub(super) fn wake_all(&mut self, now: Time, change: impl Fn(&mut Connection)) {
        for (&key, entry) in &mut self.entries {
            self.total.update(entry, |entry| change(&mut entry.connection));
            entry.wake_by(now, key, &mut self.timers);
        }
    }

    pub(super) fn handle_segment(
        &mut self,
        key: Key,
        from: Side,
        packet: Packet,
        segment: &Segment,
        io: &mut Io,
    ) -> Verdict {
        let Some(entry) = self.entries.get_mut(&key) else { return Verdict::Pass };
        let verdict = self.total.update(entry, |entry| entry.handle_segment(from, packet, segment, io));
        match verdict {
            Verdict::Forget => self.remove(key, io),
            Verdict::Abort => self.abort(key, io),
            Verdict::Taken | Verdict::Pass => entry.wake_by(entry.next_due(io), key, &mut self.timers),
        }
        if verdict == Verdict::Abort { Verdict::Taken } else { verdict }
    }

    /// Polls every connection that is due.
    pub(super) fn poll(&mut self, io: &mut Io) {
        while let Some(&(due, key)) = self.timers.first().filter(|(due, _)| *due <= io.now) {
            self.timers.remove(&(due, key));
            let entry = self.entries.get_mut(&key).expect("a timer goes with its entry");
            entry.due = None;
            match self.total.update(entry, |entry| entry.poll(io)) {
                Verdict::Forget => self.remove(key, io),
                Verdict::Abort => {
                    entry.connection.send_reset(Side::Near, io);
                    self.abort(key, io);
                }
                Verdict::Taken | Verdict::Pass => entry.wake_by(entry.next_due(io), key, &mut self.timers),
            }
        }
    }

    /// For a stop. If the far host cannot be told, the near one is left to retransmit, so that the next daemon
    /// finds the connection and resets both.
    pub(super) fn abort_all(&mut self, io: &mut Io) {
        let owed = self.entries.iter().filter(|(_, entry)| entry.load().owed > 0);
        for key in owed.map(|(key, _)| *key).collect::<Vec<_>>() {
            if let Some(entry) = self.entries.get_mut(&key).filter(|_| io.tunnel.stall.is_some()) {
                entry.connection.send_reset(Side::Near, io);
                self.abort(key, io);
            }
        }
    }

    fn abort(&mut self, key: Key, io: &mut Io) {
        let Some(entry) = self.entries.get_mut(&key) else { return };
        self.aborted += u64::from(entry.load().owed > 0);
        self.total.update(entry, |entry| {
            entry.connection.free(io);
            entry.phase = Phase::Resetting { left: RESETS, at: io.now };
            entry.seen_at = io.now;
        });
        entry.wake_by(io.now, key, &mut self.timers);
    }

    fn remove(&mut self, key: Key, io: &mut Io) {
        let Some(mut entry) = self.entries.remove(&key) else { return };
        self.total.replace(entry.load(), Load::default());
        entry.connection.free(io);
        if let Some(due) = entry.due {
            self.timers.remove(&(due, key));
        }
    }
}

impl Entry {
    fn load(&self) -> Load {
        let memory = self.connection.memory();
        match self.phase {
            Phase::Open => {
                let held = self.connection.held();
                Load { busy: usize::from(held > 0), held, owed: self.connection.owed(), memory }
            }
            Phase::Resetting { .. } => Load { memory, ..Load::default() },
        }
    }

    fn is_stale(&self, now: Time) -> bool {
        now - self.seen_at >= IDLE_TIME && self.connection.owed() == 0
    }

    fn handle_segment(&mut self, from: Side, packet: Packet, segment: &Segment, io: &mut Io) -> Verdict {
        // A new checksum must not vouch for damaged data.
        if matches!(self.phase, Phase::Resetting { .. }) || packet.mss == 0 && !segment.has_valid_checksum() {
            return Verdict::Pass;
        }
        if self.is_stale(io.now) {
            return Verdict::Forget;
        }
        match from {
            Side::Near => {
                // Only this host is surely there. The other's segments may be the peer's retransmissions.
                self.seen_at = io.now;
                self.connection.handle_near(packet, segment, io)
            }
            Side::Far => self.connection.handle_far(packet, segment, io),
        }
    }

    fn poll(&mut self, io: &mut Io) -> Verdict {
        let is_stale = self.is_stale(io.now);
        match &mut self.phase {
            Phase::Open if is_stale => Verdict::Forget,
            Phase::Open => self.connection.poll(io),
            Phase::Resetting { left: 0, at } if *at <= io.now => Verdict::Forget,
            Phase::Resetting { .. } if io.now - self.seen_at >= RESET_PATIENCE => Verdict::Forget,
            Phase::Resetting { at, .. } if io.tunnel.stall.is_none() => {
                *at = io.now + RESET_RETRY;
                Verdict::Taken
            }
            Phase::Resetting { left, at } => {
                self.connection.send_reset(Side::Far, io);
                *left = left.saturating_sub(1);
                *at = io.now + RESET_INTERVAL;
                Verdict::Taken
            }
        }
    }

    fn next_due(&self, io: &Io) -> Time {
        match self.phase {
            Phase::Resetting { at, .. } => at,
            Phase::Open if self.connection.wants_poll(io) => io.now,
            Phase::Open => self.connection.due().unwrap_or(self.seen_at + IDLE_TIME),
        }
    }

    fn wake_by(&mut self, at: Time, key: Key, timers: &mut BTreeSet<(Time, Key)>) {
        if self.due.is_none_or(|due| at < due) {
            if let Some(due) = self.due.replace(at) {
                timers.remove(&(due, key));
            }
            timers.insert((at, key));
        }
    }
}

impl Load {
    /// Lets `change` work on an entry, and keeps this total right.
    fn update<T>(&mut self, entry: &mut Entry, change: impl FnOnce(&mut Entry) -> T) -> T {
        let before = entry.load();
        let outcome = change(entry);
        self.replace(before, entry.load());
        outcome
    }

    fn replace(&mut self, before: Load, after: Load) {
        self.busy = self.busy + after.busy - before.busy;
        self.held = self.held + after.held - before.held;
        self.owed = self.owed + after.owed - before.owed;
        self.memory = self.memory + after.memory - before.memory;
    }
}
