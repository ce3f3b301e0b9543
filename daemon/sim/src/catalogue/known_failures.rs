//! The bars that the default settings are known to miss. A bar is listed here and never loosened.

use crate::Figure;

/// A case, one of [`crate::check::SEEDS`], and a figure whose bar it misses there. The bar still holds at the others.
/// `ctcp-sim check` says what to add, and what to remove.
pub const KNOWN_FAILURES: &[(&str, u64, Figure)] = &[];

/// How many cases of [`crate::check::SWEEP`] may miss a bar. Lower it as the tunnel improves.
pub const SWEEP_MOST_MISSES: usize = 1;
/// The floor under their mean share of the limit. Raise it likewise.
pub const SWEEP_LEAST_MEAN: f64 = 0.88;
