//! What a flow's user would notice.

use std::ops::Range;
use std::time::Duration;

use ctcp_proto::{Rate, Time};

/// The longest time within a span in which nothing arrived.
#[derive(Clone)]
pub struct Silence {
    last: Time,
    end: Time,
    longest: Duration,
}

impl Silence {
    pub fn new(span: &Range<Time>) -> Silence {
        Silence { last: span.start, end: span.end, longest: Duration::ZERO }
    }

    pub fn arrival(&mut self, now: Time) {
        let now = now.min(self.end);
        self.longest = self.longest.max(now - self.last);
        self.last = self.last.max(now);
    }

    pub fn longest(&self) -> Duration {
        self.longest.max(self.end - self.last)
    }
}

/// A player starts, and resumes after an under-run, with this much in its buffer.
const PREBUFFER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
enum Player {
    Playing { dry_at: Time },
    Buffering { played: u64 },
}

/// A video player's buffer.
pub struct Playout {
    rate: Rate,
    /// The stream's length in bytes.
    length: u64,
    received: u64,
    state: Player,
    underruns: u32,
}

impl Playout {
    pub fn new(rate: Rate, length: u64) -> Playout {
        Playout { rate, length, received: 0, state: Player::Buffering { played: 0 }, underruns: 0 }
    }

    pub fn arrival(&mut self, now: Time, bytes: u64) {
        if matches!(self.state, Player::Playing { dry_at } if dry_at < now) {
            self.underruns += 1;
            self.state = Player::Buffering { played: self.received };
        }
        self.received += bytes;
        self.state = match self.state {
            Player::Playing { dry_at } => {
                Player::Playing { dry_at: dry_at + self.rate.time_for(bytes as f64) }
            }
            Player::Buffering { played } => match self.rate.time_for((self.received - played) as f64) {
                buffered if buffered >= PREBUFFER || self.received == self.length => {
                    Player::Playing { dry_at: now + buffered }
                }
                _ => self.state,
            },
        };
    }

    /// Never having started counts as one.
    pub fn underruns(&self, end: Time) -> u32 {
        let dry = self.received < self.length
            && match self.state {
                Player::Playing { dry_at } => dry_at < end,
                Player::Buffering { played } => played == 0,
            };
        self.underruns + u32::from(dry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::at_secs;

    #[test]
    fn a_player_under_runs_only_when_a_pause_outlasts_its_buffer() {
        for (pause, underruns) in [(2.9, 0), (3.1, 1)] {
            let mut playout = Playout::new(Rate::from_bytes_per_sec(1000.0), 10_000);
            playout.arrival(Time::ZERO, 3000);
            playout.arrival(at_secs(pause), 7000);
            assert_eq!(playout.underruns(at_secs(60.0)), underruns);
        }
    }

    #[test]
    fn silence_counts_only_inside_its_span() {
        let mut silence = Silence::new(&(at_secs(5.0)..at_secs(10.0)));
        [0.0, 6.0, 7.0, 30.0].into_iter().for_each(|second| silence.arrival(at_secs(second)));
        assert_eq!(silence.longest(), Duration::from_secs(3));
    }
}
