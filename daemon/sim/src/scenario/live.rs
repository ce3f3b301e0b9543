//! The description of a live video.

use std::time::Duration;

use ctcp_proto::Rate;

use crate::Rng;

/// Frames over UDP, which never slow down, and are of no use after a deadline.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Live {
    pub rate: Rate,
    pub deadline: Duration,
    /// One frame in this many is a key frame, so many times the usual size.
    pub key_frames: (u32, f64),
    /// The other frames differ from the usual size by up to this share.
    pub spread: f64,
}

impl Live {
    pub const FRAMES_PER_SECOND: u32 = 30;
    /// Seven packets of an MPEG transport stream, as SRT and RTP carry them.
    pub const DATAGRAM: usize = 1316;

    /// With frames of one size.
    pub fn new(mbit: f64, deadline_ms: u64) -> Live {
        let (rate, deadline) = (Rate::from_mbit(mbit), Duration::from_millis(deadline_ms));
        Live { rate, deadline, key_frames: (1, 1.0), spread: 0.0 }
    }

    /// How many datagrams each frame has, without end.
    pub fn frames(self, mut rng: Rng) -> impl Iterator<Item = usize> {
        let (interval, key_size) = self.key_frames;
        let mean = self.rate.bytes_per_sec() / f64::from(Live::FRAMES_PER_SECOND) / Live::DATAGRAM as f64;
        let usual = mean * f64::from(interval) / (f64::from(interval - 1) + key_size);
        let mut owed = 0.0;
        (0..interval).cycle().map(move |place| {
            owed +=
                usual * if place == 0 { key_size } else { rng.between(1.0 - self.spread, 1.0 + self.spread) };
            let datagrams = owed.floor();
            owed -= datagrams;
            datagrams as usize
        })
    }
}
