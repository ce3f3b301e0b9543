//! The receiving half: takes symbols in any order and gives each segment out once.

mod bitmap;
mod elimination;
mod row;
mod window;

use std::collections::VecDeque;
use std::ops::Range;

use self::row::Columns;
use self::window::{Slot, Window};
use super::buffer::{Buffer, Storage};
use super::pool::Pool;
use super::{Kernel, MAX_SEGMENT, MAX_SPAN, MAX_WINDOW};

/// Looking at this many slots or coefficients takes about as long as one pass over a full segment.
const STEPS_PER_PASS: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The symbol brought a degree of freedom.
    Innovative,
    /// It brought nothing new, needs a segment that is gone, or is outside the limits of the code.
    Useless,
}

/// A segment that can now be read with [`Decoder::segment`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ready {
    pub number: u64,
    /// It came out of elimination, and did not arrive as a source.
    pub recovered: bool,
}

/// Safe with any symbols: false ones can only make it give out false segments.
#[derive(Default)]
pub struct Decoder {
    kernel: Kernel,
    window: Window,
    floor: u64,
    ready: VecDeque<Ready>,
    buffers: Pool<Storage>,
    columns: Pool<Columns>,
    /// Multiples of slots that the row being reduced has yet to add to its payload.
    owed: Vec<(u64, u8)>,
    /// Pivots whose rows have no other unknown left.
    solvable: Vec<u64>,
    passes: u64,
    steps: u64,
}

impl Decoder {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn with_kernel(kernel: Kernel) -> Self {
        Self { kernel, ..Self::default() }
    }

    /// Takes a symbol in. Its range must end within [`MAX_WINDOW`] of [`Self::base`].
    pub fn insert(&mut self, range: Range<u64>, seed: u16, payload: &[u8]) -> Outcome {
        let span = range.end.saturating_sub(range.start);
        if !(1..=MAX_SPAN as u64).contains(&span)
            || !(1..=MAX_SEGMENT).contains(&payload.len())
            || range.end <= self.floor
            || range.end - self.base() > MAX_WINDOW
        {
            return Outcome::Useless;
        }
        self.steps += self.window.extend_to(range.end).saturating_sub(1);
        let outcome = if span == 1 {
            self.insert_source(range.start, payload)
        } else if self.is_any_gone(range.clone()) {
            Outcome::Useless
        } else {
            self.insert_repair(range, seed, payload)
        };
        self.raise_floor();
        outcome
    }

    /// The next segment to have been decoded. One that is released first is not reported.
    pub fn pop_ready(&mut self) -> Option<Ready> {
        self.ready.pop_front()
    }

    /// A segment that is decoded and not released. A recovered one may have gained trailing zeros.
    pub fn segment(&self, number: u64) -> Option<&[u8]> {
        self.window.decoded(number).map(Buffer::bytes)
    }

    /// The lowest segment not yet released.
    pub fn base(&self) -> u64 {
        self.window.base()
    }

    /// The first segment that is neither decoded nor abandoned.
    pub fn floor(&self) -> u64 {
        self.floor
    }

    /// One past the highest segment that was named by a symbol or abandoned.
    pub fn end(&self) -> u64 {
        self.window.end().max(self.floor)
    }

    /// The runs of segments in `floor()..end()` that are neither decoded nor the pivot of a row, ascending.
    /// Their count in a block is the number of dofs that it lacks.
    pub fn unseen(&self) -> impl Iterator<Item = Range<u64>> {
        let run_from = |start| self.window.first_empty_run(start..self.end());
        std::iter::successors(run_from(self.floor), move |run| run_from(run.end))
    }

    /// Gives up the undecoded segments under `below`, and returns how many there were.
    pub fn abandon(&mut self, below: u64) -> u64 {
        let mut lost = below.saturating_sub(self.floor);
        for number in self.floor..below.min(self.window.end()) {
            match self.window.slot(number) {
                Slot::Empty => {}
                Slot::Decoded(_) => lost -= 1,
                // Nothing can cancel this row's first segment now, so it says nothing of the later ones.
                Slot::Pivot(_) => {
                    let row = self.window.take_row(number);
                    self.recycle(row);
                }
            }
        }
        self.floor = self.floor.max(below);
        self.raise_floor();
        lost
    }

    /// Frees the segments under both `below` and the floor. Repairs that cover them become useless.
    pub fn release(&mut self, below: u64) {
        let base = below.min(self.floor);
        if base <= self.base() {
            return;
        }
        self.window.advance_to(base, |slot| {
            if let Slot::Decoded(segment) = slot {
                segment.recycle(&mut self.buffers);
            }
        });
        if !self.ready.is_empty() {
            self.ready.retain(|ready| ready.number >= base);
        }
    }

    /// All effort so far, in multiply-add passes over a segment. Work on coefficients and slots is
    /// converted to that unit. Sources that arrive in order, with no row waiting, count for nothing.
    pub fn work(&self) -> u64 {
        self.passes + self.steps / STEPS_PER_PASS
    }

    /// Bytes of heap in use, spare buffers included.
    pub fn memory(&self) -> usize {
        self.window.memory()
            + self.buffers.memory()
            + self.columns.memory()
            + self.ready.capacity() * size_of::<Ready>()
            + self.owed.capacity() * size_of::<(u64, u8)>()
            + self.solvable.capacity() * size_of::<u64>()
    }

    /// Frees what is spare.
    pub fn trim(&mut self) {
        self.window.trim();
        self.buffers.trim();
        self.columns.trim();
        self.ready.shrink_to_fit();
        self.owed.shrink_to_fit();
        self.solvable.shrink_to_fit();
    }

    fn is_any_gone(&self, range: Range<u64>) -> bool {
        range.start < self.base() || self.window.first_empty_run(range.start..self.floor).is_some()
    }

    fn raise_floor(&mut self) {
        while self.window.decoded(self.floor).is_some() {
            self.floor += 1;
        }
    }
}
