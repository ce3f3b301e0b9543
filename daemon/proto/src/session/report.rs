//! The session's part of `status`.

use super::Session;
use super::stream::Stream;
use super::wire::Class;
use crate::status::{PeerStatus, Traffic, TuningStatus};
use crate::{Knob, Time};

impl Session {
    /// Fills `tuning`, `paths`, `traffic`, `queue_*` and `memory_bytes`.
    pub fn status(&self, now: Time) -> PeerStatus {
        let total = |of: fn(&Stream) -> u64| self.streams.iter().map(of).sum();
        let mut traffic = Traffic {
            tx_packets: self.taken.0,
            tx_bytes: self.taken.1,
            tx_segments: total(|stream| stream.encoder().end()),
            tx_repairs: total(|stream| stream.repairs_sent),
            tx_abandoned: total(|stream| stream.abandoned),
            ..Traffic::default()
        };
        self.receiver.count(&mut traffic);
        let (tuning, plan) = (self.tuning(), self.make_plan(now));
        let named = self.paths.iter().enumerate().filter(|(_, path)| !path.name.is_empty());
        let pinned = Knob::ALL.iter().map(|knob| tuning.get(*knob)).filter(|setting| setting.code() != 0);
        PeerStatus {
            tuning: TuningStatus {
                numblks: plan.shapes[Class::Bulk].numblks as u32,
                blksize: plan.shapes[Class::Bulk].blksize as u32,
                profile: tuning.profile().name().to_owned(),
                congestion: tuning.congestion().name().to_owned(),
                redundancy: tuning.redundancy().name().to_owned(),
                coding: tuning.coding().name().to_owned(),
                pinned: pinned
                    .map(|setting| (setting.knob().name().to_owned(), setting.to_string()))
                    .collect(),
            },
            paths: named.map(|(at, path)| path.status(now, plan.schedule.in_use(at))).collect(),
            traffic,
            queue_bytes: Class::ALL.map(|class| self.entrance.backlog(class) as u64).iter().sum(),
            queue_ms: self.entrance.waited().as_secs_f64() * 1e3,
            memory_bytes: self.memory() as u64,
            ..PeerStatus::default()
        }
    }
}
