//! The chance that the receiver will still lack dofs once everything under way has arrived or not.

use crate::coding::MAX_SPAN;

/// Outcomes less likely than this are dropped from the ends of the distribution.
const NEGLIGIBLE: f32 = 1e-5;

/// The distribution of a block's deficit, built by walking it from its first segment to its last.
///
/// A segment that may be lost may add one to the deficit. A repair whose range ends here may take
/// one away, but is wasted if the deficit is zero: it cannot mend what comes after it.
pub(crate) struct Odds {
    /// `chances[i]` is the chance that the deficit is `least + i`.
    chances: [f32; MAX_SPAN + 1],
    len: usize,
    least: usize,
}

impl Odds {
    pub(crate) fn new() -> Odds {
        let mut chances = [0.0; MAX_SPAN + 1];
        chances[0] = 1.0;
        Odds { chances, len: 1, least: 0 }
    }

    pub(crate) fn segment(&mut self, loss: f32) {
        if loss >= 1.0 {
            self.least += 1;
        } else if loss > NEGLIGIBLE {
            self.spread(loss);
        }
    }

    pub(crate) fn repair(&mut self, loss: f32) {
        // The same as a certain arrival followed by a possible loss, once zero has been set aside.
        let spared = if self.least == 0 { self.take_first() } else { 0.0 };
        self.least -= 1;
        self.spread(loss);
        self.chances[0] += spared;
    }

    fn take_first(&mut self) -> f32 {
        let first = self.chances[0];
        self.chances.copy_within(1..self.len, 0);
        self.len -= 1;
        self.least += 1;
        first
    }

    /// Adds one to the deficit, with the chance `loss`.
    fn spread(&mut self, loss: f32) {
        let mut carried = 0.0;
        for chance in &mut self.chances[..self.len] {
            let moved = *chance * loss;
            *chance = *chance * (1.0 - loss) + carried;
            carried = moved;
        }
        if (carried > NEGLIGIBLE || self.len == 0) && self.len < self.chances.len() {
            self.chances[self.len] = carried;
            self.len += 1;
        }
    }

    /// The chance of any deficit: that is, that one more repair would be of use.
    pub(crate) fn short(&self) -> f32 {
        if self.least > 0 { 1.0 } else { self.chances[1..self.len].iter().sum() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `s` is a segment and `r` a repair, each lost one time in ten; `S` is lost and `R` has arrived.
    fn short(symbols: &str) -> f32 {
        let mut odds = Odds::new();
        for symbol in symbols.chars() {
            match symbol {
                's' => odds.segment(0.1),
                'S' => odds.segment(1.0),
                'r' => odds.repair(0.1),
                _ => odds.repair(0.0),
            }
        }
        odds.short()
    }

    #[test]
    fn the_odds_match_those_worked_out_by_hand() {
        let cases = [
            ("", 0.0),
            ("s", 0.1),
            ("ss", 0.19),
            ("sr", 0.01),
            ("ssr", 0.01 + 0.18 * 0.1),
            ("S", 1.0),
            ("Sr", 0.1),
            ("SR", 0.0),
            ("SSrr", 0.19),
            ("SSrrr", 0.028),
        ];
        for (symbols, expected) in cases {
            assert!((short(symbols) - expected).abs() < 1e-4, "{symbols}: {}", short(symbols));
        }
    }

    #[test]
    fn a_repair_cannot_mend_what_comes_after_it() {
        assert_eq!(short("sRRS"), 1.0);
        assert!((short("Rs") - 0.1).abs() < 1e-4);
    }
}
