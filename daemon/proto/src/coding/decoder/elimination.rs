//! On-line Gaussian elimination.
//!
//! Rows are in echelon form: each is filed under its first unknown segment, its pivot. Of two rows that
//! want one pivot, the one whose unknowns end sooner keeps it and the other is reduced. So no row ever
//! widens, and a range with enough symbols of its own decodes even if wider ones arrived first.
//!
//! Reduction works on coefficients and only notes what the payload owes. That is paid in one fused pass
//! when the row is filed, and never if the row turns out to be useless.

use std::ops::Range;

use super::row::{Columns, Row};
use super::window::Slot;
use super::{Decoder, Outcome, Ready};
use crate::coding::MAX_SPAN;
use crate::coding::buffer::Buffer;
use crate::coding::field::{inverse, mul};

impl Decoder {
    pub(super) fn insert_source(&mut self, number: u64, payload: &[u8]) -> Outcome {
        if self.window.decoded(number).is_some() {
            return Outcome::Useless;
        }
        let segment = Buffer::copy_of(&mut self.buffers, payload);
        let outcome = match self.deliver(Ready { number, recovered: false }, segment) {
            // A row that loses its pivot still says something about its other segments.
            Slot::Pivot(row) => self.place(row, number),
            _ => Outcome::Innovative,
        };
        self.solve_all();
        outcome
    }

    pub(super) fn insert_repair(&mut self, range: Range<u64>, seed: u16, payload: &[u8]) -> Outcome {
        let mut columns = self.columns.take();
        columns.set_to_repair(range.clone(), seed);
        let payload = Buffer::copy_of(&mut self.buffers, payload);
        let outcome = self.place(Row { columns, payload }, range.start);
        self.solve_all();
        outcome
    }

    /// Files a row that has no coefficient before `start`, and then any row that it displaces.
    fn place(&mut self, mut row: Row, mut start: u64) -> Outcome {
        while let Some(pivot) = self.reduce(&mut row.columns, start) {
            self.settle_payload(&mut row, pivot);
            if row.columns.unknown_end == pivot + 1 {
                self.solvable.push(pivot);
            }
            match self.window.replace(pivot, Slot::Pivot(row)) {
                Slot::Pivot(displaced) => (row, start) = (displaced, pivot),
                _ => return Outcome::Innovative,
            }
        }
        self.owed.clear();
        self.recycle(row);
        Outcome::Useless
    }

    /// Cancels leading coefficients until one can be the row's pivot. `None` if no unknown is left.
    fn reduce(&mut self, columns: &mut Columns, start: u64) -> Option<u64> {
        self.steps += columns.end - start;
        columns.unknown_end = self.window.unknown_end(columns, start);
        let mut number = start;
        while number < columns.unknown_end {
            match self.window.slot(number) {
                _ if columns.get(number) == 0 => {}
                Slot::Decoded(_) => self.owed.push((number, columns.take(number))),
                Slot::Pivot(holder) if holder.columns.unknown_end <= columns.unknown_end => {
                    let factor = mul(columns.get(number), inverse(holder.columns.get(number)));
                    columns.add(self.kernel, factor, &holder.columns);
                    columns.unknown_end = self.window.unknown_end(columns, number);
                    self.owed.push((number, factor));
                    self.passes += 1;
                }
                Slot::Pivot(_) | Slot::Empty => return Some(number),
            }
            number += 1;
        }
        None
    }

    /// Adds to the payload what reduction owes it, and takes every decoded segment out of the row.
    fn settle_payload(&mut self, row: &mut Row, pivot: u64) {
        for number in pivot + 1..row.columns.end {
            if row.columns.get(number) != 0 && self.window.decoded(number).is_some() {
                self.owed.push((number, row.columns.take(number)));
            }
        }
        self.steps += row.columns.end - pivot;
        row.columns.end = row.columns.unknown_end;

        // Only other rows can lengthen this one: the padding of a recovered segment must not spread.
        for &(number, _) in &self.owed {
            if let Slot::Pivot(other) = self.window.slot(number) {
                row.payload.pad_to(other.payload.len());
            }
        }
        let terms = self.owed.drain(..).map(|(number, factor)| match self.window.slot(number) {
            Slot::Decoded(payload) | Slot::Pivot(Row { payload, .. }) => payload.times(factor),
            Slot::Empty => unreachable!("reduction stops at an empty slot"),
        });
        self.passes += row.payload.add(self.kernel, terms) as u64;
    }

    /// Substitutes back: each segment that comes out may leave earlier rows with a single unknown.
    fn solve_all(&mut self) {
        while let Some(pivot) = self.solvable.pop() {
            let row = self.window.take_row(pivot);
            let scale = inverse(row.columns.get(pivot));
            let others =
                (pivot + 1..row.columns.end).filter(|&number| row.columns.get(number) != 0).filter_map(
                    |number| Some(self.window.decoded(number)?.times(mul(row.columns.get(number), scale))),
                );
            let mut segment = Buffer::zeros(&mut self.buffers, row.payload.len());
            self.passes += segment.add(self.kernel, others.chain([row.payload.times(scale)])) as u64;
            self.steps += row.columns.end - pivot;
            self.recycle(row);
            self.deliver(Ready { number: pivot, recovered: true }, segment);
        }
    }

    /// Stores a segment, narrows the rows whose last unknown it was, and returns what its slot held.
    /// Rows keep their coefficient for it until their payload is next worked on.
    #[inline(always)]
    fn deliver(&mut self, ready: Ready, segment: Buffer) -> Slot {
        let number = ready.number;
        let previous = self.window.replace(number, Slot::Decoded(segment));
        self.ready.push_back(ready);
        let mut start = number.saturating_sub(MAX_SPAN as u64 - 1).max(self.floor);
        while let Some((pivot, row)) = self.window.first_row(start..number) {
            if row.columns.unknown_end == number + 1 {
                let unknown_end = self.window.unknown_end(&row.columns, pivot);
                self.window.columns_mut(pivot).unknown_end = unknown_end;
                self.steps += number - unknown_end;
                if unknown_end == pivot + 1 {
                    self.solvable.push(pivot);
                }
            }
            self.steps += 1;
            start = pivot + 1;
        }
        previous
    }

    pub(super) fn recycle(&mut self, row: Row) {
        self.columns.put(row.columns);
        row.payload.recycle(&mut self.buffers);
    }
}
