//! What a session has to tell its owner.

use std::collections::VecDeque;

use crate::status::PathState;

/// Events kept for a caller that does not collect them: four changes of every path.
const MAX_EVENTS: usize = 32;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SessionEvent {
    /// The peer sent Close.
    Closed,
    /// A dialled uplink stays silent or seems throttled, and wants a new source port. Repeats with backoff.
    Silent {
        interface: String,
    },
    PathChanged {
        interface: String,
        state: PathState,
    },
}

/// The newest events, oldest first.
#[derive(Default)]
pub(crate) struct Events(VecDeque<SessionEvent>);

impl Events {
    pub(crate) fn push(&mut self, event: SessionEvent) {
        if self.0.len() == MAX_EVENTS {
            self.0.pop_front();
        }
        self.0.push_back(event);
    }

    pub(crate) fn pop(&mut self) -> Option<SessionEvent> {
        self.0.pop_front()
    }
}
