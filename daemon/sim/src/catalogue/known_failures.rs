//! The bars that the default settings are known to miss. A bar is listed here and never loosened.

use crate::Figure::{self, *};

/// A case, and the figures whose bars it misses at one or more of [`crate::check::SEEDS`].
/// `ctcp-sim check` says what to add, and what to remove.
pub const KNOWN_FAILURES: &[(&str, &[Figure])] = &[
    // A host that is stalled for a third of the time hides the rival's queue from itself.
    ("rival-stolen", &[RivalShare]),
    // Each tunnel has its own allowance for the link's swings, so their targets differ.
    ("eight-tunnels", &[Evenness]),
    // Startup can end before the jitter has shown all of itself, and jitter probes then take many rounds.
    ("jitter-far", &[OfLimit]),
    // Two Cubics take half a minute to even out a lopsided start.
    ("contest-beyond-deep", &[Evenness]),
];

/// How many cases of [`crate::check::SWEEP`] may miss a bar. Lower it as the tunnel improves.
pub const SWEEP_MOST_MISSES: usize = 1;
/// The floor under their mean share of the limit. Raise it likewise.
pub const SWEEP_LEAST_MEAN: f64 = 0.88;
