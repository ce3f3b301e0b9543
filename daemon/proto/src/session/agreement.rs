//! The tuning that both ends share, and the telling of it.
//!
//! Each knob has a revision. A change takes the next one, the higher revision wins, and the dialler
//! wins a tie, so both ends arrive at the same values whatever is lost or crosses on the way. The choice for
//! TCP has no revision: each end keeps its own.

use super::Role;
use super::stream::Shape;
use super::wire::{Settings, Uplink};
use crate::status::TuningStatus;
use crate::{Entry, Knob, Setting, TcpMode, Tuning};

pub(crate) struct Agreement {
    role: Role,
    tuning: Tuning,
    revisions: [u32; Knob::ALL.len()],
    peer_tcp: TcpMode,
    /// Of what this end has to say, of what the peer has acked, and of what the peer last said.
    version: u32,
    acked: u32,
    heard: u32,
    generation: u64,
}

impl Agreement {
    pub(crate) fn new(role: Role, tuning: Tuning) -> Agreement {
        let revisions = std::array::from_fn(|at| u32::from(tuning.get(Knob::ALL[at]).code() != 0));
        Agreement {
            role,
            tuning,
            revisions,
            peer_tcp: TcpMode::Auto,
            version: u32::from(tuning != Tuning::default()),
            acked: 0,
            heard: 0,
            generation: 0,
        }
    }

    pub(crate) fn tuning(&self) -> Tuning {
        self.tuning
    }

    /// Grows whenever either end has set something.
    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }

    pub(crate) fn set(&mut self, setting: Setting) {
        let revision = &mut self.revisions[setting.knob() as usize];
        // The peer's first revision may be on its way still, and this choice is newer than that.
        *revision = revision.saturating_add(1).max(2);
        self.tuning.set(setting);
        self.generation += 1;
        self.changed();
    }

    /// The mode that is in force.
    pub(crate) fn tcp(&self) -> TcpMode {
        self.tuning.tcp().agree(self.peer_tcp)
    }

    pub(crate) fn set_tcp(&mut self, mode: TcpMode) {
        self.tuning.apply(Entry::Tcp(mode));
        self.generation += 1;
        self.changed();
    }

    /// There is something new to tell.
    pub(crate) fn changed(&mut self) {
        self.version += 1;
    }

    /// Whether the peer has yet to ack the newest settings.
    pub(crate) fn is_unacked(&self) -> bool {
        self.acked < self.version
    }

    pub(crate) fn acked(&mut self, version: u32) {
        self.acked = self.acked.max(version);
    }

    pub(crate) fn settings(&self, uplinks: Vec<Uplink>) -> Settings {
        let knobs = Knob::ALL.iter().zip(self.revisions).filter(|(_, revision)| *revision > 0);
        let knobs = knobs.map(|(knob, revision)| (self.tuning.get(*knob), revision)).collect();
        Settings { version: self.version, knobs, tcp: self.tuning.tcp(), uplinks }
    }

    /// Returns false for settings that are no news.
    pub(crate) fn merge(&mut self, settings: &Settings) -> bool {
        if settings.version <= self.heard {
            return false;
        }
        self.heard = settings.version;
        self.peer_tcp = settings.tcp;
        self.generation += 1;
        for &(setting, revision) in &settings.knobs {
            let ours = &mut self.revisions[setting.knob() as usize];
            if revision > *ours || revision == *ours && self.role == Role::Listener {
                *ours = revision;
                self.tuning.set(setting);
            }
        }
        true
    }

    /// `bulk` is the shape that the bulk stream has with these knobs.
    pub(crate) fn status(&self, bulk: Shape) -> TuningStatus {
        let tuning = self.tuning;
        let pinned = tuning.changes_from(Tuning::default());
        TuningStatus {
            numblks: bulk.numblks as u32,
            blksize: bulk.blksize as u32,
            profile: tuning.profile().name().to_owned(),
            congestion: tuning.congestion().name().to_owned(),
            redundancy: tuning.redundancy().name().to_owned(),
            coding: tuning.coding().name().to_owned(),
            tcp: self.tcp().name().to_owned(),
            pinned: pinned.map(|entry| (entry.name().to_owned(), entry.to_string())).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn numblks(value: &str) -> Setting {
        Setting::parse("numblks", value).unwrap()
    }

    fn exchange(a: &mut Agreement, b: &mut Agreement) -> Option<usize> {
        let from_a = a.settings(Vec::new());
        let from_b = b.settings(Vec::new());
        a.merge(&from_b);
        b.merge(&from_a);
        assert!(Knob::ALL.iter().all(|knob| a.tuning().get(*knob) == b.tuning().get(*knob)));
        a.tuning().numblks()
    }

    #[test]
    fn either_end_turns_acceleration_on_and_either_can_refuse_it() {
        let mut ends = [Role::Dialler, Role::Listener].map(|role| Agreement::new(role, Tuning::default()));
        let mut choose = |end: usize, mode| {
            ends[end].set_tcp(mode);
            let [dialler, listener] = &mut ends;
            exchange(dialler, listener);
            assert_eq!(dialler.tcp(), listener.tcp());
            dialler.tcp()
        };
        assert_eq!(choose(0, TcpMode::Accelerate), TcpMode::Accelerate);
        assert_eq!(choose(1, TcpMode::Steer), TcpMode::Steer);
        assert_eq!(choose(0, TcpMode::Accelerate), TcpMode::Steer);
        assert_eq!(choose(0, TcpMode::Plain), TcpMode::Plain);
        assert_eq!(choose(1, TcpMode::Accelerate), TcpMode::Plain);
        assert_eq!(choose(0, TcpMode::Auto), TcpMode::Accelerate);
        assert_eq!(choose(1, TcpMode::Auto), TcpMode::Steer);
    }

    #[test]
    fn the_later_change_wins_and_the_dialler_wins_a_tie() {
        let mut pinned = Tuning::default();
        pinned.set(numblks("8"));
        let mut dialler = Agreement::new(Role::Dialler, Tuning::default());
        let mut listener = Agreement::new(Role::Listener, pinned);
        assert_eq!(exchange(&mut dialler, &mut listener), Some(8));
        dialler.set(numblks("auto"));
        assert_eq!(exchange(&mut dialler, &mut listener), None);
        listener.set(numblks("4"));
        assert_eq!(exchange(&mut dialler, &mut listener), Some(4));
        listener.set(numblks("5"));
        dialler.set(numblks("6"));
        assert_eq!(exchange(&mut dialler, &mut listener), Some(6));
    }
}
