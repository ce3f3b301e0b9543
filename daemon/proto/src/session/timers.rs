//! The session's timers, by name.
//!
//! A deadline that follows from one owner's state is not copied here, where it could fall behind:
//! the paths know when to declare a loss, the schedule when to reinject, and the sender when to abandon a segment.

use crate::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timer {
    /// A path that has symbols waiting may send again.
    Pacing,
    /// A repair that was put off is due.
    Repair,
    /// A delayed ack must leave.
    Ack,
    /// A path is to be pinged.
    Ping,
    /// A new address of the peer is to be challenged again.
    Challenge,
    /// A silent path's grace runs out, and a path in a lesser mode steps in.
    Grace,
    /// More of the packets that a repair set free may be delivered.
    Delivery,
    /// A session that is above its memory ceiling frees what has drained meanwhile.
    Trim,
    /// The session may have been idle for long enough to free its buffers.
    Idle,
}

impl Timer {
    const COUNT: usize = Timer::Idle as usize + 1;

    /// Those that only ask for another `poll_transmit`, which sets them afresh.
    const TRANSMIT: [Timer; 5] = [Timer::Pacing, Timer::Repair, Timer::Ack, Timer::Ping, Timer::Challenge];
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Timers([Option<Time>; Timer::COUNT]);

impl Timers {
    pub(crate) fn get(&self, timer: Timer) -> Option<Time> {
        self.0[timer as usize]
    }

    /// `None` stops it.
    pub(crate) fn set(&mut self, timer: Timer, at: Option<Time>) {
        self.0[timer as usize] = at;
    }

    /// Leaves a timer that is running as it is.
    pub(crate) fn start(&mut self, timer: Timer, at: Time) {
        self.0[timer as usize].get_or_insert(at);
    }

    /// Makes it expire at `at`, unless it is to do so sooner.
    pub(crate) fn expire_by(&mut self, timer: Timer, at: Time) {
        self.set(timer, Some(self.get(timer).map_or(at, |set| set.min(at))));
    }

    pub(crate) fn stop_transmit_timers(&mut self) {
        for timer in Timer::TRANSMIT {
            self.set(timer, None);
        }
    }

    pub(crate) fn is_expired(&self, timer: Timer, now: Time) -> bool {
        self.get(timer).is_some_and(|at| at <= now)
    }

    pub(crate) fn next_timeout(&self) -> Option<Time> {
        Time::earliest(self.0)
    }
}
