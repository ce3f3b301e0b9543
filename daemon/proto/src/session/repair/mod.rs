//! When a repair is sent, and which segments it combines: two of a profile's three parts.

mod banded;
mod dofs;
mod expected;
mod factor;
mod odds;
mod priority;
mod range;
mod rateless;
mod seen;
mod source_window;
#[cfg(test)]
mod tests;
mod transition;

use std::ops::Range;
use std::time::Duration;

use factor::Factor;
use priority::FeedForward;
use range::Code;
use seen::Seen;

use super::paths::Path;
use super::stream::{Stream, SymbolId};
use super::timers::Timers;
use super::wire::{Class, Report};
use crate::tuning::{Congestion, Redundancy};
use crate::{Priority, Time, Tuning};

/// A path is ready to send, and asks whether that should be a repair.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Offer {
    pub now: Time,
    pub class: Class,
    /// Whether the capacity would otherwise go unused.
    pub spare: bool,
    /// What waiting for feedback costs.
    pub rtt: Duration,
    /// The time within which most symbols are heard of, whichever path they take.
    pub ack_latency: Duration,
    pub loss: f64,
    /// Whether a flow is under way whose slow start a wait for a repair would end.
    pub slow_start: bool,
}

impl Offer {
    /// Whether such a wait costs far more than its own length.
    fn is_urgent(self) -> bool {
        self.class == Class::Interactive || self.slow_start
    }
}

/// A repair to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Order {
    pub range: Range<u64>,
    pub priority: Priority,
}

/// What a repair is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scope {
    /// Whatever the block with this index lacks.
    Block(usize),
    /// The newest segments of that block, whose fate is not known yet.
    Newest(usize),
    /// All of that block, with the segments that have yet to leave.
    Ahead(usize),
}

/// How many new segments a policy lets into the stream now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Intake {
    /// So many are cut before any is sent, as far as packets are waiting.
    pub at_once: usize,
    /// So many more may be cut, as the paths ask for them.
    pub most: usize,
}

impl Intake {
    const FREE: Intake = Intake { at_once: 0, most: usize::MAX };
}

enum Rule {
    Odds,
    Expected,
    Transition,
    Factor(Factor),
    Rateless,
    Priority(Box<FeedForward>),
}

/// The policy of one stream.
pub(crate) struct Policy {
    rule: Rule,
    code: Code,
    /// The width W of TCP/NC's coding window.
    width: u64,
    /// Whether the paths run Reno, which hears only of the losses that coding fails to mask.
    masks_losses: bool,
}

impl Policy {
    pub(crate) fn new(tuning: Tuning) -> Policy {
        let width = tuning.coding_wnd().map_or(seen::WIDTH, |width| width as u64);
        let rule = match tuning.redundancy() {
            Redundancy::Odds => Rule::Odds,
            Redundancy::Expected => Rule::Expected,
            Redundancy::Transition => Rule::Transition,
            Redundancy::Factor => Rule::Factor(Factor::new(tuning.factor())),
            Redundancy::Rateless => Rule::Rateless,
            Redundancy::Priority => Rule::Priority(Box::new(FeedForward::new(tuning.factor()))),
        };
        Policy {
            rule,
            code: Code::new(tuning, width),
            width,
            masks_losses: tuning.congestion() == Congestion::Reno,
        }
    }

