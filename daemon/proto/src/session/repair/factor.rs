//! The redundancy policy of `tcpnc`: R symbols for each segment, with R fixed or steered as Medina
//! Ruiz et al. describe. Duplicate acks raise it, unless the Vegas predictor finds a queue.

use super::seen::{self, Seen};
use super::{Offer, Scope};
use crate::session::congestion::DATAGRAM;
use crate::session::paths::Path;
use crate::session::stream::{Stream, SymbolId};

/// R is kept in hundredths. It starts at the paper's figure, to which congestion sets it back, and
/// never goes below it. The paper has no upper bound; this one masks a loss of a half.
const BASE: u32 = 110;
const MOST: u32 = 200;
const STEP: u32 = 10;
const ONE: u32 = 100;

/// The predictor finds no congestion up to α packets of backlog, and congestion from β on.
const ALPHA: f64 = 1.0;
const BETA: f64 = 3.0;

pub(crate) struct Factor {
    r: u32,
    fixed: bool,
    congested: bool,
    /// The paper's NUM, less the segments themselves: repairs earned and not yet sent.
    num: u32,
    newest: u64,
    seen: Seen,
    /// Whether the last repair ordered was one of those earned.
    earned: bool,
}

impl Factor {
    pub(crate) fn new(fixed: Option<f64>) -> Factor {
        Factor {
            r: fixed.map_or(BASE, |r| (r * f64::from(ONE)).round() as u32),
            fixed: fixed.is_some(),
            congested: false,
            num: 0,
            newest: 0,
            seen: Seen::default(),
            earned: false,
        }
    }

    pub(crate) fn choose(&mut self, stream: &mut Stream, offer: Offer, width: u64) -> Option<Scope> {
        // With no segments to come, no later repair would mask a loss and no ack would expose it. A full
        // receive window is not that: the repairs under way may yet open it.
        let no_more = offer.spare && (stream.has_room() || seen::is_stalled(stream));
        let due = |lost| no_more || self.seen.has_passed(lost, width);
        let again = (0..stream.blocks().len()).find(|&at| stream.uncovered(at).is_some_and(due));
        self.earned = again.is_none();
        if let Some(block) = again {
            return Some(Scope::Block(block));
        }
        if self.num < ONE {
            return None;
        }
        let newest = stream.block_of(self.newest).filter(|at| !stream.outlook(*at).doubtful.is_empty());
        if newest.is_none() {
            self.num %= ONE;
        }
        newest.map(Scope::Newest)
    }

    pub(crate) fn handle_sent(&mut self, symbol: SymbolId) {
        if symbol.seed == 0 {
            self.num = self.num.saturating_add(self.r - ONE);
            self.newest = symbol.last;
        } else if self.earned {
            self.num = self.num.saturating_sub(ONE);
        }
    }

    /// Algorithm 1, as the paper's prose has it.
    pub(crate) fn handle_report(&mut self, seen: Seen, qv: f64) {
        // Feedback that is only about the other stream is no ack of this one.
        if std::mem::replace(&mut self.seen, seen) == seen || self.fixed {
            return;
        }
        self.congested = qv >= BETA || self.congested && qv > ALPHA;
        self.r = match seen.dupacks {
            _ if self.congested => BASE,
            0 => (self.r - STEP).max(BASE),
            1 => (self.r + STEP).min(MOST),
            _ => (self.r + 2 * STEP).min(MOST),
        };
    }
}

/// The predictor's qv for a path. What is acked in a round trip is taken to be what is in flight,
/// as in Vegas itself.
pub(crate) fn backlog(path: &Path) -> f64 {
    let window = path.flight().bytes() as f64 / DATAGRAM as f64;
    qv(window, window, path.delay().min_rtt().div_duration_f64(path.delay().rtt()))
}

/// Equation 1.
fn qv(window: f64, window_acked: f64, base_rtt_over_rtt: f64) -> f64 {
    window - window_acked * base_rtt_over_rtt
}

#[cfg(test)]
mod tests {
    use super::*;

    /// R after each of some acks, given as duplicates and qv.
    fn steered(mut factor: Factor, acks: &[(u64, f64)]) -> Vec<u32> {
        let after = (1..).zip(acks).map(|(horizon, &(dupacks, qv))| {
            factor.handle_report(Seen { ack: 0, horizon, dupacks }, qv);
            factor.r
        });
        after.collect()
    }

    #[test]
    fn the_predictor_counts_the_packets_in_the_queue() {
        // (30/0.2 − 30/0.25) × 0.2
        assert_eq!(qv(30.0, 30.0, 0.2 / 0.25), 6.0);
    }

    #[test]
    fn duplicate_acks_raise_r_and_others_lower_it() {
        let acks = [(1, 0.0), (2, 0.0), (7, 2.0), (0, 2.0), (0, 0.0)];
        assert_eq!(steered(Factor::new(None), &acks), [120, 140, 160, 150, 140]);
    }

    #[test]
    fn congestion_sets_r_back_from_beta_on_and_lasts_down_to_alpha() {
        let acks = [(2, 2.9), (2, 3.0), (2, 1.1), (2, 1.0)];
        assert_eq!(steered(Factor::new(None), &acks), [130, 110, 110, 130]);
    }

    #[test]
    fn r_is_bounded_on_both_sides() {
        assert_eq!(steered(Factor::new(None), &[(0, 0.0); 2]), [110, 110]);
        assert_eq!(steered(Factor::new(None), &[(2, 0.0); 6]), [130, 150, 170, 190, 200, 200]);
    }

    #[test]
    fn a_fixed_r_is_never_steered() {
        assert_eq!(steered(Factor::new(Some(1.25)), &[(2, 0.0), (0, 9.0)]), [125, 125]);
    }
}
