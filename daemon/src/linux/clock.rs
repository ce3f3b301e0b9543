//! CLOCK_BOOTTIME, which runs on through suspend and ignores the wall clock, and a timer on it.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::time::Duration;

use nix::sys::time::TimeSpec;
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::protocol::Time;

/// Deadlines mostly recede. Under load they do so a little with each packet, and one early wake-up costs less than
/// all those system calls. In a call they do so by more than this, and the wake-up is the dearer.
const MAX_EARLY: Duration = Duration::from_millis(2);

pub fn now() -> Time {
    let since_boot = nix::time::ClockId::CLOCK_BOOTTIME.now().expect("Linux has had this clock since 2.6.39");
    Time::ZERO + Duration::from(since_boot)
}

/// The earliest of some deadlines.
pub fn earliest(deadlines: impl IntoIterator<Item = Option<Time>>) -> Option<Time> {
    deadlines.into_iter().flatten().min()
}

/// Wakes the loop with nanosecond resolution; the poll's own timeout is rounded up to a millisecond.
///
/// It is never read: under edge triggering each expiry is an event of its own.
pub struct Timer {
    fd: TimerFd,
    armed: Time,
}

impl Timer {
    pub fn new() -> io::Result<Timer> {
        let fd = TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC)?;
        Ok(Timer { fd, armed: Time::ZERO })
    }

    /// Fires at `deadline`, or up to [`MAX_EARLY`] before.
    pub fn wake_by(&mut self, now: Time, deadline: Time) -> io::Result<()> {
        if self.armed <= now || !(self.armed..=self.armed + MAX_EARLY).contains(&deadline) {
            let at = Expiration::OneShot(TimeSpec::from_duration(deadline - Time::ZERO));
            self.fd.set(at, TimerSetTimeFlags::TFD_TIMER_ABSTIME)?;
            self.armed = deadline;
        }
        Ok(())
    }
}

impl AsRawFd for Timer {
    fn as_raw_fd(&self) -> RawFd {
        self.fd.as_fd().as_raw_fd()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_timer_follows_a_deadline_unless_that_has_receded_only_a_little() {
        let (mut timer, start) = (Timer::new().unwrap(), now());
        let first = start + Duration::from_secs(60);
        let deadlines = [first, first + MAX_EARLY, first + MAX_EARLY * 2, first + MAX_EARLY];
        let armed = deadlines.map(|deadline| {
            timer.wake_by(start, deadline).unwrap();
            timer.armed
        });
        assert_eq!(armed, [first, first, deadlines[2], deadlines[3]]);
    }
}