    pub(crate) fn intake(&mut self, stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Intake {
        match &mut self.rule {
            Rule::Priority(forward) => forward.intake(stream, offer, timers),
            _ => Intake::FREE,
        }
    }

    /// A repair for a path whose window is open, when it may have no new segment. It need not be sent.
    pub(crate) fn filler(&mut self, stream: &mut Stream) -> Option<Order> {
        let Rule::Priority(forward) = &self.rule else { return None };
        let scope = forward.filler(stream)?;
        let range = self.code.range(stream, scope, 0.0).filter(|range| stream.may_repair(range))?;
        Some(Order { range, priority: Priority::Normal })
    }

    pub(crate) fn sends_low_priority(&self) -> bool {
        matches!(self.rule, Rule::Priority(_))
    }

    /// The repair that is due, if any. It need not be sent. One that is put off sets its timer.
    pub(crate) fn order(&mut self, stream: &mut Stream, offer: Offer, timers: &mut Timers) -> Option<Order> {
        let scope = match &mut self.rule {
            Rule::Odds => Scope::Block(odds::choose(stream, offer, timers)?),
            Rule::Expected => Scope::Block(expected::choose(stream, offer, timers)?),
            Rule::Transition => Scope::Block(transition::choose(stream, offer, timers)?),
            Rule::Factor(factor) => factor.choose(stream, offer, self.width)?,
            Rule::Rateless => Scope::Block(rateless::choose(stream, offer, timers)?),
            Rule::Priority(forward) => Scope::Block(forward.choose(stream, offer, timers)?),
        };
        let range = self.code.range(stream, scope, offer.loss).filter(|range| stream.may_repair(range))?;
        Some(Order { range, priority: Priority::Normal })
    }

    /// A path that is owed a repair of low priority.
    pub(crate) fn path_owed(&self) -> Option<usize> {
        match &self.rule {
            Rule::Priority(forward) => forward.path_owed(),
            _ => None,
        }
    }

    /// The next such repair. It need not be sent.
    pub(crate) fn low_order(&mut self, stream: &mut Stream, path: usize) -> Option<Order> {
        let Rule::Priority(forward) = &self.rule else { return None };
        let scope = forward.scope(stream, path)?;
        let range = self.code.range(stream, scope, 0.0).filter(|range| stream.peer_has_room_for(range))?;
        Some(Order { range, priority: Priority::Low })
    }

    /// Drops the repairs that a path is owed and cannot be sent.
    pub(crate) fn forgive(&mut self, path: usize) {
        if let Rule::Priority(forward) = &mut self.rule {
            forward.forgive(path);
        }
    }

    pub(crate) fn handle_sent(&mut self, stream: &Stream, path: usize, symbol: SymbolId, priority: Priority) {
        match &mut self.rule {
            Rule::Factor(factor) => factor.handle_sent(symbol),
            Rule::Priority(forward) => forward.handle_sent(path, symbol, priority),
            _ => {}
        }
        if let Code::Banded(banded) = &mut self.code {
            banded.handle_sent(stream, symbol);
        }
    }

    /// Takes a report that `stream` has taken, and that came over `path`. If it shows a loss that
    /// coding has failed to mask, returns when that segment was cut.
    pub(crate) fn handle_report(&mut self, stream: &Stream, report: &Report, path: &Path) -> Option<Time> {
        let seen = || Seen::new(stream.acknowledged(), report);
        if let Rule::Factor(factor) = &mut self.rule {
            factor.handle_report(seen(), factor::backlog(path));
        }
        if self.masks_losses { seen().unmasked(stream, self.width) } else { None }
    }
}

/// The `numblks` and `blksize` that the user or else the policy's paper asks for, on paths whose
/// bandwidth-delay product is `bdp` segments.
pub(crate) fn shape(tuning: Tuning, bdp: f64) -> (Option<usize>, Option<usize>) {
    let (numblks, blksize) = match tuning.redundancy() {
        Redundancy::Odds | Redundancy::Factor => (None, None),
        Redundancy::Expected => (None, Some(dofs::round_trip_block(bdp))),
        Redundancy::Priority => (None, Some(source_window::BLKSIZE)),
        Redundancy::Transition => (Some(transition::NUMBLKS), Some(transition::BLKSIZE)),
        Redundancy::Rateless => (None, Some(rateless::BLKSIZE)),
    };
    (tuning.numblks().or(numblks), tuning.blksize().or(blksize))
}
