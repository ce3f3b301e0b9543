//! Tests of the encoder and the decoder together, and what they share.

mod examples;
mod properties;

use std::collections::BTreeSet;
use std::ops::Range;

use super::coefficients::coefficients;
use super::field::{inverse, mul};
use super::*;

/// A small seeded generator: a failing case is named by its seed alone.
pub(crate) struct Random(pub u64);

impl Random {
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        ((self.0 >> 32) * bound) >> 32
    }

    pub(crate) fn fill(&mut self, bytes: &mut [u8]) {
        bytes.fill_with(|| self.below(256) as u8);
    }
}

/// A matrix in reduced echelon form, with the row for each pivot at that index.
pub(crate) struct Matrix(Vec<Option<Vec<u8>>>);

impl Matrix {
    pub(crate) fn new(width: usize) -> Self {
        Self(vec![None; width])
    }

    /// Whether the row raised the rank.
    pub(crate) fn insert(&mut self, mut row: Vec<u8>) -> bool {
        let cancel = |row: &mut [u8], pivot: usize, with: &[u8]| {
            let factor = row[pivot];
            if factor != 0 {
                row.iter_mut().zip(with).for_each(|(entry, &other)| *entry ^= mul(factor, other));
            }
        };
        for (pivot, held) in self.0.iter().enumerate() {
            held.iter().for_each(|held| cancel(&mut row, pivot, held));
        }
        let Some(pivot) = row.iter().position(|&entry| entry != 0) else { return false };
        let scale = inverse(row[pivot]);
        row.iter_mut().for_each(|entry| *entry = mul(*entry, scale));
        self.0.iter_mut().flatten().for_each(|held| cancel(held, pivot, &row));
        self.0[pivot] = Some(row);
        true
    }

    fn determined(&self) -> usize {
        self.0.iter().flatten().filter(|row| row.iter().filter(|&&entry| entry != 0).count() == 1).count()
    }
}

/// Both ends of a transfer. Checks each segment that comes out.
struct Link {
    encoder: Encoder,
    decoder: Decoder,
    delivered: BTreeSet<u64>,
    seed: u16,
}

impl Link {
    fn new(first: u64, lengths: impl Iterator<Item = usize>) -> Self {
        let (mut encoder, mut decoder, mut random) =
            (Encoder::starting_at(first), Decoder::new(), Random(first));
        assert_eq!(decoder.abandon(first), first);
        decoder.release(first);
        for len in lengths {
            encoder.push(|room| {
                random.fill(&mut room[..MAX_SEGMENT.min(len + 64)]);
                len
            });
        }
        Self { encoder, decoder, delivered: BTreeSet::new(), seed: 0 }
    }

    fn of(count: usize) -> Self {
        Self::new(0, std::iter::repeat_n(100, count))
    }

    fn mixed(random: &mut Random, count: u64) -> Self {
        let first = [0, 200, (1 << 32) - 20, u64::MAX - count][random.below(4) as usize];
        let longest = [3, 200, MAX_SEGMENT as u64][random.below(3) as usize];
        Self::new(first, (0..count).map(|_| 1 + random.below(longest) as usize))
    }

    fn send(&mut self, range: Range<u64>) -> Outcome {
        self.seed = self.seed.wrapping_add(1);
        self.send_seeded(range, self.seed)
    }

    fn send_sources(&mut self, numbers: impl IntoIterator<Item = u64>) {
        for number in numbers {
            self.send(number..number + 1);
        }
    }

    fn send_seeded(&mut self, range: Range<u64>, seed: u16) -> Outcome {
        let mut payload = [0; MAX_SEGMENT];
        let len = self.encoder.write_symbol(range.clone(), seed, &mut payload);
        assert_eq!(len, self.encoder.symbol_len(range.clone()));
        let outcome = self.decoder.insert(range.clone(), seed, &payload[..len]);
        while let Some(Ready { number, recovered }) = self.decoder.pop_ready() {
            let sent = self.encoder.segment(number);
            let (data, padding) = self.decoder.segment(number).unwrap().split_at(sent.len());
            assert_eq!(data, sent, "segment {number}");
            assert!(padding.iter().all(|&byte| recovered && byte == 0), "padding of {number}");
            assert_eq!(recovered, range != (number..number + 1));
            assert!(self.delivered.insert(number), "segment {number} came out twice");
        }
        outcome
    }

    fn unseen(&self) -> Vec<u64> {
        self.decoder.unseen().flatten().collect()
    }
}
