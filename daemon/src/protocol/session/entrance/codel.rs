//! CoDel (RFC 8289) for one flow, with a target and an interval that follow the paths.

use std::time::Duration;

use crate::protocol::Time;

#[derive(Clone, Copy, Debug)]
pub struct Aim {
    /// The standing delay that is tolerated.
    pub target: Duration,
    /// How long a flow gets to answer a signal.
    pub interval: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Codel {
    /// When the next signal is due, while the delay stays above the target.
    due: Option<Time>,
    signals: u32,
}

impl Codel {
    /// Whether the packet that leaves now, after `waited`, must signal congestion.
    pub fn signals(&mut self, now: Time, waited: Duration, aim: Aim) -> bool {
        if waited < aim.target {
            *self = Codel::default();
            return false;
        }
        if now < *self.due.get_or_insert(now + aim.interval) {
            return false;
        }
        self.signals += 1;
        self.due = Some(now + aim.interval.div_f64(f64::from(self.signals).sqrt()));
        true
    }
}
