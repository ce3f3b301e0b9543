//! The bars that the default settings are known to miss. A bar is listed here and never loosened.

use crate::Figure;

/// A case, and the figures whose bars it misses at one or more of [`crate::check::SEEDS`].
/// `ctcp-sim check` says what to add, and what to remove.
pub const KNOWN_FAILURES: &[(&str, &[Figure])] = &[
    // The link changes within a round trip, and its buffer hides none of that.
    ("tiny-queue-cellular", &[Figure::OfLimit]),
];

/// How many cases of [`crate::check::SWEEP`] may miss a bar. Lower it as the tunnel improves.
pub const SWEEP_MOST_MISSES: usize = 1;
/// The floor under their mean share of the limit. Raise it likewise.
pub const SWEEP_LEAST_MEAN: f64 = 0.88;
