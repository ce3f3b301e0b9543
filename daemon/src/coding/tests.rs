//! The encoder and the decoder together, checked against a plain dense elimination.

use std::collections::BTreeSet;
use std::ops::Range;

use super::coefficients::coefficients;
use super::field::{inverse, mul};
use super::*;

/// A small seeded generator: a failing case is named by its seed alone.
pub struct Random(pub u64);

impl Random {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 32) * bound >> 32
    }

    pub fn fill(&mut self, bytes: &mut [u8]) {
        bytes.fill_with(|| self.below(256) as u8);
    }
}

/// A matrix in reduced echelon form, with the row for each pivot at that index.
pub struct Matrix(Vec<Option<Vec<u8>>>);

impl Matrix {
    pub fn new(width: usize) -> Self {
        Self(vec![None; width])
    }

    /// Whether the row raised the rank.
    pub fn insert(&mut self, mut row: Vec<u8>) -> bool {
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

/// Symbols for `all` as a block, prefix, banded, sliding or arbitrary sender would choose them, after a
/// link that loses, repeats and reorders.
fn traffic(random: &mut Random, all: Range<u64>, widest: u64) -> Vec<(Range<u64>, u16)> {
    let (count, width, scheme) = (all.end - all.start, 2 + random.below(widest - 1), random.below(5));
    let (loss, repair, delay) =
        (random.below(60), random.below(100), 1 + random.below(3) * random.below(count));
    let mut arrivals = Vec::new();
    for next in 0..count {
        let block = next / width * width;
        let anywhere = random.below(count);
        let range = match scheme {
            0 => block..block + width,
            1 => block..next + 1,
            2 => next..(next + 1 + width / 4).min(block + width),
            3 => (next + 1).saturating_sub(width)..next + 1,
            _ => anywhere..anywhere + 1 + random.below(width),
        };
        let repair = (random.below(100) < repair).then_some(range);
        for range in repair.into_iter().chain(std::iter::once(next..next + 1)) {
            let symbol =
                (all.start + range.start..all.start + range.end.min(count), random.below(1 << 16) as u16);
            let copies = if random.below(100) < loss { 0 } else { 1 + random.below(20) / 19 };
            arrivals.extend((0..copies).map(|_| (next + random.below(delay), symbol.clone())));
        }
    }
    arrivals.sort_by_key(|(time, _)| *time);
    arrivals.into_iter().map(|(_, symbol)| symbol).collect()
}

#[test]
fn the_decoder_agrees_with_dense_elimination_after_every_symbol() {
    const COUNT: usize = 48;
    let (mut delivered, mut late) = (0, 0);
    for case in 0..400 {
        let random = &mut Random(case);
        let (mut link, mut matrix) = (Link::mixed(random, COUNT as u64), Matrix::new(COUNT));
        let (first, mut was_behind) = (link.encoder.floor(), false);
        for (range, seed) in traffic(random, first..link.encoder.end(), 32) {
            let (offset, span) = ((range.start - first) as usize, range.clone().count());
            let mut row = vec![0; COUNT];
            row[offset..][..span].copy_from_slice(&coefficients(seed, span)[..span]);
            assert_eq!(
                link.send_seeded(range, seed) == Outcome::Innovative,
                matrix.insert(row),
                "case {case}"
            );
            let free =
                (first..link.decoder.end()).filter(|number| matrix.0[(number - first) as usize].is_none());
            assert_eq!(link.unseen(), free.collect::<Vec<_>>(), "case {case}");
            let is_behind = link.delivered.len() < matrix.determined();
            late += usize::from(is_behind && !was_behind);
            was_behind = is_behind;
        }
        delivered += link.delivered.len();
    }
    // Only a chance cancellation, one time in 255, determines a segment without the decoder noticing.
    assert!(late * 255 < delivered, "{late} of {delivered} segments came out late");
}

#[test]
fn every_segment_is_delivered_or_counted_as_abandoned() {
    for case in 0..60 {
        let random = &mut Random(case);
        let mut link = Link::mixed(random, 900);
        let (all, mut abandoned) = (link.encoder.floor()..link.encoder.end(), 0);
        for (range, seed) in traffic(random, all.clone(), MAX_SPAN as u64) {
            link.send_seeded(range.clone(), seed);
            match random.below(200) {
                0 => abandoned += link.decoder.abandon(range.end.saturating_sub(random.below(400))),
                1 => link.decoder.release(range.start),
                2 => link.decoder.trim(),
                _ => {}
            }
        }
        link.send(all.end - 1..all.end);
        link.send_sources(link.unseen());
        assert_eq!(link.decoder.floor(), all.end, "case {case}: the unseen segments were not enough");
        assert_eq!(link.delivered.len() as u64 + abandoned, 900, "case {case}");
        link.decoder.release(u64::MAX);
        link.encoder.release(u64::MAX);
        link.decoder.trim();
        link.encoder.trim();
        assert_eq!((link.encoder.memory(), link.decoder.memory() / 64), (0, 0), "case {case}");
    }
}
