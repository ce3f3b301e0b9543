//! The bars that the default settings are known to miss. A bar is listed here and never loosened.

use crate::Figure::{self, *};

/// A case, and the figures whose bars it misses at one or more of [`crate::check::SEEDS`].
/// `ctcp-sim check` says what to add, and what to remove.
pub const KNOWN_FAILURES: &[(&str, &[Figure])] = &[
    ("quic", &[OfLimit]),
    ("onward", &[OfLimit]),
    ("tenfold", &[OfLimit]),
    ("returns", &[OfLimit]),
    ("pages-busy", &[OfLimit, PageMs]),
    ("radios", &[P95Ms]),
    ("jitter", &[OfLimit]),
    ("lte-swings", &[OfLimit]),
    ("starlink", &[OfLimit]),
    ("live-fades", &[LatePacketsPct]),
    ("swarm-2000", &[P95Ms, LostPct]),
    ("pages", &[PageMs]),
    ("pages-clean", &[PageMs]),
    ("files-far", &[FetchMs]),
    ("shallow-stolen", &[OfLimit]),
    ("many-stolen", &[OfLimit, P95Ms]),
    ("rival-stolen", &[RivalShare]),
    ("crawl", &[OfLimit]),
    ("rtt-rises", &[OfLimit]),
    ("path-turns-lossy", &[StallMs]),
    ("repair-congested", &[RepairRisePct]),
];

/// How many cases of [`crate::check::SWEEP`] may miss a bar. Lower it as the tunnel improves.
pub const SWEEP_MOST_MISSES: usize = 4;
/// The floor under their mean share of the limit. Raise it likewise.
pub const SWEEP_LEAST_MEAN: f64 = 0.84;
