//! How a session's memory ceiling is divided.

use crate::coding::MAX_WINDOW;

/// What a held segment costs at most, with its row of coefficients and the bookkeeping for it.
const SEGMENT_COST: usize = 2048;

/// A ceiling in bytes. Of its 32 parts each direction's windows get 11, the entrance 6, and the exit 4.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Budget(pub usize);

impl Budget {
    fn parts(self, parts: usize) -> usize {
        self.0 / 32 * parts
    }

    /// Segments that each stream may hold, in either direction.
    pub(crate) fn windows(self) -> [u64; 2] {
        [2, 9].map(|parts| ((self.parts(parts) / SEGMENT_COST) as u64).min(MAX_WINDOW))
    }

    pub(crate) fn entrance(self) -> usize {
        self.parts(6)
    }

    /// For partial packets, and as much again for lanes that wait.
    pub(crate) fn exit(self) -> usize {
        self.parts(2)
    }
}
